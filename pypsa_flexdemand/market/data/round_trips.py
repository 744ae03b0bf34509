"""Storage with losses, which can burn energy by charging and discharging at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..kinds import WIND
from .fleet import Fleet

if TYPE_CHECKING:
    from .market import Market


class Side(NamedTuple):
    """The variable that charges, or that discharges. `names` has an entry for each store."""

    component: str
    attr: str
    names: pd.Index
    most: xr.DataArray  # over (snapshot, name), in any scenario


class RoundTrips(NamedTuple):
    """StorageUnits, or Stores behind one link in and one link out. Arrays are labelled by `names`."""

    component: str
    names: pd.Index
    charging: Side
    discharging: Side
    returned: xr.DataArray  # of `discharging`, for each unit of `charging` that leaves the level as it was
    efficiency: xr.DataArray  # of the round trip
    to_mw: xr.DataArray  # drawn from the market for each unit of `charging`
    exclusive: xr.DataArray  # over (scenario, name): whether the model forbids doing both at once

    def burnt(self, charged: ArrayLike, discharged: ArrayLike) -> xr.DataArray:
        """MW that doing both at once loses, over (scenario, snapshot, name)."""
        charge_for_discharge = 1 / self.returned.where(self.returned > 0) * np.asarray(discharged)
        in_vain = charge_for_discharge.clip(max=np.asarray(charged)).fillna(0)
        return in_vain * (1 - self.efficiency).clip(min=0) * self.to_mw


def find_round_trips(market: Market) -> list[RoundTrips]:
    found = [_storage_units(market), _stores_behind_links(market)]
    return [trips for trips in found if trips is not None]


def _storage_units(market: Market) -> RoundTrips | None:
    fleet = market.fleets.get("StorageUnit")
    if fleet is None:
        return None
    is_lossy = fleet["efficiency_store"] * fleet["efficiency_dispatch"] < 1
    fleet = fleet.only((is_lossy & (fleet["p_min_pu"] < 0) & (fleet["p_max_pu"] > 0)).any("snapshot"))
    if fleet.names.empty:
        return None

    def read(attr: str) -> xr.DataArray:
        return market.values("StorageUnit", attr, fleet.names)

    sides = (
        Side("StorageUnit", "p_store", fleet.names, _most(fleet, -read("p_min_pu"))),
        Side("StorageUnit", "p_dispatch", fleet.names, _most(fleet, read("p_max_pu"))),
    )
    efficiency = read("efficiency_store") * read("efficiency_dispatch")
    is_forced = ((read("p_store_set") > 0) | (read("p_dispatch_set") > 0)).any("snapshot")
    exclusive = _is_exclusive(market, sides, fleet.table["bus"], read("marginal_cost")) & ~is_forced
    return RoundTrips(
        "StorageUnit", fleet.names, *sides, efficiency, efficiency, abs(read("sign")), exclusive
    )


def _stores_behind_links(market: Market) -> RoundTrips | None:
    """As PyPSA-Eur writes a battery: nothing but stores at a bus, and a link each way to the market."""
    stores, links = market.table("Store"), market.table("Link")
    if stores.empty or len(links) < 2:
        return None
    others = ("Generator", "Load", "StorageUnit", "Link", "Process", "Line", "Transformer")
    ends = pd.Series(np.concatenate([market.port_buses(c).to_numpy().ravel() for c in others])).value_counts()
    one_way = (market.array("Link", "p_min_pu", links.index) >= 0).all(axis=(0, 1))
    links = links[one_way & ((market.port_buses("Link") != "").sum(axis=1) == 2)].rename_axis("link")
    pairs = links.reset_index().merge(
        links.reset_index(), left_on="bus1", right_on="bus0", suffixes=("", "_out")
    )
    store_at = pd.Series(stores.index, stores["bus"].to_numpy()).groupby(level=0).first()
    is_alone = pairs["bus1"].isin(store_at.index) & (pairs["bus1"].map(ends) == 2)
    pairs = pairs[is_alone & pairs["bus0"].isin(market.buses) & (pairs["bus1_out"] == pairs["bus0"])]
    if pairs.empty:
        return None
    names = pd.Index(store_at[pairs["bus1"]].to_numpy(), name="name")
    chargers, dischargers = (
        Fleet(market, "Link", pd.Index(pairs[column])) for column in ("link", "link_out")
    )

    def read(fleet: Fleet, attr: str) -> xr.DataArray:
        return market.values("Link", attr, fleet.names).assign_coords(name=names)

    sides = [Side("Link", "p", f.names, _most(f, read(f, "p_max_pu"))) for f in (chargers, dischargers)]
    returned = read(chargers, "efficiency")
    cost = read(chargers, "marginal_cost") + returned * read(dischargers, "marginal_cost")
    efficiency = returned * read(dischargers, "efficiency")
    exclusive = _is_exclusive(market, sides, pairs["bus0"], cost) & (efficiency < 1).any(
        ["scenario", "snapshot"]
    )
    for fleet in (chargers, dischargers):  # links that are made to run do as they are told
        is_forced = (read(fleet, "p_set") > 0) | ((read(fleet, "p_min_pu") > 0) & ~fleet.committable.values)
        exclusive = exclusive & ~is_forced.any("snapshot")
    to_mw = xr.ones_like(returned)
    return RoundTrips("Store", names, sides[0], sides[1], returned, efficiency, to_mw, exclusive)


def _most(fleet: Fleet, per_unit: xr.DataArray) -> xr.DataArray:
    fixed, largest = (fleet.market.array(fleet.component, a, fleet.names) for a in ("p_nom", "p_nom_max"))
    size = np.where(fleet.extendable.values, largest, fixed)
    return (per_unit * np.where(per_unit > 0, size, 0)).max("scenario")


def _is_exclusive(
    market: Market, sides: Sequence[Side], buses: pd.Series, cost: xr.DataArray
) -> xr.DataArray:
    """Burning is forbidden where only the market's own costs could reward it, and the power has a limit."""
    is_limited = (sides[0].most + sides[1].most < np.inf).all("snapshot")
    is_paid = (cost < 0).any("snapshot")
    in_surplus = _in_surplus(market).sel(island=list(market.island[buses])).values
    return ~(is_paid | in_surplus) & is_limited & (not market.is_plain)


def _in_surplus(market: Market) -> xr.DataArray:
    """Where output that must run, or is paid to, exceeds the demand, so that PyPSA alone would burn it."""
    surplus = -market.load_by_bus
    for component, fleet in market.fleets.items():
        if fleet.stores:
            continue
        lower, upper = fleet.bounds_pu
        upper = upper.where(~fleet.is_a(WIND), 1)  # so that the rule is the same in any wind
        lower = lower.where(~fleet.committable, lower.clip(max=0))
        cost = fleet["marginal_cost"]
        wanted = xr.where((cost < 0) | ((cost == 0) & ~fleet.produces), upper, lower)
        p = fleet["p_set"].fillna(wanted * fleet.nominal.clip(max=1e12))
        surplus = surplus + market.by_bus(p * fleet.injection, market.bus_of(component)[fleet.names])
    return (market.by_island(surplus) > 1e-6).any("snapshot").transpose("scenario", "island")
