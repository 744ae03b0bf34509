"""The commands that give a case new scenarios, and move it to their day: `forecast` and `set-scenarios`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, listed, suggestion, warn
from .common import Case, Json
from .editing import Copy, Edit, editing_case
from .hints import without_wind
from .wind_files import NO_OPTIONS, FileOptions, with_file_options

if TYPE_CHECKING:
    import pandas as pd
    import pypsa

    from ..market.data.market import Market


class Fate(StrEnum):
    KEEP = "keep"
    DROP = "drop"
    DRAW = "draw"


Outages = Annotated[
    Fate | None,
    typer.Option(help="Keep the case's outages at their hours, drop them, or draw others from outage_rate."),
]
Load = Annotated[
    Path | None, typer.Option(metavar="FILE", help="That day's load in MW: the total, or a column for each.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")]


@with_file_options
def forecast(
    case: Case,
    source: Annotated[
        Path, typer.Argument(metavar="FORECAST", help="A column of times, and one for each farm, per unit.")
    ],
    past_forecast: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Earlier forecasts, to learn the errors from.")
    ] = None,
    past_actual: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The output that was then available.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Both in one file. See --actual-column.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", help="How many scenarios to draw.")] = 1000,
    seed: Seed = 0,
    load: Load = None,
    outages: Outages = None,
    out: Copy = None,
    as_json: Json = False,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Move a case to a forecast's day, and draw its wind scenarios."""
    from ..scenarios import correlated, from_history

    past = past_forecast or history
    if (past_forecast is None) != (past_actual is None) or (history and past_forecast):
        raise InputError("A history needs both --past-forecast and --past-actual, or else --history alone.")
    with editing_case(case, out, as_json) as edit:
        expected = _one_day(files.read(source, edit.n), source, files.start, edit.n)
        if past is None:
            made = correlated(expected, count, seed=seed)
            edit.done.append("Without a history, the forecast's errors are taken to be of a typical size.")
        else:
            then, actual = files.read_history(past, past_actual, like=expected)
            made = from_history(expected, count, past_forecast=then, past_actual=actual, seed=seed)
        _renew(edit, source, made.p_max_pu, made.probabilities, load, outages, seed, files)


