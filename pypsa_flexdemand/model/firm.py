"""What a provider can deliver when its reserve is called for one snapshot, on top of what is expected to run.

A provider that is short of energy makes it up in other snapshots by moving the other way: its rebound.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ..market.data.couplings import store_rates
from ..market.data.fleet import Fleet
from ..market.data.initial import initial_state
from ..market.data.market import CONVERTERS, Market
from ..market.data.requirements import FirmProduct
from ..market.data.sectors import at_buses
from ..market.data.storage import storage_data
from ..market.data.time_blocks import later_snapshots
from ..market.kinds import WIND
from ..market.linear import Linear, total
from ..market.products import OPPOSITE, START
from .builder import Builder
from .demand import energy_windows
from .families import ENERGY_LIMIT, STORED_ENERGY, Stage
from .participants import online_capacity
from .storage import level_limits


def define_firm_power(b: Builder, fleet: Fleet, way: str) -> None:
    name, firm, held = f"{fleet.component}-firm_{way}", b.firm(fleet, way), b.reserve(fleet, way)
    products = [product for product in b.market.firm_products if product.direction == way]
    if spinning := [b.first_stage(fleet, p.attr) for p in products if not p.non_spinning]:
        b.require(name, total(spinning) <= held)
    if len(spinning) < len(products):
        starts = fleet.starts_toward(way)
        b.require(f"{name}_with_start", firm <= held + b.reserve(fleet, START) * starts)
        units = fleet.only(fleet.committable & starts.any("snapshot"))
        if len(units.names):
            _define_readiness(b, units, way)
    _define_reach(b, fleet, name, firm, way)


def _define_readiness(b: Builder, units: Fleet, way: str) -> None:
    """A unit that is off counts only if it can start now, see out its minimum times, and stop again."""
    name, on = f"{units.component}-ready_{way}", b.first_stage(units, "commitment")
    free = initial_state(units, continued=True).held_off == 0
    ready = b.variable(name, [b.market.snapshots, units.names], 0, 1 * free, integer=True)
    b.require(name, b.firm(units, way) <= b.reserve(units, way) + ready * units.start_reach, None, "start-up")
    up, down = (units.by_name(units.table[f"min_{time}_time"]).clip(min=1) for time in ("up", "down"))
    least, start, count = units.minimum * abs(units.injection), b.reserve(units, START), len(b.position)
    for k in range(min(int(up.max()), count)):
        running = (ready - on.shifted(k)) * least.shift(snapshot=-k).fillna(0)
        b.require(f"{name}_to_run{k}", running <= start.shifted(k), k < up, "minimum up time")
    for k in range(1, min(int((up + down).max()), count)):
        b.require(
            f"{name}_rested{k}", ready + on.shifted(-k) <= 1, (k <= down) & (down > 1), "minimum down time"
        )
        b.require(
            f"{name}_to_rest{k}",
            ready + on.shifted(k) <= 1,
            (k < up + down) & (down > 1),
            "minimum down time",
        )


def define_held_back_wind(b: Builder, farms: Fleet) -> None:
    size = (
        b.first_stage(farms, "p_nom") + b.market.values("Generator", "p_nom", farms.names) * ~farms.extendable
    )
    available = size * b.market.values("Generator", "p_max_pu", farms.names)
    room = (available * ~farms.out - b.second_stage("Generator", "p", farms.names)) * farms.injection
    counts = ~(farms.out & farms.uncertain_limits)  # as for a unit, a rare outage does not take all of it
    _within(b, farms, "Generator-held_back", b.firm(farms, "up"), room, counts, "available wind")


def define_response_times(b: Builder, fleet: Fleet, way: str) -> None:
    """The MW in the products that respond within some time are at most the ramp over that time."""
    if fleet.stores:
        return
    settings, products = b.market.settings, [p for p in b.market.firm_products if p.direction == way]
    slowest = {p: p._replace(response_time=None).minutes(settings) for p in products}
    minutes = {p: p.minutes(settings) for p in products}
    for limit in dict.fromkeys(minutes.values()):
        within = [product for product in products if minutes[product] <= limit]
        reach = fleet.response_pu("up", limit).where(fleet.raises_p(way), fleet.response_pu("down", limit))
        starts = any(product.non_spinning for product in within)
        size = (
            online_capacity(b, fleet) * (not starts)
            + (b.first_stage(fleet, "p_nom") + fleet.nominal.where(fleet.nominal < np.inf, 0)) * starts
        )
        # The offers keep to their own response time already, but not those of plants, and wind makes none.
        tighter = fleet.is_a(WIND) | fleet.in_plant
        tighter = tighter | (limit < max(slowest[product] for product in within))
        b.require(
            f"{fleet.component}-firm_{way}_in_{limit:g}_minutes",
            total(b.first_stage(fleet, p.attr) for p in within)
            <= size * (reach.fillna(0) * abs(fleet.injection)),
            reach.notnull() & (fleet.nominal < np.inf) & tighter,
            "ramp within the response time",
        )


def held_for(market: Market, product: FirmProduct) -> np.ndarray:
    """How long a call in each snapshot lasts, as a multiple of that snapshot."""
    return ((product.hold_hours or 0) / market.hours.where(market.hours > 0)).fillna(1).clip(min=1).values


def _sustained(b: Builder, fleet: Fleet, way: str) -> Linear:
    """The MW that would give the energy of a whole call within its first snapshot."""
    products = [product for product in b.market.firm_products if product.direction == way]
    return total(b.first_stage(fleet, p.attr) * b.position.copy(data=held_for(b.market, p)) for p in products)


def _during_call(b: Builder, way: str) -> Iterator[tuple[int, xr.DataArray]]:
    """Each number of snapshots after a call, and where the longest call still lasts then."""
    longest = max(p.hold_hours or 0 for p in b.market.firm_products if p.direction == way)
    later = b.position.copy(data=later_snapshots(b.market, longest))
    return ((k, later >= k) for k in range(int(later.max()) + 1))


def define_firm_energy(b: Builder, fleet: Fleet, way: str, changes: dict[str, Linear]) -> Linear:
    """Returns the rebound in MW. `changes` are those of the plants' called plan, by direction."""
    name, back, in_plant = f"{fleet.component}-firm_{way}", OPPOSITE[way], fleet.in_plant
    axes = [b.market.snapshots, fleet.names]
    rebound = b.variable(f"{name}_rebound", axes, 0, xr.where(fleet.pinned, 0, np.inf))
    b.require(f"{name}_rebound_within_reserve", rebound <= b.reserve(fleet, back), ~in_plant)
    _define_reach(b, fleet, f"{name}_rebound", rebound, back)
    given, made_up = (mw / abs(fleet.injection) for mw in (_sustained(b, fleet, way), rebound))
    if fleet.stores:
        define_storage(b, fleet, name, way, fleet.raises_p(way), given, made_up)
    if fleet.component != "Generator":
        return rebound
    define_budget(b, fleet, name, way, fleet.raises_p(way), given, made_up)
    if fleet.energy_windows:
        lses, hours, _ = energy_windows(fleet)
        given, made_up = (power.for_names(lses.names) * hours for power in (given, made_up))
        _define_total(b, lses, f"{name}_made_up", way, given, made_up, hours > 0)
    if in_plant.any():
        b.require(
            f"{name}_plan_made_up", rebound >= changes[back].for_names(fleet.names), in_plant, ENERGY_LIMIT
        )
    return rebound


