"""A result as lines for the terminal."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from .caveats import foresight_warning, tail_warning
from .phrases import number
from .summary import cost_parts, headline, outage_table, requirement_table, reserve_holders, scope

if TYPE_CHECKING:
    from ..result import Result


def as_text(result: Result) -> str:
    lines = [f"Cleared market: {scope(result)}", ""]
    figures = headline(result)
    width = max(25, *(len(figure.label) for figure in figures))
    lines += [f"{f.label:<{width}}{f.value:>18}  {f.remark}".rstrip() for f in figures]
    if warning := foresight_warning(result):
        lines += ["", warning]
    if warning := tail_warning(result):
        lines += ["", *textwrap.wrap(warning, 100)]
    lines += _as_lines("Mean reserve held, MW", reserve_holders(result), 1)
    lines += _as_lines("Requirement (means)", requirement_table(result))
    lines += _as_lines("Out of service", outage_table(result), most=10)
    lines += _as_lines("Parts of the cost", cost_parts(result).to_frame(""))
    return "\n".join(lines)


def _as_lines(title: str, table: pd.DataFrame, digits: int = 2, most: int = 100) -> list[str]:
    if table.empty:
        return []
    cells = table.head(most).map(lambda x: x if isinstance(x, str) else number(x, digits))
    rows = [[title, *table.columns], *([f"  {name}", *row] for name, row in cells.iterrows())]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        name.ljust(max(first, 29))
        + "".join(x.rjust(max(w + 2, 14)) for x, w in zip(row, widths, strict=True))
        for name, *row in rows
    ]
    return ["", *map(str.rstrip, lines), *[f"  and {len(table) - most} more"] * (len(table) > most)]
