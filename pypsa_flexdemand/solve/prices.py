"""Turn the duals of the final LP into prices on the network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ..market.network import columns_for, names_of
from ..market.view import Market
from ..model.balance import BALANCE
from ..model.builder import PREFIX
from .matrices import Matrices


def write_prices(matrices: Matrices, duals: np.ndarray) -> dict[str, list[float]]:
    """Write `marginal_price` and `day_ahead_price` of the buses, and return the reserve prices.

    With mu the dual of the day-ahead balance and nu_s that of a bus's balance in scenario s, each per MWh,
    the real-time price is nu_s / probability_s and the day-ahead price is mu + the sum of nu_s.
    """
    market, buses = matrices.market, names_of(matrices.market.n, "Bus")

    def per_hour(constraint: str) -> xr.DataArray:
        rows = matrices.rows(constraint)
        return rows.copy(data=np.where(rows >= 0, duals[rows.values], 0)) / market.weight

    nodal = [matrices.by_scenario(per_hour(name)) for name in matrices.nodal_balances()]
    nu = xr.concat(nodal, "name", join="exact").reindex(name=buses, fill_value=0)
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
