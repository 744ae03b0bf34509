"""Reserve that arrives: the answer to a call flows to it, from the expected dispatch and within all limits.

Requirements of one product are called one at a time, and those of different products may be called together.
So each product takes room on a branch for the most that one of its calls sends there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..market.attributes import PASSIVE_BRANCHES
from ..market.data.calls import Corridors, call_shares, corridors
from ..market.data.fleet import Fleet
from ..market.data.requirements import Requirement
from ..market.data.sectors import PowerLimit
from ..market.linear import Linear, total
from ..milp.problem import Role
from .builder import Builder

Shift = tuple[Linear, Linear]
"""MW by which flows fall, and rise."""


def balance_of(requirement: Requirement) -> str:
    return f"call_balance_{requirement.name}"


def answers_of(requirement: Requirement) -> str:
    return f"call_answers_{requirement.name}"


def define_delivery(b: Builder, held_at_buses: Mapping[str, Linear]) -> dict[str, Linear]:
    """From each deliverable requirement's MW over (snapshot, bus), to the MW of its call that arrive."""
    wanted = [requirement for requirement in b.market.requirements if requirement.deliverable]
    grid, called = list(corridors(b.market)) if wanted else [], {}
    for way in dict.fromkeys(requirement.direction for requirement in wanted):
        by_product: dict[str, list[list[Shift]]] = {}
        for requirement in (requirement for requirement in wanted if requirement.direction == way):
            called[requirement.name], shifts = _define_call(b, requirement, held_at_buses, grid)
            by_product.setdefault(requirement.product.attr, []).append(shifts)
        for k, (fleet, _, limits, *_) in enumerate(grid):
            taken = [_largest(b, fleet, key, [own[k] for own in calls]) for key, calls in by_product.items()]
            falls, rises = (total(parts) for parts in zip(*taken, strict=True))
            define_room(b, fleet, limits, (falls, rises), f"call_{way}", "flow limit")
    return called


def _define_call(
    b: Builder, requirement: Requirement, held_at_buses: Mapping[str, Linear], grid: Sequence[Corridors]
) -> tuple[Linear, list[Shift]]:
    market, name, about = b.market, requirement.name, f"{requirement.name} reserve requirement"
    axes, places = [market.snapshots, market.buses], Fleet(market, "Bus", market.buses)
    shares = call_shares(market, requirement)
    called, answers = b.variable(f"called_{name}", axes[:1]), b.variable(f"answers_{name}", axes)
    most = xr.where(shares.rename(bus="name") > 0, np.inf, 0)
    appears = b.add_first_stage(places, requirement.call_attr, 0, most).grouped(market.buses, market.buses)
    b.require(f"call_places_{name}", appears == called * shares, shares > 0)
    b.require(answers_of(requirement), held_at_buses[name] >= answers, None, about, Role.REQUIREMENT)

    angles, arriving, shifts = b.variable(f"call_angles_{name}", axes, -np.inf), [], []
    for corridor in grid:
        fleet, ends, _, can_move, impedance = corridor
        stem, own = f"{fleet.component}-call", [market.snapshots, fleet.names]
        falls, rises = (
            b.variable(f"{stem}_{side}_{name}", own, 0, xr.where(can_move, np.inf, 0))
            for side in ("back", "on")
        )
        shifts.append((falls, rises))
        for bus, falling, rising in corridor.gains(requirement.direction):
            if len(at := bus[bus != ""]):
                mw = falls * falling + rises * rising
                arriving.append(mw.for_names(at.index).grouped(at, market.buses))
        if impedance is not None:
            first, second = (angles.at_buses(end.bus) for end in ends)
            b.require(f"{stem}_angles_{name}", (rises - falls) * impedance == first - second, can_move)
    sign = 1 if requirement.direction == "up" else -1
    balance = total([answers, -appears, *(mw * sign for mw in arriving)])
    b.require(balance_of(requirement), balance == 0, None, about, Role.REQUIREMENT)
    return called, shifts


def _largest(b: Builder, fleet: Fleet, product: str, shifts: Sequence[Shift]) -> Shift:
    if len(shifts) == 1:
        return shifts[0]
    name, axes = f"{fleet.component}-room_for_{product}", [b.market.snapshots, fleet.names]
    falls, rises = (b.variable(f"{name}_{side}", axes) for side in ("back", "on"))
    for k, shift in enumerate(shifts):
        b.require(f"{name}_back{k}", shift[0] <= falls)
        b.require(f"{name}_on{k}", shift[1] <= rises)
    return falls, rises


def define_room(
    b: Builder, fleet: Fleet, limits: Sequence[PowerLimit], shift: Shift, name: str, description: str = ""
) -> None:
    """What is expected to run or flow can move so far either way."""
    attr = "s" if fleet.component in PASSIVE_BRANCHES else "p"
    expected = b.expected(b.second_stage(fleet.component, attr, pd.Index(fleet.names)))
    has_loss = b.has_losses and fleet.component in PASSIVE_BRANCHES
    lost = b.expected(b.second_stage(fleet.component, "loss", pd.Index(fleet.names))) if has_loss else 0
    for side, limit, mw, sign in zip(("minimum", "maximum"), limits, shift, (-1, 1), strict=True):
        is_sized = xr.ufuncs.isfinite(limit.per_unit)
        is_fixed = xr.ufuncs.isfinite(limit.fixed) & ~is_sized
        end = b.first_stage(fleet, limit.size) * limit.per_unit.where(is_sized, 0) + limit.fixed.where(
            is_fixed, 0
        )
        relation = mw <= (end - expected) * sign - lost
        b.require(f"{fleet.component}-{name}_{side}", relation, is_sized | is_fixed, description or side)
