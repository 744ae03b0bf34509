"""Set or scale the cells of a case that an address such as generators.Wind.p_nom names."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pypsa

from ...errors import InputError, listed, suggestion
from ...market.network import quiet
from ...market.variants import without_input_warnings
from ..tables.table import key_of
from .edit import loss_in
from .entries import located
from .files import write_sheets
from .layout import COMPONENTS, MARKET_TABLES, table_name
from .read import read_network
from .write import CaseWriter

Tables = dict[str, pd.DataFrame]

# Their rows name what another table declares, so the reader refuses a new row that is misspelt.
_OPEN = ("settings", "offers", "spillage", "load_shedding", "required_status")
_IN_BLOCKS = {"marginal_cost": "price", "p_nom": "size"}


class Change(NamedTuple):
    """The address is TABLE.NAME.COLUMN, TABLE.COLUMN for all rows, or settings.NAME."""

    address: str
    value: str
    scales: bool = False


class ChangeableCase:
    """A network as tables, from which changed networks are read. So a change is checked like any case."""

    def __init__(self, n: pypsa.Network) -> None:
        with without_input_warnings():
            self.tables = CaseWriter(n).tables
            with _as_folder(self.tables) as folder:
                loss = loss_in(folder, n)
        if loss:
            raise InputError(f"This case has no cells to change, since tables cannot hold it: {loss}.")

    def changed(self, changes: Iterable[Change]) -> pypsa.Network:
        tables, changes = {name: table.astype(object) for name, table in self.tables.items()}, list(changes)
        for change in changes:
            with located(change.address):
                table, name, column = _parts(change.address)
                (_scale if change.scales else _set)(tables, table, name, column, change.value)
        with quiet(), _as_folder(tables) as folder:
            try:
                return read_network(folder)
            except InputError as error:
                given = ", ".join(f"{change.address}={change.value}" for change in changes)
                # The rows are those of our own tables, which the user has never seen.
                problem = re.sub(r"(?<=\.csv), row \d+", "", str(error).replace(f"{folder}{os.sep}", ""))
                raise InputError(f"With {given}: {problem}") from None


@contextmanager
def _as_folder(tables: Tables) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        write_sheets(tables, Path(folder))
        yield Path(folder)


def _parts(address: str) -> tuple[str, str | None, str]:
    table, _, rest = address.partition(".")
    name, _, column = rest.rpartition(".")
    known = ["settings", *map(table_name, COMPONENTS), *MARKET_TABLES]
    if not column or key_of(column) == "name":
        raise InputError(
            "write TABLE.NAME.COLUMN, or TABLE.COLUMN for all rows, as in generators.Wind.p_nom."
        )
    if table not in known:
        raise InputError(f"there is no table {table!r} with named rows. {suggestion(table, known)}")
    return (table, key_of(rest), "value") if table == "settings" else (table, name or None, column)


def _rows(tables: Tables, table: str, name: str | None, column: str) -> pd.Series:
    names = tables[table]["name"] if table in tables else pd.Series([], dtype=object)
    if name is None and names.empty:
        raise InputError(f"the case has no {table}. Add a row first.")
    # Our tables have a row for each batch, where the user's may have one for all.
    stems = names.str.replace(r" #\d+$", "", regex=True) if table == "industrial_processes" else names
    rows = names.notna() if name is None else (names == name) | (stems == name)
    if not rows.any():
        raise InputError(f"{table} has no row {name!r}. {suggestion(name, stems)}")
    if (rows & (stems != names)).any() and re.match("batches|after|m.._gap", key_of(column)):
        raise InputError(f"the number and order of batches cannot be changed so. Edit the table {table}.")
    return rows


def _series(tables: Tables, table: str, column: str, names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The table and the column of each series that stands in for one of these cells."""
    wanted = [
        key_of(f"{table}-{column}"),
        *(["wind"] if (table, column) == ("generators", "p_max_pu") else []),
    ]
    for title, series in tables.items():
        if key_of(title) in wanted:
            yield from ((title, name) for name in names if name in series)


def _spelt(frame: pd.DataFrame, column: str) -> str:
    return next((header for header in frame if key_of(header) == key_of(column)), column)


def _set(tables: Tables, table: str, name: str | None, column: str, value: str) -> None:
    if name is not None and table in _OPEN:
        frame = tables.setdefault(table, pd.DataFrame(columns=["name"], dtype=object))
        if name not in set(frame["name"]):
            frame.loc[len(frame), "name"] = name
    rows = _rows(tables, table, name, column)
    frame = tables[table]
    if found := list(_series(tables, table, key_of(column), frame["name"][rows])):
        raise InputError(
            f"{listed(name for _, name in found)} has a series in {found[0][0]}, which a cell cannot "
            "replace. Use --scale, or edit that table."
        )
    column = _spelt(frame, column)
    frame[column] = frame.get(column, pd.Series("", frame.index)).astype(object).mask(rows, value)
    if table == "settings" and not value:
        tables[table] = frame[~rows]


def _scale(tables: Tables, table: str, name: str | None, column: str, value: str) -> None:
    factor = pd.to_numeric(value, errors="coerce")
    if not abs(factor) < float("inf"):
        raise InputError(f"{value!r} is no factor. Give a number, such as 1.1 for a tenth more.")
    rows = _rows(tables, table, name, column)
    names, column = list(tables[table]["name"][rows]), key_of(column)
    places = [(table, _spelt(tables[table], column))]
    if table == "generators" and column in _IN_BLOCKS:
        stems = (
            re.fullmatch(rf"(?:cost_blocks-)?({_IN_BLOCKS[column]}\d+)", text) for text in _headers(tables)
        )
        places += dict.fromkeys(("cost_blocks", match[1]) for match in stems if match)
    scaled = 0
    for title, header in places:
        if header in tables[title]:
            scaled += _multiply(tables[title], header, tables[title]["name"].isin(names), factor)
        for series, owner in _series(tables, title, header, names):
            scaled += _multiply(tables[series], owner, True, factor)
    if not scaled:
        raise InputError(f"there is no number to scale. {suggestion(column, tables[table].columns[1:])}")


def _headers(tables: Tables) -> list[str]:
    return [*tables, *tables.get("cost_blocks", ())]


def _multiply(frame: pd.DataFrame, column: str, rows: pd.Series | bool, factor: float) -> int:
    """Returns how many numbers there were."""
    chosen = frame[column].map(lambda x: pd.api.types.is_number(x) and not pd.api.types.is_bool(x)) & rows
    chosen &= frame[column].notna()
    frame.loc[chosen, column] = [float(f"{x * factor:.14g}") for x in frame.loc[chosen, column]]
    return int(chosen.sum())
