"""A minimum of spinning reserve, met only by reserve that can be delivered ("firm" reserve)."""

from __future__ import annotations

import xarray as xr
from linopy import merge

from ..market.attributes import PROCESS
from ..market.fleet import Fleet
from ..market.settings import DIRECTIONS
from ..market.storage import storage_data
from .builder import Builder
from .demand import energy_windows
from .industries import block_mw, define_plan
from .storage import level_margins


def define_reserve_requirement(b: Builder) -> None:
    """Firm reserve, plus any priced shortfall, is at least the requirement in each snapshot."""
    market = b.market
    if not market.requirement:
        return
    for fleet in market.fleets.values():
        for way in DIRECTIONS:
            firm = b.output(fleet, f"firm_{way}", 0)
            b.require(f"{fleet.component}-firm_{way}", firm - b.planned(fleet, f"reserve_{way}") <= 0)
        if fleet.component in ("StorageUnit", "Store"):
            _define_firm_storage(b, fleet)
        if fleet.energy_windows:
            _define_firm_lses(b, fleet)
        processes = fleet.only((fleet.kind == PROCESS) & fleet.offering.values)
        if len(processes.names):
            _define_firm_processes(b, processes)
    for way, required in market.requirement.items():
        held = merge([b.planned(fleet, f"firm_{way}").sum("name") for fleet in market.fleets.values()])
        if market.shortfall_cost is not None:
            shortfall = b.variable(f"shortfall_{way}", 0, coords=[market.snapshots])
            b.add_first_stage_cost(shortfall, market.shortfall_cost)
            held = held + shortfall
        b.require(f"requirement_{way}", held >= required)


def _define_firm_storage(b: Builder, fleet: Fleet) -> None:
    """The scheduled level leaves the energy, or the room, to deliver for one snapshot."""
    data = storage_data(b.market, fleet.component, fleet.names).expected(b.market)
    above_least, below_most, limited = level_margins(b, fleet)
    up, down = (
        b.planned(fleet, f"firm_{way}") * (b.market.hours / abs(fleet.injection)) for way in DIRECTIONS
    )
    out = up * fleet.produces + down * ~fleet.produces
    into = down * fleet.produces + up * ~fleet.produces
    # Discharging more, or less, moves the level most.
    b.require(f"{fleet.component}-firm_energy", out / data.discharging - above_least <= 0)
    b.require(f"{fleet.component}-firm_room", into / data.discharging - below_most <= 0, limited)


def _define_firm_lses(b: Builder, fleet: Fleet) -> None:
    """The opposite reserve in the window's other snapshots can make up the energy."""
    lses, hours, _ = energy_windows(fleet)
    for way, opposite in (DIRECTIONS, DIRECTIONS[::-1]):
        make_up = b.planned(lses, f"reserve_{opposite}") * hours
        given = b.planned(lses, f"firm_{way}") * hours
        b.require(f"Generator-firm_{way}_made_up", given + make_up - make_up.sum("snapshot") <= 0, hours > 0)


def _define_firm_processes(b: Builder, fleet: Fleet) -> None:
    """There is a valid plan, within the reserve held, in which all the firm reserve is called."""
    called = b.output(fleet, "called_plan", 0)
    plan = define_plan(b, "called_plan", fleet, called, [])
    most: xr.DataArray = plan.limit * block_mw(fleet)
    less = b.variable("called_plan-less", 0, coords=[b.market.snapshots, fleet.names])
    more = called - b.planned(fleet, "schedule") + less
    lowers = b.variable("called_plan-lowers", coords=[b.market.snapshots, fleet.names], binary=True)
    b.require("called_plan-lower", less - lowers * most <= 0)
    b.require("called_plan-or_higher", more + lowers * most <= most)
    b.require("called_plan-up_reserve", less - b.planned(fleet, "reserve_up") <= 0)
    b.require(
        "called_plan-down_reserve",
        more - b.planned(fleet, "reserve_down") - b.planned(fleet, "reserve_non_spinning") <= 0,
    )
    b.require("called_plan-firm_up", b.planned(fleet, "firm_up") - less <= 0)
    b.require("called_plan-firm_down", b.planned(fleet, "firm_down") - more <= 0)
