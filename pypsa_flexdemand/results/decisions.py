"""What was decided, in PyPSA's own terms, and how that maps to and from a result's tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..market.attributes import AS_CALLED, AS_DISPATCHED, AS_SCHEDULED, PLAN_RECORDS
from ..market.data.fleet import Fleet
from ..market.data.market import CONVERTERS, NOMINAL, PASSIVE_BRANCHES, Market
from ..market.data.requirements import Requirement
from ..market.data.storage import LEVEL
from ..market.network import read_meta
from ..market.plants.plant import records_of
from ..market.products import DIRECTIONS, PRODUCTS, START, products_in

if TYPE_CHECKING:
    from .result import Result
_DECISIONS = {
    "Generator": ("p", "status"),
    "Link": ("p", "status"),
    "Process": ("p", "status"),
    "StorageUnit": ("p", "p_dispatch", "p_store", "spill", "state_of_charge"),
    "Store": ("p", "e"),
    "Line": ("p", "loss"),
    "Transformer": ("p", "loss", "phase_shift_opt"),
}
_LEVELS = {
    "schedule": ["name"],
    "commitment": ["name"],
    "reserves": ["product", "name"],
    "firm_reserves": ["product", "name"],
    "called_plan": ["name"],
    "reserve_calls": ["requirement", "bus"],
    "scheduled_storage": ["name"],
    "plant_schedule": ["record", "name"],
    "plant_dispatch": ["record", "scenario", "name"],
    "dispatch": ["scenario", "name"],
    "scenario_commitment": ["scenario", "name"],
    "storage": ["scenario", "name"],
    "shedding": ["scenario", "bus"],
    "flows": ["scenario", "name"],
    "operation": ["component", "attribute", "scenario", "name"],
}


class Slot(NamedTuple):
    """Where a result keeps one attribute of some components."""

    table: str
    component: str
    attr: str
    names: pd.Index
    labels: Sequence[str]
    prefix: tuple[str, ...] = ()
    scale: Any = 1.0  # from PyPSA's units to MW at the market, over (snapshot, name)

    @property
    def by_scenario(self) -> bool:
        return "scenario" in _LEVELS[self.table]

    def columns(self, scenarios: pd.Index) -> pd.Index:
        levels = [*([part] for part in self.prefix), *([scenarios] if self.by_scenario else []), self.labels]
        if len(levels) == 1:
            return pd.Index(self.labels, name="name")
        return pd.MultiIndex.from_product(levels, names=_LEVELS[self.table])


class Decisions:
    """Each decision over (scenario, snapshot, name); a first-stage one is the same in every scenario."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.capacities: dict[tuple[str, str], float] = {}
        self._values: dict[tuple[str, str], np.ndarray] = {}

    @classmethod
    def on_network(cls, market: Market) -> Decisions:
        decisions = cls(market)
        has_losses = bool(read_meta(market.n)["solved"].get("losses"))
        for slot in decisions.slots:
            component, attr, names = slot.component, slot.attr, slot.names
            if component in PASSIVE_BRANCHES and attr == "p":
                values = (market.array(component, "p0", names) - market.array(component, "p1", names)) / 2
            else:
                values = market.compact(component, attr, names) * (has_losses or attr != "loss")
            if attr == "status":  # PyPSA's is what it would be in service
                values = values * ~market.is_out(component, names).values
            decisions._set(slot, np.nan_to_num(values))
        for component, name in decisions.extendables:
            decisions.capacities[component, name] = market.table(component).at[
                name, f"{NOMINAL[component]}_opt"
            ]
        return decisions

    @classmethod
    def in_result(cls, market: Market, result: Result) -> Decisions:
        """Entries that the result lacks are NaN."""
        decisions = cls(market)
        for slot in decisions.slots:
            table = getattr(result, slot.table).reindex(index=market.snapshots)
            values = table.reindex(columns=slot.columns(market.scenarios)).to_numpy(float)
            decisions._set(
                slot, values.reshape(len(table), -1, len(slot.names)).transpose(1, 0, 2) / slot.scale
            )
        for first, further in decisions._further_shedding():
            column = market.table("Generator").index.get_loc(first)
            to_mw = market.shedding_to_mw.sel(name=first).values
            decisions._array("Generator", "p")[:, :, column] -= further / to_mw
        decisions.capacities = {key: result.capacities.get(key, np.nan) for key in decisions.extendables}
        return decisions

    def set_second_stage(self, read: Callable[[str, str, pd.Index], np.ndarray]) -> None:
        """`read` gives an attribute of some components, over (scenario, snapshot, name)."""
        for slot in (slot for slot in self.slots if slot.by_scenario):
            self._set(slot, read(slot.component, slot.attr, slot.names))

    def tables(self) -> dict[str, pd.DataFrame]:
        pieces: dict[str, list[pd.DataFrame]] = {table: [] for table in _LEVELS}
        for slot in self.slots:
            values = self.get(slot.component, slot.attr, slot.names).values
            values = (values if slot.by_scenario else values[:1]) * slot.scale
            for first, further in self._further_shedding() if slot.table == "shedding" else ():
                values[:, :, slot.names.get_loc(first)] += further
            values = values.transpose(1, 0, 2)
            columns = slot.columns(self.market.scenarios)
            pieces[slot.table].append(
                pd.DataFrame(values.reshape(len(values), -1), self.market.snapshots, columns)
            )
        return {name: joined(self.market, frames, _LEVELS[name]) for name, frames in pieces.items()}

    @property
    def shed(self) -> xr.DataArray:
        """MW that each generator for load shedding sheds."""
        return self.get("Generator", "p", self.market.shedding.index) * self.market.shedding_to_mw

    def _further_shedding(self) -> Iterator[tuple[str, np.ndarray]]:
        """`shedding` has a bus's total under its first generator, and `operation` each further part."""
        buses, shed = self.market.shedding, self.shed
        for name, bus in buses[buses.duplicated()].items():
            yield buses.index[buses == bus][0], shed.sel(name=name).values

    def get(self, component: str, attr: str, names: pd.Index) -> xr.DataArray:
        """A decision, with 0 for components that do not have it."""
        values = self.of(component, attr, names)
        values = np.broadcast_to(values, (len(self.market.scenarios), *values.shape[1:]))
        return self.market.labelled(values, names)

    def first_stage(self, fleet: Fleet, attr: str) -> xr.DataArray:
        return self.market.labelled(self.of(fleet.component, attr, fleet.names)[0], fleet.names)

    def of(self, component: str, attr: str, names: pd.Index) -> np.ndarray:
        """As `get`, without labels, and with one scenario for a first-stage decision."""
        return self._array(component, attr)[:, :, self.market.table(component).index.get_indexer(names)]

    def unless_out(self, fleet: Fleet) -> xr.DataArray:
        """`p`, with the schedule in its place during an outage."""
        p = self.get(fleet.component, "p", fleet.names)
        return p.where(~fleet.out, self.first_stage(fleet, "schedule")) if fleet.out.any() else p

    def reserve(self, fleet: Fleet, direction: str) -> xr.DataArray:
        """The MW held of all products in a direction."""
        held = [self.first_stage(fleet, product.held) for product in products_in(direction)]
        return sum(held[1:], held[0])

    def reserve_with_starts(self, fleet: Fleet, way: str) -> xr.DataArray:
        """The MW held up or down, with the non-spinning reserve that starts that way."""
        return self.reserve(fleet, way) + self.reserve(fleet, START) * fleet.starts_toward(way)

    def firm(self, fleet: Fleet, direction: str) -> xr.DataArray:
        """The MW that count toward the requirements of all products in a direction."""
        own = (self.first_stage(fleet, p.attr) for p in self.market.firm_products if p.direction == direction)
        return sum(own, 0 * self.first_stage(fleet, "schedule"))

    def toward(self, fleet: Fleet, requirement: Requirement) -> xr.DataArray:
        """Each provider's MW that count toward a requirement."""
        return fleet.counts_toward(requirement) * sum(self.first_stage(fleet, a) for a in requirement.attrs)

    def call(self, requirement: Requirement) -> xr.DataArray:
        """Of a deliverable requirement, the MW that can arrive at each bus."""
        return self.first_stage(Fleet(self.market, "Bus", self.market.buses), requirement.call_attr)

    def capacity(self, component: str, names: pd.Index) -> xr.DataArray:
        """The nominal size: as declared, or as built where it is extendable."""
        size = self.market.values(component, NOMINAL[component], names)
        built = np.array([self.capacities.get((component, name), np.nan) for name in names], dtype=float)
        return size.copy(data=np.where(np.isnan(built), size, built))

    def _array(self, component: str, attr: str) -> np.ndarray:
        """A first-stage decision is kept once, for all scenarios."""
        is_shared = (component, attr) in self._first_stage
        copies = 1 if is_shared else len(self.market.scenarios)
        shape = copies, len(self.market.snapshots), len(self.market.table(component))
        return self._values.setdefault((component, attr), np.zeros(shape))

    @cached_property
    def _first_stage(self) -> set[tuple[str, str]]:
        return {(slot.component, slot.attr) for slot in self.slots if not slot.by_scenario}

    def _set(self, slot: Slot, values: np.ndarray) -> None:
        columns = self.market.table(slot.component).index.get_indexer(slot.names)
        self._array(slot.component, slot.attr)[:, :, columns] = values if slot.by_scenario else values[:1]

    @cached_property
    def extendables(self) -> list[tuple[str, str]]:
        tables = {component: self.market.table(component) for component in NOMINAL}
        return [
            (c, name)
            for c, table in tables.items()
            for name in table.index[table[f"{NOMINAL[c]}_extendable"]]
        ]

    @cached_property
    def labels(self) -> dict[str, pd.Series]:
        """By component, the label of each participant and each load."""
        names = {component: fleet.names for component, fleet in self.market.fleets.items()}
        return _unique_labels(names | {"Load": self.market.on_market("Load")})

    @cached_property
    def branch_labels(self) -> dict[str, pd.Series]:
        return _unique_labels({c: self.market.transmission(c) for c in (*PASSIVE_BRANCHES, *CONVERTERS)})

    @cached_property
    def slots(self) -> list[Slot]:
        market = self.market
        slots = [slot for fleet in market.fleets.values() for slot in self._slots_of(fleet)]
        slots += self._slots_of_plants()
        slots += [
            Slot(
                "reserve_calls",
                "Bus",
                r.call_attr,
                market.buses.rename("name"),
                list(market.buses),
                (r.name,),
            )
            for r in market.requirements
            if r.deliverable
        ]
        first = market.shedding.drop_duplicates()
        to_mw = market.shedding_to_mw.sel(name=first.index).values
        slots.append(Slot("shedding", "Generator", "p", first.index, list(first), scale=to_mw))
        slots += [
            Slot("flows", c, "p", labels.index, list(labels)) for c, labels in self.branch_labels.items()
        ]
        for component, attrs in _DECISIONS.items():
            table = market.table(component)
            for attr in attrs if len(table) else ():
                names = table.index[table["committable"]] if attr == "status" else table.index
                for slot in slots:
                    if (slot.component, slot.attr) == (component, attr):
                        names = names.difference(slot.names, sort=False)
                slots.append(Slot("operation", component, attr, names, list(names), (component, attr)))
        return [slot for slot in slots if len(slot.names)]

    def _slots_of_plants(self) -> Iterator[Slot]:
        market = self.market
        plants = list(market.plants.values())
        called = [plant for plant in plants if market.requirements and plant.name in market.flexible_plants]
        for table, stage, prefix, own in (
            ("plant_schedule", AS_SCHEDULED, "", plants),
            ("plant_schedule", AS_CALLED, f"{AS_CALLED}_", called),
            ("plant_dispatch", AS_DISPATCHED, "", plants),
        ):
            for record, names in records_of(own).items():
                yield Slot(
                    table, PLAN_RECORDS[record], f"{stage}_{record}", names, list(names), (prefix + record,)
                )

    def _slots_of(self, fleet: Fleet) -> Iterator[Slot]:
        def slot(table: str, attr: str, who: Fleet = fleet, *prefix: str, scale: Any = 1.0) -> Slot:
            labels = list(self.labels[fleet.component][who.names])
            return Slot(table, fleet.component, attr, who.names, labels, prefix, scale)

        to_mw, units = abs(fleet.injection).values, fleet.only(fleet.committable)
        yield slot("schedule", "schedule", scale=to_mw)
        yield slot("dispatch", "p", scale=to_mw)
        yield slot("commitment", "commitment", units)
        yield slot("scenario_commitment", "status", units)
        for product in PRODUCTS:
            yield slot("reserves", product.held, fleet, product.name)
        if fleet.stores:
            yield slot("scheduled_storage", "scheduled_level", scale=to_mw)
            yield slot("storage", LEVEL[fleet.component], scale=to_mw)
        if self.market.requirements:
            attrs = {way: f"firm_{way}" for way in DIRECTIONS} | {
                p.label: p.attr for p in self.market.firm_products
            }
            for label, attr in attrs.items():
                yield slot("firm_reserves", attr, fleet, label)
            yield slot("called_plan", "called_plan", fleet.only(fleet.in_plant & fleet.offers_reserve))


