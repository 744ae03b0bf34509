"""Day-ahead commitment, and how far a scenario's status may leave it."""

from __future__ import annotations

import xarray as xr
from linopy import merge

from ..market.fleet import Fleet
from ..market.initial import initial_state
from .builder import Builder, first_snapshot, previous


def define_commitment(b: Builder, fleet: Fleet) -> None:
    """(6)-(9). Start-up and shut-down costs are PyPSA's: those of the first stage cancel in (1)."""
    units = fleet.only(fleet.committable)
    if units.names.empty:
        return
    name = fleet.component
    if f"{name}-status" in b.m.binaries:
        commitment = b.output(units, "commitment", binary=True)
    else:  # PyPSA's linearized unit commitment
        commitment = b.output(units, "commitment", 0, 1)
    change = b.actual(name, "status", units.names) - commitment
    tied = same_status(units)
    # Without offers the schedule is every scenario's output, so any scenario's status can commit it.
    leading = ~units.offering & (b.market.probability["scenario"] == b.market.scenarios[0])
    b.require(f"{name}-same_status", change == 0, tied | leading)
    b.require(f"{name}-stays_on", change >= 0, has_minimum(units) & ~tied)
    _share_transitions(b, units.only(tied.all("snapshot")))
    _define_start_needs_reserve(b, units.only((has_minimum(units) & ~tied).any("snapshot")))
    _define_minimum_times(b, units.only(units.offering & ~tied.all("snapshot")))


def has_minimum(units: Fleet) -> xr.DataArray:
    return units.bounds_pu[0] * units.nominal > 0


def same_status(units: Fleet) -> xr.DataArray:
    """Where every scenario's status is the commitment.

    A unit with a minimum output cannot be shut down in a scenario, since its down reserve ends at that
    minimum, and it cannot be started in one without non-spinning reserve.
    """
    cannot_change = has_minimum(units) & units.offers["non_spinning"].isnull()
    return cannot_change | units.market.settings.fixed_commitment


def _share_transitions(b: Builder, units: Fleet) -> None:
    """One status needs one set of start-ups and shut-downs, which lets a solver drop the other copies."""
    if units.names.empty or len(b.market.scenarios) == 1:
        return
    for attr in ("start_up", "shut_down"):
        transition = b.actual(units.component, attr, units.names)
        others, first = transition.isel(scenario=slice(1, None)), transition.isel(scenario=0, drop=True)
        b.require(f"{units.component}-same_{attr}", others - first == 0)


def _define_start_needs_reserve(b: Builder, units: Fleet) -> None:
    """A unit that a scenario starts holds at least its minimum as non-spinning reserve.

    This follows from (42) and (50)-(52) where the status is whole, and tightens the relaxation.
    """
    if units.names.empty:
        return
    minimum = (units.bounds_pu[0] * units.nominal * abs(units.injection)).clip(min=0)
    started = b.actual(units.component, "status", units.names) - b.planned(units, "commitment")
    b.require(
        f"{units.component}-start_needs_reserve",
        started * minimum - b.planned(units, "reserve_non_spinning") <= 0,
    )


def _define_minimum_times(b: Builder, units: Fleet) -> None:
    """(6)-(8) for units whose commitment is not also a scenario's status."""
    units = units.only((units.table["min_up_time"] > 1) | (units.table["min_down_time"] > 1))
    if units.names.empty:
        return
    name, coords = units.component, [b.market.snapshots, units.names]
    state, on = initial_state(units, continued=True), b.planned(units, "commitment")
    starts = b.variable(f"{name}-scheduled_start_up", 0, 1, coords=coords)
    stops = b.variable(f"{name}-scheduled_shut_down", 0, 1, coords=coords)
    b.require(f"{name}-transition", on - previous(on) - starts + stops == first_snapshot(b.market) * state.on)
    for way, switches, side, room in (
        ("up", starts, -1, -state.held_on),
        ("down", stops, 1, 1 - state.held_off),
    ):
        least = units.by_name(units.table[f"min_{way}_time"]).clip(1, len(b.market.snapshots))
        recent = merge(
            [switches.to_linexpr().shift(snapshot=k).fillna(0) * (k < least) for k in range(int(least.max()))]
        )
        b.require(f"{name}-min_{way}_time", recent + side * on <= room)
