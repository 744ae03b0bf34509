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
    grid = Grid(decisions)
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

    def __init__(self, decisions: Decisions) -> None:
        market = self.market = decisions.market
        self.labels: list[str] = []
        none = np.zeros((len(market.snapshots), 0))
        rooms, impedances, self.ends = [np.array([none, none])], [none], []
        for fleet, ends, limits, can_move, impedance in corridors(market):
            columns = len(self.labels) + np.arange(len(fleet.names))
            self.ends += [(market.buses.get_indexer(end.bus), columns, end.gain.values) for end in ends]
            self.labels += list(decisions.branch_labels[fleet.component][fleet.names])
            flow = market.expectation(decisions.get(fleet.component, "p", fleet.names))
            size = market.expectation(decisions.capacity(fleet.component, fleet.names))
            lower, upper = ((limit.per_unit * size).fillna(limit.fixed) for limit in limits)
            rooms.append(
                np.array([(mw.clip(min=0).where(can_move, 0)) for mw in (flow - lower, upper - flow)])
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
        is_plain = is_held & has_room & (self.market.island.nunique() == 1)
        for t in np.flatnonzero(~is_plain & (wanted.sum(axis=0) > _NOTHING)).tolist():
            found.mw[t], found.branch[t] = self._stranded(calls, 1 if way == "up" else -1, t)
        return found

    def _laws(self, call: Call, sign: int, t: int) -> sp.sparray:
        """Balances and the voltage law, over the share that arrives, the answers, angles and flows."""
        buses, count = len(self.market.buses), len(self.labels)
        arriving = sp.csr_array((buses, count))
        for at, columns, gain in self.ends:
            arriving += sp.csr_array((gain[t, at >= 0], (at[at >= 0], columns[at >= 0])), arriving.shape)
        is_passive = np.isfinite(self.impedance[t])
        drops = sp.diags_array(np.nan_to_num(self.impedance[t]), format="csr")
        balances = [sp.csr_array(-call.appears[t][:, None]), sp.eye_array(buses), None, sign * arriving]
        return sp.block_array([balances, [None, None, arriving.T.tocsr()[is_passive], drops[is_passive]]])

    def _stranded(self, calls: Sequence[Call], sign: int, t: int) -> tuple[float, str]:
        """An LP with the columns of `_laws` for each call, and then the room that each product takes."""
        buses, count, products = len(self.market.buses), len(self.labels), {call.product for call in calls}
        each, both_ways = sp.eye_array(count), sp.eye_array(2 * count)
        flows = sp.hstack([sp.csr_array((2 * count, 1 + 2 * buses)), sp.vstack([-each, each])])
        belongs = np.array([[1.0 * (call.product == own) for own in sorted(products)] for call in calls])
        within_own = [sp.block_diag([flows] * len(calls)), -sp.kron(belongs, both_ways)]
        limits = sp.block_array([within_own, [None, sp.kron(np.ones((1, len(products))), both_ways)]])
        room = np.append(np.zeros(2 * count * len(calls)), self.room[:, t].ravel().clip(max=1e9))
        laws = sp.block_diag([self._laws(call, sign, t) for call in calls], format="csr")
        laws.resize(laws.shape[0], limits.shape[1])
        cost, bounds = np.zeros(laws.shape[1]), np.tile([0, np.inf], (laws.shape[1], 1))
        for k, call in enumerate(calls):
            first, angles = k * flows.shape[1], k * flows.shape[1] + 1 + buses
            cost[first], bounds[first:angles, 1] = -call.appears[t].sum(), [1, *call.held[t]]
            bounds[angles : angles + buses + count, 0] = -np.inf
        answer = linprog(cost, limits, room, laws, np.zeros(laws.shape[0]), bounds)
        if not answer.success:
            raise RuntimeError(f"The delivery of reserve could not be checked: {answer.message}")
        worth = -answer.ineqlin.marginals[len(room) - 2 * count :]
        branch = self.labels[worth.argmax() % count] if worth.max(initial=0) > 1e-6 else NO_BRANCH
        return max(answer.fun - cost.sum(), 0), branch
