"""A network read as a market: labelled arrays of its data, and who takes part."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from ...errors import InputError, listed
from ..attributes import (
    ASSETS,
    CIRCUITS_LOST,
    CONTINGENCY,
    OUT_BEFORE,
    OUTAGE,
    PASSIVE_BRANCHES,
    PROVIDERS,
    describe,
)
from ..kinds import INDUSTRY, SHEDDING, WIND
from ..network import columns_for, is_output, names_of, table_of, text_column
from ..plants.plant import Member, Plant, read_plants
from ..products import PRODUCTS, START
from ..scenarios import AVAILABILITY
from .couplings import Coupling, find_couplings
from .fleet import Fleet
from .requirements import FirmProduct, Requirement, requirements_of
from .round_trips import RoundTrips, find_round_trips
from .settings import read_settings
from .shedding import SheddingLimit, added_by_pypsa, shedding_limit

ONLY_SCENARIO = "base"
CONVERTERS = ("Link", "Process")
NOMINAL = dict.fromkeys(PROVIDERS, "p_nom") | {"Store": "e_nom"} | dict.fromkeys(PASSIVE_BRANCHES, "s_nom")


class Port(NamedTuple):
    """Where components meet a bus, and the MW that they put in there for each unit of their `p`."""

    bus: pd.Series
    injection: xr.DataArray


class Market:
    """The market on `n` over some snapshots. It caches what it reads, so make a new one after an edit.

    A network without scenarios has one, named "base". Inactive components are left out.
    """

    def __init__(self, n: pypsa.Network, snapshots: Sequence[Any] | pd.Index | None = None) -> None:
        if isinstance(n.snapshots, pd.MultiIndex):
            raise InputError("Investment periods are not covered. Take a day of one period with cut_day.")
        self.n = n
        self.settings = read_settings(n)
        self.positions = _positions(n, snapshots)
        self.snapshots = n.snapshots[self.positions].rename("snapshot")
        weights = n.scenario_weightings["weight"] if n.has_scenarios else pd.Series({ONLY_SCENARIO: 1.0})
        self.scenarios = weights.index.rename("scenario")
        self.probability = xr.DataArray(weights.to_numpy(float), coords=[self.scenarios])
        self.weight = self.over_snapshots(n.snapshot_weightings["objective"].to_numpy(float))
        # PyPSA takes the weighting of stores for the time that passes in a snapshot.
        self.hours = self.over_snapshots(n.snapshot_weightings["stores"].to_numpy(float))
        self.generator_hours = self.over_snapshots(n.snapshot_weightings["generators"].to_numpy(float))
        self._tables: dict[str, pd.DataFrame] = {}
        self._arrays: dict[tuple[str, str], np.ndarray] = {}
        self._blanks: dict[Hashable, xr.DataArray] = {}
        self._fleets: dict[Hashable, Fleet] = {}
        self._port_buses: dict[str, pd.DataFrame] = {}
        self._labels: dict[str, tuple[pd.Index, pd.Index, np.ndarray]] = {}

    def apply_branch_types(self) -> None:
        """Let PyPSA work out impedances, and the rating of a transformer of a standard type."""
        self.n.calculate_dependent_values()
        self._tables = {c: table for c, table in self._tables.items() if c not in PASSIVE_BRANCHES}
        self._arrays = {key: x for key, x in self._arrays.items() if key[0] not in PASSIVE_BRANCHES}

    def over_snapshots(self, value: float | np.ndarray) -> xr.DataArray:
        """The cleared part of a number or array that covers all the network's snapshots."""
        whole = np.broadcast_to(value, len(self.n.snapshots))
        return xr.DataArray(whole[self.positions], coords=[self.snapshots])

    def table(self, component: str) -> pd.DataFrame:
        """The static table of the active components."""
        if component not in self._tables:
            table = table_of(self.n, component)
            self._tables[component] = table[table["active"]] if "active" in table else table
        return self._tables[component]

    def with_role(self, component: str, role: str) -> pd.Index:
        table = self.table(component)
        return table.index[text_column(table, "market_role") == role]

    def static_rows(self, component: str) -> np.ndarray:
        """Positions in the static table, over (scenario, name)."""
        if component not in self._labels:
            everyone = names_of(self.n, component)
            columns = columns_for(self.n, everyone)
            rows = self.n.components[component].static.index.get_indexer(columns)
            for scenario, name in columns[rows < 0]:
                raise InputError(f"{component} {name!r} is missing from scenario {scenario!r}. Use n.add.")
            self._labels[component] = everyone, columns, rows
        return self._labels[component][2].reshape(len(self.scenarios), -1)

    def array(self, component: str, attr: str, names: pd.Index, *, all_snapshots: bool = False) -> np.ndarray:
        """An attribute over (scenario, snapshot, name), whether it is static or a series. It is read-only."""
        values, count = (
            self.compact(component, attr, names, all_snapshots=all_snapshots),
            len(self.n.snapshots),
        )
        shape = len(self.scenarios), count if all_snapshots else len(self.positions), len(names)
        return np.broadcast_to(values, shape)

    def compact(
        self, component: str, attr: str, names: pd.Index, *, all_snapshots: bool = False
    ) -> np.ndarray:
        """As `array`, with one scenario where all agree and one snapshot where it is static."""
        if (component, attr) not in self._arrays:
            values = self._read(component, attr)
            self._arrays[component, attr] = values if _differs(values).any() else values[:1].copy()
        values = self._arrays[component, attr][:, :, self._labels[component][0].get_indexer(names)]
        return values if all_snapshots or values.shape[1] == 1 else values[:, self.positions]

    def _read(self, component: str, attr: str) -> np.ndarray:
        c, ours = self.n.components[component], describe(component, attr)
        rows, columns = self.static_rows(component).ravel(), self._labels[component][1]
        static = _floats(c.static[attr], component, attr)[rows] if attr in c.static else np.nan
        values = np.broadcast_to(static, (1, len(columns)))
        if ours:
            values = np.where(np.isnan(values), float(ours.default), values)
        series = c.dynamic.get(attr)
        if series is not None and len(series.columns):
            if series.columns.nlevels != columns.nlevels or not series.columns.is_unique:
                layout = "(scenario, name)" if self.n.has_scenarios else "name"
                raise InputError(f"{c.list_name}_t.{attr} needs one column for each {layout}.")
            found = series.columns.get_indexer(columns)
            data = _floats(series.reindex(self.n.snapshots), component, attr)
            values = np.where(found >= 0, data[:, found], values)
        return values.reshape(
            len(values), len(self.scenarios), len(columns) // len(self.scenarios)
        ).transpose(1, 0, 2)

    def labelled(self, data: np.ndarray, names: pd.Index) -> xr.DataArray:
        """An array over (scenario, snapshot, name), (snapshot, name) or (name).

        Its labels are copied from an earlier one, which is several times as fast as indexing them anew.
        """
        if (key := (data.ndim, names.dtype, *names.tolist())) not in self._blanks:
            coords = [self.scenarios, self.snapshots, names.rename("name")][-data.ndim :]
            self._blanks[key] = xr.DataArray(np.broadcast_to(0.0, data.shape), coords=coords)
        return self._blanks[key].copy(deep=False, data=data)

    def values(self, component: str, attr: str, names: pd.Index) -> xr.DataArray:
        return self.labelled(self.array(component, attr, names), names)

    def expected(self, component: str, attr: str, names: pd.Index) -> xr.DataArray:
        return self.labelled(self._mean(self.array(component, attr, names)), names)

    def expectation(self, values: xr.DataArray) -> xr.DataArray:
        """The mean over the scenarios, free of rounding where they agree."""
        data = values.transpose("scenario", ...)
        return data.isel(scenario=0, drop=True).copy(deep=False, data=self._mean(data.values))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            mean = np.tensordot(self.probability.values, values, 1)
        return np.where((values == values[0]).all(0), values[0], mean)

    def differs(self, component: str, attr: str, names: pd.Index) -> np.ndarray:
        """For each name, whether the attribute differs between scenarios."""
        return _differs(self.compact(component, attr, names))

    def inputs(self, component: str) -> list[str]:
        c = self.n.components[component]
        static = c.static.select_dtypes(["number", "bool"]).columns
        series = [attr for attr, table in c.dynamic.items() if len(table.columns)]
        return [attr for attr in dict.fromkeys([*static, *series]) if not is_output(c, attr)]

    @cached_property
    def buses(self) -> pd.Index:
        """The buses that form the market."""
        table = self.table("Bus")
        return table.index[table["carrier"].isin(self.settings.market_carriers)].rename("bus")

    def ports(self, component: str, names: pd.Index) -> Iterator[Port]:
        table = self.table(component).loc[names]
        if component not in CONVERTERS:
            yield Port(table["bus"], self.values(component, "sign", names))
            return
        for port in self.n.components[component].ports:
            if component == "Process":
                injection = self.values(component, f"rate{port}", names)
            elif port == "0":
                injection = -xr.ones_like(self.values(component, "p_nom", names))
            else:
                injection = self.values(component, "efficiency" + ("" if port == "1" else port), names)
            bus = text_column(table, f"bus{port}")
            yield Port(bus, injection.where(xr.DataArray(bus.to_numpy() != "", dims="name"), 0))

    def port_buses(self, component: str) -> pd.DataFrame:
        """The bus at each port of each component, or "" where it has no such port."""
        if component not in self._port_buses:
            table = self.table(component)
            branch = component in (*CONVERTERS, *PASSIVE_BRANCHES)
            columns = [f"bus{port}" for port in self.n.components[component].ports] if branch else ["bus"]
            self._port_buses[component] = pd.DataFrame({c: text_column(table, c) for c in columns})
        return self._port_buses[component].copy(deep=False)

    def on_market(self, component: str) -> pd.Index:
        """Components with a port at a market bus."""
        bus = self.bus_of(component)
        return bus.index[bus != ""]

    def bus_of(self, component: str) -> pd.Series:
        """Each component's first bus on the market, or "" if it has none."""
        buses = self.port_buses(component)
        at_market = buses.isin(set(self.buses)).to_numpy()
        first = buses.to_numpy()[np.arange(len(buses)), at_market.argmax(axis=1)]
        return pd.Series(np.where(at_market.any(axis=1), first, ""), index=buses.index, dtype=object)

    def transmission(self, component: str) -> pd.Index:
        """Branches whose every port is at a market bus."""
        buses = self.port_buses(component)
        return buses.index[buses.isin({*self.buses, ""}).all(axis=1)]

    @cached_property
    def island(self) -> pd.Series:
        """For each market bus, the first bus of its island: all that lines and links connect it to."""
        graph = nx.Graph()
        graph.add_nodes_from(self.buses)
        for component in (*PASSIVE_BRANCHES, *CONVERTERS):
            for ends in self.port_buses(component).to_numpy():
                nx.add_path(graph, [bus for bus in ends if bus in self.buses])
        first: dict[str, str] = {}
        for buses in nx.connected_components(graph):
            first |= dict.fromkeys(buses, min(buses, key=self.buses.get_loc))
        return pd.Series(first, dtype=object).reindex(self.buses)

    @property
    def risk(self) -> dict[str, float]:
        """PyPSA's `alpha` and `omega`, or nothing without a risk preference."""
        return self.n.risk_preference or {}

    def by_bus(self, values: xr.DataArray, bus: pd.Series) -> xr.DataArray:
        """Sum values over `name` into the market's buses, leaving out those elsewhere."""
        data = values.transpose(..., "name")
        at = self.buses.get_indexer(bus)
        members = np.flatnonzero(at >= 0)
        adding = sp.csr_array((np.ones(len(members)), (members, at[members])), (len(at), len(self.buses)))
        total = data.values.reshape(math.prod(data.shape[:-1]), len(at)) @ adding
        return xr.DataArray(
            total.reshape(*data.shape[:-1], len(self.buses)),
            coords=[*(data.indexes[d] for d in data.dims[:-1]), self.buses],
        )

    def by_island(self, by_bus: xr.DataArray) -> xr.DataArray:
        return by_bus.groupby(xr.DataArray(self.island.to_numpy(), [self.buses], name="island")).sum()

    @cached_property
    def load_by_bus(self) -> xr.DataArray:
        return self.by_bus(self.load, self.table("Load")["bus"][self.load.indexes["name"]])

    @cached_property
    def load(self) -> xr.DataArray:
        """MW drawn by each Load on the market, industries' base load included."""
        names = self.on_market("Load")
        return -self.values("Load", "sign", names) * self.values("Load", "p_set", names).fillna(0)

    @cached_property
    def sheddable_load(self) -> xr.DataArray:
        names = self.load.indexes["name"].difference(self.industries, sort=False)
        return self.by_bus(self.load.sel(name=names).clip(min=0), self.table("Load")["bus"][names])

    @cached_property
    def industries(self) -> pd.Index:
        return self.with_role("Load", INDUSTRY)

    @cached_property
    def shedding(self) -> pd.Series:
        """The bus of each generator that stands for load shedding."""
        names = self.with_role("Generator", SHEDDING).intersection(self.on_market("Generator"), sort=False)
        return self.table("Generator")["bus"][names.append(self.pypsa_shedding)]

    @cached_property
    def pypsa_shedding(self) -> pd.Index:
        """Those of PyPSA's `add_load_shedding`. One that holds an offer of reserve is a unit instead."""
        names = added_by_pypsa(self.n).intersection(self.on_market("Generator"), sort=False)
        offers = [self.array("Generator", product.offer, names) for product in PRODUCTS]
        return names[np.isnan(offers).all(axis=(0, 1, 2))]

    @cached_property
    def shedding_to_mw(self) -> xr.DataArray:
        """MW shed for each unit of `p`."""
        return self.values("Generator", "sign", self.shedding.index)

    @cached_property
    def shedding_limit(self) -> SheddingLimit:
        return shedding_limit(self)

    @cached_property
    def is_plain(self) -> bool:
        """One scenario and nothing declared, so that the optimum must be PyPSA's own."""
        if len(self.scenarios) > 1 or self.requirements or self.settings.max_expected_shedding < np.inf:
            return False
        for component in (*PROVIDERS, "Load"):
            table = self.table(component)
            if (text_column(table, "market_role") != "").any():
                return False
            for attr in self.inputs(component):
                ours = describe(component, attr)
                if (
                    ours
                    and pd.isna(ours.default)
                    and not np.isnan(self.compact(component, attr, table.index)).all()
                ):
                    return False
        return True

    @cached_property
    def is_rigid(self) -> bool:
        """Whether all must run as scheduled, since nothing can give way to a provider that gives more."""
        links = (self.net_injection(c, self.transmission(c)) for c in CONVERTERS if len(self.transmission(c)))
        return not (
            any(fleet.offers_in(way).any() for fleet in self.fleets.values() for way in ("down", START))
            or len(self.farms) + len(self.shedding) > 0
            or self.has_outages
            or self.differs("Load", "p_set", self.table("Load").index).any()
            or any(gain.any() for gain in links)
        )

    def with_outages(self, component: str) -> pd.Index:
        """Those that are out of service in some scenario, now or earlier, since a repair has its effects."""
        c, names = self.n.components[component], self.table(component).index
        found = np.zeros(len(names), dtype=bool)
        if OUTAGE in c.static or OUTAGE in c.dynamic:
            until = self.positions if component in PASSIVE_BRANCHES else slice(self.positions[-1] + 1)
            out = self.compact(component, OUTAGE, names, all_snapshots=True)
            found |= (out[:, until] if out.shape[1] > 1 else out).any(axis=(0, 1))
        if OUT_BEFORE in c.static:
            found |= self.compact(component, OUT_BEFORE, names).any(axis=(0, 1))
        return names[found]

    def is_out(self, component: str, names: pd.Index) -> xr.DataArray:
        """Where they are wholly out, over (scenario, snapshot, name). Just False if none ever is."""
        if not self.with_outages(component).isin(names).any():
            return xr.DataArray(False)
        return self.in_service(component, names) == 0

    def circuits(self, component: str, names: pd.Index) -> np.ndarray:
        """How many outages take all of each: 1, or more for parallel circuits. It may be a fraction."""
        if component not in PASSIVE_BRANCHES:
            return np.ones(len(names))
        count, at_once = (self.compact(component, a, names)[0, 0] for a in ("num_parallel", CIRCUITS_LOST))
        return np.where(np.isfinite(count) & (count > at_once), count / at_once.clip(min=1), 1).round(9)

    def in_service(self, component: str, names: pd.Index) -> xr.DataArray:
        """The share of each that its outages leave, over (scenario, snapshot, name)."""
        return (1 - self.values(component, OUTAGE, names).round() / self.circuits(component, names)).clip(
            min=0
        )

    @cached_property
    def has_contingencies(self) -> bool:
        tables = {c: self.table(c) for c in PASSIVE_BRANCHES if CONTINGENCY in self.table(c)}
        return any(self.compact(c, CONTINGENCY, table.index).any() for c, table in tables.items())

    @cached_property
    def has_outages(self) -> bool:
        return any(len(self.with_outages(component)) for component in ASSETS)

    @cached_property
    def couplings(self) -> list[Coupling]:
        return find_couplings(self)

    @cached_property
    def round_trips(self) -> list[RoundTrips]:
        return find_round_trips(self)

    @cached_property
    def plants(self) -> dict[str, Plant]:
        """One for each industry."""
        return read_plants(self)

    @cached_property
    def plant_members(self) -> dict[str, Member]:
        """The processes and machines of all plants."""
        return {member.name: member for plant in self.plants.values() for member in plant.members}

    @cached_property
    def flexible_plants(self) -> set[str]:
        """Those with a process or a machine that offers reserve."""
        fleet = self.fleets["Generator"] if self.plant_members else None
        return (
            set(fleet.only(fleet.in_plant & fleet.offers_reserve).table.get("industry", ()))
            if fleet
            else set()
        )

    @cached_property
    def fleets(self) -> dict[str, Fleet]:
        """The participants that hold a schedule, by component."""
        fleets = {}
        for component in PROVIDERS:
            if self.table(component).empty:
                continue
            names = self.on_market(component)
            if component == "Generator":
                names = names.difference(self.shedding.index, sort=False)
            if component in CONVERTERS:
                names = names.difference(self.transmission(component), sort=False)
            names = names[(self.net_injection(component, names) != 0).any(["scenario", "snapshot"]).values]
            if len(names):
                fleets[component] = self.fleet_of(component, names)
        return fleets

    def fleet_of(self, component: str, names: pd.Index) -> Fleet:
        """The same names give the same fleet, and so what it has worked out already."""
        if (key := (component, *names.tolist())) not in self._fleets:
            self._fleets[key] = Fleet(self, component, names)
        return self._fleets[key]

    @cached_property
    def farms(self) -> pd.Index:
        generators = self.fleets.get("Generator")
        return pd.Index([], name="name") if generators is None else generators.of_kind(WIND).names

    @cached_property
    def uncertain_generators(self) -> pd.Index:
        """Those whose availability differs between scenarios, on the market or off it."""
        names = self.table("Generator").index
        return names[self.differs(*AVAILABILITY, names)]

    @cached_property
    def spread(self) -> xr.DataArray:
        """The standard deviations of the wind and of the loads, added up over (snapshot, bus), in MW."""
        farms = self.farms
        size, least, sign = (self.values("Generator", a, farms) for a in ("p_nom", "p_nom_min", "sign"))
        size = size.clip(min=least * self.values("Generator", "p_nom_extendable", farms)) * abs(sign)
        parts = []
        for component, mw in (("Generator", self.values(*AVAILABILITY, farms) * size), ("Load", self.load)):
            deviation = self.expectation((mw - self.expectation(mw)) ** 2).fillna(0) ** 0.5
            parts.append(self.by_bus(deviation.round(9), self.table(component)["bus"][mw.indexes["name"]]))
        return parts[0] + parts[1]

    def net_injection(self, component: str, names: pd.Index) -> xr.DataArray:
        """MW into the market, at all ports together, for each unit of `p`."""
        parts = [
            port.injection.where(xr.DataArray(port.bus.isin(self.buses).to_numpy(), dims="name"), 0)
            for port in self.ports(component, names)
        ]
        return sum(parts[1:], parts[0])

    @cached_property
    def requirements(self) -> list[Requirement]:
        return requirements_of(self.n, self.over_snapshots)

    @cached_property
    def firm_products(self) -> list[FirmProduct]:
        return list(dict.fromkeys(requirement.product for requirement in self.requirements))

    def shedding_within(self, requirement: Requirement) -> pd.Index:
        return self.shedding.index[self.shedding.isin(requirement.buses or self.buses)]


def _positions(n: pypsa.Network, snapshots: Any) -> np.ndarray:
    if snapshots is None:
        return np.arange(len(n.snapshots))
    wanted = pd.Index(snapshots if pd.api.types.is_list_like(snapshots) else [snapshots])
    positions = n.snapshots.get_indexer(wanted)
    if (positions < 0).any():
        raise InputError(
            f"The network has no snapshot {listed(wanted[positions < 0])}. Take from n.snapshots."
        )
    if not len(positions) or (np.diff(positions) <= 0).any():
        raise InputError("Give at least one snapshot, each once and in the order of n.snapshots.")
    return positions


def _differs(values: np.ndarray) -> np.ndarray:
    return ~((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))).all(axis=(0, 1))


def _floats(table: pd.Series | pd.DataFrame, component: str, attr: str) -> np.ndarray:
    try:
        return table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        cells = table if isinstance(table, pd.Series) else table.T.stack()
        wrong = cells[pd.to_numeric(cells, errors="coerce").isna() & cells.notna()]
        name = wrong.index.get_level_values("name")[0]
        raise InputError(f"{component} {name!r}: {attr} is {wrong.iloc[0]!r}. Give a number.") from None
