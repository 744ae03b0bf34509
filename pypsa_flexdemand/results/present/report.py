"""A result as HTML: the report, which is one file that opens offline, and the short form for notebooks."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...market.kinds import WIND
from .. import totals
from . import summary
from .page import Picture, Table, as_picture, drawing_for_page, render, write_page

if TYPE_CHECKING:
    import pypsa

    from ..result import Result

_MOST_PLANTS = 8


def notebook_form(result: Result) -> str:
    return render("notebook.html", **_in_brief(result))


def write_report(result: Result, path: str | os.PathLike[str], title: str, n: pypsa.Network | None) -> None:
    if n is not None:
        from ..audit import audit

        result = replace(result, violations=tuple(map(str, audit(n, result))))
    write_page(
        path,
        "report.html",
        **_in_brief(result),
        title=title,
        violations=result.violations or (),
        pictures=_pictures(result),
        tables=[table for table in _tables(result) if not table.body.empty],
    )


def _in_brief(result: Result) -> dict[str, Any]:
    costs = pd.concat([summary.cost_parts(result), pd.Series({"Total": result.expected_cost})])
    return {
        "scope": summary.scope(result),
        "headline": summary.headline(result),
        "costs": Table("Parts of the expected cost", "Part", costs.to_frame("Amount")),
        "holders": Table("Who holds the reserve", "Mean MW", summary.reserve_holders(result), 1),
    }


def _pictures(result: Result) -> list[Picture]:
    from .plots import fans, grid, plans, stacks

    drawings: list[Callable[..., Any]] = [
        partial(fans.wind, farm=None),
        partial(stacks.dispatch, scenario=None),
    ]
    if len(result.probabilities) > 1:
        drawings.append(partial(stacks.dispatch, scenario=result.scenario_costs.idxmax()))
    drawings.append(stacks.reserves)
    plants = list(plans.industries(result))
    for plant in plants if 0 < len(plants) <= _MOST_PLANTS else [None]:
        drawings.append(partial(plans.processes, industry=plant, scenarios=None))
    drawings += [partial(fans.storage, name=None), plans.commitment]
    drawings += [partial(grid.prices, bus=None), partial(grid.lines, top=12)]

    with drawing_for_page():
        return [_picture(result, draw) for draw in drawings]


def _picture(result: Result, draw: Callable[..., Any]) -> Picture:
    from matplotlib.figure import Figure

    from .plots.canvas import Canvas

    canvas = Canvas(result, None, Figure)
    ax = draw(canvas)
    if canvas.is_blank:
        return Picture(ax.texts[0].get_text(), None)
    return as_picture(ax.figure, ax.get_title("left").replace(r"\$", "$"))


def _tables(result: Result) -> Iterator[Table]:
    note = "Wind stands for all output that is uncertain or may be spilled."
    yield Table("Scenarios", "Scenario", _scenarios(result), 2, note)
    note = "Consumption is positive too; for storage, discharge is. Reserve is the mean over time."
    yield Table("Participants", "Name", _participants(result), 1, note)
    if not result.reserve_shortfall.empty:
        yield Table("Reserve requirement", "Snapshot", _requirement(result))
    built = result.capacities.set_axis(
        [f"{name} ({component})" for component, name in result.capacities.index]
    )
    yield Table("Optimal capacities", "Name", built.to_frame("MW (a Store: MWh)"), 1)
    if result.settlement is not None:
        accounts = result.settlement.participants
        accounts = accounts.loc[:, (accounts.round(2) != 0).any() | (accounts.columns == "profit")]
        note = "Expected sums. A payment for consumption is a negative revenue."
        yield Table("Settlement", "Name", accounts.rename(columns=summary.in_words), 0, note)
        yield Table(
            "The operator", "Item", result.settlement.operator.rename(summary.in_words).to_frame("Expected")
        )


def _scenarios(result: Result) -> pd.DataFrame:
    power = {
        "Wind available": totals.wind_available(result, totals.of_kind(result, WIND)),
        "Spillage": totals.by_scenario(result, result.spillage),
        "Shedding": totals.by_scenario(result, result.shedding),
    }
    energies = {f"{title}, MWh": totals.energy(result, mw) for title, mw in power.items()}
    return pd.DataFrame(
        {"Probability, %": 100 * result.probabilities, "Cost": result.scenario_costs} | energies
    )


def _participants(result: Result) -> pd.DataFrame:
    names = result.schedule.columns
    table = result.participants.loc[names, ["kind", "carrier", "bus"]].rename(columns=str.capitalize)
    table["Scheduled, MWh"] = totals.energy(result, result.schedule)
    table["Expected, MWh"] = totals.energy(result, totals.expected(result, result.dispatch))
    for product, held in totals.mean_reserves_apart(result).reindex(names, fill_value=0.0).items():
        table[f"{totals.HELD_TITLES[product].capitalize()}, MW"] = held
    return table


def _requirement(result: Result) -> pd.DataFrame:
    columns = {}
    for way, missing in result.reserve_shortfall.items():
        columns[f"Counted {way}, MW"] = result.counted_reserve.droplevel("direction", axis=1)[way]
        columns[f"Shortfall {way}, MW"] = missing
        if result.prices is not None and way in result.prices.reserve:
            columns[f"Price {way}, per MW and hour"] = result.prices.reserve[way]
    return pd.DataFrame(columns)