@with_file_options
def set_scenarios(
    case: Case,
    source: Annotated[Path, typer.Argument(metavar="SCENARIOS", help="A file of wind scenarios.")],
    load: Load = None,
    outages: Outages = None,
    seed: Seed = 0,
    out: Copy = None,
    as_json: Json = False,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Give a case the wind scenarios in a file, and move it to their day."""
    import pandas as pd

    with editing_case(case, out, as_json) as edit:
        wind, weights = files.read_scenarios(source, edit.n)
        if weights is None:
            weights = pd.Series(1 / len(names := wind.columns.unique(0)), names)
        _renew(edit, source, _one_day(wind, source, files.start, edit.n), weights, load, outages, seed, files)


def _one_day(table: pd.DataFrame, source: Path, start: str | None, n: pypsa.Network) -> pd.DataFrame:
    count = len(n.snapshots)
    if count == 1 and len(table) > 1:
        raise InputError("The case has one snapshot. Give it a day first, with flexdemand load-profile.")
    if len(table) > count and start is None:
        raise InputError(
            f"{source} runs from {table.index[0]} to {table.index[-1]}, which is more than the case's "
            f"{count} snapshots. Choose the first with --start."
        )
    return table.iloc[:count]


def _renew(
    edit: Edit,
    source: Path,
    wind: pd.DataFrame,
    probabilities: pd.Series,
    load: Path | None,
    outages: Fate | None,
    seed: int,
    files: FileOptions,
) -> None:
    from ..io.case.entries import located
    from ..market.data.market import Market
    from ..market.days import moved_to
    from ..market.declare import scenarios

    before, farms = Market(edit.n), wind.columns.unique(1)
    moves = list(wind.index) != list(before.snapshots)
    _check_farms(before, farms, source)
    if moves:
        edit.n = moved_to(edit.n, wind.index, str(source))
        edit.done.append(f"Moved the case from {before.snapshots[0]} to {wind.index[0]}.")
    new_outages = _outages(edit, before, outages, probabilities.index, seed, moves=moves)
    loads = [] if load is None else _set_load(edit, files.read(load, edit.n, per_unit=False), load)
    if edit.in_place and set(probabilities.index) != set(before.scenarios):
        _refuse_multiplying(Market(edit.n), farms, len(probabilities), keeps_outages=new_outages is None)
    with located(str(source)):
        scenarios.set_scenarios(edit.n, p_max_pu=wind, outages=new_outages, probabilities=probabilities)
    edit.done.append(f"The case has {len(edit.n.scenarios):,} scenarios of {listed(farms)}.")
    if len(edit.n.scenarios) > len(probabilities):
        warn(
            f"Other data differs between the case's scenarios, so each of its versions is crossed with the "
            f"{len(probabilities):,} new ones. To pair them instead, draw as many as the case had."
        )
    if moves:
        _warn_of_repeated_series(edit.n, {"wind": farms, "generators-p_max_pu": farms, "loads-p_set": loads})


def _refuse_multiplying(market: Market, farms: pd.Index, count: int, *, keeps_outages: bool) -> None:
    """Data that is crossed with the wind may be crossed again. What is paired with it would multiply."""
    from ..market.attributes import OUTAGE
    from ..market.checks.scenario_data import scenario_differences
    from ..market.declare.crossing import versions
    from ..market.scenarios import AVAILABILITY

    found = [d for d in scenario_differences(market, own_columns=True) if keeps_outages or d.attr != OUTAGE]
    wind = [d for d in found if (d.component, d.attr) == AVAILABILITY and d.name in farms]
    others = [d for d in found if d not in wind]
    kept, winds = (len(set(versions(market, part))) for part in (others, wind))
    if kept * winds > (now := len(market.scenarios)):
        component, name, attr, _ = others[0]
        what, cure = ("outages", " Or choose --outages draw or drop.") if attr == OUTAGE else (attr, "")
        raise InputError(
            f"Each of the case's {now:,} scenarios has its own {what}, as for "
            f"{component} {name!r}. Keeping that with other wind would make {kept * count:,} scenarios. Give "
            f"scenarios of the same names, as --count {now} does after an earlier forecast, or write all "
            f"combinations to a new case with --out.{cure}"
        )


def _check_farms(market: Market, given: pd.Index, source: Path) -> None:
    generators = market.table("Generator").index
    for name in given.difference(generators):
        raise InputError(
            f"{source}: the case has no active generator {name!r}. Add it with flexdemand add-wind, or name "
            f"the column with --column. {suggestion(name, market.farms if len(market.farms) else generators)}"
        )
    if len(missing := market.uncertain_generators.difference(given)):
        raise InputError(f"{source} lacks {listed(missing)}, which would keep its old scenarios. Add it.")
    if len(calm := without_wind(market).difference(given)):
        warn(f"{source} lacks {listed(calm)}, which therefore has no wind.")


def _outages(
    edit: Edit, before: Market, fate: Fate | None, names: pd.Index, seed: int, *, moves: bool
) -> Any:
    """The argument of `set_scenarios`. Only the user knows whether an outage belongs to a date."""
    from ..market.attributes import ASSETS, OUTAGE
    from ..scenarios import draw_outages

    out = {component: before.with_outages(component) for component in ASSETS}
    struck = [name for own in out.values() for name in own]
    differ = any(before.differs(component, OUTAGE, own).any() for component, own in out.items() if len(own))
    if fate is None and struck and (moves or differ):
        raise InputError(
            f"The case has outages of {listed(struck)}, which belong to its old "
            f"{'day' if moves else 'scenarios'}. Add --outages keep to have them at the same hours, "
            "--outages drop to remove them, or --outages draw to draw others from the column outage_rate."
        )
    if struck:
        kept = fate in (None, Fate.KEEP)
        edit.done.append(f"{'Kept' if kept else 'Removed'} the outages of {listed(struck)}.")
    if fate is not Fate.DRAW:
        return [] if fate is Fate.DROP else None
    drawn = draw_outages(edit.n, len(names), seed=seed)
    assert drawn.outages is not None
    edit.done.append(f"Drew {len(drawn.outages):,} outages.")
    return drawn.outages.assign(
        scenario=names[drawn.probabilities.index.get_indexer(drawn.outages["scenario"])]
    )


def _set_load(edit: Edit, table: pd.DataFrame, source: Path) -> pd.Index:
    from ..io.case.entries import located
    from ..market.declare.shortcuts import set_demand

    for missing in edit.n.snapshots.difference(table.index):
        raise InputError(f"{source} has no row for {missing}. It must cover the day of the wind.")
    with located(str(source)):
        loads = set_demand(edit.n, table.loc[edit.n.snapshots])
    shared = "" if table.columns[0] in loads else f", with {table.columns[0]!r} as the total"
    edit.done.append(f"Set the load of {listed(loads)} from {source}{shared}.")
    return loads


def _warn_of_repeated_series(n: pypsa.Network, renewed: dict[str, Any]) -> None:
    from ..io.case.write import CaseWriter

    repeated = [
        title
        for title, table in CaseWriter(n).tables.items()
        if "snapshot" in table and title != "snapshots"
        if set(table) - {"snapshot", "scenario", *renewed.get(title, ())}
    ]
    if repeated:
        cure = ", or give the load with --load" if "loads-p_set" in repeated else ""
        warn(
            f"These tables repeat the old day's values, hour for hour: {', '.join(repeated)}. If the new day "
            f"differs, edit them{cure}."
        )
