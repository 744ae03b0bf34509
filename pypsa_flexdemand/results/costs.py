"""The cost of an outcome, worked out from the network's data and not taken from the solver."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ..market.attributes import PROVIDERS
from ..market.data.curves import cost_blocks, piecewise_curves
from ..market.data.fleet import Fleet
from ..market.data.initial import follows_solved_snapshot, initial_state
from ..market.data.market import NOMINAL, Market
from ..market.data.storage import LEVEL
from ..market.kinds import FLEXIBLE_DEMAND, KINDS, PROCESS, SCHEDULED, WIND
from ..market.products import PRODUCTS
from .decisions import Decisions
from .derived import shortfall_cost, spillage
from .plants import ORDER_SHORTFALL, PEAK_CHARGE, STARTS, own_costs

UTILITY = list(dict.fromkeys(KINDS[kind].utility_part for kind in FLEXIBLE_DEMAND))
_OF_PLANTS = (STARTS, ORDER_SHORTFALL, PEAK_CHARGE)  # parts that only a market with such a plant has
PARTS = (
    *("scheduled_energy", "redispatch", "start_up_and_shut_down", "stand_by"),
    *dict.fromkeys(KINDS[kind].reserve_part for kind in SCHEDULED),
    *_OF_PLANTS,
    *("reserve_shortfall", "spillage", "shedding", *UTILITY, "rest_of_network", "capital", "other"),
)


class Accounts:
    def __init__(self, decisions: Decisions) -> None:
        self.decisions = decisions
        self.market = decisions.market

    @cached_property
    def entries(self) -> pd.DataFrame:
        """Every cost: rows (part, component, name), columns the scenarios."""
        labels: list[tuple[str, str, str]] = []
        rows = []
        for part, component, cost in self._entries():
            names = cost.indexes["name"]
            parts = [part] * len(names) if isinstance(part, str) else part
            labels += zip(parts, [component] * len(names), names, strict=True)
            rows.append(cost.variable.set_dims({"name": len(names), **self.market.probability.sizes}).values)
        index = pd.MultiIndex.from_tuples(labels, names=["part", "component", "name"])
        return pd.DataFrame(np.vstack(rows), index, self.market.scenarios)

    @cached_property
    def parts(self) -> pd.Series:
        """The expected cost in its parts; "other" is 0."""
        expected = self.entries @ self.market.probability.values
        found = expected.groupby(level="part").sum(skipna=False)
        return found.reindex([p for p in PARTS if p in found or p not in _OF_PLANTS], fill_value=0.0) + 0.0

    @cached_property
    def by_scenario(self) -> pd.Series:
        return self.entries.sum(skipna=False)

    @cached_property
    def utility_by_scenario(self) -> pd.Series:
        return 0.0 - self.entries[self.entries.index.isin(UTILITY, level="part")].sum()

    @cached_property
    def objective(self) -> float:
        """The expected cost, or PyPSA's blend of it with the CVaR of all but capital cost."""
        risk, expected = self.market.risk, float(self.parts.sum(skipna=False))
        if not risk:
            return expected
        operating = self.entries.drop("capital", level="part", errors="ignore").sum(skipna=False).to_numpy()
        probability = self.market.probability.values
        tail = cvar(operating, probability, risk["alpha"])
        return expected + risk["omega"] * (tail - operating @ probability)

    def _over_time(self, hourly: xr.DataArray) -> xr.DataArray:
        return (hourly * self.market.weight).sum("snapshot", skipna=False)

    def _entries(self) -> Iterator[tuple[str | list[str], str, xr.DataArray]]:
        market = self.market
        for component in PROVIDERS:
            rest = market.table(component).index
            if component in market.fleets:
                yield from self._of_participants(market.fleets[component])
                rest = rest.difference(market.fleets[component].names, sort=False)
            if len(rest):
                sheds = rest.isin(market.shedding.index) & (component == "Generator")
                cost = self._energy(component, rest) + sum(self._commitment(component, rest).values())
                yield list(np.where(sheds, "shedding", "rest_of_network")), component, cost
        if len(market.industries):
            utility = market.values("Load", "utility", market.industries) * market.load.sel(
                name=market.industries
            )
            yield KINDS[PROCESS].utility_part, "Load", -self._over_time(utility)
        for plant in market.plants.values():
            for part, amounts in own_costs(self.decisions, plant):
                yield part, "Load", market.probability.copy(data=amounts).expand_dims(name=[plant.name])
        for requirement in market.requirements:
            if requirement.steps:
                cost = self._over_time(shortfall_cost(self.decisions, requirement))
                yield "reserve_shortfall", "", cost.expand_dims(name=[requirement.name])
        for component, (built, standing) in self._capital.items():
            yield "capital", component, built - standing

    def _of_participants(self, fleet: Fleet) -> Iterator[tuple[str | list[str], str, xr.DataArray]]:
        decisions, component, kinds = self.decisions, fleet.component, [KINDS[kind] for kind in fleet.kind]
        schedule = decisions.first_stage(fleet, "schedule")
        priced = schedule.clip(min=0) if component == "StorageUnit" else schedule
        scheduled = self._over_time(_hourly_cost(self.market, component, priced))
        scheduled = scheduled.where(~fleet.is_a(*FLEXIBLE_DEMAND), 0)
        yield "scheduled_energy", component, scheduled
        rest = self._energy(component, fleet.names) - scheduled
        yield [kind.utility_part or "redispatch" for kind in kinds], component, rest
        for part, cost in self._commitment(component, fleet.names).items():
            yield part, component, cost
        payments = [decisions.first_stage(fleet, p.held) * fleet.offers[p].fillna(0) for p in PRODUCTS]
        yield (
            [kind.reserve_part for kind in kinds],
            component,
            self._over_time(sum(payments[1:], payments[0])),
        )
        farms, processes = fleet.of_kind(WIND), fleet.of_kind(PROCESS)
        if len(farms.names):
            price = self.market.values(component, "spillage_cost", farms.names).fillna(0)
            yield "spillage", component, self._over_time(spillage(decisions, farms) * price)
        if len(processes.names):
            taken = decisions.get(component, "p", processes.names)
            yield KINDS[PROCESS].utility_part, component, -self._over_time(taken * processes.plant_utility)

    def _energy(self, component: str, names: pd.Index) -> xr.DataArray:
        market, decisions = self.market, self.decisions
        hourly = _hourly_cost(
            market,
            component,
            decisions.get(component, "p_dispatch" if component == "StorageUnit" else "p", names),
        )
        if component in LEVEL:
            level = decisions.get(component, LEVEL[component], names)
            hourly = hourly + level * market.values(component, "marginal_cost_storage", names)
        if component == "StorageUnit":
            hourly = hourly + decisions.get(component, "spill", names) * market.values(
                component, "spill_cost", names
            )
        return self._over_time(hourly)

    def _commitment(self, component: str, names: pd.Index) -> dict[str, xr.DataArray]:
        market, everyone = self.market, self.market.fleet_of(component, names)
        units = everyone.only(everyone.committable)
        if units.names.empty:
            return {}
        status = self.decisions.get(component, "status", units.names)
        state = initial_state(units, continued=follows_solved_snapshot(market))
        change = status - status.shift(snapshot=1).fillna(state.on * ~state.out)
        start_up, shut_down, stand_by = (
            market.values(component, f"{attr}_cost", units.names)
            for attr in ("start_up", "shut_down", "stand_by")
        )
        for after, step in units.cold_starts:
            start_up = start_up + step * (_time_off(status, state.off_for) >= after)
        switching = (change.clip(min=0) * start_up - change.clip(max=0) * shut_down * ~units.out).sum(
            "snapshot", skipna=False
        )
        costs = {"start_up_and_shut_down": switching, "stand_by": self._over_time(status * stand_by)}
        return {part: cost.reindex(name=everyone.names, fill_value=0) for part, cost in costs.items()}

    @cached_property
    def standing_capital(self) -> float:
        """The capital cost of extendable capacity that already stands. By default PyPSA leaves it out."""
        return sum(float(self.market.expectation(standing).sum()) for _, standing in self._capital.values())

    @cached_property
    def _capital(self) -> dict[str, tuple[xr.DataArray, xr.DataArray]]:
        """By component, the capital cost of the optimal and of the declared capacity."""
        n, costs = self.market.n, {}
        for component in dict.fromkeys(component for component, _ in self.decisions.extendables):
            names = pd.Index([name for c, name in self.decisions.extendables if c == component], name="name")
            price = n.components[component].periodized_cost.sel(name=names)
            size = self.decisions.capacity(component, names).isel(snapshot=0, drop=True)
            declared = self.market.values(component, NOMINAL[component], names).isel(snapshot=0, drop=True)
            built = size * price
            for name, (edges, prices) in piecewise_curves(n, component, "capital_cost").items():
                if name in names:
                    built.loc[{"name": name}] = _along_curve(size.sel(name=name).values, edges, prices)
            costs[component] = built, declared * price
        return costs


