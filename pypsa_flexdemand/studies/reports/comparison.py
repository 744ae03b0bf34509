"""Two results side by side."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import InputError, listed, warn
from ...results.present import caveats, facts, phrases, summary
from ...results.present.page import Alert, Block, Facts, Figures, Note, picture, write_page
from ...results.present.phrases import number, percent
from ...results.present.report import record
from ...results.present.report.comparison import comparison_table, side_by_side
from ...results.present.summary import Figure, money
from ...results.result import Result

if TYPE_CHECKING:
    pass


def compare_results(
    first: Result, second: Result, names: Sequence[str] = ("first", "second")
) -> pd.DataFrame:
    """Two results side by side. A warning says if their hours or currencies differ.

    Args:
        first: The result to compare with.
        second: The other one.
        names: The headings of their columns.

    Returns:
        A column for each, and their `difference`: the second less the first. The rows are the `cost` before
        utility, its parts as `cost_PART`, `utility`, `expected_cost`, `gap_cost`, the reserve, spillage and
        shedding. Minor rows that are zero in both are left out.
    """
    names = _checked_pair(first, second, names)
    for doubt in _unlike(first, second):
        warn(doubt)
    return side_by_side(first, second, names)


def _checked_pair(first: Result, second: Result, names: Sequence[str]) -> list[str]:
    for result in (first, second):
        if not isinstance(result, Result):
            raise InputError(f"A {type(result).__name__} is no result. Give two that clear returned.")
    if isinstance(names, str) or len(names) != 2:
        raise InputError(f"names is {names!r}. Give two, one for each result.")
    is_clash = len({*map(str, names), "difference"}) < 3
    return [f"{name} ({k})" if is_clash else str(name) for k, name in enumerate(names, 1)]


def _unlike(first: Result, second: Result) -> Iterator[str]:
    hours = [result.weightings["objective"].sum() for result in (first, second)]
    if not np.isclose(*hours):
        yield f"The results cover {hours[0]:g} and {hours[1]:g} hours, so their sums do not compare."
    if len(currencies := {summary.currency(first), summary.currency(second)} - {""}) > 1:
        yield f"The results are in {listed(sorted(currencies))}, and nothing is converted."


def write_comparison_report(
    first: Result, second: Result, names: Sequence[str], path: str | os.PathLike[str]
) -> None:
    from ...results.present.plots import studies

    names = _checked_pair(first, second, names)
    both = dict(zip(names, (first, second), strict=True))
    parts = pd.DataFrame({name: summary.cost_parts(result) for name, result in both.items()}).fillna(0.0)
    changes = (parts[names[1]] - parts[names[0]]).round(2).sort_values()
    changes = changes[changes != 0].to_frame()
    held = pd.DataFrame({name: facts.holders(result).sum(axis=1) for name, result in both.items()}).fillna(
        0.0
    )
    held = held.loc[held.max(axis=1).nlargest(12).index].droplevel("kind")
    sections: dict[str, Any] = {
        "Cost": [
            comparison_table(first, second, names),
            picture(studies.bars, changes, "Parts of the cost: the second less the first", "Difference"),
        ],
        "Reserve": [
            picture(studies.reserves, both),
            picture(studies.bars, held, "The largest holders of reserve", "Mean MW, up and down"),
        ],
    }
    for name, result in both.items():
        sections[f"Record of {name!r}"] = [Note(record.subtitle(result)), Facts(record.origin(result))]
    write_page(path, "Comparison", _verdict(both), sections)


def foresight_warnings(*results: Result) -> list[str]:
    return list(dict.fromkeys(filter(None, map(caveats.foresight_warning, results))))


def _verdict(both: Mapping[str, Result]) -> Iterator[Block]:
    (one, first), (other, second) = both.items()
    change, base = facts.cost(second) - facts.cost(first), facts.cost(first)
    share = f"{percent(abs(change) / base)} of the cost of {one!r}" if base > 0 else ""
    figures = [
        Figure(f"{other!r} costs", f"{money(second, abs(change))} {'less' if change < 0 else 'more'}", share)
    ]
    if first.operated is not None or second.operated is not None:
        figures[0] = figures[0]._replace(label=f"{other!r} costs, {phrases.knowing(None)}")
    for name, result in both.items():
        costs = [summary.cost(result), *summary.operated_cost(result)]
        figures += [
            f._replace(label=f"{f.label}: {name!r}" if costs[1:] else f"Cost of {name!r}") for f in costs
        ]
    if abs(facts.utility(second) - facts.utility(first)) >= 0.005:
        net = money(second, second.expected_cost - first.expected_cost)
        figures.append(Figure("Change in net cost", net, "with the change in utility"))
    yield Figures(figures, lead=True)
    yield from map(Alert, _unlike(first, second))
    low, high = second.bound - first.objective, second.objective - first.bound
    # The gap of a plan for an operator without foresight does not close.
    if low <= 0 <= high and high - low >= 0.005 and first.operated is None and second.operated is None:
        yield Alert(
            f"The solver's gaps cannot tell the two apart: the optima differ by {number(low)} to "
            f"{number(high)}. Clear both with a smaller gap."
        )
    yield from map(Alert, foresight_warnings(first, second))
    for name, result in both.items():
        for figure in (summary.gap(result), summary.audit(result)):
            if figure.alert:
                yield Alert(f"{figure.label} of {name!r}: {figure.value}, {figure.remark}.")
    yield Note(
        "Each cost is expected over that result's own scenarios. Where those differ, the cheaper result need "
        "not be the better plan: evaluate both on the same fresh scenarios."
    )
