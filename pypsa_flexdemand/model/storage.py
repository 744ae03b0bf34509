"""A storage schedule is feasible on its own. PyPSA keeps the energy limits in every scenario."""

from __future__ import annotations

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ..market.fleet import Fleet
from ..market.storage import storage_data
from .builder import Builder, first_snapshot, select, spread


def define_storage_schedule(b: Builder, fleet: Fleet) -> None:
    """level[t] = kept * level[t-1] + hours * (what goes in - what comes out), within the store's size."""
    if fleet.component not in ("StorageUnit", "Store"):
        return
    name, hours, first = fleet.component, b.market.hours, first_snapshot(b.market)
    data = storage_data(b.market, name, fleet.names).expected(b.market)
    schedule, level = b.planned(fleet, "schedule"), b.output(fleet, "scheduled_level")
    if name == "Store":
        gain = -schedule * hours
    else:
        coords = [b.market.snapshots, fleet.names]
        charge = b.variable(f"{name}-scheduled_charge", 0, coords=coords)
        spill = b.variable(f"{name}-scheduled_spill", 0, data.inflow.clip(min=0), coords=coords)
        discharge = schedule + charge
        b.require(f"{name}-discharges", discharge >= 0)
        for rule, flow, per_unit in (
            ("charge", charge, -fleet["p_min_pu"]),
            ("discharge", discharge, fleet["p_max_pu"]),
        ):
            size = fleet.nominal.where(np.isfinite(fleet.nominal), 0)
            within = flow - b.capacity(fleet) * per_unit if fleet.extendable.any() else flow
            b.require(
                f"{name}-{rule}_limit",
                within <= per_unit * size,
                np.isfinite(fleet.nominal) | (per_unit == 0),
            )
        gain = (charge * data.charging - discharge / data.discharging - spill + data.inflow) * hours
    carried = level.to_linexpr().roll(snapshot=1) * (data.kept * ((first == 0) | data.cyclic))
    b.require(f"{name}-level", level - carried - gain == first * data.initial * ~data.cyclic)
    b.require(f"{name}-level_set", level == data.level_set.fillna(0), data.level_set.notnull())
    above_least, below_most, limited = level_margins(b, fleet)
    b.require(f"{name}-level_lower", above_least >= 0)
    b.require(f"{name}-level_upper", below_most >= 0, limited)


def level_margins(b: Builder, fleet: Fleet) -> tuple[LinearExpression, LinearExpression, xr.DataArray]:
    """MWh by which the scheduled level is above its least and below its most, and where there is a most."""
    data = storage_data(b.market, fleet.component, fleet.names).expected(b.market)
    level, finite = b.planned(fleet, "scheduled_level"), np.isfinite(data.size) | data.extendable
    size: LinearExpression | xr.DataArray = data.size.where(np.isfinite(data.size) & ~data.extendable, 0)
    if data.extendable.any():
        variable = b.m[f"{fleet.component}-{'e_nom' if fleet.component == 'Store' else 'p_nom'}"]
        size = spread(select(variable, fleet.names[data.extendable.values]), fleet.names) + size
    return (
        level - size * data.least_pu,
        -level + size * data.most_pu.where(np.isfinite(data.most_pu), 0),
        finite & np.isfinite(data.most_pu),
    )