def define_firm_stores(b: Builder, way: str, rebounds: dict[str, Linear]) -> None:
    """The stores behind converters share the calls and the rebounds of these, which are by component."""
    market = b.market
    fleets = [Fleet(market, c, rebounds[c].axes["name"]) for c in CONVERTERS if c in rebounds]
    if not fleets:
        return
    buses = pd.Index([bus for fleet in fleets for bus in fleet.store_bus], dtype=object, name="bus").unique()
    stores, name = Fleet(market, "Store", at_buses(market, "Store", set(buses))), f"Store-behind_firm_{way}"
    axes, most_mw = [market.snapshots, stores.names], xr.where(stores.pinned, 0, np.inf)
    given, made_up = (b.variable(f"{name}_{part}", axes, 0, most_mw) for part in ("call", "rebound"))
    sign, (least, most) = stores["sign"], store_rates(market, buses)
    calls = total(_sustained(b, f, way).grouped(f.store_bus[f.names], buses) for f in fleets) * most
    back = total(rebounds[f.component].grouped(f.store_bus[f.names], buses) for f in fleets) * least
    b.require(f"{name}_call", (given * abs(sign)).grouped(stores.table["bus"], buses) == calls)
    b.require(f"{name}_rebound", (made_up * abs(sign)).grouped(stores.table["bus"], buses) == back)
    define_storage(b, stores, name, way, (sign > 0) == (way == "up"), given, made_up)


def _within(
    b: Builder, fleet: Fleet, name: str, need: Linear, room: Linear, where: xr.DataArray, about: str
) -> None:
    """`need` fits the expected room, or that of every scenario where the provider's limits are uncertain."""
    if (where & ~fleet.uncertain_limits).any():
        in_all = where.all("scenario") if "scenario" in where.dims else where
        b.require(name, need <= b.expected(room), in_all & ~fleet.uncertain_limits, about)
    if (where & fleet.uncertain_limits).any():
        b.require(
            f"{name}_in_scenario", need <= room, where & fleet.uncertain_limits, about, stage=Stage.FIRST
        )


