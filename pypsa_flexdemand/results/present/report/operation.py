"""What is uncertain, what runs, and what the grid carries."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ....errors import listed
from ....market.kinds import WIND
from ... import totals
from .. import facts, phrases, summary
from ..page import Block, Facts, Figures, Note, Table, picture

if TYPE_CHECKING:
    from ...result import Result


def scenarios(result: Result) -> Iterator[Block]:
    from ..plots import fans

    yield Figures([*summary.losses(result), *summary.uncertain_load(result)])
    if len(totals.of_kind(result, WIND)):
        yield picture(fans.wind, None, of=result)
    yield Facts(dict(_scheduled_above(result)))
    if len(facts.uncertain_loads(result)):
        yield picture(fans.load, of=result)
    yield Table("Each scenario", "Scenario", _scenario_table(result))


def _scheduled_above(result: Result) -> Iterator[tuple[str, str]]:
    farms = facts.uncertain_farms(result)
    excess = result.schedule[farms].sum(axis=1) - totals.wind_available(result, farms).max(axis=1)
    if count := int((excess > 0.05).sum()):
        yield (
            f"Why is {summary.source(result, farms)} scheduled above every scenario?",
            f"That happens in {phrases.counted(count, 'snapshot')}, by up to {excess.max():,.1f} MW. The "
            "schedule is a position in the market, not a forecast. It must meet all load, and may take the "
            "farms up to their capacity. So power that is cheaper to find in real time, from reserve or by "
            "shedding, is booked on the farms. Every scenario makes it up, and the cost includes that. To "
            'forbid it, set wind_schedule to "expected".',
        )


def _scenario_table(result: Result) -> pd.DataFrame:
    power = {}
    if len(farms := totals.of_kind(result, WIND)):
        power[f"{summary.source(result, farms).capitalize()} available"] = totals.wind_available(
            result, farms
        )
        power["Spillage"] = totals.by_scenario(result, result.spillage)
    if len(facts.uncertain_loads(result)):
        power["Load"] = totals.by_scenario(result, result.load)
    power["Shedding"] = totals.by_scenario(result, result.shedding)
    columns = {
        "Probability": result.probabilities.map(phrases.percent),
        summary.cost_title(result): facts.scenario_costs(result),
    }
    if facts.utility(result):
        columns["Net cost"] = result.scenario_costs
    columns |= {f"{title}, MWh": totals.energy(result, mw) for title, mw in power.items()}
    if not result.outages.empty:
        out = facts.hours_out(result).droplevel("component", axis=1) > 0
        columns["Out of service"] = out.apply(lambda row: listed(row.index[row], 3), axis=1)
    return pd.DataFrame(columns)


def dispatch(result: Result) -> Iterator[Block]:
    from ..plots import fans, plans, stacks

    yield picture(stacks.dispatch, None, of=result)
    if len(result.probabilities) > 1:
        yield "The next picture shows the costliest scenario."
        yield picture(stacks.dispatch, facts.scenario_costs(result).idxmax(), of=result)
    if not result.scheduled_storage.empty:
        yield picture(fans.storage, None, of=result)
    if not result.commitment.empty:
        yield picture(plans.commitment, of=result)
    note = "Consumption is positive too; for storage, discharge is. Reserve is the mean over time."
    yield Table("Each participant", "Name", _participant_table(result), 1, note, folded=True)
    built = result.capacities.set_axis([f"{name} ({kind})" for kind, name in result.capacities.index])
    yield Table("Optimal capacities", "Name", built.to_frame("MW (a Store: MWh)"), 1)


def _participant_table(result: Result) -> pd.DataFrame:
    names = result.schedule.columns
    table = result.participants.loc[names, ["kind", "carrier", "bus"]].rename(columns=str.capitalize)
    table["Scheduled, MWh"] = totals.energy(result, result.schedule)
    table["Expected, MWh"] = totals.energy(result, totals.expected(result, result.dispatch))
    for product, held in totals.mean_reserves_apart(result).reindex(names, fill_value=0.0).items():
        table[f"{totals.HELD_TITLES[product].capitalize()}, MW"] = held
    return table


def grid(result: Result) -> Iterator[Block]:
    from ..plots import grid, maps

    if result.flows.columns.empty:
        return
    yield Figures(list(summary.security(result)))
    if len(contingencies := facts.contingencies(result)):
        yield (
            "In every scenario the flows stay within the emergency rating after the loss of any one listed "
            "branch, with no redispatch. The pictures show the flows before a loss, so a line can limit the "
            "market without being full."
        )
        yield Note(f"Listed: {listed(contingencies, 20)}.")
    yield picture(maps.market, of=result)
    yield picture(grid.lines, 12, of=result)
