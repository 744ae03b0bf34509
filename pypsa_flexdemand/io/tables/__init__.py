"""The one reader and writer of tables, in CSV files and .xlsx sheets. It does not import PyPSA."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

from .series import read_wind_table, write_wind_table
from .sheets import read_sheet
from .table import Table, table_from
from .write import write_table, write_workbook

__all__ = [
    "Table",
    "read_table",
    "read_wind_table",
    "write_table",
    "write_wind_table",
    "write_workbook",
]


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
