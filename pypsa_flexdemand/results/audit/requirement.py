"""A reserve requirement is met, and by reserve that can be delivered on top of what is expected to run."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ...market.attributes import AS_CALLED
from ...market.data.calls import call_shares
from ...market.data.couplings import store_rates
from ...market.data.fleet import Fleet
from ...market.data.initial import follows_solved_snapshot, initial_state
from ...market.data.storage import LEVEL, storage_data
from ...market.data.time_blocks import block_means
from ...market.kinds import WIND
from ...market.products import DIRECTIONS, OPPOSITE, START
from ..delivery import Call, Grid, held_at_buses
from ..derived import shortfall, sized
from ..plants import PlantRun
from .findings import TOLERANCE, Findings
from .industries import check_plan


def check_requirement(found: Findings) -> None:
    market, decisions = found.market, found.decisions
    if not market.requirements:
        return
    for fleet in market.fleets.values():
        for way in DIRECTIONS:
            _check_products(found, fleet, way)
        if len((flexible := fleet.only(fleet.in_plant & fleet.offers_reserve)).names):
            _check_called_plan(found, flexible)
    for requirement in market.requirements:
        priced = sum(mw for mw, _ in requirement.steps)
        found.at_most(f"{requirement.name} reserve requirement", shortfall(decisions, requirement), priced)
    for way in dict.fromkeys(requirement.direction for requirement in market.requirements):
        _check_calls(found, way)
    _check_delivery(found)


def _check_delivery(found: Findings) -> None:
    market, decisions = found.market, found.decisions
    calls: dict[str, list[Call]] = {}
    for requirement in (requirement for requirement in market.requirements if requirement.deliverable):
        mw, shares = decisions.call(requirement), call_shares(market, requirement).rename(bus="name")
        found.equal(f"the places of the call for {requirement.name}", mw, mw.sum("name") * shares)
        call = Call(requirement.product.label, mw.values.clip(min=0), held_at_buses(decisions, requirement))
        calls.setdefault(requirement.direction, []).append(call)
    if not calls:
        return
    grid = Grid(decisions, with_losses=True)
    for way, own in calls.items():
        for snapshot, stranded, branch in zip(market.snapshots, *grid.stranded(own, way), strict=True):
            if (
                stranded > 10 * TOLERANCE
            ):  # a flow's tolerance, over the small share of a call that it carries
                found.add(f"deliverable {way} reserve arrives", branch or "market", stranded, snapshot)


def _check_products(found: Findings, fleet: Fleet, way: str) -> None:
    """No MW counts twice, or without being held, or sooner than the ramp gives it."""
    market, decisions, rule = found.market, found.decisions, f"firm {way} reserve is held"
    mw = {p: decisions.first_stage(fleet, p.attr) for p in market.firm_products if p.direction == way}
    held = decisions.reserve(fleet, way).where(~(fleet.is_a(WIND) & (way == "up")), np.inf)
    start = decisions.reserve(fleet, START).where(fleet.starts_upward == fleet.raises_p(way), 0)
    for product, own in mw.items():
        found.at_most(rule, -own, 0)
        found.equal(
            f"firm {way} reserve holds for a block", own, block_means(market, product.block_hours, own.values)
        )
    found.at_most(rule, sum(own for product, own in mw.items() if not product.non_spinning), held)
    found.at_most(rule, decisions.firm(fleet, way), held + start)
    for product, own in mw.items() if fleet.in_plant.any() else ():
        too_slow = fleet.notice_minutes > product.minutes(market.settings)
        found.at_most(f"firm {way} reserve needs no longer notice", own * too_slow, 0)
        minutes = product.minutes(market.settings)
        within = sum(other for p, other in mw.items() if p.minutes(market.settings) <= minutes)
        found.at_most(
            f"firm {way} reserve within a machine's ramp",
            within,
            fleet.machine_ramp(OPPOSITE[way]) * minutes / 60,
        )
    if fleet.stores:
        return
    size = market.expectation(decisions.capacity(fleet.component, fleet.names)) * abs(fleet.injection)
    ramp = fleet.ramps["up"].where(fleet.raises_p(way), fleet.ramps["down"])
    per_minute = sized(ramp, size) / (60 * market.hours.where(market.hours > 0))
    for minutes in {p.response_time for p in mw if p.response_time is not None}:
        quick = (own for p, own in mw.items() if p.response_time is not None and p.response_time <= minutes)
        found.at_most(f"firm {way} reserve within {minutes:g} minutes", sum(quick), per_minute * minutes)
    from_rest = (decisions.firm(fleet, way) - held).where(fleet.committable, 0)
    if (from_rest > TOLERANCE).any():
        _check_starts(found, fleet, from_rest)


def _check_starts(found: Findings, fleet: Fleet, mw: xr.DataArray) -> None:
    """Start each unit that counts while off, and run it for its minimum up time."""
    rule, on = (
        "a unit that counts while off can start",
        found.decisions.first_stage(fleet, "commitment") > 0.5,
    )
    state = initial_state(fleet, continued=follows_solved_snapshot(found.market))
    found.at_most(rule, mw, fleet.start_reach.where(state.held_off == 0, 0))
    lacking = (fleet.minimum * abs(fleet.injection) - found.decisions.reserve(fleet, START)).where(~on, 0)
    for t, k in np.argwhere(mw.transpose("snapshot", "name").values > TOLERANCE):
        name = fleet.names[k]
        up, down = (max(int(fleet.table.at[name, f"min_{time}_time"]), 1) for time in ("up", "down"))
        too_near = down > 1 and on.sel(name=name)[max(t - down, 0) : t + up + down].any()
        if too_near or lacking.sel(name=name)[t : t + up].max() > TOLERANCE:
            found.add(rule, name, float(mw.sel(name=name)[t]), found.market.snapshots[t])


def _check_calls(found: Findings, way: str) -> None:
    """The result does not say how providers share the cover for their rebounds, so each may have it all."""
    decisions, fleets = found.decisions, found.market.fleets.values()
    cover = sum((decisions.firm(f, way) * ~f.energy_limited).sum("name") for f in fleets)
    for whole in fleets:
        counts = (decisions.firm(whole, way) > 0).any("snapshot").values
        fleet = whole.only(whole.device.isin(whole.device[counts]))
        if fleet.names.empty:
            continue
        firm = decisions.firm(fleet, way)
        beyond = (firm - _reach(found, fleet, way)).assign_coords(name=fleet.device.to_numpy())
        found.at_most(f"firm {way} reserve is unspent and within limits", beyond.groupby("name").sum(), 0)
        rebound = _reach(found, fleet, OPPOSITE[way]).clip(max=cover)
        given, made_up = _held_call(found, fleet, way) / abs(fleet.injection), rebound / abs(fleet.injection)
        if fleet.stores:
            _check_storage(found, fleet, way, fleet.raises_p(way), given, made_up)
        elif fleet.component == "Generator":
            _check_energy(found, fleet, way, given, made_up)
            change = decisions.first_stage(fleet, "called_plan") - decisions.first_stage(fleet, "schedule")
            back = (change if way == "up" else -change).where(fleet.in_plant)
            found.at_most(f"firm {way} reserve can be made up", back, rebound)
    _check_stores_behind(found, way, cover)


def _held_call(found: Findings, fleet: Fleet, way: str) -> xr.DataArray:
    """The MW that would give, within one snapshot, the energy of a call that is held."""
    hours, mw = found.market.hours, found.decisions.firm(fleet, way)
    for product in (product for product in found.market.firm_products if product.direction == way):
        longer = ((product.hold_hours or 0) / hours.where(hours > 0) - 1).fillna(0).clip(min=0)
        mw = mw + found.decisions.first_stage(fleet, product.attr) * longer
    return mw


def _check_stores_behind(found: Findings, way: str, cover: xr.DataArray | int) -> None:
    """The result does not say how the stores at one bus share a call, so this checks those that are alone."""
    market, all_stores = found.market, found.market.table("Store")
    fleets = [
        f.only(f.names.isin(f.store_bus.index) & f.offers_reserve.values) for f in market.fleets.values()
    ]
    fleets = [fleet for fleet in fleets if len(fleet.names)]
    alone = all_stores["bus"].drop_duplicates(keep=False)
    alone = alone[alone.isin([bus for fleet in fleets for bus in fleet.store_bus])]
    if alone.empty:
        return
    stores = Fleet(market, "Store", alone.index)
    own_bus, sign = stores.by_name(alone), stores["sign"]
    least, most = (
        x.rename(bus="name").assign_coords(name=stores.names)
        for x in store_rates(market, pd.Index(alone, name="bus"))
    )
    firm, rebound = xr.zeros_like(sign), xr.zeros_like(sign)
    for fleet in fleets:
        at = fleet.by_name(fleet.store_bus[fleet.names]).rename(name="converter") == own_bus
        firm = firm + (_held_call(found, fleet, way).rename(name="converter") * at).sum("converter")
        rebound = rebound + (_reach(found, fleet, OPPOSITE[way]).rename(name="converter") * at).sum(
            "converter"
        )
    given, made_up = firm * most / abs(sign), rebound.clip(max=cover) * least / abs(sign)
    _check_storage(found, stores, way, (sign > 0) == (way == "up"), given, made_up)


def _counted(fleet: Fleet, room: xr.DataArray) -> xr.DataArray:
    """The expected room, or the least where the provider's limits are uncertain."""
    return fleet.market.expectation(room).where(~fleet.uncertain_limits, room.min("scenario")).clip(min=0)


