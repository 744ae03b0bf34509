"""Turn the duals of the final LP into prices on the network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...market.data.market import Market
from ...market.data.requirements import Requirement
from ...market.data.time_blocks import block_means
from ...market.network import columns_for, names_of
from ...milp.problem import Role
from ...model.builder import PREFIX
from ...model.delivery import balance_of
from ...model.demand import SHARED_SHEDDING, SHEDDING_CAP
from ...model.requirement import constraint_of
from ..compiled import CompiledModel
from ..solution import Solution

_TOLERANCE = 1e-6  # MW
_AGREEING = 0.05  # by which two estimates of a snapshot's prices may differ, in the mean over the buses


def write_prices(
    market: Market, compiled: CompiledModel, real_time: Solution, day_ahead: Solution, second: Solution | None
) -> dict[str, Any]:
    """Write the prices of the buses and of the global constraints, and return the others for `n.meta`.

    With mu the dual of the day-ahead balance and nu_s that of a bus's balance in scenario s, the real-time
    price is nu_s / probability_s, and the day-ahead price is mu + the sum of nu_s.
    `second` has other duals, which check that price.
    """
    nu = _bus_duals(market, compiled, real_time)
    own = nu if day_ahead is real_time else _bus_duals(market, compiled, day_ahead)
    prices = _day_ahead_prices(market, compiled, day_ahead, own)
    _write(market, "marginal_price", _per_hour(market, nu / market.probability).values)
    _write(market, "day_ahead_price", np.broadcast_to(prices, nu.shape))
    _write_global_prices(market, compiled, day_ahead)

    def reserve_price(requirement: Requirement, constraint: str) -> np.ndarray:
        duals = day_ahead.duals(compiled.rows(PREFIX + constraint)).transpose("snapshot", ...)
        return block_means(
            market, requirement.product.block_hours, _per_hour(market, duals).values.clip(min=0)
        )

    others: dict[str, Any] = {
        "reserve_prices": {r.name: reserve_price(r, constraint_of(r)).tolist() for r in market.requirements},
        "reserve_prices_by_bus": {
            r.name: reserve_price(r, balance_of(r)).tolist() for r in market.requirements if r.deliverable
        },
    }
    if second is not None:
        other = _day_ahead_prices(market, compiled, second, _bus_duals(market, compiled, second))
        agrees = abs(other - prices).sum(axis=1) <= _AGREEING * abs(prices).sum(axis=1) + _TOLERANCE
        others["uncertain_prices"] = (~agrees).tolist()
    if PREFIX + SHEDDING_CAP in compiled.constraints:
        dual = day_ahead.duals(compiled.rows(PREFIX + SHEDDING_CAP))
        others["lost_load_price"] = abs(float(dual * market.hours.sum() / market.weight.sum()))
    return others


def _day_ahead_prices(
    market: Market, compiled: CompiledModel, solution: Solution, nu: xr.DataArray
) -> np.ndarray:
    """Over (snapshot, bus)."""
    mu = solution.duals(compiled.rows(*compiled.constraints_with(Role.BALANCE)))
    islands = market.island.reindex(nu.indexes["name"]).fillna("").to_numpy()
    at_bus = mu.transpose("snapshot", "island").to_pandas().reindex(columns=islands, fill_value=0).to_numpy()
    return _per_hour(market, nu.sum("scenario") + at_bus).values


def _bus_duals(market: Market, compiled: CompiledModel, solution: Solution) -> xr.DataArray:
    nu, names = solution.duals(compiled.nodal_rows), market.shedding.index
    if names.empty:
        return nu
    is_limit = np.zeros(len(compiled.problem.rows) + 1, dtype=bool)
    for name in compiled.constraints.keys() & {PREFIX + SHARED_SHEDDING, "Generator-fix-p-upper"}:
        is_limit[compiled.rows(name).values] = True
    columns = compiled.by_scenario(compiled.columns("Generator-p")).sel(name=names)
    return with_shedding(
        market, nu, solution.reduced_costs(columns, is_limit[:-1]).values, solution.values(columns).values
    )


def _write_global_prices(market: Market, compiled: CompiledModel, solution: Solution) -> None:
    """PyPSA's `mu`. With scenarios it is the price within each, like that of a bus."""
    static = market.n.components["GlobalConstraint"].static
    for constraint in compiled.constraints_with(Role.GLOBAL):
        duals, rows = (
            solution.duals(compiled.rows(constraint)),
            static.index.get_level_values("name") == constraint.partition("-")[2],
        )
        if rows.any() and duals.dims == ("scenario",):
            static.loc[rows, "mu"] = (duals / market.probability).sel(
                scenario=static.index[rows].get_level_values(0)
            ).values + 0.0
        elif rows.any() and not duals.dims:
            static.loc[rows, "mu"] = float(duals) + 0.0


def _per_hour(market: Market, duals: xr.DataArray) -> xr.DataArray:
    """A snapshot of weight 0 has no hours to divide by, so its price is per MW."""
    return duals / market.weight.where(market.weight > 0, 1) + 0.0


def with_shedding(market: Market, nu: xr.DataArray, reduced_cost: np.ndarray, p: np.ndarray) -> xr.DataArray:
    """One more MW of load may itself be shed, so take what that saves off the buses' duals.

    The last two are those of the generators that shed, over (scenario, snapshot, name).
    """
    saving, shed = (-reduced_cost).clip(min=0) / market.shedding_to_mw, p * market.shedding_to_mw
    limit = market.shedding_limit
    more = limit.per_load.where(shed >= limit.mw - _TOLERANCE, 1)
    saved = market.by_bus(saving * more, market.shedding)
    # Where several shed all of a bus's load, they share the one MW, and the cheapest comes first.
    all_shed = market.by_bus(shed, market.shedding) >= market.sheddable_load - _TOLERANCE
    for bus in market.shedding[market.shedding.duplicated()].unique():
        gain, room = (values.values[..., market.shedding == bus] for values in (saving, more))
        order = np.argsort(-gain)
        taken = np.diff(np.take_along_axis(room, order, -1).cumsum(-1).clip(max=1), prepend=0)
        shared = (np.take_along_axis(gain, order, -1) * taken).sum(-1)
        saved.loc[{"bus": bus}] = np.where(all_shed.sel(bus=bus), shared, saved.sel(bus=bus))
    return nu - saved.rename(bus="name").reindex(name=nu.indexes["name"], fill_value=0)


def _write(market: Market, attr: str, prices: np.ndarray) -> None:
    """Prices over (scenario, snapshot, bus). Those of other snapshots stay."""
    n = market.n
    series, columns = n.components["Bus"].dynamic, columns_for(n, names_of(n, "Bus"))
    table = series.get(attr, pd.DataFrame()).reindex(index=n.snapshots)
    table = (table if len(table.columns) else pd.DataFrame(0.0, n.snapshots, columns)).reindex(
        columns=columns
    )
    values = table.to_numpy(float, copy=True)
    values[market.positions] = prices.transpose(1, 0, 2).reshape(len(market.snapshots), -1) + 0.0
    series[attr] = pd.DataFrame(values, n.snapshots, columns)