def start_levels(market: Market, result: Result, component: str, names: pd.Index) -> pd.Series:
    """The level at which a result starts its cyclic stores; NaN for one that it lacks.

    The scenarios of a result from version 0.2 may differ in it. Then it is the schedule's, or their mean.
    """
    ends = result.operation.iloc[-1]
    ends = ends[ends.index.droplevel(["scenario", "name"]).isin([(component, LEVEL[component])])]
    weights = result.probabilities[ends.index.get_level_values("scenario")].to_numpy()
    levels = (ends * weights).groupby(level="name").sum().reindex(names)
    scheduled = names.intersection(market.on_market(component), sort=False)
    levels[scheduled] = Decisions.in_result(market, result).get(component, "scheduled_level", scheduled)[
        0, -1
    ]
    return levels


def joined(market: Market, frames: list[pd.DataFrame], levels: list[str]) -> pd.DataFrame:
    """Tables side by side, grouped by their outer levels so that pandas can select by those quickly."""
    frames = [frame for frame in frames if len(frame.columns)]
    if not frames:
        empty = pd.MultiIndex.from_arrays([[]] * len(levels), names=levels)
        return pd.DataFrame(
            index=market.snapshots, columns=empty if levels[1:] else empty.levels[0], dtype=float
        )
    table = pd.concat(frames, axis=1) + 0.0  # turns -0.0 into 0.0
    if len(levels) == 1:
        return table
    codes, uniques = zip(
        *(pd.factorize(table.columns.get_level_values(level)) for level in levels), strict=True
    )
    table.columns = pd.MultiIndex(levels=uniques, codes=codes, names=levels)
    return table.iloc[:, np.lexsort(codes[::-1])]


def _unique_labels(names: dict[str, pd.Index]) -> dict[str, pd.Series]:
    taken: set[str] = set()
    labels = {}
    for component, index in names.items():
        labels[component] = pd.Series(
            [f"{name} ({component})" if name in taken else name for name in index], index=index, dtype=object
        )
        taken |= set(labels[component])
    return labels
