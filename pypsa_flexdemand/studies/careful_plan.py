"""A plan that holds for an operator who does not know the day.

The two-stage market lets a store or a plant replace the reserve of units, which it can do only by knowing
when it will be needed. So the units hold what they would hold without those providers' offers, and the
providers keep the schedule that they would have then. Their reserve comes on top, if it pays in operation.
"""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ..errors import InfeasibleError, warn
from ..market.checks.shedding import refuse_cap_on_shedding
from ..market.data.fleet import Fleet
from ..market.data.market import NOMINAL, Market
from ..market.data.sectors import limited_providers
from ..market.declare.crossing import samples_in
from ..market.declare.draws import Draws
from ..market.kinds import WIND
from ..market.network import assign, copy_network, quiet, read_meta, unchanged_on_error, update_meta
from ..market.products import PRODUCTS, START, products_in
from ..market.variants import without_input_warnings
from ..parallel.pool import Workers
from ..results.costs import UTILITY, relative_gap
from ..results.decisions import Decisions
from ..results.operated import OperatedCost
from ..results.result import Result
from ..solve.clear import clear_two_stage
from ..solve.compiled import Hook
from ..solve.options import Options
from .evaluation.intervals import mean_interval
from .evaluation.knowledge import Knowledge
from .evaluation.other_data import with_other_data
from .evaluation.run import GAP, evaluate_checked
from .evaluation.statistics import Evaluation

MOST_OPERATED = 200  # scenarios
_ENOUGH_TO_CHOOSE = 60  # between two plans, on the same ones
_BOUND_GAP = 0.005  # enough for a bound that no plan without foresight comes close to
_LEEWAY = 1e-6  # MW


@dataclass
class CarefulClearing:
    n: pypsa.Network
    foresight: int
    options: Options
    hook: Hook | None
    snapshots: Any
    progress: bool | None
    workers: Workers
    is_judged_elsewhere: bool = False  # then only the plan is wanted: no bound, and nothing on the network
    started: float = field(default_factory=time.monotonic)

    def clear(self) -> Result:
        with quiet(), unchanged_on_error(self.n):
            self.unsolved = copy_network(self.n)
            market = Market(self.unsolved, self.snapshots)
            refuse_cap_on_shedding(market, "Clearing for an operator without foresight")
            is_known = self.foresight >= len(market.snapshots) - 1 or len(market.scenarios) == 1
            if is_known or not has_limited_offers(market):
                return self._operated(self._clear(self.n, 0.8))
            try:
                rigid = self._clear(without_limited_offers(market), 0.25)
            except InfeasibleError:
                result = self._clear(self.n, 0.7)
                warn(
                    "The market cannot clear without the offers of providers with limited energy, so this "
                    "plan counts on them as if the day were known. Read its cost from result.operated."
                )
                return self._operated(result)
            floors = partial(_hold_as_in, rigid, True)
            with without_input_warnings():
                result = self._clear(self.n, 0.3, floors)
                if "interrupted" in (rigid.status, result.status):
                    return self._noted(result, -np.inf, "interrupted", None)
                relative = max(self.options.relative_gap, _BOUND_GAP)
                bound = np.nan
                if not self.is_judged_elsewhere:
                    bound = self._clear(copy_network(self.unsolved), 0.3, relative_gap=relative).bound
                without = self._operate(rigid)
                operated = self._operate(result) if result.limited_providers else without
                if result.limited_providers and not operated.expected_cost < without.expected_cost:
                    if self.is_judged_elsewhere:
                        return rigid
                    result, operated = self._clear(self.n, 0.8, partial(_hold_as_in, rigid, False)), without
            return self._noted(
                result, bound, result.status if rigid.status == "optimal" else rigid.status, operated
            )

    def _clear(self, n: pypsa.Network, share: float, floors: Hook | None = None, **changes: Any) -> Result:
        """Within a share of the time that is left."""
        left = max(self.started + self.options.seconds - time.monotonic(), self.options.seconds / 4)
        options = self.options._replace(seconds=share * left, **changes)
        self.options = self.options._replace(logs_method=False)  # to the user, this is one clearing
        try:
            return clear_two_stage(n, options, self.hook, self.snapshots, self.progress, self.workers, floors)
        except TimeoutError:  # no later step can do without this one
            options = options._replace(seconds=max(left * (1 - share), options.seconds), logs_method=False)
            return clear_two_stage(n, options, self.hook, self.snapshots, self.progress, self.workers, floors)

    def _operate(self, plan: Result) -> Evaluation:
        market = Market(self.unsolved, self.snapshots)
        most = _ENOUGH_TO_CHOOSE if self.is_judged_elsewhere else MOST_OPERATED
        return operate(market, plan, self.foresight, self.hook, self.workers, most, progress=self.progress)

    def _operated(self, result: Result) -> Result:
        operated = (
            None if result.status == "interrupted" or self.is_judged_elsewhere else self._operate(result)
        )
        return self._noted(result, result.bound, result.status, operated)

    def _noted(self, result: Result, bound: float, status: str, evaluation: Evaluation | None) -> Result:
        """With the cost in operation, which the network keeps too."""
        solved = {key: x for key, x in read_meta(self.n)["solved"].items() if key != "bound"} | {
            "status": status
        }
        bound, operated = min(bound, result.objective) if np.isfinite(bound) else np.nan, None
        if evaluation is not None:
            costs, chances = (evaluation.table[key].rename(None) for key in ("cost", "probability"))
            interval = _cost_with_interval(Market(self.unsolved, self.snapshots), result, costs, chances)
            operated = OperatedCost(self.foresight, *interval, costs, chances, bool(result.limited_providers))
            solved["operated"] = asdict(operated) | {
                "scenario_costs": costs.to_dict(),
                "probabilities": chances.to_dict(),
            }
        update_meta(self.n, solved=solved | ({} if np.isnan(bound) else {"bound": float(bound)}))
        gap = relative_gap(result.objective, bound, -result.costs[UTILITY].sum())
        return replace(result, bound=bound, gap=gap, status=status, operated=operated)


