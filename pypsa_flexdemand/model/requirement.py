"""Minimums of reserve, met only by reserve that can be delivered ("firm" reserve)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.attributes import AS_CALLED
from ..market.data.fleet import Fleet
from ..market.data.requirements import Requirement
from ..market.data.time_blocks import time_blocks
from ..market.kinds import CONVERTER, STORAGE, UNIT, WIND
from ..market.linear import Linear, total
from ..market.plants.plan import PLANT_RULES
from ..market.products import DIRECTIONS, START
from ..milp.problem import Role
from .builder import Builder
from .delivery import define_delivery
from .firm import (
    define_firm_energy,
    define_firm_power,
    define_firm_stores,
    define_held_back_wind,
    define_response_times,
)
from .industries import define_plan
from .sector_calls import define_sector_calls


def constraint_of(requirement: Requirement) -> str:
    return f"requirement_{requirement.name}"


def define_reserve_requirements(b: Builder) -> None:
    """Firm reserve, plus any priced shortfall, is at least each requirement in each snapshot."""
    market = b.market
    if not market.requirements:
        return
    changes: dict[str, Linear] = {}
    for fleet in market.fleets.values():
        room = {p.attr: xr.where(fleet.may_provide(p), np.inf, 0) for p in market.firm_products}
        for attr, most in ({f"firm_{way}": 0 for way in DIRECTIONS} | room).items():
            b.add_first_stage(fleet, attr, 0, most)
        if len((flexible := fleet.only(fleet.in_plant & fleet.offers_reserve)).names):
            changes = _define_called_plan(b, flexible)
    deliverable = [requirement for requirement in market.requirements if requirement.deliverable]
    for way in dict.fromkeys(requirement.direction for requirement in market.requirements):
        _define_calls(b, way, changes)
        _define_blocks(b, way)
        counting = {attr for r in deliverable if r.direction == way for attr in r.attrs}
        if counting:
            define_sector_calls(
                b, way, [product for product in market.firm_products if product.attr in counting]
            )
    arriving = define_delivery(
        b, {requirement.name: _at_buses(b, requirement) for requirement in deliverable}
    )
    for requirement in market.requirements:
        held = arriving.get(requirement.name) or total(
            _toward(b, fleet, requirement).sum("name") for fleet in market.fleets.values()
        )
        held = held - _expected_shedding(b, requirement)
        for k, (mw, price) in enumerate(requirement.steps):
            short = b.variable(f"shortfall{k}_{requirement.name}", [market.snapshots], 0, mw, Role.SHORTFALL)
            b.add_first_stage_cost(short, price)
            held = held + short
        if requirement.largest_unit:
            held = held - _largest_loss(b, requirement)
        about = f"{requirement.name} reserve requirement"
        b.require(constraint_of(requirement), held >= requirement.mw, None, about, Role.REQUIREMENT)


def _toward(b: Builder, fleet: Fleet, requirement: Requirement) -> Linear:
    return total(b.first_stage(fleet, attr) for attr in requirement.attrs) * fleet.counts_toward(requirement)


def _at_buses(b: Builder, requirement: Requirement) -> Linear:
    return total(
        _toward(b, fleet, requirement).grouped(b.market.bus_of(component)[fleet.names], b.market.buses)
        for component, fleet in b.market.fleets.items()
    )


def _expected_shedding(b: Builder, requirement: Requirement) -> Linear:
    """Room that is made by shedding load is no margin."""
    if requirement.direction != "up" or (names := b.market.shedding_within(requirement)).empty:
        return Linear.of(0)
    shed = b.second_stage("Generator", "p", names) * b.market.net_injection("Generator", names)
    return b.expected(shed.sum("name")) * ((requirement.mw > 0) | requirement.largest_unit)


def _define_blocks(b: Builder, way: str) -> None:
    """A provider's firm MW stay the same through a block. So does all it holds, if all is in like blocks."""
    market, products = b.market, [product for product in b.market.firm_products if product.direction == way]

    def keep(name: str, mw: Linear, block_hours: float, may: xr.DataArray) -> None:
        goes_on = b.position.copy(data=np.diff(time_blocks(market, block_hours), prepend=-1) == 0)
        b.require(
            f"{name}_in_blocks", mw == mw.shifted(-1), goes_on & may, "the same reserve through a block"
        )

    for component, fleet in market.fleets.items():
        may = {product: fleet.may_provide(product).any("snapshot") for product in products}
        for product in products:
            if product.block_hours:
                keep(
                    f"{component}-{product.attr}",
                    b.first_stage(fleet, product.attr),
                    product.block_hours,
                    may[product],
                )
        if len({product.block_hours for product in products}) == 1 and products[0].block_hours:
            starts = fleet.starts_toward(way) & any(product.non_spinning for product in products)
            held = b.reserve(fleet, way) + b.reserve(fleet, START) * starts
            provides = fleet.by_name(np.any(list(may.values()), axis=0))
            keep(f"{component}-reserve_{way}", held, products[0].block_hours, provides)


