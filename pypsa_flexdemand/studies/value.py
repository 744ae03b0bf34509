"""What foresight, a stochastic clearing and a consumer's flexibility are worth."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from ..errors import InfeasibleError, InputError, listed, suggestion, warn
from ..market.checks.shedding import refuse_cap_on_shedding
from ..market.data.market import Market
from ..market.declare.draws import Draws
from ..market.kinds import LSE
from ..market.network import assign, copy_network, quiet
from ..market.products import PRODUCTS
from ..market.scenarios import AVAILABILITY
from ..market.variants import foreseen, mean_scenario, risk_neutral, without_input_warnings
from ..parallel.pool import Workers, chosen_workers
from ..results.present import facts, phrases
from ..results.result import Result
from ..solve.compiled import Hook
from .careful_plan import mean_over_own
from .evaluation.held_stage import allowance
from .evaluation.run import GAP, evaluate_checked
from .parallel import Crashed, run_tasks
from .steps import clear_step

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


@dataclass(frozen=True, eq=False, repr=False)
class ValueOfFlexibility:
    """What a consumer's reserve offers save the market, after paying for them.

    Attributes:
        value: The objective without the offers less that with them; infinite if they are indispensable.
            With `foresight`, the mean of that difference in operated cost, scenario by scenario.
        value_range: Where it is proven to lie, given the two solves' gaps. With `foresight`, its 95%
            confidence interval, which covers the choice of scenarios and not the gaps.
        with_offers: The market as it is.
        without_offers: The market without the offers, or None if that cannot clear.
    """

    value: float
    value_range: tuple[float, float]
    with_offers: Result
    without_offers: Result | None

    @property
    def foresight(self) -> int | None:
        """How many snapshots the operator saw ahead. None is the whole horizon."""
        return None if self.with_offers.operated is None else self.with_offers.operated.foresight

    @property
    def caveat(self) -> str:
        """What the value and its range rest on, if that needs saying."""
        if self.without_offers is None:
            return ""
        if (operated := self.with_offers.operated) is None:
            both = (self.with_offers, self.without_offers) if len(self.with_offers.probabilities) > 1 else ()
            limited = dict.fromkeys(name for result in both for name in facts.limited_holders(result))
            return phrases.operator_line(None, list(limited), "value the offers")
        if not np.isfinite(self.value):
            return "In some scenario the operator finds no feasible dispatch. Allow load shedding."
        if not operated.takes_offers and abs(self.value) < 0.005:
            return "The plan takes no reserve from providers with limited energy, as it would not pay."
        scenarios = phrases.counted(len(operated.scenario_costs), "scenario")
        return f"Both plans were operated in {scenarios} that they were cleared on." + (
            " The interval covers the chance in drawing those, and not the solver's gaps."
            * bool(np.isfinite(self.value_range[0]))
        )

    def __repr__(self) -> str:
        if self.foresight is None:
            line = _stated("Value of flexibility", self.value, self.value_range)
        else:
            line = f"Value of flexibility {phrases.knowing(self.foresight)}: {phrases.number(self.value)}"
            line += f" ({ends})" if (ends := phrases.interval(*self.value_range)) else ""
        return f"{line}\n{self.caveat}".strip()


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
    (evpi, evpi_range), (vss, vss_range) = _difference(stochastic, foresight), _difference(plan, stochastic)
    if evpi_range[1] < -allowance(result, GAP):
        notes.append(
            "The EVPI is negative: a certain scenario faces tighter rules than the stochastic market, such "
            "as scheduling all of its own load, or your hook's limit on an expectation."
        )
    for note in notes:
        warn(note)
    costs = pd.DataFrame([stochastic, foresight, plan], by_scenario.columns)
    return ValueOfInformation(evpi, evpi_range, vss, vss_range, costs, by_scenario, tuple(notes))


def value_of_flexibility(
    n: pypsa.Network,
    name: str | Iterable[str],
    *,
    gap: float = 1e-4,
    time_limit: float | None = None,
    extra_functionality: Hook | None = None,
    foresight: int | None = None,
    workers: int | None = None,
    client: Client | None = None,
) -> ValueOfFlexibility:
    """Clear the market with and without the reserve offers of an LSE or an industry.

    Without offers its consumption is still placed where it suits the market, but is the same in every
    scenario. Under a risk preference the value is that of the risk-adjusted objective.

    Args:
        n: The network. It is not changed.
        name: The LSE or industry, or several to value together.
        gap: As for `clear`. A smaller one narrows the range.
        time_limit: Seconds for each of the two clearings.
        extra_functionality: Your own hook, as for `clear`.
        foresight: As for `clear`, like the next two. The value is then what the offers save in operation, as
            an expectation also under a risk preference. By default the operator knows the whole horizon,
            which flatters the offers.
        workers: The number of local processes.
        client: A Dask client, to run on its cluster instead.
    """
    names = [name] if isinstance(name, str) or not isinstance(name, Iterable) else list(name)
    options: dict[str, Any] = {
        "gap": gap,
        "time_limit": time_limit,
        "extra_functionality": extra_functionality,
        "foresight": foresight,
        "workers": workers,
        "client": client,
    }
    rigid = without_offers(n, names)
    with quiet():
        flexible = clear_step(copy_network(n), **options)
    return value_against(flexible, rigid, names, **options)


def flexible_consumers(n: pypsa.Network) -> list[str]:
    """The industries that offer reserve, or else the LSEs that do."""
    market = Market(n)
    for component, names in (("Load", market.industries), ("Generator", market.with_role("Generator", LSE))):
        if found := [name for name in names if _offers_reserve(market, component, name)]:
            return found
    raise InputError("No plant or LSE offers reserve, so there is nothing to value. Give one offers first.")


def without_offers(n: pypsa.Network, names: list[str]) -> pypsa.Network:
    if not names:
        raise InputError("Name at least one LSE or industry.")
    with quiet():
        market, rigid = Market(n), copy_network(n)
        for one in map(str, names):
            no_offers = {product.offer: np.nan for product in PRODUCTS}
            assign(rigid, _offering_component(market, one), [one], **no_offers)
    return rigid


def value_against(
    flexible: Result, rigid: pypsa.Network, names: list[str], **options: Any
) -> ValueOfFlexibility:
    """Clear the market that lacks the offers of `names`, and compare it with the result that has them."""
    try:
        with without_input_warnings():
            without = clear_step(rigid, **options)
    except InfeasibleError as error:
        warn(
            f"Without the offers of {listed(names)} the market cannot clear: their value is infinite. {error}"
        )
        return ValueOfFlexibility(np.inf, (np.inf, np.inf), flexible, None)
    if flexible.operated is not None and without.operated is not None:
        saved = without.operated.scenario_costs - flexible.operated.scenario_costs
        mean, low, high = mean_over_own(Market(rigid), saved, flexible.operated.probabilities)
        return ValueOfFlexibility(mean, (low, high), flexible, without)
    ends = (pd.Series({"cost": result.objective, "bound": result.bound}) for result in (without, flexible))
    return ValueOfFlexibility(*_difference(*ends), flexible, without)


def _offers_reserve(market: Market, component: str, name: str) -> bool:
    return not np.isnan([market.array(component, p.offer, pd.Index([name])) for p in PRODUCTS]).all()


def _offering_component(market: Market, name: str) -> str:
    consumers = {"Generator": market.with_role("Generator", LSE), "Load": market.industries}
    found = [component for component, names in consumers.items() if name in names]
    if not found:
        known = [*consumers["Generator"], *consumers["Load"]]
        raise InputError(f"There is no LSE or industry {name!r}. {suggestion(name, known)}")
    if len(found) > 1:
        raise InputError(f"Both an LSE and an industry are named {name!r}. Rename one.")
    if not _offers_reserve(market, found[0], name):
        raise InputError(f"{name!r} offers no reserve, so there is nothing to value. Give it offers first.")
    return found[0]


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


def _difference(dear: pd.Series, cheap: pd.Series) -> tuple[float, tuple[float, float]]:
    """One optimum less another, each of which lies between its bound and its cost."""
    low, high = dear["bound"] - cheap["cost"], dear["cost"] - cheap["bound"]
    return float(dear["cost"] - cheap["cost"]), (float(low), float(high))


def _stated(what: str, value: float, ends: tuple[float, float]) -> str:
    proven = f" (proven from {ends[0]:,.2f} to {ends[1]:,.2f})" if np.isfinite(value) else ""
    return f"{what}: {value:,.2f}{proven}"
