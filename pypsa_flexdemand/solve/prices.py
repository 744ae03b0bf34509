"""Turn the duals of the final LP into prices on the network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ..market.network import columns_for, names_of
from ..market.view import Market
from ..model.balance import BALANCE
from ..model.builder import PREFIX
from ..model.demand import SHARED_SHEDDING
from .finish import Finished
from .matrices import Matrices

_TOLERANCE = 1e-6  # MW


def write_prices(matrices: Matrices, finished: Finished) -> dict[str, list[float]]:
    """Write `marginal_price` and `day_ahead_price` of the buses, and return the reserve prices.

    With mu the dual of the day-ahead balance and nu_s that of a bus's balance in scenario s, each per MWh,
    the real-time price is nu_s / probability_s and the day-ahead price is mu + the sum of nu_s.
    """
    market, buses = matrices.market, names_of(matrices.market.n, "Bus")

    # A snapshot of weight 0 has no hours to divide by, so its price is per MW.
    to_price = matrices.money / market.weight.where(market.weight > 0, 1)

    def per_hour(constraint: str) -> xr.DataArray:
        rows = matrices.rows(constraint)
        return rows.copy(data=np.where(rows >= 0, finished.duals[rows.values], 0)) * to_price

    nodal = [matrices.by_scenario(per_hour(name)) for name in matrices.nodal_balances()]
    nu = xr.concat(nodal, "name", join="exact").reindex(name=buses, fill_value=0)
    if len(market.shedding):
        saved = _saved_by_shedding(matrices, finished) * to_price
        nu = nu - saved.rename(bus="name").reindex(name=buses, fill_value=0)
    part = market.part.reindex(buses).fillna("").to_numpy()
    mu = (
        per_hour(PREFIX + BALANCE)
        .transpose("snapshot", "part")
        .to_pandas()
        .reindex(columns=part, fill_value=0)
    )
    _write(market, "marginal_price", (nu / market.probability).values)
    _write(market, "day_ahead_price", np.broadcast_to(nu.sum("scenario").values + mu.to_numpy(), nu.shape))
    return {way: (per_hour(f"{PREFIX}requirement_{way}") + 0.0).values.tolist() for way in market.requirement}


def _saved_by_shedding(matrices: Matrices, finished: Finished) -> xr.DataArray:
    """One more MW of load may itself be shed. This is what that saves, over (scenario, snapshot, bus)."""
    market, problem, duals = matrices.market, matrices.problem, finished.duals.copy()
    if PREFIX + SHARED_SHEDDING in matrices.model.constraints:
        duals[matrices.rows(PREFIX + SHARED_SHEDDING).values] = 0
    columns = matrices.by_scenario(matrices.columns("Generator-p")).sel(name=market.shedding.index).values
    reduced_cost = (problem.slope(finished.x) - duals @ problem.matrix)[columns]
    saving, shed = (
        (-reduced_cost).clip(min=0) / market.shedding_to_mw,
        finished.x[columns] * market.shedding_to_mw,
    )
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
    return saved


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
