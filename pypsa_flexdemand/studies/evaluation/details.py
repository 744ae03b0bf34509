"""An evaluation's dispatches as the tables of a result, and their audit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...market.attributes import PASSIVE_BRANCHES
from ...market.data.market import Market
from ...market.declare.crossing import copy_scenarios
from ...market.declare.draws import Draws
from ...market.losses import as_text
from ...market.network import columns_for, replace_series
from ...market.scenarios import AVAILABILITY, DEMAND
from ...market.variants import as_wind, risk_neutral
from ...milp.problem import NONE, Role
from ...results.burning import with_burnt_energy
from ...results.costs import Accounts
from ...results.decisions import Decisions, joined
from ...results.derived import as_table, derived_tables
from ...results.ledger import Books, Ledger
from ...results.line_losses import excess_losses, with_excess_losses
from ...results.operated import OutlookTables
from ...results.plants import materials
from ...results.prices import Prices
from ...results.result import Result
from ...results.settlement import settle
from ...results.statistics import statistics_of
from ...solve.pricing.prices import with_shedding
from .held_stage import HeldFirstStage


class Dispatched(NamedTuple):
    stage: HeldFirstStage
    scenarios: np.ndarray  # by position
    x: np.ndarray
    duals: np.ndarray  # of the buses' balances


@dataclass(frozen=True, eq=False)
class Details:
    """Of the scenarios that have a dispatch. `sources` name those of the network that gave the other data."""

    result: Result
    draws: Draws
    sources: pd.Index
    farms: pd.Index
    outlook: OutlookTables | None = None
    books: Books | None = None  # where the plan has prices

    def network(self, n: pypsa.Network) -> pypsa.Network:
        """A copy of the network that was cleared, with these scenarios in place of its own."""
        market, n = Market(n, self.result.schedule.index), risk_neutral(n)
        as_wind(n, market, self.farms)
        if n.has_scenarios:
            copy_scenarios(n, self.draws.probabilities, self.sources)
        else:
            n.set_scenarios(self.draws.probabilities)
        own = Market(n, market.snapshots)
        for key, drawn in self.draws.values.items():
            values = own.array(*key, names := drawn.get_index("name"), all_snapshots=True).copy()
            values[:, market.positions] = drawn.values
            replace_series(n, *key, pd.DataFrame(np.hstack(list(values)), n.snapshots, columns_for(n, names)))
        return n


def details_of(
    market: Market,
    plan: Result,
    draws: Draws,
    sources: np.ndarray,
    parts: Sequence[Dispatched],
    costs: pd.Series,
    outlook: Draws | None,
) -> Details:
    kept = np.sort(np.concatenate([part.scenarios for part in parts]))
    probabilities = draws.probabilities.iloc[kept] / draws.probabilities.iloc[kept].sum()
    found = Details(
        plan, draws.take(kept, probabilities), market.scenarios[sources[kept]], parts[0].stage.market.farms
    )
    own = Market(found.network(market.n), market.snapshots)
    decisions = Decisions.in_result(own, plan)  # which has the first stage

    def dispatched(component: str, attr: str, names: pd.Index) -> np.ndarray:
        if (component, attr) == ("StorageUnit", "p"):
            return dispatched(component, "p_dispatch", names) - dispatched(component, "p_store", names)
        if attr == "phase_shift_opt":
            values = own.array(component, "phase_shift", names).copy()
        else:
            values = np.zeros((len(kept), len(own.snapshots), len(names)))
        is_flow = component in PASSIVE_BRANCHES and attr == "p"
        variable = f"{component}-s" if is_flow else f"{component}-{attr.removesuffix('_opt')}"
        for stage, scenarios, x, _ in (part for part in parts if variable in part.stage.compiled.variables):
            columns = stage.compiled.by_scenario(stage.compiled.columns(variable))
            at = columns.reindex(name=names, fill_value=-1).values[0]
            read = x @ stage.reduction.expansion[at.ravel()].T + stage.reduction.constant[at.ravel()]
            rows = kept.searchsorted(scenarios)
            values[rows] = np.where(at >= 0, read.reshape(len(x), *at.shape), values[rows])
        return values * ~own.is_out(component, names).values if attr == "status" else values

    decisions.set_second_stage(dispatched)
    accounts, prices, settlement = Accounts(decisions), None, None
    if plan.prices is not None and plan.settlement is not None:
        prices = replace(plan.prices, real_time=_real_time_prices(decisions, plan.prices, parts, kept))
        settlement = settle(accounts, prices, plan.settlement.participants["make_whole"].to_dict())
    ledger = Ledger(accounts, prices, settlement)
    tables, parts_of_cost, costs = decisions.tables(), accounts.parts.copy(), costs.iloc[kept]
    for settled in ("capital", "reserve_shortfall"):
        parts_of_cost[settled] = plan.costs[settled]
    losses = own.settings.transmission_losses
    tables["operation"] = with_excess_losses(excess_losses(decisions, losses), own, tables["operation"])
    mean = float(costs @ probabilities)
    rest = mean - parts_of_cost.sum()
    parts_of_cost["other"] = rest if abs(rest) > 1e-7 * parts_of_cost.abs().sum() + 1e-6 else 0.0
    result = replace(
        plan,
        **tables | {"operation": with_burnt_energy(decisions, tables["operation"])},
        **derived_tables(decisions) | {"reserve_shortfall": plan.reserve_shortfall},
        materials=materials(decisions),
        prices=prices,
        settlement=settlement,
        statistics=statistics_of(ledger, parts_of_cost),
        scenario_utility=accounts.utility_by_scenario,
        provenance=plan.provenance and replace(plan.provenance, transmission_losses=as_text(losses)),
        violations=None,
        history=None,
        operated=None,
        expected_cost=mean,
        objective=mean,
        bound=np.nan,
        gap=np.nan,
        costs=parts_of_cost,
        scenario_costs=costs,
        probabilities=probabilities,
    )
    books = None if prices is None else ledger.books()
    return replace(found, result=result, outlook=outlook and _in_mw(outlook, decisions), books=books)


def _real_time_prices(
    decisions: Decisions, planned: Prices, parts: Sequence[Dispatched], kept: np.ndarray
) -> pd.DataFrame:
    """Off the market, and at a bus where nothing can move, the day-ahead price holds."""
    market, buses = decisions.market, planned.day_ahead.columns
    prices = np.tile(planned.day_ahead.to_numpy(), (len(kept), 1, 1))
    weight, steering = (
        market.weight.where(market.weight > 0, 1).values[:, None],
        parts[0].stage.steering_price,
    )
    for stage, scenarios, _, duals in parts:
        rows = stage.reduction.problem.rows
        wanted = stage.compiled.nodal_rows.reindex(name=buses.to_numpy(), fill_value=NONE).values[0]
        at = (
            pd.Index(rows["origin"][rows["role"] == Role.NODAL])
            .get_indexer(wanted.ravel())
            .reshape(wanted.shape)
        )
        own = kept.searchsorted(scenarios)
        is_priced = (at >= 0) & buses.isin(market.buses)
        prices[own] = np.where(is_priced, duals[:, at] * stage.compiled.cost_unit / weight, prices[own])
    nu, names = market.labelled(prices, buses), market.shedding.index
    if len(names):
        cost = market.array("Generator", "marginal_cost", names)
        reduced = (
            cost + (steering - prices[..., buses.get_indexer(market.shedding)]) * market.shedding_to_mw.values
        )
        nu = with_shedding(market, nu, reduced, decisions.of("Generator", "p", names))
    return joined(market, [as_table(nu.rename(name="bus"))], ["scenario", "bus"])


def _in_mw(outlook: Draws, decisions: Decisions) -> OutlookTables:
    market, tables = decisions.market, []
    for key in (AVAILABILITY, DEMAND):
        component, found = key[0], []
        if key in outlook.values:
            mw = abs(market.values(component, "sign", names := outlook.names[key]))
            mw = mw * decisions.capacity(component, names) if key == AVAILABILITY else mw
            found = [as_table(outlook.values[key] * mw.mean("scenario"), decisions.labels[component])]
        tables.append(joined(market, found, ["scenario", "name"]))
    return OutlookTables(tables[0], tables[1], outlook.probabilities)
