"""Schedules and reserves of all participants: units, wind, LSEs, processes, storage and converters.

A schedule is in the units of the component's own `p`, and reserve is in MW at the market. For a producer
up reserve raises `p`, and for a consumer it lowers `p`.
"""

from __future__ import annotations

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ..market.attributes import LSE, PRODUCTS
from ..market.fleet import CONVERTER, STORAGE, UNIT, WIND, Fleet
from ..market.initial import initial_state
from .builder import Builder, first_snapshot, previous, spread


def define_schedule_and_reserves(b: Builder, fleet: Fleet) -> None:
    """The first-stage variables, and the reserve payments in (1). Reserve that is not offered is 0."""
    b.output(fleet, "schedule")
    for product in PRODUCTS:
        price = fleet.offers[product]
        reserve = b.output(fleet, f"reserve_{product}", 0, xr.where(price.notnull(), np.inf, 0))
        if (price > 0).any():
            b.add_first_stage_cost(reserve, price.fillna(0))


def define_reserve_links(b: Builder, fleet: Fleet) -> None:
    """P - R_down <= p_s <= P + R_up + R_non_spinning: (50)-(53), (57)-(59) and (61)-(70).

    Deployment is the difference between p_s and P, so it needs no variables of its own.
    """
    bound = fleet.only(fleet.kind != WIND)
    rigid, flexible = bound.only(~bound.offering), bound.only(bound.offering)
    if len(rigid.names):
        b.require(f"{fleet.component}-follows_schedule", _deviation(b, rigid) == 0)
    if len(flexible.names):
        deviation = _deviation(b, flexible)
        rise, fall = spinning_room(b, flexible)
        start = b.planned(flexible, "reserve_non_spinning") / abs(flexible.injection)
        b.require(f"{fleet.component}-rise_within_reserve", deviation - rise - start <= 0)
        b.require(f"{fleet.component}-fall_within_reserve", deviation + fall >= 0)


def define_limits(b: Builder, fleet: Fleet) -> None:
    """Schedule and reserve lie within the limits, (4), (5) and (15)-(18), and respond in time, (12)-(14)."""
    own = fleet.only(
        (fleet.kind == WIND) | (fleet.kind.isin([UNIT, LSE, STORAGE, CONVERTER]) & fleet.offering.values)
    )
    if own.names.empty:
        return  # the others follow their schedule, so PyPSA's limits hold for it
    name, settings, finite = fleet.component, b.market.settings, np.isfinite(own.nominal)
    schedule, online = b.planned(own, "schedule"), online_capacity(b, own)
    rise, fall = spinning_room(b, own)
    lower, upper = own.schedule_bounds_pu
    b.require(f"{name}-lower_limit", schedule - fall - online * lower >= 0, finite | (lower == 0))
    b.require(f"{name}-upper_limit", schedule + rise - online * upper <= 0, finite | (upper == 0))
    if name in ("StorageUnit", "Store"):
        return
    for ramp, room in (("up", rise), ("down", fall)):
        reach = own.response_pu(ramp, settings.spinning_minutes)
        binds = finite & own.offering & (reach < upper - lower)
        if binds.any():
            b.require(f"{name}-ramp_{ramp}_response", room - online * reach.fillna(0) <= 0, binds)
    starters = own.only(own.offers["non_spinning"].notnull().any("snapshot"))
    if len(starters.names):
        reach = np.fmin(starters.response_pu("up", settings.non_spinning_minutes), starters.bounds_pu[1])
        most = reach.clip(min=0) * starters.nominal * abs(starters.injection)
        reserve, on = b.planned(starters, "reserve_non_spinning"), b.planned(starters, "commitment")
        b.require(f"{name}-non_spinning_response", reserve + on * most <= most)


def define_ramps(b: Builder, fleet: Fleet) -> None:
    """(10) and (11) on the schedule, with start-up, shut-down and initial output as PyPSA has them."""
    if fleet.component in ("StorageUnit", "Store"):
        return
    limited = np.any([limit.notnull().any("snapshot") for limit in fleet.ramps.values()], axis=0)
    own = fleet.only(limited & fleet.offering.values & np.isfinite(fleet.nominal.values))
    if own.names.empty:
        return
    state, first = initial_state(own, continued=True), first_snapshot(b.market)
    p_before = b.market.expectation(state.p)
    schedule, online = b.planned(own, "schedule"), online_capacity(b, own)
    step = schedule - previous(schedule) - first * p_before.fillna(0)
    online_before = previous(online) + first * own.nominal * state.on
    if own.extendable.any():
        online_before = online_before + b.capacity(own) * first
    known = (first == 0) | p_before.notnull()
    up, down, start_up, shut_down = (limit.fillna(1) for limit in own.ramps.values())
    b.require(
        f"{fleet.component}-ramp_up",
        step - online_before * (up - start_up) - online * start_up <= 0,
        known & (own.ramps["up"].notnull() | own.ramps["start_up"].notnull()),
    )
    b.require(
        f"{fleet.component}-ramp_down",
        step + online * (down - shut_down) + online_before * shut_down >= 0,
        known & (own.ramps["down"].notnull() | own.ramps["shut_down"].notnull()),
    )


def spinning_room(b: Builder, fleet: Fleet) -> tuple[LinearExpression, LinearExpression]:
    """How far up and down reserve let `p` rise and fall."""
    up, down = b.planned(fleet, "reserve_up"), b.planned(fleet, "reserve_down")
    producing, consuming = (1 / fleet.injection).clip(min=0), (-1 / fleet.injection).clip(min=0)
    if fleet.produces.all():
        return up * producing, down * producing
    return up * producing + down * consuming, down * producing + up * consuming


def online_capacity(b: Builder, fleet: Fleet) -> LinearExpression:
    """`p_nom` times the commitment, or the capacity variable. 0 stands for an unlimited `p_nom`."""
    nominal = fleet.nominal.where(np.isfinite(fleet.nominal), 0)
    always = nominal.where(~fleet.committable, 0) * xr.ones_like(b.market.weight)
    online = LinearExpression.from_constant(b.m, always)
    units = fleet.only(fleet.committable)
    if len(units.names):
        online = online + spread(b.planned(units, "commitment"), fleet.names) * nominal
    return online + b.capacity(fleet) if fleet.extendable.any() else online


def _deviation(b: Builder, fleet: Fleet) -> LinearExpression:
    return b.actual(fleet.component, "p", fleet.names) - b.planned(fleet, "schedule")
