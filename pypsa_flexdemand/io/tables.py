"""The one reader and writer of tables, in CSV files and .xlsx sheets. It does not import PyPSA."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError, listed, suggestion
from ._sheets import Sheet, read_csv, read_workbook
from ._table import Table, key_of, table_from
from ._write import write_table, write_workbook

__all__ = ["Table", "read_sheet", "read_table", "write_table", "write_workbook"]


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[str] = (),
    optional: Iterable[str] = (),
    *,
    others: bool = False,
    sheet: str | None = None,
) -> Table:
    """Read a table as people save them. Its columns then come from `texts`, `numbers`, `flags` and `times`.

    Args:
        path: A CSV file or an .xlsx workbook.
        required: Columns that it must have. Headers match whatever their letter case and spacing.
        optional: Columns that it may have.
        others: Whether it may have further columns. If not, they are refused as misspelt.
        sheet: The sheet to read, where a workbook has several.
    """
    return table_from(read_sheet(path, sheet), required, optional, others=others)


def read_sheet(path: str | os.PathLike[str], title: str | None = None) -> Sheet:
    """The cells of a CSV file, or of a workbook's only or named sheet."""
    if Path(path).suffix.lower() not in (".xlsx", ".xlsm"):
        return read_csv(Path(path))
    sheets = read_workbook(Path(path))
    if not sheets:
        raise InputError(f"{path} is empty. Put the table in its first sheet.")
    if title is None and len(sheets) > 1:
        raise InputError(f"{path} has the sheets {listed(sheets)}. Save the table in a file of its own.")
    for name, sheet in sheets.items():
        if title is None or key_of(name) == key_of(title):
            return sheet
    raise InputError(f"{path} has no sheet {title!r}. {suggestion(title, sheets)}")
