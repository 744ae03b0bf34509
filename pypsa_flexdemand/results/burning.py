"""The energy that storage burns by charging and discharging at once."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from ..errors import listed, warn
from ..market.data.round_trips import RoundTrips
from .decisions import Decisions, joined
from .derived import as_table

_NOISE = 1e-5  # MW


def burnt(decisions: Decisions, trips: RoundTrips) -> xr.DataArray:
    """MW over (scenario, snapshot, name)."""
    sides = (trips.charging, trips.discharging)
    return trips.burnt(*(decisions.get(side.component, side.attr, side.names) for side in sides))


def with_burnt_energy(decisions: Decisions, operation: pd.DataFrame) -> pd.DataFrame:
    """`operation` with the attribute "burnt" for each store that burns any, which also gets a warning."""
    market, tables = decisions.market, [operation]
    for trips in market.round_trips:
        mw = burnt(decisions, trips)
        burns = (mw > _NOISE).any(["scenario", "snapshot"])
        if not burns.any():
            continue
        mw = mw.sel(name=burns)
        levels = ["component", "attribute"]
        tables.append(pd.concat({(trips.component, "burnt"): as_table(mw)}, axis=1, names=levels))
        reason = (
            "The market's own costs reward that, so the cost is too low. Use clear, which prevents it."
            if ((mw > _NOISE) & trips.exclusive).any()
            else "That is not prevented where PyPSA's own data rewards it, by a negative cost, a set point "
            "or output that must run, or where the storage has no finite p_nom or p_nom_max."
        )
        warn(
            f"{trips.component} {listed(mw.indexes['name'])} charges and discharges at once, which burns an "
            f"expected {float((mw * market.probability * market.hours).sum()):,.4g} MWh. {reason}"
        )
    return joined(market, tables, list(operation.columns.names))
