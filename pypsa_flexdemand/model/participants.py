"""Schedules and reserves of all participants: units, wind, LSEs, processes, storage and converters.

A schedule is in the units of the component's own `p`, and reserve is in MW at the market. For a producer
up reserve raises `p`, and for a consumer it lowers `p`.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.attributes import PROCESS, PRODUCTS
from ..market.fleet import WIND, Fleet
from ..market.initial import initial_state
from .builder import Builder
from .linear import Linear


def define_schedule_and_reserves(b: Builder, fleet: Fleet) -> None:
    """The first-stage variables, and the reserve payments in (1). Reserve that is not offered is 0."""
    b.output(fleet, "schedule")
    for product in PRODUCTS:
        price = fleet.offers[product]
        reserve = b.output(fleet, f"reserve_{product}", 0, price.copy(data=np.where(price >= 0, np.inf, 0)))
        b.add_first_stage_cost(reserve, price.fillna(0))


def define_reserve_links(b: Builder, fleet: Fleet) -> None:
    """P - R_down <= p_s <= P + R_up + R_non_spinning: (50)-(53), (57)-(59) and (61)-(70).

    Deployment is the difference between p_s and P, so it needs no variables of its own.
    """
    name = fleet.component
    deviation = b.actual(name, "p", fleet.names) - b.planned(fleet, "schedule")
    rise, fall = _spinning_room(b, fleet)
    start = b.planned(fleet, "reserve_non_spinning") / abs(fleet.injection)
    rise, fall = rise + start * fleet.starts_upward, fall + start * ~fleet.starts_upward
    b.require(f"{name}-follows_schedule", deviation == 0, ~fleet.offering & ~fleet.is_a(WIND))
    b.require(f"{name}-rise_within_reserve", deviation <= rise, fleet.offering)
    b.require(f"{name}-fall_within_reserve", deviation >= -fall, fleet.offering)


def define_limits(b: Builder, fleet: Fleet) -> None:
    """Schedule and reserve lie within the limits, (4), (5) and (15)-(18), and respond in time, (12)-(14).

    A participant without offers follows its schedule, so PyPSA's limits already hold for it.
    """
    own = fleet.is_a(WIND) | (fleet.offering & ~fleet.is_a(PROCESS))
    if not own.any():
        return
    name, settings, finite = fleet.component, b.market.settings, np.isfinite(fleet.nominal)
    schedule, online = b.planned(fleet, "schedule"), online_capacity(b, fleet)
    rise, fall = _spinning_room(b, fleet)
    lower, upper = fleet.schedule_bounds_pu
    b.require(f"{name}-lower_limit", schedule - fall >= online * lower, own & (finite | (lower == 0)))
    b.require(f"{name}-upper_limit", schedule + rise <= online * upper, own & (finite | (upper == 0)))
    if fleet.stores:
        return
    for ramp, room in (("up", rise), ("down", fall)):
        reach = fleet.response_pu(ramp, settings.spinning_minutes)
        binds = own & fleet.offering & finite & (reach < upper - lower)
        b.require(f"{name}-ramp_{ramp}_response", room <= online * reach.fillna(0), binds)
    starts = own & fleet.offers["non_spinning"].notnull()
    if starts.any():
        upward, downward = (
            xr.ufuncs.fmin(fleet.response_pu(ramp, settings.non_spinning_minutes), bound)
            for ramp, bound in (("up", upper), ("down", -lower))
        )
        reach = upward.where(fleet.starts_upward, downward).clip(min=0)
        offline = -online + fleet.nominal.where(finite, 0)
        reserve = b.planned(fleet, "reserve_non_spinning")
        b.require(f"{name}-non_spinning_response", reserve <= offline * reach * abs(fleet.injection), starts)


def define_ramps(b: Builder, fleet: Fleet) -> None:
    """(10) and (11) on the schedule, with start-up, shut-down and initial output as PyPSA has them."""
    if fleet.stores:
        return
    limited = np.any([limit.notnull().any("snapshot") for limit in fleet.ramps.values()], axis=0)
    own = fleet.only(limited & fleet.offering.values & np.isfinite(fleet.nominal.values))
    if own.names.empty:
        return
    state, first = initial_state(own, continued=True), b.position == 0
    p_before = b.market.expectation(state.p)
    schedule, online = b.planned(own, "schedule"), online_capacity(b, own)
    step = schedule - schedule.shifted(-1) - first * p_before.fillna(0)
    was_online = online.shifted(-1) + (b.planned(own, "p_nom") + own.nominal * state.on) * first
    known = ~first | p_before.notnull()
    up, down, start_up, shut_down = (limit.fillna(1) for limit in own.ramps.values())
    b.require(
        f"{fleet.component}-ramp_up",
        step <= was_online * up + (online - was_online) * start_up,
        known & (own.ramps["up"].notnull() | own.ramps["start_up"].notnull()),
    )
    b.require(
        f"{fleet.component}-ramp_down",
        -step <= online * down + (was_online - online) * shut_down,
        known & (own.ramps["down"].notnull() | own.ramps["shut_down"].notnull()),
    )


def online_capacity(b: Builder, fleet: Fleet) -> Linear:
    """`p_nom` times the commitment, or the capacity variable. 0 stands for an unlimited `p_nom`."""
    nominal = fleet.nominal.where(np.isfinite(fleet.nominal), 0)
    on = b.planned(fleet, "commitment") + ~fleet.committable * xr.ones_like(b.position)
    return on * nominal + b.planned(fleet, "p_nom")


def _spinning_room(b: Builder, fleet: Fleet) -> tuple[Linear, Linear]:
    """How far up and down reserve let `p` rise and fall."""
    up, down = b.planned(fleet, "reserve_up"), b.planned(fleet, "reserve_down")
    producing, consuming = (1 / fleet.injection).clip(min=0), (-1 / fleet.injection).clip(min=0)
    return up * producing + down * consuming, down * producing + up * consuming
