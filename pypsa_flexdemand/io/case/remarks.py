"""The remarks in a case's tables, which the reader skips."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from ..tables.cells import to_text
from ..tables.sheets import Sheet
from ..tables.table import REMARKS, find_header, key_of

BATCH = r" #\d+$"  # our tables have a row for each batch, where the author's may have one for all


class Remark(NamedTuple):
    table: str
    column: str
    row: str  # its name; empty in a table without names
    text: str


def remarks_in(table: str, sheet: Sheet) -> list[Remark]:
    if not sheet.rows:
        return []
    header = find_header(sheet, ["name", "snapshot"])
    keys, found = list(map(key_of, header.cells)), []
    for at in (at for at, key in enumerate(keys) if key in REMARKS):
        for row in (row for row in sheet.rows if row.number > header.number):
            cells = dict(enumerate(map(to_text, row.cells)))
            name, text = cells.get(keys.index("name"), "") if "name" in keys else "", cells.get(at, "")
            # Numbers in a series are those of a component that is named "Notes".
            if text and (name or any(map(str.isalpha, text))):
                name = key_of(name) if table == "settings" else name
                found.append(Remark(table, to_text(header.cells[at]), name, text))
    return found


def place_remarks(tables: dict[str, pd.DataFrame], remarks: Iterable[Remark]) -> list[Remark]:
    """Write each into the row of its name, and return those that have no such row."""
    left = []
    for remark in remarks:
        frame = tables.get(remark.table)
        if frame is None or frame.columns[0] != "name":
            left.append(remark)
            continue
        column, rows = spelt(frame, remark.column), frame["name"] == remark.row
        if remark.table == "industrial_processes":
            rows |= frame["name"].str.replace(BATCH, "", regex=True) == remark.row
        elif column in frame:  # offers of two components may share a name
            rows &= frame[column].isna()
        if not rows.any():
            left.append(remark)
            continue
        rows = rows if remark.table == "industrial_processes" else rows & (rows.cumsum() == 1)
        frame[column] = frame.get(column, pd.Series(None, frame.index, object)).mask(rows, remark.text)
    return left


def spelt(frame: pd.DataFrame, column: str) -> str:
    """A column as the table spells it, if it has it."""
    return next((header for header in frame if key_of(header) == key_of(column)), column)
