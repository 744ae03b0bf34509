"""A result as HTML: the report, which is one file that opens offline, and the short form for notebooks."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import pandas as pd

from ...files import replacing
from ...market.kinds import WIND
from .. import totals
from . import summary

if TYPE_CHECKING:
    import pypsa

    from ..result import Result

_MOST_PLANTS = 8


class Picture(NamedTuple):
    """An SVG image as a data address; or, with no address, the `text` says why there is none."""

    text: str
    address: str | None


class Table(NamedTuple):
    title: str
    corner: str
    body: pd.DataFrame
    digits: int = 2
    note: str = ""


def notebook_form(result: Result) -> str:
    return _render("notebook.html", result)


def write_report(result: Result, path: str | os.PathLike[str], title: str, n: pypsa.Network | None) -> None:
    if n is not None:
        from ..audit import audit

        result = replace(result, violations=tuple(map(str, audit(n, result))))
    page = _render(
        "report.html",
        result,
        title=title,
        violations=result.violations or (),
        pictures=_pictures(result),
        tables=[table for table in _tables(result) if not table.body.empty],
    )
    with replacing(Path(path).expanduser()) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _render(template: str, result: Result, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = summary.number
    costs = pd.concat([summary.cost_parts(result), pd.Series({"Total": result.expected_cost})])
    return environment.get_template(template).render(
        scope=summary.scope(result),
        headline=summary.headline(result),
        costs=Table("Parts of the expected cost", "Part", costs.to_frame("Amount")),
        holders=Table("Who holds the reserve", "Mean MW", summary.reserve_holders(result), 1),
        **values,
    )


def _pictures(result: Result) -> list[Picture]:
    import matplotlib.style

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

    # The browser sets the text, so it also has the letters that matplotlib's font lacks.
    style: list[Any] = ["default", {"svg.fonttype": "none", "svg.hashsalt": "report"}]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [_picture(result, draw) for draw in drawings]


def _picture(result: Result, draw: Callable[..., Any]) -> Picture:
    from matplotlib.figure import Figure

    from .plots.canvas import Canvas

    canvas = Canvas(result, None, Figure)
    ax = draw(canvas)
    if canvas.is_blank:
        return Picture(ax.texts[0].get_text(), None)
    image = io.BytesIO()
    ax.figure.savefig(
        image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    address = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(ax.get_title("left").replace(r"\$", "$"), address)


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
