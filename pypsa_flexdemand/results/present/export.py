"""A result's tables as CSV files or as the sheets of a workbook."""

from __future__ import annotations

import filecmp
import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ...errors import InputError
from ...files import replacing_together, settle
from ...io.tables import write_table, write_workbook
from ..evaluation_files import evaluation_files
from ..prices import Prices, Settlement
from ..provenance import Provenance
from ..store import stored_fields
from . import facts
from .summary import key_figures

if TYPE_CHECKING:
    from ..result import Result
_SHEET_COLUMNS = 16_384
_GROUPS = {"prices": Prices, "settlement": Settlement, "provenance": Provenance}


def _every_table(result: Result) -> Iterator[tuple[str, pd.DataFrame | pd.Series | None]]:
    """Each name that a table can have, with None where this result has no such table."""
    figures = {key: value for key, value in key_figures(result).items() if pd.api.types.is_scalar(value)}
    figures.pop("operated", None)
    if (operated := facts.operated(result)) is not None:
        low, high = operated["cost_interval"]
        own = {"foresight": operated["foresight"], "cost": operated["cost"], "low": low, "high": high}
        figures |= {f"operated_{key}": value for key, value in own.items()}
    if result.prices is not None and result.prices.lost_load is not None:
        figures["lost_load_price"] = result.prices.lost_load
    if result.violations is not None:
        figures["violations"] = len(result.violations)
    if result.provenance is not None:
        figures |= {key: value for key, value in vars(result.provenance).items() if isinstance(value, str)}
    yield "summary", pd.Series(figures, dtype=object).rename_axis("figure")
    for field in stored_fields(result):
        value = getattr(result, field.name)
        if field.name in _GROUPS:
            for inner in fields(_GROUPS[field.name]):
                if not isinstance(table := getattr(value, inner.name, None), str | float):
                    yield f"{field.name}-{inner.name}", table
        elif isinstance(value, pd.DataFrame | pd.Series):
            yield field.name, value


def _filled_tables(result: Result) -> dict[str, pd.DataFrame | pd.Series]:
    return {name: table for name, table in _every_table(result) if table is not None and not table.empty}


def check_not_a_case(folder: Path) -> None:
    settle(folder)
    if folder.is_dir() and any(path.name.lower() == "settings.csv" for path in folder.iterdir()):
        raise InputError(
            f"{folder} holds a case, and results would overwrite its tables. Choose another folder."
        )


def write_csv(result: Result, folder: str | os.PathLike[str]) -> None:
    target = Path(folder).expanduser()
    if target.is_file():
        raise InputError(f"{target} is a file. Name a folder: each table gets a CSV file in it.")
    check_not_a_case(target)

    def outdated() -> list[Path]:
        old = table_files(result, target)
        same, *_ = filecmp.cmpfiles(target, drafts, [path.name for path in old], shallow=False)
        return old if len(same) == len(old) else [*old, *evaluation_files(target)]

    with replacing_together(target, outdated) as drafts:
        for name, table in _filled_tables(result).items():
            write_table(table, drafts / f"{name}.csv")


def table_files(result: Result, folder: Path) -> list[Path]:
    """The files in a folder that are tables of some result."""
    return [path for name, _ in _every_table(result) if (path := folder / f"{name}.csv").exists()]


def write_excel(result: Result, path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() != ".xlsx":
        raise InputError(f"{target}: a workbook's name must end in .xlsx, or Excel will not open it.")
    write_workbook({name: _fitted(table) for name, table in _filled_tables(result).items()}, target)


def _fitted(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    too_wide = table.ndim == 2 and table.index.nlevels + len(table.columns) > _SHEET_COLUMNS
    return table.T if too_wide else table
