"""A minimum of spinning reserve, met only by reserve that can be delivered ("firm" reserve)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.attributes import PROCESS, PRODUCTS
from ..market.fleet import Fleet
from ..market.settings import DIRECTIONS
from .builder import PREFIX, Builder
from .firm import define_firm_energy, define_firm_power, expected
from .industries import block_mw, define_plan
from .linear import Linear, total


def is_requirement(constraint: str) -> bool:
    """Whether a constraint keeps reserve ready. It lapses once the day has come and reserve is called."""
    return constraint.startswith(PREFIX + "requirement_") or (
        constraint.startswith(PREFIX) and "-firm_" in constraint
    )


def define_reserve_requirement(b: Builder) -> None:
    """Firm reserve, plus any priced shortfall, is at least the requirement in each snapshot."""
    market = b.market
    if not market.requirement:
        return
    changes: dict[str, Linear] = {}
    for fleet in market.fleets.values():
        for way in DIRECTIONS:
            counts = fleet.offers[way].notnull() & ~fleet.pinned & (way in market.requirement)
            b.output(fleet, f"firm_{way}", 0, xr.where(counts, np.inf, 0))
        processes = fleet.only(fleet.is_a(PROCESS) & fleet.offering)
        if len(processes.names):
            changes = _define_called_plan(b, processes)
    for way, required in market.requirement.items():
        _define_calls(b, way, changes)
        held = total(b.planned(fleet, f"firm_{way}").sum("name") for fleet in market.fleets.values())
        if way == "up" and len(names := market.shedding.index):
            # Room that is made by shedding load is no margin.
            shed = b.actual("Generator", "p", names) * market.net_injection("Generator", names)
            held = held - expected(b, shed.sum("name")) * (required > 0)
        if market.shortfall_cost is not None:
            shortfall = b.variable(f"shortfall_{way}", [market.snapshots])
            b.add_first_stage_cost(shortfall, market.shortfall_cost)
            held = held + shortfall
        b.require(f"requirement_{way}", held >= required)


def _define_calls(b: Builder, way: str, changes: dict[str, Linear]) -> None:
    """Each provider can answer a call, and those without a limit on energy can meet the others' rebound.

    One snapshot is called at a time, so the firm reserve of the other snapshots is free for that.
    """
    rebounds, cover = [], []
    for fleet in b.market.fleets.values():
        providers = fleet.only(fleet.offers[way].notnull().any("snapshot"))
        if providers.names.empty:
            continue
        define_firm_power(b, providers, way)
        cover.append((b.planned(providers, f"firm_{way}") * ~providers.energy_limited).sum("name"))
        if providers.energy_limited.any():
            limited = providers.only(providers.energy_limited)
            rebounds.append(define_firm_energy(b, limited, way, changes).sum("name"))
    if rebounds:
        b.require(f"rebound-firm_{way}_made_up", total(rebounds) <= total(cover))


def _define_called_plan(b: Builder, fleet: Fleet) -> dict[str, Linear]:
    """There is a valid plan, within the reserve held, in which all the firm reserve is called.

    Returns the MW by which it leaves the schedule, for each direction.
    """
    axes = [b.market.snapshots, fleet.names]
    called = b.output(fleet, "called_plan", 0)
    most = define_plan(b, "called_plan", fleet, called).limit * block_mw(fleet)
    less, lowers = (
        b.variable("called_plan-less", axes),
        b.variable("called_plan-lowers", axes, 0, 1, integer=True),
    )
    more, raises = called - b.planned(fleet, "schedule") + less, -lowers + 1
    up, down, non_spinning = (b.planned(fleet, f"reserve_{product}") for product in PRODUCTS)
    b.require("called_plan-lower", less <= lowers * most)
    b.require("called_plan-or_higher", more <= raises * most)
    b.require("called_plan-up_reserve", less <= up)
    b.require("called_plan-down_reserve", more <= down + non_spinning)
    firm_up, firm_down = (b.planned(fleet, f"firm_{way}") for way in DIRECTIONS)
    b.require("called_plan-firm_up", firm_up <= less)
    b.require("called_plan-firm_down", firm_down <= more)
    relief = expected(b, b.actual("Generator", "p", fleet.names)) - called
    b.require("called_plan-firm_up_unspent", firm_up <= relief + raises * most)
    b.require("called_plan-firm_down_unspent", firm_down <= -relief + lowers * most)
    return {"up": less, "down": more}
