"""Load shedding, and LSEs that must make up what they give."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ..market.data.fleet import Fleet
from ..market.linear import Linear
from ..milp.problem import Role
from .builder import Builder
from .families import ENERGY_LIMIT, Stage

SHARED_SHEDDING = "shedding_within_load"  # at buses with several generators that shed
SHEDDING_CAP = "expected_shedding"


def define_load_shedding(b: Builder) -> None:
    """(45): shedding is limited by the load at the bus as it is now, and by any cap on its mean."""
    market, buses = b.market, b.market.shedding
    if buses.empty or market.is_plain:
        return
    replace_upper_limit(b, market.shedding_limit.mw / market.shedding_to_mw)
    if (cap := market.settings.max_expected_shedding) < np.inf:
        mwh = b.second_stage("Generator", "p", buses.index) * (market.shedding_to_mw * market.hours)
        relation = b.expected(mwh.sum("snapshot", "name")) <= cap
        b.require(SHEDDING_CAP, relation, None, "max_expected_shedding", Role.EXPECTATION)
    shared = buses[buses.duplicated(keep=False)]
    if len(shared):
        index = pd.Index(shared.unique(), dtype=object, name="bus")
        shed = b.second_stage("Generator", "p", shared.index) * market.shedding_to_mw.sel(name=shared.index)
        b.require(SHARED_SHEDDING, shed.grouped(shared, index) <= market.sheddable_load.sel(bus=index))


def define_unscheduled_load(b: Builder, islands: pd.Index) -> Linear:
    """What PyPSA's own shedding sheds in every scenario needs no schedule, so that PyPSA's optimum stands."""
    market, names = b.market, b.market.pypsa_shedding
    if names.empty:
        return Linear.of(0)
    shed = b.second_stage("Generator", "p", names) * market.shedding_to_mw.sel(name=names)
    unscheduled = b.variable("unscheduled_load", [market.snapshots, islands])
    on_island = shed.grouped(market.island[market.shedding[names]], islands)
    b.require("shed_in_every_scenario", on_island >= unscheduled, stage=Stage.FIRST)
    return unscheduled


def replace_upper_limit(b: Builder, limit: xr.DataArray) -> None:
    """Replace PyPSA's limit on some generators, whose `p_nom` only shows their size when declared."""
    constraint = b.m.constraints["Generator-fix-p-upper"]
    if "scenario" in limit.dims and "scenario" not in constraint.rhs.dims:
        limit = limit.isel(scenario=0, drop=True)
    limit = limit.reindex(name=constraint.rhs.indexes["name"])
    constraint.update(rhs=constraint.rhs.where(limit.isnull(), limit))


def define_energy_requirements(b: Builder) -> None:
    """Within each of its windows an LSE takes the same energy in the schedule and in every scenario."""
    fleet = b.market.fleets.get("Generator")
    if fleet is None or not fleet.energy_windows:
        return
    lses, hours, mwh = energy_windows(fleet)
    to_mwh = hours * abs(lses.injection)
    planned = (b.first_stage(lses, "schedule") * to_mwh).sum("snapshot")
    taken = (b.second_stage("Generator", "p", lses.names) * to_mwh).sum("snapshot")
    b.require("Generator-scheduled_energy", planned == mwh, mwh.notnull(), ENERGY_LIMIT)
    b.require("Generator-energy", taken == mwh, mwh.notnull() & lses.offers_reserve, ENERGY_LIMIT)


def energy_windows(fleet: Fleet) -> tuple[Fleet, xr.DataArray, xr.DataArray]:
    """The LSEs with windows; each snapshot's hours in each (window, name); and its MWh, or NaN."""
    table = pd.DataFrame(fleet.energy_windows)
    lses = fleet.only(fleet.names.isin(table["name"]))
    table["window"] = table.groupby("name").cumcount() + 1
    windows = table.set_index(["window", "name"]).to_xarray().reindex(name=lses.names)
    position = xr.DataArray(np.arange(len(fleet.market.snapshots)), coords=[fleet.market.snapshots])
    inside = (windows["start"] <= position) & (position < windows["end"])
    return lses, inside * fleet.market.hours, windows["mwh"]