def _largest_loss(b: Builder, requirement: Requirement) -> Linear:
    """A unit that trips takes its expected output with it, and its own share of the reserve."""
    largest = b.variable(f"largest_unit_{requirement.name}", [b.market.snapshots])
    for fleet in b.market.fleets.values():
        units = fleet.only(fleet.is_a(UNIT, CONVERTER, STORAGE) & fleet.lies_within(requirement))
        if len(units.names):
            output = b.expected(b.unless_out(units)) * units.injection
            own = _toward(b, units, requirement)
            b.require(f"{units.component}-largest_unit_{requirement.name}", output + own <= largest)
    return largest


def _define_calls(b: Builder, way: str, changes: dict[str, Linear]) -> None:
    """Each provider can answer a call, and those without a limit on energy can meet the others' rebound.

    One snapshot is called at a time, so the firm reserve of the other snapshots is free for that.
    """
    rebounds, cover = {}, []
    for fleet in b.market.fleets.values():
        may = [fleet.may_provide(p).any("snapshot") for p in b.market.firm_products if p.direction == way]
        may_rebound = fleet.names.isin(fleet.store_bus.index) & fleet.offers_reserve.values
        everyone = fleet.only(np.any(may, axis=0) | may_rebound)
        if everyone.names.empty:
            continue
        define_response_times(b, everyone, way)
        cover.append((b.firm(everyone, way) * ~everyone.energy_limited).sum("name"))
        farms, providers = everyone.of_kind(WIND), everyone.only(~everyone.is_a(WIND))
        if len(farms.names):
            define_held_back_wind(b, farms)
        if len(providers.names):
            define_firm_power(b, providers, way)
        if len(providers.names) and providers.energy_limited.any():
            limited = providers.only(providers.energy_limited)
            rebounds[fleet.component] = define_firm_energy(b, limited, way, changes)
    define_firm_stores(b, way, rebounds)
    if rebounds:
        b.require(
            f"rebound-firm_{way}_made_up", total(mw.sum("name") for mw in rebounds.values()) <= total(cover)
        )


def _define_called_plan(b: Builder, fleet: Fleet) -> dict[str, Linear]:
    """There is a valid plan, within the reserve held, in which all the firm reserve is called.

    Returns the MW by which it leaves the schedule, for each direction.
    """
    axes = [b.market.snapshots, fleet.names]
    called = b.add_first_stage(fleet, "called_plan", 0)
    define_plan(b, AS_CALLED, [b.market.plants[name] for name in fleet.table["industry"].unique()], called)
    most = fleet.most_in_plant
    less = b.variable("called_plan-less", axes, role=Role.PLAN)
    lowers = b.variable("called_plan-lowers", axes, 0, 1, Role.PLAN, integer=True)
    more, raises = called - b.first_stage(fleet, "schedule") + less, 1 - lowers
    up, down, non_spinning = (b.reserve(fleet, way) for way in ("up", "down", START))
    firm_up, firm_down = (b.firm(fleet, way) for way in DIRECTIONS)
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
        b.require(f"called_plan-{rule}", relation, None, PLANT_RULES)
    return {"up": less, "down": more}