def operate(
    market: Market,
    plan: Result,
    foresight: int,
    hook: Hook | None,
    workers: Workers,
    most: int = MOST_OPERATED,
    **options: Any,
) -> Evaluation:
    """On the cleared scenarios, or on a sample of them."""
    probabilities = sample_of(market.probability.to_series(), most)
    draws = with_other_data(market, Draws({}, probabilities), reads_data=False)[0]
    knowledge = Knowledge(foresight, trusts_paths=False)
    return evaluate_checked(market, plan, draws, GAP, hook, workers, knowledge, **options)[0]


def sample_of(probabilities: pd.Series, most: int) -> pd.Series:
    """At most so many scenarios, drawn at even steps of probability, with their weights."""
    if len(probabilities) <= most:
        return probabilities
    # In their own order, the steps could meet the same draws of crossed scenarios again and again.
    shuffled = probabilities.sample(frac=1, random_state=0)
    drawn = shuffled.index[shuffled.cumsum().searchsorted((np.arange(most) + 0.5) / most)]
    return drawn.value_counts(normalize=True).reindex(probabilities.index).dropna()


def mean_over_own(market: Market, values: pd.Series, weights: pd.Series) -> tuple[float, float, float]:
    """The mean over some of the market's scenarios, and its 95% interval. A crossed draw counts once."""
    own = with_other_data(market, Draws({}, market.probability.to_series()), reads_data=False)[0]
    chosen = market.scenarios.get_indexer(values.index)
    draws = [pd.factorize(sample[chosen])[0] for sample in samples_in(own)]
    return mean_interval(values.to_numpy(), weights[values.index].to_numpy(), 0.95, draws)


def _cost_with_interval(
    market: Market, result: Result, costs: pd.Series, chances: pd.Series
) -> tuple[float, float, float]:
    """Of a sample, only what operation adds is taken, since the costs with foresight are known for all."""
    if len(costs) == len(result.probabilities):
        return mean_over_own(market, costs, chances)
    parts = (
        (result.scenario_costs, result.probabilities),
        (costs - result.scenario_costs[costs.index], chances),
    )
    (known, low, _), (added, least, _) = (mean_over_own(market, *part) for part in parts)
    half = float(np.hypot(known - low, added - least))
    return known + added, known + added - half, known + added + half


def has_limited_offers(market: Market) -> bool:
    return any(len(limited_providers(fleet).names) for fleet in market.fleets.values())


def without_limited_offers(market: Market) -> pypsa.Network:
    n, none = copy_network(market.n), {product.offer: np.nan for product in PRODUCTS}
    for fleet in map(limited_providers, market.fleets.values()):
        assign(n, fleet.component, fleet.names, **none)
        if fleet.in_plant.any():
            assign(n, "Load", fleet.only(fleet.in_plant).table["industry"].unique(), **none)
    return n


def _hold_as_in(rigid: Result, takes_offers: bool, n: pypsa.Network, snapshots: pd.Index) -> None:
    """A hook: whatever a scenario could do under the rigid plan, it can do under this one."""
    market, m = Market(n, snapshots), n.model
    planned = Decisions.in_result(market, rigid)

    def variable(fleet: Fleet, attr: str) -> Any:
        return m[f"{fleet.component}-{attr}"].sel(name=fleet.names)

    def hold(name: str, fleet: Fleet, difference: Any) -> None:
        # A plant runs in whole steps, and with a leeway around those HiGHS's presolve finds no solution.
        m.add_constraints(difference >= -_LEEWAY * ~fleet.in_plant, name=f"careful {name}")

    for (component, name), size in planned.capacities.items():
        m.add_constraints(
            m[f"{component}-{NOMINAL[component]}"].sel(name=[name]) == size,
            name=f"careful {component} {name}",
        )
    for component, everyone in market.fleets.items():
        fleet, limited = everyone.only(~everyone.is_a(WIND)), limited_providers(everyone)
        for way, sign in (("up", 1), ("down", -1), (START, 0)) if len(fleet.names) else ():
            reach = sum(variable(fleet, product.held) for product in products_in(way))
            moved = (variable(fleet, "schedule") - planned.first_stage(fleet, "schedule")) * (
                sign * fleet.injection
            )
            hold(f"{component} {way}", fleet, reach + moved - planned.reserve(fleet, way))
        if len((units := fleet.only(fleet.committable)).names):
            m.add_constraints(
                variable(units, "commitment") == planned.first_stage(units, "commitment").round(),
                name=f"careful {component} commitment",
            )
        if len(limited.names):
            moved = variable(limited, "schedule") - planned.first_stage(limited, "schedule")
            hold(f"{component} schedule from below", limited, moved)
            hold(f"{component} schedule from above", limited, -moved)
        for product in PRODUCTS if len(limited.names) and not takes_offers else ():
            m.add_constraints(
                variable(limited, product.held) <= 0, name=f"careful {component} no {product.name}"
            )
