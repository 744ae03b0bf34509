"""The data of a StorageUnit or a Store, in one form for both."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd
import xarray as xr

from .view import Market


class StorageData(NamedTuple):
    """Over (scenario, snapshot, name), but for the flags, which are over (name)."""

    size: xr.DataArray  # e_nom, or p_nom of a StorageUnit
    least_pu: xr.DataArray  # the level's limits, per unit of that size
    most_pu: xr.DataArray
    kept: xr.DataArray  # share of the level that standing losses leave after a snapshot
    charging: xr.DataArray  # efficiencies
    discharging: xr.DataArray
    inflow: xr.DataArray
    initial: xr.DataArray  # PyPSA takes no standing loss from this
    level_set: xr.DataArray
    cyclic: xr.DataArray
    extendable: xr.DataArray

    def expected(self, market: Market) -> StorageData:
        return StorageData(*(market.expectation(x) if "scenario" in x.dims else x for x in self))


def storage_data(market: Market, component: str, names: pd.Index) -> StorageData:
    def read(attr: str) -> xr.DataArray:
        return market.values(component, attr, names)

    def flag(attr: str) -> xr.DataArray:
        return xr.DataArray(
            market.table(component)[attr][names].to_numpy(bool), coords=[names.rename("name")]
        )

    kept = (1 - read("standing_loss")) ** market.hours
    zero, one = xr.zeros_like(kept), xr.ones_like(kept)
    if component == "Store":
        return StorageData(
            *(read("e_nom"), read("e_min_pu"), read("e_max_pu"), kept, one, one, zero),
            *(read("e_initial"), read("e_set"), flag("e_cyclic"), flag("e_nom_extendable")),
        )
    return StorageData(
        *(
            read("p_nom"),
            zero,
            read("max_hours"),
            kept,
            read("efficiency_store"),
            read("efficiency_dispatch"),
        ),
        *(read("inflow"), read("state_of_charge_initial"), read("state_of_charge_set")),
        *(flag("cyclic_state_of_charge"), flag("p_nom_extendable")),
    )
