"""A storage schedule is feasible on its own. PyPSA keeps the energy limits in every scenario."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.data.fleet import Fleet
from ..market.data.storage import LEVEL, StorageData, shares_start, storage_data
from ..market.linear import Linear
from .builder import PREFIX, Builder
from .families import START_LEVEL, STORED_ENERGY, Family, Stage
from .participants import online_capacity

SCHEDULED_CHARGE = PREFIX + "StorageUnit-scheduled_charge"


def define_least_levels(b: Builder) -> None:
    """Where a StorageUnit's set level is only its least, a row for that takes the place of PyPSA's."""
    if (name := "StorageUnit-state_of_charge_set") not in b.m.constraints:
        return
    names, row = b.market.table("StorageUnit").index, b.m.constraints[name]
    data = storage_data(b.market, "StorageUnit", names)
    is_least = (
        b.market.values("StorageUnit", "state_of_charge_set", names).notnull() & data.level_set.isnull()
    )
    if is_least.any():
        level = b.second_stage("StorageUnit", "state_of_charge", names)
        b.require(
            "StorageUnit-least_level", level >= (data.least_pu * data.size).fillna(0), is_least, STORED_ENERGY
        )
        is_least = is_least if "scenario" in row.rhs.dims else is_least.isel(scenario=0, drop=True)
        is_least = is_least.reindex_like(row.rhs, fill_value=False)
        row.update(sign=row.sign.astype("U2").where(~is_least, ">="), rhs=row.rhs.where(~is_least, 0))


def define_storage_schedule(b: Builder, fleet: Fleet) -> None:
    if fleet.stores:
        define_levels(b, fleet, b.first_stage(fleet, "schedule"), b.add_first_stage(fleet, "scheduled_level"))


def define_levels(b: Builder, fleet: Fleet, output: Linear, level: Linear, prefix: str = "") -> None:
    """level[t] = kept * level[t-1] + hours * (what goes in - what comes out), within the store's size."""
    name, first = f"{fleet.component}-{prefix}", b.position == 0
    data = storage_data(b.market, fleet.component, fleet.names).expected(b.market)
    gain = -output if fleet.component == "Store" else _define_charging(b, fleet, name, data, output)
    carried = level.shifted(-1, cyclic=True) * data.kept * (~first | data.cyclic)
    before = carried + data.initial * (first & ~data.cyclic)
    b.require(f"{name}level", level == before + gain * b.market.hours, None, STORED_ENERGY)
    b.require(f"{name}level_set", level == data.level_set, data.level_set.notnull(), STORED_ENERGY)
    least, most, limited = level_limits(b, fleet, data)
    b.require(f"{name}level_lower", level >= least, None, STORED_ENERGY)
    b.require(f"{name}level_upper", level <= most, limited, STORED_ENERGY)
    _start_at_shared_level(b, fleet, f"{name}level_start", level, data.cyclic)


def define_start_levels(b: Builder) -> None:
    """A cyclic store starts where it ends, and must choose that level before it knows the scenario."""
    for component, attr in LEVEL.items():
        if b.market.table(component).empty or not (shares := shares_start(b.market, component)).size:
            continue
        stores, name = Fleet(b.market, component, shares.get_index("name")), f"{component}-{START_LEVEL}"
        b.variable(name, [b.market.snapshots[-1:], stores.names], -np.inf)
        b.variables[PREFIX + name] = Family(Stage.FIRST, component=component, attr=START_LEVEL)
        _start_at_shared_level(b, stores, name, b.second_stage(component, attr, stores.names), shares)


def _start_at_shared_level(b: Builder, stores: Fleet, name: str, level: Linear, where: xr.DataArray) -> None:
    if (variable := f"{PREFIX}{stores.component}-{START_LEVEL}") in b.m.variables:
        start = Linear.of(b.m[variable])
        last = level.take("snapshot", b.position.values[-1:], start.axes["snapshot"])
        where = where & stores.names.isin(start.axes["name"])
        b.require(name, last == start.for_names(stores.names), where, STORED_ENERGY)


def _define_charging(b: Builder, fleet: Fleet, name: str, data: StorageData, output: Linear) -> Linear:
    """A StorageUnit's schedule is discharge less charge. Returns the MW that its level gains."""
    axes, size = [b.market.snapshots, fleet.names], online_capacity(b, fleet)
    charge = b.variable(f"{name}scheduled_charge", axes)
    spill = b.variable(f"{name}scheduled_spill", axes, 0, data.inflow.clip(min=0))
    discharge = output + charge
    lower, upper = fleet.bounds_pu
    limits_charge, limits_discharge = ((fleet.nominal < np.inf) | (bound == 0) for bound in (lower, upper))
    b.require(f"{name}discharges", discharge >= 0)
    b.require(f"{name}charge_limit", charge <= size * -lower, limits_charge, "maximum")
    b.require(f"{name}discharge_limit", discharge <= size * upper, limits_discharge, "maximum")
    return charge * data.charging - discharge / data.discharging - spill + data.inflow


def level_limits(b: Builder, fleet: Fleet, data: StorageData) -> tuple[Linear, Linear, xr.DataArray]:
    """The least and the most MWh in store, and where there is a most."""
    limited = ((data.size < np.inf) | data.extendable) & (data.most_pu < np.inf)
    variable = b.first_stage(fleet, "e_nom" if fleet.component == "Store" else "p_nom")
    size = variable + data.size.where(limited & ~data.extendable, 0)
    return size * data.least_pu, size * data.most_pu.where(limited, 0), limited
