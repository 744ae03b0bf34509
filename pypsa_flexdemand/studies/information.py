"""What perfect foresight and a stochastic clearing are worth."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from ..errors import InfeasibleError, InputError, listed, warn
from ..market.checks.shedding import refuse_cap_on_shedding
from ..market.data.market import Market
from ..market.declare.draws import Draws
from ..market.network import copy_network, quiet
from ..market.scenarios import AVAILABILITY
from ..market.variants import foreseen, mean_scenario, risk_neutral, without_input_warnings
from ..parallel.pool import Workers, chosen_workers
from ..solve.compiled import Hook
from .evaluation.held_stage import allowance
from .evaluation.run import GAP, evaluate_checked
from .parallel import Crashed, run_tasks
from .steps import clear_step, proven_difference

if TYPE_CHECKING:
    from distributed import Client

_FEW = 3  # scenarios that are cleared sooner than other processes start


@dataclass(frozen=True, eq=False, repr=False)
class ValueOfInformation:
    """What perfect foresight would save, and what the scenarios save against planning for their mean.

    Attributes:
        evpi: The expected value of perfect information: `stochastic` less `perfect_information`.
        evpi_range: Where it is proven to lie, given the solves' gaps.
        vss: The value of the stochastic solution: `expected_value_plan` less `stochastic`. It is infinite
            if that plan has no feasible dispatch in some scenario.
        vss_range: The same for `vss`, for the expected-value plan that was found.
        costs: The expected `cost` of those three, and a lower `bound` on it.
        scenario_costs: Their cost (columns) in each scenario (rows).
        notes: Why a value is infinite, NaN or negative. Each is also given as a warning.
    """

    evpi: float
    evpi_range: tuple[float, float]
    vss: float
    vss_range: tuple[float, float]
    costs: pd.DataFrame
    scenario_costs: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        lines = _stated("EVPI", self.evpi, self.evpi_range), _stated("VSS", self.vss, self.vss_range)
        return "\n".join([*lines, *self.notes])


def value_of_information(
    n: pypsa.Network,
    *,
    gap: float = 1e-4,
    time_limit: float | None = None,
    extra_functionality: Hook | None = None,
    workers: int | None = None,
    client: Client | None = None,
) -> ValueOfInformation:
    """Compare the stochastic clearing with perfect foresight (EVPI) and with a plan for the mean (VSS).

    With foresight each scenario is cleared as if certain, and so buys no reserve against the wind. The
    expected-value plan is cleared on the mean of the scenarios, and then evaluated in each of them. A reserve
    requirement holds throughout. All costs are expectations: a risk preference does not apply.

    Args:
        n: A network with scenarios. It is not changed.
        gap: As for `clear`, for each solve. A smaller one narrows the ranges.
        time_limit: Seconds for each clearing, of which there are two more than scenarios.
        extra_functionality: Your own hook, as for `evaluate`.
        workers: The number of local processes. By default one for each core, unless scenarios are few.
        client: A Dask client, to run on its cluster instead.
    """
    where = chosen_workers(workers, client)
    if len(n.scenarios) < 2:
        raise InputError("Nothing on the network is uncertain. Give it scenarios with set_wind_scenarios.")
    options = {"gap": gap, "time_limit": time_limit, "extra_functionality": extra_functionality}
    with quiet():
        market = Market(risk_neutral(n))
        refuse_cap_on_shedding(market, "The value of information")
        result = clear_step(copy_network(market.n), **options)
    notes: list[str] = []
    planned = _expected_value_plan(market, options, where, notes)
    perfect = _with_foresight(market, options, where, notes)
    by_scenario = pd.DataFrame(
        {"stochastic": result.scenario_costs, "perfect_information": perfect["cost"]}
    ).assign(expected_value_plan=planned["cost"])
    stochastic = pd.Series({"cost": result.expected_cost, "bound": result.bound})
    foresight, plan = (result.probabilities @ table for table in (perfect, planned))
    (evpi, evpi_range), (vss, vss_range) = (
        proven_difference(stochastic, foresight),
        proven_difference(plan, stochastic),
    )
    if evpi_range[1] < -allowance(result, GAP):
        notes.append(
            "The EVPI is negative: a certain scenario faces tighter rules than the stochastic market, such "
            "as scheduling all of its own load, or your hook's limit on an expectation."
        )
    for note in notes:
        warn(note)
    costs = pd.DataFrame([stochastic, foresight, plan], by_scenario.columns)
    return ValueOfInformation(evpi, evpi_range, vss, vss_range, costs, by_scenario, tuple(notes))


def _with_foresight(
    market: Market, options: dict[str, Any], workers: Workers, notes: list[str]
) -> pd.DataFrame:
    """The cost and bound of each scenario, had it been known."""
    table = pd.DataFrame(np.nan, market.scenarios, ["cost", "bound"])
    workers = 1 if workers is None and len(table) <= _FEW else workers
    with closing(
        run_tasks(_clear_foreseen, market.scenarios, (market.n, options), workers=workers)
    ) as answers:
        for scenario, answer in answers:
            if isinstance(answer, Crashed):
                raise RuntimeError(f"Scenario {scenario!r}: {answer.reason}")
            table.loc[scenario] = answer
    if len(failed := table.index[table["cost"].isna()]):
        notes.append(
            f"There is no EVPI: known in advance, scenario {listed(failed)} cannot clear, since the "
            "day-ahead market must then schedule all of its load."
        )
    return table


def _clear_foreseen(shared: tuple[pypsa.Network, dict[str, Any]], scenario: str) -> tuple[float, float]:
    n, options = shared
    try:
        with without_input_warnings():
            result = clear_step(foreseen(Market(n), scenario), progress=False, **options)
    except InfeasibleError:
        return np.nan, np.nan
    return result.expected_cost, result.bound


def _expected_value_plan(
    market: Market, options: dict[str, Any], workers: Workers, notes: list[str]
) -> pd.DataFrame:
    """The cost and bound, in each scenario, of the first stage that is best for their mean."""
    try:
        with without_input_warnings():
            plan = clear_step(mean_scenario(market), **options)
    except InfeasibleError as error:
        notes.append(f"There is no VSS: the mean of the scenarios cannot clear. {error}")
        return pd.DataFrame(np.nan, market.scenarios, ["cost", "bound"])
    own = Draws({AVAILABILITY: market.values(*AVAILABILITY, market.farms)}, market.probability.to_series())
    evaluation, _ = evaluate_checked(market, plan, own, GAP, options["extra_functionality"], workers)
    if len(evaluation.infeasible):
        notes.append(
            f"The VSS is infinite: the expected-value plan has no feasible dispatch in scenario "
            f"{listed(evaluation.infeasible)}. If power is lacking, allow_load_shedding gives that a price."
        )
    return pd.DataFrame({"cost": evaluation.costs, "bound": evaluation.costs - allowance(plan, GAP)})


def _stated(what: str, value: float, ends: tuple[float, float]) -> str:
    proven = f" (proven from {ends[0]:,.2f} to {ends[1]:,.2f})" if np.isfinite(value) else ""
    return f"{what}: {value:,.2f}{proven}"
