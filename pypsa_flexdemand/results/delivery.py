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
    market, found = decisions.market, {}
    ordinary = [requirement for requirement in market.requirements if not requirement.deliverable]
    grid = Grid(decisions) if ordinary and len(market.buses) > 1 else None
    for requirement in ordinary if grid else ():
        mw = counted(decisions, requirement).clip(0, required(decisions, requirement))
        appears = (call_shares(market, requirement) * mw).values
        assert grid is not None
        stranded = grid.stranded(
            [Call("", appears, held_at_buses(decisions, requirement))], requirement.direction
        )
        for branch in dict.fromkeys(stranded.branch[stranded.mw > 10 * _NOTHING]):
            found[requirement.name, branch] = stranded.mw * (stranded.branch == branch)
    levels = ["requirement", "branch"]
    return joined(
        market, [pd.DataFrame(found, market.snapshots).rename_axis(columns=levels)] if found else [], levels
    )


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
        found = Stranded(np.zeros(len(self.impedance)), np.full(len(self.impedance), NO_BRANCH, dtype=object))
        wanted, is_one_island = (
            sum(call.appears.sum(axis=1) for call in calls),
            self.market.island.nunique() == 1,
        )
        for t in np.flatnonzero(np.asarray(wanted) > _NOTHING):
            has_room = is_one_island and self.room[:, t].min(initial=np.inf) >= 2 * np.asarray(wanted)[t]
            if not (
                has_room and all(call.held[t].sum() >= call.appears[t].sum() - _NOTHING for call in calls)
            ):
                found.mw[t], found.branch[t] = self._stranded(calls, 1 if way == "up" else -1, t)
        return found

    def _stranded(self, calls: Sequence[Call], sign: int, t: int) -> tuple[float, str]:
        """Columns: for each call the share that arrives, answers, angles and flows; then the room taken."""
        buses, count, products = len(self.market.buses), len(self.labels), list({c.product: 0 for c in calls})
        arriving = sp.csr_array((buses, count))
        for at, columns, gain in self.ends:
            arriving += sp.csr_array((gain[t, at >= 0], (at[at >= 0], columns[at >= 0])), arriving.shape)
        passive, each = np.isfinite(self.impedance[t]), sp.eye_array(count, format="csr")
        angles, drops = (
            arriving.T.tocsr()[passive],
            (sp.diags_array(np.nan_to_num(self.impedance[t])) @ each)[passive],
        )
        laws = sp.block_diag(
            [
                sp.block_array(
                    [
                        [sp.csr_array(-call.appears[t][:, None]), sp.eye_array(buses), None, sign * arriving],
                        [None, None, angles, drops],
                    ]
                )
                for call in calls
            ]
        )
        flows = sp.hstack([sp.csr_array((2 * count, 1 + 2 * buses)), sp.vstack([-each, each])])
        members = np.array([[call.product == product for product in products] for call in calls], dtype=float)
        both = sp.eye_array(2 * count)
        limits = sp.block_array(
            [
                [sp.block_diag([flows] * len(calls)), -sp.kron(members, both)],
                [None, sp.kron(np.ones((1, len(products))), both)],
            ]
        )
        rooms, free = 2 * count * len(products), np.full(buses + count, np.inf)
        mw = [call.appears[t].sum() for call in calls]
        answer = linprog(
            np.concatenate([*(np.append(-own, np.zeros(2 * buses + count)) for own in mw), np.zeros(rooms)]),
            limits if count else None,
            np.append(np.zeros(2 * count * len(calls)), self.room[:, t].ravel().clip(max=1e9))
            if count
            else None,
            sp.hstack([laws, sp.csr_array((laws.shape[0], rooms))]),
            np.zeros(laws.shape[0]),
            np.transpose(
                [
                    np.concatenate([*([np.zeros(1 + buses), -free] * len(calls)), np.zeros(rooms)]),
                    np.concatenate(
                        [*(x for c in calls for x in ([1], c.held[t], free)), np.full(rooms, np.inf)]
                    ),
                ]
            ),
        )
        if not answer.success:
            raise RuntimeError(f"The delivery of reserve could not be checked: {answer.message}")
        worth = -answer.ineqlin.marginals[-2 * count :] if count else np.zeros(1)
        return max(sum(mw) + answer.fun, 0), self.labels[
            worth.argmax() % count
        ] if worth.max() > 1e-6 else NO_BRANCH
