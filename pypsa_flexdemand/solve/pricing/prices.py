"""Turn the duals of the final LP into prices on the network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ...market.data.market import Market
from ...market.network import columns_for, names_of
from ...milp.problem import Role
from ...model.builder import PREFIX
from ...model.demand import SHARED_SHEDDING
from ...model.requirement import constraint_of
from ..compiled import CompiledModel
from .optimum import PricedSolution

_TOLERANCE = 1e-6  # MW


def write_prices(compiled: CompiledModel, priced: PricedSolution) -> dict[str, list[float]]:
    """Write `marginal_price` and `day_ahead_price` of the buses, and return the reserve prices."""
    market, duals = compiled.market, np.append(priced.duals, 0) * compiled.money  # the last for masked rows

    def of(rows: xr.DataArray) -> xr.DataArray:
        return rows.copy(data=duals[rows.values])

    nu = of(compiled.nodal_rows)
    if len(market.shedding):
        own = priced.duals.copy()
        if PREFIX + SHARED_SHEDDING in compiled.constraints:
            own[compiled.rows(PREFIX + SHARED_SHEDDING).values] = 0
        columns = compiled.by_scenario(compiled.columns("Generator-p")).sel(name=market.shedding.index).values
        reduced_cost = (compiled.problem.slope(priced.x) - own @ compiled.problem.matrix)[columns]
        nu = with_shedding(market, nu, reduced_cost * compiled.money, priced.x[columns])
    write_bus_prices(
        market, nu, nu.sum("scenario"), of(compiled.rows(*compiled.constraints_with(Role.BALANCE)))
    )
    return {
        r.name: _per_hour(market, of(compiled.rows(PREFIX + constraint_of(r)))).values.tolist()
        for r in market.requirements
    }


def write_bus_prices(market: Market, nu: xr.DataArray, total_nu: xr.DataArray, mu: xr.DataArray) -> None:
    """With mu the dual of the day-ahead balance and nu_s that of a bus's balance in scenario s, the real-time
    price is nu_s / probability_s, and the day-ahead price is mu + the sum of nu_s.
    """
    islands = market.island.reindex(nu.indexes["name"]).fillna("").to_numpy()
    at_bus = mu.transpose("snapshot", "island").to_pandas().reindex(columns=islands, fill_value=0).to_numpy()
    _write(market, "marginal_price", _per_hour(market, nu / market.probability).values)
    _write(market, "day_ahead_price", np.broadcast_to(_per_hour(market, total_nu + at_bus).values, nu.shape))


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
