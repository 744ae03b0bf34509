"""A minimum of spinning reserve, met only by reserve that can be delivered ("firm" reserve)."""

from __future__ import annotations

from ..market.attributes import PROCESS, PRODUCTS
from ..market.fleet import Fleet
from ..market.settings import DIRECTIONS
from ..market.storage import storage_data
from .builder import Builder
from .demand import energy_windows
from .industries import block_mw, define_plan
from .linear import total
from .storage import level_limits


def define_reserve_requirement(b: Builder) -> None:
    """Firm reserve, plus any priced shortfall, is at least the requirement in each snapshot."""
    market = b.market
    if not market.requirement:
        return
    for fleet in market.fleets.values():
        for way in DIRECTIONS:
            firm = b.output(fleet, f"firm_{way}", 0)
            b.require(f"{fleet.component}-firm_{way}", firm <= b.planned(fleet, f"reserve_{way}"))
        if fleet.stores:
            _define_firm_storage(b, fleet)
        if fleet.energy_windows:
            _define_firm_lses(b, fleet)
        processes = fleet.only(fleet.is_a(PROCESS) & fleet.offering)
        if len(processes.names):
            _define_firm_processes(b, processes)
    for way, required in market.requirement.items():
        held = total(b.planned(fleet, f"firm_{way}").sum("name") for fleet in market.fleets.values())
        if market.shortfall_cost is not None:
            shortfall = b.variable(f"shortfall_{way}", [market.snapshots])
            b.add_first_stage_cost(shortfall, market.shortfall_cost)
            held = held + shortfall
        b.require(f"requirement_{way}", held >= required)


def _define_firm_storage(b: Builder, fleet: Fleet) -> None:
    """The scheduled level leaves the energy, or the room, to deliver for one snapshot.

    A change in discharge moves the level more than one in charge, so it is the safe measure for both.
    """
    data = storage_data(b.market, fleet.component, fleet.names).expected(b.market)
    least, most, limited = level_limits(b, fleet, data)
    level, per_mw = (
        b.planned(fleet, "scheduled_level"),
        b.market.hours / abs(fleet.injection) / data.discharging,
    )
    up, down = (b.planned(fleet, f"firm_{way}") * per_mw for way in DIRECTIONS)
    out, into = up * fleet.produces + down * ~fleet.produces, down * fleet.produces + up * ~fleet.produces
    b.require(f"{fleet.component}-firm_energy", level - out >= least)
    b.require(f"{fleet.component}-firm_room", level + into <= most, limited)


def _define_firm_lses(b: Builder, fleet: Fleet) -> None:
    """The opposite reserve in the window's other snapshots can make up the energy."""
    lses, hours, _ = energy_windows(fleet)
    for way, opposite in (DIRECTIONS, DIRECTIONS[::-1]):
        given, make_up = (
            b.planned(lses, f"firm_{way}") * hours,
            b.planned(lses, f"reserve_{opposite}") * hours,
        )
        b.require(f"Generator-firm_{way}_made_up", given <= make_up.sum("snapshot") - make_up, hours > 0)


def _define_firm_processes(b: Builder, fleet: Fleet) -> None:
    """There is a valid plan, within the reserve held, in which all the firm reserve is called."""
    axes = [b.market.snapshots, fleet.names]
    called = b.output(fleet, "called_plan", 0)
    most = define_plan(b, "called_plan", fleet, called).limit * block_mw(fleet)
    less, lowers = (
        b.variable("called_plan-less", axes),
        b.variable("called_plan-lowers", axes, 0, 1, integer=True),
    )
    more = called - b.planned(fleet, "schedule") + less
    up, down, non_spinning = (b.planned(fleet, f"reserve_{product}") for product in PRODUCTS)
    b.require("called_plan-lower", less <= lowers * most)
    b.require("called_plan-or_higher", more <= (-lowers + 1) * most)
    b.require("called_plan-up_reserve", less <= up)
    b.require("called_plan-down_reserve", more <= down + non_spinning)
    b.require("called_plan-firm_up", b.planned(fleet, "firm_up") <= less)
    b.require("called_plan-firm_down", b.planned(fleet, "firm_down") <= more)
