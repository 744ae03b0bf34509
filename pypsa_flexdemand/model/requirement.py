"""A minimum of spinning reserve, met only by reserve that can be delivered ("firm" reserve)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.data.fleet import Fleet
from ..market.kinds import PROCESS
from ..market.products import DIRECTIONS, START, Requirement
from ..milp.problem import Role
from .builder import Builder
from .firm import define_firm_energy, define_firm_power
from .industries import block_mw, define_plan
from .linear import Linear, total
from .plans import PROCESS_RULES


def constraint_of(requirement: Requirement) -> str:
    return f"requirement_{requirement.name}"


def define_reserve_requirement(b: Builder) -> None:
    """Firm reserve, plus any priced shortfall, is at least the requirement in each snapshot."""
    market = b.market
    if not market.requirements:
        return
    changes: dict[str, Linear] = {}
    required_ways = [requirement.direction for requirement in market.requirements]
    for fleet in market.fleets.values():
        for way in DIRECTIONS:
            counts = fleet.offers_in(way) & ~fleet.pinned & (way in required_ways)
            b.add_first_stage(fleet, f"firm_{way}", 0, xr.where(counts, np.inf, 0))
        processes = fleet.only(fleet.is_a(PROCESS) & fleet.offers_reserve)
        if len(processes.names):
            changes = _define_called_plan(b, processes)
    for requirement in market.requirements:
        name, way, required = requirement.name, requirement.direction, requirement.mw
        _define_calls(b, way, changes)
        held = total(b.first_stage(fleet, f"firm_{way}").sum("name") for fleet in market.fleets.values())
        if way == "up" and len(names := market.shedding.index):
            # Room that is made by shedding load is no margin.
            shed = b.second_stage("Generator", "p", names) * market.net_injection("Generator", names)
            held = held - b.expected(shed.sum("name")) * (required > 0)
        if requirement.shortfall_cost is not None:
            shortfall = b.variable(f"shortfall_{name}", [market.snapshots], role=Role.SHORTFALL)
            b.add_first_stage_cost(shortfall, requirement.shortfall_cost)
            held = held + shortfall
        b.require(
            constraint_of(requirement),
            held >= required,
            None,
            f"{name} reserve requirement",
            Role.REQUIREMENT,
        )


def _define_calls(b: Builder, way: str, changes: dict[str, Linear]) -> None:
    """Each provider can answer a call, and those without a limit on energy can meet the others' rebound.

    One snapshot is called at a time, so the firm reserve of the other snapshots is free for that.
    """
    rebounds, cover = [], []
    for fleet in b.market.fleets.values():
        providers = fleet.only(fleet.offers_in(way).any("snapshot"))
        if providers.names.empty:
            continue
        define_firm_power(b, providers, way)
        cover.append((b.first_stage(providers, f"firm_{way}") * ~providers.energy_limited).sum("name"))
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
    called = b.add_first_stage(fleet, "called_plan", 0)
    most = define_plan(b, "called_plan", fleet, called).limit * block_mw(fleet)
    less = b.variable("called_plan-less", axes, role=Role.PLAN)
    lowers = b.variable("called_plan-lowers", axes, 0, 1, Role.PLAN, integer=True)
    more, raises = called - b.first_stage(fleet, "schedule") + less, 1 - lowers
    up, down, non_spinning = (b.reserve(fleet, way) for way in ("up", "down", START))
    firm_up, firm_down = (b.first_stage(fleet, f"firm_{way}") for way in DIRECTIONS)
    relief = b.expected(b.second_stage("Generator", "p", fleet.names)) - called
    for rule, relation in {
        "lower": less <= lowers * most,
        "or_higher": more <= raises * most,
        "up_reserve": less <= up,
        "down_reserve": more <= down + non_spinning,
        "firm_up": firm_up <= less,
        "firm_down": firm_down <= more,
        "firm_up_unspent": firm_up <= relief + raises * most,
        "firm_down_unspent": firm_down <= lowers * most - relief,
    }.items():
        b.require(f"called_plan-{rule}", relation, None, PROCESS_RULES)
    return {"up": less, "down": more}
