"""Industries: the plans of their processes in both stages, their reserve, and their utility."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ..market.attributes import PROCESS
from ..market.fleet import Fleet
from ..market.schedulable import power_for_processes
from .builder import Builder, Term
from .demand import replace_upper_limit
from .plans import Plan


def define_industries(b: Builder) -> None:
    market = b.market
    if len(market.industries):
        utility = market.values("Load", "utility", market.industries)
        b.add_fixed_cost(-utility * market.load.sel(name=market.industries))
    if not market.processes:
        return
    fleet = market.fleets["Generator"].of_kind(PROCESS)
    _define_day_ahead_plan(b, fleet)
    # A plant without offers follows its schedule, so one plan serves all scenarios.
    flexible = fleet.only(fleet.offering)
    if len(flexible.names):
        power = b.actual("Generator", "p", flexible.names)
        define_plan(b, "scenario_plan", flexible, power, [market.scenarios])
    utility = market.values("Load", "utility", pd.Index(fleet.table["industry"])).assign_coords(
        name=fleet.names
    )
    b.add_scenario_cost(b.actual("Generator", "p", fleet.names), -utility)


def define_plan(
    b: Builder, stage: str, fleet: Fleet, power: Term, copies: list[pd.Index], *, spans: bool = False
) -> Plan:
    """`power` comes in whole blocks, (20), of a valid plan, and within each plant's limit."""
    plan = Plan(b, stage, [b.market.processes[name] for name in fleet.names], copies, spans=spans)
    b.require(f"{stage}-whole_blocks", power - plan.blocks * block_mw(fleet) == 0)
    plants = pd.Index(fleet.table["industry"].unique(), name="industry")
    room = xr.DataArray(
        [power_for_processes(b.market, plant) for plant in plants], coords=[plants, b.market.snapshots]
    )
    if np.isfinite(room).any():
        owns = xr.DataArray(
            fleet.table["industry"].to_numpy() == plants.to_numpy()[:, None], coords=[plants, fleet.names]
        )
        b.require(
            f"{stage}-max_power",
            (power * owns).sum("name") <= room.where(np.isfinite(room), 0),
            np.isfinite(room),
        )
    return plan


def block_mw(fleet: Fleet) -> xr.DataArray:
    return fleet.by_name(np.array([fleet.market.processes[name].block_mw for name in fleet.names]))


def _define_day_ahead_plan(b: Builder, fleet: Fleet) -> None:
    """The plan, and (32)-(40): down reserve lies inside the planned span and non-spinning outside it.

    Reserve is the largest difference between whole numbers of blocks, so it need not be declared whole.
    """
    schedule = b.planned(fleet, "schedule")
    plan = define_plan(b, "day_ahead_plan", fleet, schedule, [], spans=bool(fleet.offering.any()))
    most = plan.limit * block_mw(fleet)
    replace_upper_limit(b, most * b.market.values("Generator", "p_max_pu", fleet.names).clip(max=1))
    if not fleet.offering.any():
        return
    up, down, non_spinning = (b.planned(fleet, f"reserve_{way}") for way in ("up", "down", "non_spinning"))
    in_span = plan.in_progress(fleet.names) * most
    b.require("day_ahead_plan-up_reserve", up - schedule <= 0)
    b.require("day_ahead_plan-down_reserve", down + schedule - in_span <= 0)
    b.require("day_ahead_plan-non_spinning_reserve", non_spinning + in_span <= most)