def _reach(found: Findings, fleet: Fleet, way: str) -> xr.DataArray:
    """MW by which a provider can move from what it is expected to run at."""
    market, decisions, component = found.market, found.decisions, fleet.component
    p, rises, to_mw = decisions.unless_out(fleet), fleet.raises_p(way), abs(fleet.injection)
    deployed = (market.expectation(p) - decisions.first_stage(fleet, "schedule")) * to_mw
    start = decisions.reserve(fleet, START).where(fleet.starts_upward == rises, 0)
    reach = decisions.reserve(fleet, way) + start - deployed.where(rises, -deployed)
    reach = reach.where(~(fleet.is_a(WIND) & (way == "up")), np.inf)
    if component != "Store":
        size = decisions.capacity(component, fleet.names).where(~fleet.in_plant, fleet.most_in_plant)
        lower, upper = (
            sized(market.values(component, a, fleet.names), size) for a in ("p_min_pu", "p_max_pu")
        )
        if component == "StorageUnit":
            upper = upper.where(market.values(component, "p_dispatch_set", fleet.names) != 0, 0)
            lower = lower.where(market.values(component, "p_store_set", fleet.names) != 0, 0)
        room = (upper - p).where(rises, p - lower)
        room = room.where(~(fleet.out & fleet.is_a(WIND)), xr.where(fleet.uncertain_limits, np.inf, 0))
        reach = reach.clip(max=_counted(fleet, room) * to_mw)
    always_out = fleet.out.all("scenario") if fleet.out.ndim else fleet.out
    return reach.clip(min=0).where(~fleet.pinned & ~always_out, 0)


