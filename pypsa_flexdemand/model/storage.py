"""A storage schedule is feasible on its own. PyPSA keeps the energy limits in every scenario."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.data.fleet import Fleet
from ..market.data.storage import StorageData, storage_data
from .builder import PREFIX, Builder
from .families import STORED_ENERGY
from .linear import Linear
from .participants import online_capacity

SCHEDULED_CHARGE = PREFIX + "StorageUnit-scheduled_charge"


def define_storage_schedule(b: Builder, fleet: Fleet) -> None:
    """level[t] = kept * level[t-1] + hours * (what goes in - what comes out), within the store's size."""
    if not fleet.stores:
        return
    name, first = fleet.component, b.position == 0
    data = storage_data(b.market, name, fleet.names).expected(b.market)
    level = b.add_first_stage(fleet, "scheduled_level")
    gain = -b.first_stage(fleet, "schedule") if name == "Store" else _define_charging(b, fleet, data)
    carried = level.shifted(-1, cyclic=True) * data.kept * (~first | data.cyclic)
    before = carried + data.initial * (first & ~data.cyclic)
    b.require(f"{name}-level", level == before + gain * b.market.hours, None, STORED_ENERGY)
    b.require(f"{name}-level_set", level == data.level_set, data.level_set.notnull(), STORED_ENERGY)
    least, most, limited = level_limits(b, fleet, data)
    b.require(f"{name}-level_lower", level >= least, None, STORED_ENERGY)
    b.require(f"{name}-level_upper", level <= most, limited, STORED_ENERGY)


def _define_charging(b: Builder, fleet: Fleet, data: StorageData) -> Linear:
    """A StorageUnit's schedule is discharge less charge. Returns the MW that its level gains."""
    axes, size = [b.market.snapshots, fleet.names], online_capacity(b, fleet)
    charge = b.variable(SCHEDULED_CHARGE.removeprefix(PREFIX), axes)
    spill = b.variable("StorageUnit-scheduled_spill", axes, 0, data.inflow.clip(min=0))
    discharge = b.first_stage(fleet, "schedule") + charge
    lower, upper = fleet.bounds_pu
    limits_charge, limits_discharge = ((fleet.nominal < np.inf) | (bound == 0) for bound in (lower, upper))
    b.require("StorageUnit-discharges", discharge >= 0)
    b.require("StorageUnit-charge_limit", charge <= size * -lower, limits_charge, "maximum")
    b.require("StorageUnit-discharge_limit", discharge <= size * upper, limits_discharge, "maximum")
    return charge * data.charging - discharge / data.discharging - spill + data.inflow


def level_limits(b: Builder, fleet: Fleet, data: StorageData) -> tuple[Linear, Linear, xr.DataArray]:
    """The least and the most MWh in store, and where there is a most."""
    limited = ((data.size < np.inf) | data.extendable) & (data.most_pu < np.inf)
    variable = b.first_stage(fleet, "e_nom" if fleet.component == "Store" else "p_nom")
    size = variable + data.size.where(limited & ~data.extendable, 0)
    return size * data.least_pu, size * data.most_pu.where(limited, 0), limited
