"""How much of a call for reserve can arrive, worked out from a result's decisions alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from scipy.optimize import linprog

from ..market.data.calls import call_shares, corridors
from ..market.data.requirements import Requirement
from .decisions import Decisions, joined
from .derived import counted, required

_NOTHING = 1e-3  # MW
NO_BRANCH = ""  # where no branch leads to the call at all


class Call(NamedTuple):
    """Arrays are MW over (snapshot, bus)."""

    product: str
    appears: np.ndarray
    held: np.ndarray


class Stranded(NamedTuple):
    mw: np.ndarray  # in each snapshot
    branch: np.ndarray  # the label of the one that is most in the way


def held_at_buses(decisions: Decisions, requirement: Requirement) -> np.ndarray:
    market = decisions.market
    parts = (
        market.by_bus(decisions.toward(fleet, requirement), market.bus_of(component)[fleet.names])
        for component, fleet in market.fleets.items()
    )
    return sum(part.transpose("snapshot", "bus") for part in parts).values.clip(min=0)  # type: ignore[union-attr]


def undeliverable_reserve(decisions: Decisions) -> pd.DataFrame:
    """For each ordinary requirement that is called alone, the MW that count and cannot arrive."""
    market, levels, found = decisions.market, ["requirement", "branch"], {}
    ordinary = [requirement for requirement in market.requirements if not requirement.deliverable]
    if not ordinary or len(market.buses) == 1:
        return joined(market, [], levels)
    grid = Grid(decisions, with_losses=False)
    for requirement in ordinary:
        mw = counted(decisions, requirement).clip(0, required(decisions, requirement))
        call = Call("", (call_shares(market, requirement) * mw).values, held_at_buses(decisions, requirement))
        stranded = grid.stranded([call], requirement.direction)
        for branch in dict.fromkeys(stranded.branch[stranded.mw > 10 * _NOTHING]):
            found[requirement.name, branch] = stranded.mw * (stranded.branch == branch)
    tables = [pd.DataFrame(found, market.snapshots).rename_axis(columns=levels)] if found else []
    return joined(market, tables, levels)


class Grid:
    """The branches within the market, with the room that the expected dispatch leaves on each."""

    def __init__(self, decisions: Decisions, *, with_losses: bool) -> None:
        market = self.market = decisions.market
        self.labels: list[str] = []
        none = np.zeros((len(market.snapshots), 0))
        rooms, impedances, self.has_losses = [np.array([none, none])], [none], False
        self.ends: dict[str, list[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]] = {"up": [], "down": []}
        for corridor in corridors(market):
            fleet, ends, limits, can_move, impedance = corridor
            columns = len(self.labels) + np.arange(len(fleet.names))
            self.has_losses |= with_losses and bool(np.sum([end.gain for end in ends], axis=0).any())
            for way, found in self.ends.items():
                for bus, *gains in corridor.gains(way if with_losses else None):
                    found.append((market.buses.get_indexer(bus), columns, [x.values for x in gains]))
            self.labels += list(decisions.branch_labels[fleet.component][fleet.names])
            flow = market.expectation(decisions.get(fleet.component, "p", fleet.names))
            size = market.expectation(decisions.capacity(fleet.component, fleet.names))
            lower, upper = ((limit.per_unit * size).fillna(limit.fixed) for limit in limits)
            loss = market.expectation(decisions.get(fleet.component, "loss", fleet.names))
            rooms.append(
                np.array(
                    [((mw - loss).clip(min=0).where(can_move, 0)) for mw in (flow - lower, upper - flow)]
                )
            )
            impedances.append(
                (np.nan * flow if impedance is None else xr.where(can_move, impedance, np.nan)).values
            )
        self.room, self.impedance = np.concatenate(rooms, axis=2), np.hstack(impedances)

    def stranded(self, calls: Sequence[Call], way: str) -> Stranded:
        """Calls of different products come together, and those of one product in turn."""
        wanted = np.array([call.appears.sum(axis=1) for call in calls])
        found = Stranded(np.zeros(wanted.shape[1]), np.full(wanted.shape[1], NO_BRANCH, dtype=object))
        is_held = (np.array([call.held.sum(axis=1) for call in calls]) >= wanted - _NOTHING).all(axis=0)
        has_room = self.room.min(axis=(0, 2), initial=np.inf) >= 2 * wanted.sum(axis=0)
        is_plain = is_held & has_room & (self.market.island.nunique() == 1 and not self.has_losses)
        for t in np.flatnonzero(~is_plain & (wanted.sum(axis=0) > _NOTHING)).tolist():
            found.mw[t], found.branch[t] = self._stranded(calls, way, t)
        return found

    def _laws(self, call: Call, way: str, t: int) -> sp.sparray:
        """Balances and the voltage law, over the share that arrives, answers, angles, and falls and rises."""
        buses, count = len(self.market.buses), len(self.labels)
        falling, rising = sp.csr_array((buses, count)), sp.csr_array((buses, count))
        for at, columns, gains in self.ends[way]:
            place = at[at >= 0], columns[at >= 0]
            less, more = (sp.csr_array((x[t, at >= 0], place), rising.shape) for x in gains)
            falling, rising = falling + less, rising + more
        is_passive, sign = np.isfinite(self.impedance[t]), 1 if way == "up" else -1
        drops = sp.diags_array(np.nan_to_num(self.impedance[t]), format="csr")[is_passive]
        appears, angles = sp.csr_array(-call.appears[t][:, None]), rising.T.tocsr()[is_passive]
        balances = [appears, sp.eye_array(buses), None, sign * falling, sign * rising]
        return sp.block_array([balances, [None, None, angles, -drops, drops]])

    def _stranded(self, calls: Sequence[Call], way: str, t: int) -> tuple[float, str]:
        """An LP with the columns of `_laws` for each call, and then the room that each product takes."""
        buses, count, products = len(self.market.buses), len(self.labels), {call.product for call in calls}
        both_ways = sp.eye_array(2 * count)
        flows = sp.hstack([sp.csr_array((2 * count, 1 + 2 * buses)), both_ways])
        belongs = np.array([[1.0 * (call.product == own) for own in sorted(products)] for call in calls])
        within_own = [sp.block_diag([flows] * len(calls)), -sp.kron(belongs, both_ways)]
        limits = sp.block_array([within_own, [None, sp.kron(np.ones((1, len(products))), both_ways)]])
        room = np.append(np.zeros(2 * count * len(calls)), self.room[:, t].ravel().clip(max=1e9))
        laws = sp.block_diag([self._laws(call, way, t) for call in calls], format="csr")
        laws.resize(laws.shape[0], limits.shape[1])
        cost, bounds = np.zeros(laws.shape[1]), np.tile([0, np.inf], (laws.shape[1], 1))
        for k, call in enumerate(calls):
            first, angles = k * flows.shape[1], k * flows.shape[1] + 1 + buses
            cost[first], bounds[first:angles, 1] = -call.appears[t].sum(), [1, *call.held[t]]
            bounds[angles : angles + buses, 0] = -np.inf
        answer = linprog(cost, limits, room, laws, np.zeros(laws.shape[0]), bounds)
        if not answer.success:
            raise RuntimeError(f"The delivery of reserve could not be checked: {answer.message}")
        worth = -answer.ineqlin.marginals[len(room) - 2 * count :]
        branch = self.labels[worth.argmax() % count] if worth.max(initial=0) > 1e-6 else NO_BRANCH
        return max(answer.fun - cost.sum(), 0), branch
