"""The participants of one PyPSA component type, with the data that bounds their schedules."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..attributes import numbers_of
from ..kinds import CONVERTER, IN_PLANT, LSE, SCHEDULED, STORAGE, UNIT, WIND
from ..network import text_column
from ..products import PRODUCTS, START, Product, products_in
from .couplings import backed_by_stores
from .requirements import FirmProduct, Requirement

if TYPE_CHECKING:
    from .market import Market

UNLIMITED = 1e7  # stands for no limit, where an outage needs a number
_LIMITS = (
    *("p_nom", "p_min_pu", "p_max_pu", "p_dispatch_set", "p_store_set", "e_sum_min", "e_sum_max"),
    *("max_hours", "inflow", "state_of_charge_initial", "e_nom", "e_min_pu", "e_max_pu", "e_initial"),
)


class EnergyWindow(NamedTuple):
    """An LSE takes `mwh` in the cleared snapshots from position `start` up to, but not including, `end`."""

    name: str
    start: int
    end: int
    mwh: float


class Fleet:
    """Arrays are over (snapshot, name) or (name). Where data differ between scenarios, they hold the mean."""

    def __init__(self, market: Market, component: str, names: pd.Index) -> None:
        self.market = market
        self.component = component
        self.stores = component in ("StorageUnit", "Store")
        self.names = names.rename("name")
        self.table = market.table(component).loc[self.names]

    def __getitem__(self, attr: str) -> xr.DataArray:
        return self.market.expected(self.component, attr, self.names)

    def only(self, chosen: xr.DataArray | pd.Series | np.ndarray) -> Fleet:
        return self.market.fleet_of(self.component, self.names[np.asarray(chosen, dtype=bool)])

    def of_kind(self, *kinds: str) -> Fleet:
        return self.only(self.kind.isin(kinds))

    def is_a(self, *kinds: str) -> xr.DataArray:
        return self.by_name(self.kind.isin(kinds))

    def by_name(self, values: pd.Series | np.ndarray) -> xr.DataArray:
        return self.market.labelled(np.asarray(values), self.names)

    def _flag(self, column: str) -> xr.DataArray:
        absent = np.zeros(len(self.names), dtype=bool)
        return self.by_name(self.table[column].to_numpy(bool) if column in self.table else absent)

    @cached_property
    def committable(self) -> xr.DataArray:
        return self._flag("committable")

    @cached_property
    def extendable(self) -> xr.DataArray:
        """Whether the limit on power is a variable."""
        return self._flag("p_nom_extendable")

    @cached_property
    def uncertain(self) -> xr.DataArray:
        """Whether what is available differs between scenarios."""
        differs = [self.market.differs(self.component, attr, self.names) for attr in ("p_max_pu", "p_nom")]
        return self.by_name(differs[0] | (differs[1] & ~self.extendable.values))

    @cached_property
    def kind(self) -> pd.Series:
        if self.component != "Generator":
            return pd.Series(STORAGE if self.stores else CONVERTER, index=self.names, dtype=object)
        spills = ~np.isnan(self.market.array("Generator", "spillage_cost", self.names)).all(axis=(0, 1))
        wind = (spills | self.uncertain.values) & ~self.committable.values
        role = text_column(self.table, "market_role")
        return role.where(role.isin(SCHEDULED), np.where(wind, WIND, UNIT))

    @cached_property
    def in_plant(self) -> xr.DataArray:
        """Whether its plant's rules say where it may run, as for a process or a machine."""
        return self.is_a(*IN_PLANT)

    @cached_property
    def most_in_plant(self) -> xr.DataArray:
        """The most MW that those rules allow. NaN for all others."""
        members, unknown = self.market.plant_members, np.full(len(self.market.snapshots), np.nan)
        pairs = zip(self.names, self.in_plant.values, strict=True)
        most = [members[name].most_mw if is_member else unknown for name, is_member in pairs]
        return self.market.labelled(np.reshape(most, (len(most), len(unknown))).T, self.names)

    @cached_property
    def notice_minutes(self) -> xr.DataArray:
        machines = {m.name: m.notice_minutes for plant in self.market.plants.values() for m in plant.machines}
        return self.by_name(np.array([machines.get(name, 0.0) for name in self.names])) * self.in_plant

    @cached_property
    def plant_utility(self) -> xr.DataArray:
        """What its industry values a MWh at, over (scenario, snapshot, name), if its work is fixed."""
        market, values = self.market, np.zeros((len(self.market.scenarios), *self.injection.shape))
        fixed = {
            p.name: p.industry
            for plant in market.plants.values()
            for p in plant.processes
            if p.min_batches == p.batches
        }
        if (at := self.names.isin(fixed) & self.in_plant.values).any():
            values[:, :, at] = market.array("Load", "utility", self.names[at].map(fixed))
        return market.labelled(values, self.names)

    @cached_property
    def injection(self) -> xr.DataArray:
        """MW into the market for each unit of `p`: negative for demand."""
        return self.market.net_injection(self.component, self.names).isel(scenario=0, drop=True)

    @cached_property
    def produces(self) -> xr.DataArray:
        return self.injection.isel(snapshot=0, drop=True) > 0

    @cached_property
    def nominal(self) -> xr.DataArray:
        """`p_nom`, or 0 where it is a variable. A Store has no limit on power."""
        if self.component == "Store":
            return self.by_name(np.full(len(self.names), np.inf))
        return self["p_nom"].isel(snapshot=0, drop=True).where(~self.extendable, 0)

    @cached_property
    def bounds_pu(self) -> tuple[xr.DataArray, xr.DataArray]:
        if self.component == "Store":
            return -xr.ones_like(self.injection), xr.ones_like(self.injection)
        return self["p_min_pu"], self["p_max_pu"]

    @cached_property
    def schedule_bounds_pu(self) -> tuple[xr.DataArray, xr.DataArray]:
        """As `bounds_pu`, but wind may be scheduled from zero, and if uncertain up to its capacity (15)."""
        lower, upper = self.bounds_pu
        is_wind = self.is_a(WIND)
        if is_wind.any() and self.market.settings.wind_schedule == "capacity":
            upper = upper.where(~(is_wind & self.uncertain), 1)
        return lower.where(~is_wind, lower.clip(max=0)), upper

    @cached_property
    def minimum(self) -> xr.DataArray:
        """How far from zero `p` is while a unit is on, on whichever side its range lies."""
        lower, upper = self.bounds_pu
        return xr.ufuncs.maximum(lower, -upper).clip(min=0) * self.nominal

    @cached_property
    def start_reach(self) -> xr.DataArray:
        """The most MW that a unit can give in the snapshot of its start, and come down from in the next."""
        start, stop, fall = (
            self.ramps[key].fillna(1) * self.nominal for key in ("start_up", "shut_down", "down")
        )
        reach = start.clip(max=stop).clip(max=self.minimum + fall)
        reach, barred = reach.where(reach >= self.minimum, 0) * abs(self.injection), self.required("off")
        for k in range(min(max(self.table["min_up_time"].max(), 1), len(barred))) if barred.any() else ():
            lasts = self.by_name(self.table["min_up_time"].clip(lower=1) > k)
            reach = reach.where(~(barred.shift(snapshot=-k, fill_value=False) & lasts), 0)
        return reach

    def required(self, status: str) -> xr.DataArray:
        """Where a unit must be "on", or "off"."""
        return (self[f"required_{status}"] > 0) & (self.component == "Generator")

    @cached_property
    def cold_starts(self) -> list[tuple[xr.DataArray, xr.DataArray]]:
        """Snapshots off, and the step by which a start's cost rises from then on, for each kind of start."""
        steps, paid = [], np.zeros(len(self.names))
        for k in (
            numbers_of("cold_start_premium", self.table.columns) if self.component == "Generator" else []
        ):
            after, premium = (
                self.market.array("Generator", f"cold_start_{stem}{k}", self.names)[0, 0]
                for stem in ("after", "premium")
            )
            premium = np.where(np.isnan(premium), paid, premium)
            steps.append((self.by_name(np.nan_to_num(after)), self.by_name(premium - paid)))
            paid = premium
        return steps

    @cached_property
    def has_cold_starts(self) -> xr.DataArray:
        return self.by_name(
            np.any([self.names.isin([]), *(step > 0 for _, step in self.cold_starts)], axis=0)
        )

    @cached_property
    def out(self) -> xr.DataArray:
        return self.market.is_out(self.component, self.names)

    @cached_property
    def span(self) -> xr.DataArray:
        """How far from zero `p`, or its schedule, can be in any scenario."""
        if self.component == "Store":
            return self.by_name(np.full(len(self.names), UNLIMITED))
        size, largest, lower, upper = (
            abs(self.market.compact(self.component, attr, self.names)).max(axis=(0, 1))
            for attr in ("p_nom", "p_nom_max", "p_min_pu", "p_max_pu")
        )
        size = np.where(self.extendable, largest, size) * np.maximum(lower, upper).clip(min=1)
        return self.by_name(size.clip(max=UNLIMITED))

    @cached_property
    def energy_budget(self) -> tuple[xr.DataArray, xr.DataArray]:
        """A generator's least and most MWh in each scenario. The least is lower by what an outage takes."""
        least, most, available = (
            self.market.values("Generator", a, self.names) for a in ("e_sum_min", "e_sum_max", "p_max_pu")
        )
        least, most = (limit.isel(snapshot=0, drop=True) for limit in (least, most))
        if self.out.any():
            lost = self.span * available.clip(0, 1) * self.out * self.market.generator_hours
            least = least - lost.sum("snapshot")
        return least, most

    @cached_property
    def may_be_out(self) -> xr.DataArray:
        return self.by_name(self.names.isin(self.market.with_outages(self.component)))

    @cached_property
    def starts_upward(self) -> xr.DataArray:
        """Whether non-spinning reserve raises `p`. A unit that can run either way starts to produce."""
        lower, upper = self.bounds_pu
        return (lower >= 0) | ((upper > 0) & self.produces)

    @cached_property
    def offers(self) -> dict[Product, xr.DataArray]:
        """Each product's price, NaN where it is not offered or is of no use to the participant."""
        in_plant = self.in_plant.values
        owners = pd.Index(text_column(self.table, "industry")[in_plant])
        offers = {}
        for product in PRODUCTS:
            price = self.market.array(self.component, product.offer, self.names)[0].copy()
            if len(owners):
                price[:, in_plant] = self.market.array("Load", product.offer, owners)[0]
            price[:, (self.kind == WIND).to_numpy()] = np.nan
            if product.direction == START:
                can_start = self.committable.values & (not self.market.settings.fixed_commitment)
                price[:, ~(can_start | in_plant)] = np.nan
            offers[product] = self.market.labelled(price, self.names)
        return offers

    def offers_in(self, direction: str) -> xr.DataArray:
        """Where some product in a direction is offered."""
        offered = [self.offers[product].notnull() for product in products_in(direction)]
        return offered[0].copy(data=np.any(offered, axis=0))

    def starts_toward(self, way: str) -> xr.DataArray:
        """Where non-spinning reserve is offered and would move in a direction."""
        return self.offers_in(START) & (self.starts_upward == self.raises_p(way))

    def lies_within(self, requirement: Requirement) -> xr.DataArray:
        buses = self.market.bus_of(self.component)[self.names]
        return self.by_name(buses.isin(requirement.buses or self.market.buses))

    def counts_toward(self, requirement: Requirement) -> xr.DataArray:
        carriers = self.table["carrier"]
        named = self.names.isin(requirement.providers or self.names)
        admitted = self.by_name(carriers.isin(requirement.carriers or carriers) & named)
        is_near = self.lies_within(requirement) | requirement.deliverable
        return is_near & admitted & (~self.is_a(WIND) | requirement.wind)

    def may_provide(self, product: FirmProduct) -> xr.DataArray:
        """Where a participant can have MW that count toward some requirement of a product."""
        way, own = product.direction, (r for r in self.market.requirements if r.product == product)
        able = self.offers_in(way) | (self.starts_toward(way) & product.non_spinning)
        able = able | (self.is_a(WIND) & self.produces & ~self.energy_limited)
        able = able & (self.notice_minutes <= product.minutes(self.market.settings))
        if (hold := product.hold_hours) and hold > (product.block_hours or 0):
            able = able & ~(self.in_plant & (hold > self.market.hours))  # its plan shows no longer call
        able = able & ~(self.out.all("scenario") if self.out.ndim else self.out)
        return able & ~self.pinned & self.by_name(np.any([self.counts_toward(r) for r in own], axis=0))

    @cached_property
    def offers_reserve(self) -> xr.DataArray:
        return self.by_name(~np.isnan(list(self.offers.values())).all(axis=(0, 1)))

    @cached_property
    def ramps(self) -> dict[str, xr.DataArray]:
        """Limits per unit and snapshot for "up", "down", "start_up" and "shut_down". NaN is no limit."""
        return {key: self[f"ramp_limit_{key}"] for key in ("up", "down", "start_up", "shut_down")}

    def response_pu(self, ramp: str, minutes: float) -> xr.DataArray:
        """How far `p` can move within a response time, per unit. NaN is no limit."""
        own = self.ramps[ramp] * minutes / (60 * self.market.hours.where(self.market.hours > 0))
        if not self.in_plant.any():
            return own
        return xr.ufuncs.fmin(own, self.machine_ramp(ramp) * minutes / 60 / self.nominal)

    def machine_ramp(self, way: str) -> xr.DataArray:
        """MW an hour, or NaN. A machine with one power only starts and stops, which no ramp limits."""
        ramps = {
            m.name: getattr(m, f"ramp_{way}")
            for plant in self.market.plants.values()
            for m in plant.machines
            if m.lowest_power < m.highest_power
        }
        mw = self.by_name(np.array([ramps.get(name, np.inf) for name in self.names]))
        return mw.where(self.in_plant & (mw < np.inf))

    def raises_p(self, way: str) -> xr.DataArray:
        """Whether reserve in a direction raises `p`."""
        return self.produces == (way == "up")

    @cached_property
    def uncertain_limits(self) -> xr.DataArray:
        """Whether a limit on power or energy differs between scenarios."""
        differs = [self.market.differs(self.component, a, self.names) for a in _LIMITS if a in self.table]
        return self.by_name(np.any(differs, axis=0))

    @cached_property
    def pinned(self) -> xr.DataArray:
        """Where a set point leaves `p` no freedom in some scenario."""
        pinned = self.market.values(self.component, "p_set", self.names).notnull()
        for attr in ("p_dispatch_set", "p_store_set") if self.component == "StorageUnit" else ():
            pinned = pinned | (self.market.values(self.component, attr, self.names) > 0)
        return pinned.any("scenario")

    @cached_property
    def energy_limited(self) -> xr.DataArray:
        """Whether what it gives in one snapshot may be missing in another."""
        if self.component != "Generator":
            return self.by_name(self.stores | self.names.isin(self.store_bus.index))
        budget = ((self["e_sum_min"] > -np.inf) | (self["e_sum_max"] < np.inf)).any("snapshot")
        return budget | self.in_plant | self.names.isin([window.name for window in self.energy_windows])

    @cached_property
    def store_bus(self) -> pd.Series:
        """For each converter whose reserve draws on stores alone, their bus."""
        buses = backed_by_stores(self.market, self.component)
        return buses[buses.index.isin(self.names)].rename_axis("name")

    @cached_property
    def device(self) -> pd.Series:
        """Each one's own name, but the charger and the discharger of a battery share one."""
        device = self.names.to_series()
        if len(self.store_bus):
            is_free = ~(self.pinned.any("snapshot") | self.uncertain_limits | self.committable).to_series()
            buses = self.store_bus[is_free[self.store_bus.index]]
            sides = [buses, self.market.bus_of(self.component)[buses.index]]
            device[buses.index] = device[buses.index].groupby(sides).transform("first")
        return device

    @cached_property
    def energy_windows(self) -> list[EnergyWindow]:
        windows = []
        for k in numbers_of("energy", self.table.columns) if self.component == "Generator" else []:
            mwh, start, end = (
                self.market.array("Generator", f"{stem}{k}", self.names)[0, 0]
                for stem in ("energy", "energy_start", "energy_end")
            )
            end = np.where(np.isinf(end), len(self.market.snapshots), end)
            for i in np.flatnonzero(~np.isnan(mwh) & (self.kind == LSE).to_numpy()):
                windows.append(EnergyWindow(self.names[i], int(start[i]), int(end[i]), float(mwh[i])))
        return windows