def _time_off(status: xr.DataArray, before: xr.DataArray) -> xr.DataArray:
    """For how many snapshots a unit has been off when each snapshot begins."""
    position = np.arange(status.sizes["snapshot"])[:, None]
    ran = np.where(status.shift(snapshot=1).values > 0.5, position, -before.broadcast_like(status).values)
    return status.copy(data=position - np.maximum.accumulate(ran, axis=1))


def cvar(costs: np.ndarray, probabilities: np.ndarray, alpha: float) -> float:
    """The mean cost in the dearest 1 - alpha of all outcomes."""
    dearest_first = np.argsort(-costs)
    in_tail = np.diff(np.minimum(np.cumsum(probabilities[dearest_first]), 1 - alpha), prepend=0)
    return float(in_tail @ costs[dearest_first] / (1 - alpha))


def relative_gap(objective: float, bound: float, utility: float) -> float:
    """Utility can cancel most of the objective, so the gap is relative to the objective without it."""
    distance = objective - bound
    gross = abs(objective + utility)
    return (
        0.0 if distance <= 1e-7 * gross or (gross < 1e-6 and distance < 1e-6) else distance / max(gross, 1e-6)
    )


def _hourly_cost(market: Market, component: str, p: xr.DataArray) -> xr.DataArray:
    names = p.indexes["name"]
    cost = market.values(component, "marginal_cost", names) * p
    for name, (edges, prices) in piecewise_curves(market.n, component, "marginal_cost").items():
        if name in names:
            size = market.table(component).at[name, NOMINAL[component]]
            cost.loc[{"name": name}] = _along_curve(p.sel(name=name).values, edges * size, prices)
    cost = cost + market.values(component, "marginal_cost_quadratic", names) * p**2
    if component == "Generator":
        sizes, premiums = cost_blocks(market, names)
        starts = (sizes.cumsum("block") - sizes).where(sizes["block"] > 1, -np.inf)
        # The first block reaches down, and the last one up, without end.
        ends = (starts.shift(block=-1)).fillna(np.inf)
        for start, end, premium in zip(starts, ends, premiums, strict=True):
            if premium.notnull().any():
                filled = np.minimum(np.maximum(p, start), end) - start.clip(min=0)
                cost = cost + (filled * premium).fillna(0).drop_vars("block")
    return cost


def _along_curve(amount: np.ndarray, edges: np.ndarray, prices: np.ndarray) -> np.ndarray:
    return np.interp(amount, edges, np.concatenate([[0], np.cumsum(np.diff(edges) * prices)]))
