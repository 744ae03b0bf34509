"""Set up the meters of a held first stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ...market.attributes import EMERGENCY_RATING, PASSIVE_BRANCHES
from ...market.data.fleet import UNLIMITED, Fleet
from ...market.data.initial import initial_state
from ...market.data.loss_curves import loss_curves
from ...market.data.market import CONVERTERS
from ...market.data.sectors import limited_providers
from ...market.data.security import Branches
from ...market.linear import Linear, total
from ...market.scenarios import AVAILABILITY
from ...milp.presolve import Affine
from ...milp.problem import indicator
from ...model.builder import PREFIX
from ...model.outages import outage_steps
from ...results.derived import sized, start_direction
from .causes import CauseFinder, Contingencies, Lines, Suppliers
from .held_stage import HeldFirstStage
from .measures import Dispatcher, LossMeter, Meters


class Metering:
    """Each meter gives MW over (snapshot, name), with the names of several components side by side."""

    def __init__(self, stage: HeldFirstStage) -> None:
        self.stage, self.market, self.planned = stage, stage.market, stage.planned
        self.b, self.none = stage.compiled.builder, np.zeros((len(stage.market.snapshots), 0))
        offering = (fleet.only(fleet.offers_reserve) for fleet in self.market.fleets.values())
        self.providers = [fleet for fleet in offering if len(fleet.names)]

    def meters(self, dispatcher: Dispatcher) -> Meters:
        stage, market, b, wind = self.stage, self.market, self.b, self.market.farms
        deviations, unused, starts = [], [], [self.none]
        for fleet in self.providers:
            more = b.second_stage(fleet.component, "p", fleet.names) - b.first_stage(fleet, "schedule")
            more = (more + b.outage(fleet) * self.planned.first_stage(fleet, "schedule")) * fleet.injection
            held = self.planned.reserve_with_starts(fleet, "up")
            deviations.append(more)
            unused.append((1 - b.outage(fleet)) * held - more)
            starts.append(start_direction(self.planned, fleet).transpose("snapshot", "name").values)
        available = self.planned.capacity("Generator", wind) * abs(market.net_injection("Generator", wind))
        unpatched = available * market.values(*AVAILABILITY, wind) * ~wind.isin(stage.farms)
        spilled = Linear.of(unpatched * ~market.is_out("Generator", wind)) - self._produced(wind)
        to_mw = abs(market.net_injection("Generator", stage.farms)).values[0]
        return Meters(
            dispatcher,
            stage.compiled.cost_unit,
            stage.steering_price,
            market.hours.values,
            self._meter([self._produced(market.shedding.index)]),
            self._meter([spilled]),
            to_mw,
            indicator(wind.get_indexer(stage.farms), len(wind)),
            self._meter(deviations),
            np.hstack(starts),
            self._meter(unused),
            [
                indicator(self._buses(fleets), len(market.buses))
                for fleets in (
                    [Fleet(market, "Generator", market.shedding.index)],
                    [self._farms],
                    self.providers,
                )
            ],
            self._cause_finder() if len(market.shedding) else None,
            self._loss_meter(),
        )

    def _loss_meter(self) -> LossMeter | None:
        market, losses = self.market, self.market.settings.transmission_losses
        if not losses or not (curves := loss_curves(market, losses)):
            return None
        kinds = {component: market.table(component).index for component in curves}
        count = max(curve.shape[1] for curve in curves.values())
        padded = [  # with further segments that are 0
            np.pad(curve[:, :, 0], [(0, 0), (0, count - curve.shape[1]), (0, 0), (0, 0)])
            + np.zeros((len(self.none), 1))
            for curve in curves.values()
        ]
        return LossMeter(
            self._meter([self.b.second_stage(c, "s", names) for c, names in kinds.items()]),
            self._meter([self._loss(c, names) for c, names in kinds.items()]),
            self._meter([self._left(c, names) for c, names in kinds.items()]),
            *np.concatenate(padded, axis=3),
        )

    def _loss(self, component: str, names: pd.Index) -> Linear:
        if self.b.has_losses and component in PASSIVE_BRANCHES:
            return self.b.second_stage(component, "loss", names)
        return Linear.of(self.market.labelled(np.zeros(len(names)), names))

    @property
    def _farms(self) -> Fleet:
        return self.market.fleet_of("Generator", self.market.farms)

    def _meter(self, parts: Sequence[Linear]) -> Affine:
        count = len(self.none)
        own = [self.stage.compiled.affine(self._in_snapshots(part)) for part in parts]
        own.append(Affine(sp.csr_array((0, len(self.stage.compiled.problem.cost))), self.none))
        ends = np.cumsum([part.constant.size for part in own])
        rows = [
            np.arange(end - a.constant.size, end).reshape(count, a.constant.shape[1])
            for end, a in zip(ends, own, strict=True)
        ]
        matrix = sp.vstack([part.matrix for part in own], format="csr")[np.hstack(rows).ravel()]
        return self.stage.reduction.reduce(Affine(matrix, np.hstack([part.constant for part in own])))

    def _in_snapshots(self, mw: Linear) -> Linear:
        axes = {"scenario": self.market.scenarios, "snapshot": self.market.snapshots, "name": mw.axes["name"]}
        return mw.over(axes).at("scenario", 0)

    def _produced(self, names: pd.Index) -> Linear:
        if names.empty:
            return Linear.of(self.market.values("Generator", "sign", names))
        return self.b.second_stage("Generator", "p", names) * abs(
            self.market.net_injection("Generator", names)
        )

    def _buses(self, fleets: Sequence[Fleet]) -> np.ndarray:
        buses = [bus for fleet in fleets for bus in self.market.bus_of(fleet.component)[fleet.names]]
        return self.market.buses.get_indexer(buses)

    def _cause_finder(self) -> CauseFinder:
        fleets = [*self.providers, *[self._farms] * bool(len(self.market.farms))]
        ramps, before = [np.zeros((4, *self.none.shape))], [np.zeros(0)]
        for fleet in fleets:
            size = self.planned.capacity(fleet.component, fleet.names)[0] * abs(fleet.injection)
            limits = [sized(fleet.ramps[key], size).values for key in ("up", "start_up", "down", "shut_down")]
            limits[1::2] = [
                np.where(fleet.committable, own, usual)
                for own, usual in zip(limits[1::2], limits[::2], strict=True)
            ]
            swapped = [limits[2], limits[2], limits[0], limits[0]]  # less consumption is more output
            ramps.append(np.where(fleet.produces.values, limits, swapped))
            p = np.nan if fleet.stores else initial_state(fleet, continued=True).p.values[0]
            before.append(p * fleet.injection.values[0])
        rises, falls = np.split(np.concatenate(ramps, axis=2), 2)
        suppliers = Suppliers(
            [label for fleet in fleets for label in self.planned.labels[fleet.component][fleet.names]],
            self._buses(fleets),
            np.array(
                [
                    name in limited
                    for f in fleets
                    for limited in [limited_providers(f).names]
                    for name in f.names
                ]
            ),
            self._meter([self.b.second_stage(f.component, "p", f.names) * f.injection for f in fleets]),
            np.concatenate(before),
            rises,
            falls,
        )
        return CauseFinder(suppliers, self._lines(), self.market.island.factorize()[0])

    def _lines(self) -> Lines | None:
        market, branches = self.market, Branches(self.market)
        kinds = {c: names for c in (*PASSIVE_BRANCHES, *CONVERTERS) if len(names := market.transmission(c))}
        if not kinds:
            return None
        flows, limits, ends = [], [], []
        for component, names in kinds.items():
            is_passive, size = component in PASSIVE_BRANCHES, self.planned.capacity(component, names)[0]
            flows.append(self.b.second_stage(component, "s" if is_passive else "p", names))
            upper = market.expected(component, "s_max_pu" if is_passive else "p_max_pu", names)
            lower = -upper if is_passive else market.expected(component, "p_min_pu", names)
            limits.append([sized(pu, size).values.clip(-UNLIMITED, UNLIMITED) for pu in (lower, upper)])
            ends.append(
                [market.buses.get_indexer(market.table(component)[end][names]) for end in ("bus0", "bus1")]
            )
        first, second = (indicator(buses, len(market.buses)) for buses in np.hstack(ends))
        impedance, contingencies = np.ones(first.shape[0]), None
        if count := len(branches.table):
            own = abs(branches.impedances()[0, 0])
            impedance[:count] = (own / (own.mean() or 1)).clip(min=1e-4)
        if market.has_contingencies:
            factors, topology = branches.outage_factors()
            ratings = branches.stacked(market.values, EMERGENCY_RATING)[0, 0]
            contingencies = Contingencies(branches.listed(), [factors[k] for k in topology[0]], ratings)
        return Lines(
            [label for component in kinds for label in self.planned.branch_labels[component]],
            first - second,
            1 / impedance,
            self._meter(flows),
            self._meter([self._loss(c, names) for c, names in kinds.items()]),
            self._meter([self._left(c, names) for c, names in kinds.items()]),
            np.concatenate(limits, axis=2),
            contingencies,
        )

    def _left(self, component: str, names: pd.Index) -> Linear:
        """The share of each branch that is in service."""
        whole = Linear.of(self.market.labelled(np.ones(len(names)), names))
        if (failing := self.market.with_outages(component)).empty:
            return whole
        steps = (self.b.m[PREFIX + family] for family, *_ in outage_steps(self.market, component, failing))
        count = total((Linear.of(step) * (step.labels >= 0)).for_names(names) for step in steps)
        return whole - count / self.market.labelled(self.market.circuits(component, names), names)
