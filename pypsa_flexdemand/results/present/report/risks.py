"""What the reserve guards against: shedding, requirements and outages."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from .. import caveats, facts, phrases, summary
from ..page import Alert, Block, Figures, Note, Table

if TYPE_CHECKING:
    from ...result import Result


def shedding(result: Result) -> Iterator[Block]:
    yield Figures(list(summary.shedding(result)))
    yield (
        f"The chance is that of shedding any load during {summary.period(result)}. It rests on the "
        f"{phrases.counted(len(result.probabilities), 'scenario')} that the plan was made for, so it "
        "flatters the plan. An evaluation on fresh scenarios gives the fair figure."
    )
    if warning := caveats.own_shedding_warning(facts.own_shedding(result)):
        yield Alert(warning)


def requirements(result: Result) -> Iterator[Block]:
    if result.reserve_shortfall.empty:
        return
    yield Figures(list(summary.requirements(result)))
    note = (
        "MW and the price, per MW and hour, are means over time. Payments are the price times the MW that "
        "count. What is required includes the largest unit where the rule asks for that, and for up reserve "
        "the load that is expected to be shed."
    ) + " A deliverable requirement's payments include the rent of full lines, which no provider gets." * (
        not result.reserve_calls.empty
    )
    yield Table("Each requirement", "Requirement", summary.requirement_table(result), note=note)
    yield from map(Alert, caveats.delivery_warnings(result))
    if result.required_reserve.empty:
        yield Note("The version that saved this result did not record the MW that were required.")
    tables = {
        "required, MW": result.required_reserve,
        "counted, MW": result.counted_reserve.droplevel("direction", axis=1),
        "short, MW": result.reserve_shortfall,
        "price": result.prices.reserve if result.prices else pd.DataFrame(),
    }
    for name in result.reserve_shortfall:
        columns = {what[0].upper() + what[1:]: table[name] for what, table in tables.items() if name in table}
        yield Table(f"Requirement {name}, in each snapshot", "Snapshot", pd.DataFrame(columns), folded=True)


def outages(result: Result) -> Iterator[Block]:
    yield Figures(list(summary.outages(result)))
    note = (
        "Hours, cost and shedding are means over the scenarios in which the asset is out. The extra cost is "
        "against the scenarios without an outage, so it includes whatever else differs between the two."
    )
    yield Table("Each asset", "Out of service", summary.outage_table(result), note=note)