def _define_reach(b: Builder, fleet: Fleet, name: str, mw: Linear, way: str) -> None:
    """`mw` lies within the reserve that is not expected to be deployed, and within the limits on `p`."""
    market, component, rises = b.market, fleet.component, fleet.raises_p(way)
    p, outward = b.unless_out(fleet), xr.where(rises, 1, -1)
    spent = (b.expected(p) - b.first_stage(fleet, "schedule")) * (outward * abs(fleet.injection))
    start = b.reserve(fleet, START) * (fleet.starts_upward == rises)
    beyond, devices = mw + spent - b.reserve(fleet, way) - start, pd.Index(fleet.device.unique(), name="name")
    b.require(f"{name}_unspent_within_reserve", beyond.grouped(fleet.device, devices) <= 0)
    if component == "Store":
        return
    lower, upper, p_nom = (
        market.values(component, a, fleet.names) for a in ("p_min_pu", "p_max_pu", "p_nom")
    )
    bound = upper.where(rises, lower)
    # The reserve keeps within the expected limits already, so only what is tighter needs a row.
    tighter = fleet.uncertain_limits | (fleet.in_plant & (bound != 1 * rises))
    if component == "StorageUnit":
        out, into = (market.values(component, a, fleet.names) for a in ("p_dispatch_set", "p_store_set"))
        barred = out.where(rises, into) == 0
        bound, tighter = bound.where(~barred, 0), tighter | barred
    size = p_nom.where(~fleet.extendable & (bound != 0), 0).where(~fleet.in_plant, fleet.most_in_plant)
    limit = (b.first_stage(fleet, "p_nom") + size.where(size < np.inf, 0)) * bound
    room = (limit - p) * (outward * abs(fleet.injection))
    _within(b, fleet, f"{name}_upper", mw, room, tighter & (size < np.inf), "maximum")


def _define_total(
    b: Builder,
    fleet: Fleet,
    name: str,
    way: str,
    given: Linear,
    made_up: Linear,
    where: xr.DataArray,
    spare: Linear | None = None,
) -> None:
    """The MWh given in a snapshot are at most those to spare and those made up outside the call."""
    if not where.any():
        return
    most = b.variable(name, [index.rename(dim) for dim, index in given.axes.items() if dim != "snapshot"])
    anywhere = where.any("scenario") if "scenario" in where.dims else where
    blocked = total(made_up.shifted(k) * lasts for k, lasts in _during_call(b, way))
    b.require(name, given + blocked <= most, anywhere, ENERGY_LIMIT)
    beyond = most - made_up.sum("snapshot")
    if spare is None:
        b.require(f"{name}_total", beyond <= 0, None, ENERGY_LIMIT)
    else:
        _within(b, fleet, f"{name}_total", beyond, spare, where, ENERGY_LIMIT)


def define_budget(
    b: Builder, fleet: Fleet, name: str, way: str, rises: xr.DataArray, given: Linear, made_up: Linear
) -> None:
    """A generator stays within `e_sum_min` and `e_sum_max`."""
    hours, (least, most) = b.market.generator_hours, fleet.energy_budget
    budget = most.where(rises, least)
    limited = abs(budget) < np.inf
    used = (b.second_stage("Generator", "p", fleet.names) * hours).sum("snapshot")
    spare = (used - budget.where(limited, 0)) * xr.where(rises, -1, 1)
    _define_total(b, fleet, f"{name}_energy", way, given * hours, made_up * hours, limited, spare)


def define_storage(
    b: Builder, fleet: Fleet, name: str, way: str, draws: xr.DataArray, given: Linear, made_up: Linear
) -> None:
    """`spare` is how far the level may be off after a snapshot, with all that is to run later still possible.

    A call is measured by the efficiency that moves the level most, and a rebound by the other.
    """
    market, component, axes = b.market, fleet.component, [b.market.snapshots, fleet.names]
    data = storage_data(market, component, fleet.names)
    mean = data.expected(market)
    given = given * (market.hours * xr.ufuncs.maximum(mean.charging, 1 / mean.discharging))
    made_up = made_up * (market.hours * xr.ufuncs.minimum(mean.charging, 1 / mean.discharging))
    if "StorageUnit-spill" in b.m.variables and component == "StorageUnit":
        # Spilling less, or more, makes up energy with no rebound, and in the called snapshot too.
        flows = (data.inflow > 0).all("scenario")
        water, spill = (
            b.variable(f"{name}_spill", axes, 0, xr.where(flows, np.inf, 0)),
            b.second_stage(component, "spill", fleet.names),
        )
        movable = spill * draws - (spill - data.inflow) * ~draws
        _within(b, fleet, f"{name}_level_spill", water, movable, flows, STORED_ENERGY)
        given, made_up = given - water * market.hours, made_up + water * market.hours

    is_set = data.level_set.notnull().any("scenario") | (data.cyclic & (b.position == len(b.position) - 1))
    spare = b.variable(f"{name}_spare", axes, 0, xr.where(is_set, 0, np.inf))
    level = b.second_stage(component, "e" if component == "Store" else "state_of_charge", fleet.names)
    least, most, limited = level_limits(b, fleet, data)
    room = (level - least) * draws + (most - level) * ~draws
    _within(b, fleet, f"{name}_level", spare, room, limited | draws, STORED_ENERGY)
    for k, lasts in _during_call(b, way):
        b.require(f"{name}_energy{k or ''}", given <= spare.shifted(k), lasts, ENERGY_LIMIT)
    later = spare.shifted(-1) * mean.kept <= spare + made_up
    b.require(f"{name}_level_later", later, b.position > 0, STORED_ENERGY)
