"""What a start costs beyond PyPSA's `start_up_cost` when the unit has been off for long."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.data.fleet import Fleet
from ..market.data.initial import initial_state
from .builder import Builder
from .commitment import same_status
from .linear import total


def define_cold_starts(b: Builder, fleet: Fleet) -> None:
    """A start pays each step in cost unless the unit was shut down recently enough."""
    if not fleet.cold_starts:
        return
    units = fleet.only(np.any([step > 0 for _, step in fleet.cold_starts], axis=0))
    if units.names.empty:
        return
    state, scenarios = initial_state(units, continued=True), b.market.scenarios
    status, starts, stops = (
        b.second_stage("Generator", a, units.names) for a in ("status", "start_up", "shut_down")
    )
    # PyPSA bounds these only from below, so a solver could invent a shut-down to buy a hot start.
    b.require(
        "Generator-switches", starts - stops == status - status.shifted(-1) - (b.position == 0) * state.on
    )
    b.require("Generator-starts_into_running", starts <= status)
    b.require("Generator-stops_into_rest", stops <= 1 - status)
    is_copy = xr.DataArray(np.arange(len(scenarios)) > 0, coords=[scenarios]) & same_status(units).all(
        "snapshot"
    )
    for k, (after, step) in enumerate(units.cold_starts, start=1):
        if not (step > 0).any():
            continue
        name, reach = f"Generator-cold_start{k}", min(int(after.max()), len(b.position))
        cold = b.variable(name, [scenarios, b.market.snapshots, units.names], 0, 1 * (step > 0))
        still_warm = (state.on == 0) & (state.off_for + b.position < after)
        stopped = (stops.shifted(-ago) * (ago < after) for ago in range(1, reach))
        b.require(name, total([cold, *stopped]) >= starts, (step > 0) & ~still_warm)
        b.require(f"{name}_same", cold == cold.at("scenario", 0), is_copy)
        b.scenario_costs.append((cold * step).sum("snapshot", "name"))