def _in_others(energy: xr.DataArray) -> xr.DataArray:
    return energy.sum("snapshot") - energy


def _check_energy(
    found: Findings, fleet: Fleet, way: str, given: xr.DataArray, made_up: xr.DataArray
) -> None:
    market, hours = found.market, found.market.generator_hours
    used = (found.decisions.get("Generator", "p", fleet.names) * hours).sum("snapshot")
    least, most = fleet.energy_budget
    spare = _counted(fleet, (most - used).where(fleet.raises_p(way), used - least))
    found.at_most(f"energy for firm {way} reserve", given * hours, spare + _in_others(made_up * hours))
    for name, start, end, _ in fleet.energy_windows:
        window = {"name": [name], "snapshot": market.snapshots[start:end]}
        out, back = ((power * market.hours).sel(window) for power in (given, made_up))
        found.at_most(f"firm {way} reserve can be made up", out, _in_others(back))


def _check_storage(
    found: Findings, fleet: Fleet, way: str, draws: xr.DataArray, given: xr.DataArray, made_up: xr.DataArray
) -> None:
    """Follow the level from a call in each snapshot on, making up the energy as early as possible."""
    market, decisions, component = found.market, found.decisions, fleet.component
    data, size = storage_data(market, component, fleet.names), decisions.capacity(component, fleet.names)
    level, spill = (decisions.get(component, attr, fleet.names) for attr in (LEVEL[component], "spill"))
    room = (level - sized(data.least_pu, size)).where(draws, sized(data.most_pu, size) - level)
    is_last = market.over_snapshots(np.arange(len(market.n.snapshots))) == market.positions[-1]
    room = _counted(fleet, room).where(data.level_set.isnull().all("scenario") & ~(is_last & data.cyclic), 0)
    water = _counted(fleet, spill.where(draws, data.inflow - spill))
    mean = data.expected(market)
    into, out = mean.charging, 1 / mean.discharging
    off = ((given * into.clip(min=out) - water) * market.hours).clip(min=0)
    back = (made_up * into.clip(max=out) + water) * market.hours
    gap, regained, most, kept = (x.transpose("snapshot", "name").values for x in (off, back, room, mean.kept))
    excess = gap - most
    for step in range(1, len(gap)):
        gap = (gap[:-1] * kept[step:] - regained[step:]).clip(min=0)
        excess[:-step] = np.maximum(excess[:-step], gap - most[step:])
    found.at_most(f"energy for firm {way} reserve", xr.DataArray(excess, [market.snapshots, fleet.names]), 0)


def _check_called_plan(found: Findings, fleet: Fleet) -> None:
    decisions = found.decisions
    called = decisions.first_stage(fleet, "called_plan")
    for name in fleet.table["industry"].unique():
        check_plan(found, PlantRun(decisions, found.market.plants[name], AS_CALLED), prefix="called plan: ")
    change = called - decisions.first_stage(fleet, "schedule")
    up, down, non_spinning = (decisions.reserve(fleet, way) for way in ("up", "down", START))
    found.between("called plan: within the reserve", change, -up, down + non_spinning)
    from_expected = called - found.market.expectation(decisions.get("Generator", "p", fleet.names))
    for way, sign in zip(DIRECTIONS, (-1, 1), strict=True):
        delivered = (sign * change).clip(max=sign * from_expected).clip(min=0)
        found.at_most(f"firm {way} reserve is delivered", decisions.firm(fleet, way), delivered)
