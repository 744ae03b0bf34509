"""Check a result's tables against the market's rules. Nothing here comes from the model's code."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import pypsa

from ...errors import InputError, listed
from ...market.data.market import Market
from ...market.network import quiet
from ..decisions import Decisions
from .books import check_complete, check_costs, check_data_is_covered, check_derived_tables
from .findings import Findings, Violation
from .grid import check_balances, check_flows, check_losses
from .industries import check_industries
from .outages import check_outages, check_security
from .participants import check_participants
from .requirement import check_requirement
from .sectors import check_sector_schedules
from .shedding import check_shedding
from .storage import check_round_trips, check_start_levels, check_storage

if TYPE_CHECKING:
    from ..result import Result
__all__ = ["Violation", "audit"]


@runtime_checkable
class Evaluated(Protocol):
    def as_result(self, n: pypsa.Network) -> tuple[pypsa.Network, Result]:
        """The network with the scenarios that were evaluated, and their tables."""


def audit(n: pypsa.Network, result: Result | Evaluated) -> list[Violation]:
    """Check a result against the paper's constraints and those beyond it, and recompute its cost.

    It does not check a user's own constraints, global constraints, or what lies off the market.

    Args:
        n: The network that was cleared, solved or not.
        result: The result to check, or an evaluation with details, of which each scenario is checked.

    Returns:
        The violations; an empty list if the result is sound.
    """
    with quiet():
        if isinstance(result, Evaluated):
            n, result = result.as_result(n)
            # Its first stage was made for other scenarios. A cost beyond its tables, such as that of a
            # surplus, is known only as a mean.
            skipped = "scenario_costs" if result.costs["other"] else None
            return [v for v in audit(n, result) if v.scenario is not None and v.component != skipped]
        market = Market(n, result.schedule.index)
        if set(market.scenarios) != set(result.probabilities.index):
            raise InputError(
                f"The result has the scenarios {listed(result.probabilities.index)} and the network has "
                f"{listed(market.scenarios)}. Pass the network that was cleared."
            )
        found = Findings(Decisions.in_result(market, result))
        check_complete(found)
        if found.violations:
            return found.violations
        check_data_is_covered(found)
        for fleet in market.fleets.values():
            check_participants(found, fleet)
            check_storage(found, fleet)
        check_start_levels(found)
        check_sector_schedules(found)
        check_round_trips(found)
        check_industries(found)
        check_requirement(found)
        check_shedding(found)
        check_balances(found)
        check_flows(found)
        check_losses(found, result)
        check_outages(found)
        check_security(found)
        check_derived_tables(found, result)
        check_costs(found, result)
        return found.violations
