"""The data of a StorageUnit or a Store, in one form for both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..attributes import MAY_EXCEED
from .initial import follows_solved_snapshot, solved_snapshots
from .market import Market
from .sectors import CYCLIC, at_buses, sectors

LEVEL = {"StorageUnit": "state_of_charge", "Store": "e"}
INITIAL = {"StorageUnit": "state_of_charge_initial", "Store": "e_initial"}


class StorageData(NamedTuple):
    """Over (scenario, snapshot, name), but for the flags, which are over (name)."""

    size: xr.DataArray  # e_nom, or p_nom of a StorageUnit
    least_pu: xr.DataArray  # the level's limits, per unit of that size
    most_pu: xr.DataArray
    kept: xr.DataArray  # share of the level that standing losses leave after a snapshot
    charging: xr.DataArray  # efficiencies
    discharging: xr.DataArray
    inflow: xr.DataArray
    initial: xr.DataArray  # what the first snapshot starts with, after its standing loss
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
    found = handover(market, component, names)
    start = np.where(found.carries, found.left, found.declared)
    initial = kept.copy(data=np.broadcast_to(start[:, None], kept.shape))
    zero, one = xr.zeros_like(kept), xr.ones_like(kept)
    if component == "Store":
        return StorageData(
            *(read("e_nom"), read("e_min_pu"), read("e_max_pu"), kept, one, one, zero),
            *(initial, read("e_set"), flag("e_cyclic"), flag("e_nom_extendable")),
        )
    size, level = read("p_nom"), read("state_of_charge_set")
    is_least = (
        (read(MAY_EXCEED) > 0) & level.notnull() & ~flag("p_nom_extendable") & (size > 0) & (size < np.inf)
    )
    return StorageData(
        *(size, (level / size.where(is_least)).fillna(0), read("max_hours"), kept),
        *(read("efficiency_store"), read("efficiency_dispatch"), read("inflow"), initial),
        *(level.where(~is_least), flag("cyclic_state_of_charge"), flag("p_nom_extendable")),
    )


def shares_start(market: Market, component: str) -> xr.DataArray:
    """Over (scenario, name): the cyclic stores, on the market or behind it, that start at one level.

    Those whose last level is set to a different value in some scenarios start as they are told.
    """
    names = at_buses(market, component, set(market.buses).union(*sectors(market)))
    cyclic = market.values(component, CYCLIC[component], names).isel(snapshot=0, drop=True) > 0
    last = market.array(component, f"{LEVEL[component]}_set", names)[:, -1]
    shares = cyclic & ~(np.fmax.reduce(last) > np.fmin.reduce(last))
    return shares.isel(name=shares.any("scenario").values)


def worth_filling(market: Market, component: str) -> pd.Index:
    """The stores whose energy outlasts the horizon. One that counts emissions is no store of energy."""
    table, carriers = market.table(component), market.table("Carrier")
    emits = table["carrier"].isin(carriers.index[carriers["co2_emissions"] < 0])
    return table.index[~table[CYCLIC[component]].astype(bool) & ~emits]


class Handover(NamedTuple):
    """The levels that storage might start from, over (scenario, name), and flags over (name)."""

    declared: np.ndarray  # PyPSA takes no standing loss from this
    left: np.ndarray  # by the solved snapshot before, less standing loss; NaN if there is none, or if cyclic
    repeated: np.ndarray  # the declared level is that snapshot's, as PyPSA's rolling horizon sets it
    carries: np.ndarray


def handover(market: Market, component: str, names: pd.Index) -> Handover:
    """Storage carries on from a solved snapshot, unless its initial level was changed after that solve.

    The results themselves show which level that solve started from, so this holds after saving too.
    """
    declared, start = market.array(component, INITIAL[component], names)[:, 0], market.positions[0]
    series = market.n.components[component].dynamic  # netCDF leaves out a column of zeros
    solved = names.isin([*series[LEVEL[component]].columns.unique(-1), *series["p"].columns.unique(-1)])
    follows = solved & ~market.table(component)[CYCLIC[component]][names].to_numpy(bool)
    if not (follows.any() and follows_solved_snapshot(market)):
        return Handover(declared, declared * np.nan, follows & False, follows & False)

    def read(attr: str) -> np.ndarray:
        return np.nan_to_num(market.array(component, attr, names, all_snapshots=True)[:, : start + 1])

    hours = market.n.snapshot_weightings["stores"].to_numpy(float)[: start + 1, None]
    level = read(LEVEL[component])
    left = np.roll(level, 1, axis=1) * (1 - read("standing_loss")) ** hours
    if component == "Store":
        gain = -read("p")
    else:
        out = read("p_dispatch") / read("efficiency_dispatch").clip(min=1e-12)
        gain = read("p_store") * read("efficiency_store") - out + read("inflow") - read("spill")
    began_with = (level - gain * hours)[:, :start]
    after_gap = ~np.append(False, solved_snapshots(market)[: start - 1])
    fresh_start = after_gap[:, None] | ~_alike(began_with, left[:, :start]).all(axis=0)
    latest = start - 1 - fresh_start[::-1].argmax(axis=0)
    unchanged = _alike(declared, began_with[:, latest, np.arange(len(names))]).all(axis=0)
    repeated = np.isclose(declared, level[:, start - 1], rtol=1e-9, atol=1e-9).all(axis=0)
    # The rolling horizon copies by position, which mixes up storage that was added after the scenarios.
    row = series[LEVEL[component]].iloc[start - 1].to_numpy()
    repeated |= np.array_equal(row, market.n.components[component].static[INITIAL[component]].to_numpy())
    # With nothing declared, PyPSA's rolling horizon must keep PyPSA's numbers.
    carries = unchanged | (repeated & (not market.is_plain))
    return Handover(
        declared, np.where(follows, left[:, start], np.nan), repeated & ~unchanged, follows & carries
    )


def _alike(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Within a solver's tolerance on an energy balance."""
    return np.isclose(a, b, rtol=1e-6, atol=1e-4)
