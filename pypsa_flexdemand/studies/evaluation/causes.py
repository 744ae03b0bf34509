"""Why load is shed in a snapshot: what kept each MW that was left from it. A worker needs no PyPSA for it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...milp.presolve import Affine

RAN_OUT, LINE, RAMP, STORE, OTHER = "reserve ran out", "line full", "ramp bound", "store empty", "other"
_TIGHT = 1e-3  # MW, and the share of a transfer that a branch must carry to be in its way

Causes = dict[tuple[int, str, str], float]
"""MW shed by snapshot, cause, and the branch or provider at fault."""


class Suppliers(NamedTuple):
    """Providers and farms. Arrays are MW into the market over (snapshot, name)."""

    labels: Sequence[str]
    bus: np.ndarray
    has_limited_energy: np.ndarray
    output: Affine
    before: np.ndarray  # the output before the first snapshot, or NaN
    rises: np.ndarray  # the most from the snapshot before: while running, and from rest
    falls: np.ndarray  # likewise: while running, and to rest

    def at_ramp(self, x: np.ndarray) -> np.ndarray:
        """Where more output would break the ramp from the snapshot before, or that to the next."""
        now = self.output(x)
        before = np.vstack([self.before, now[:-1]])
        rising = now - before >= np.where(abs(before) > _TIGHT, *self.rises) - _TIGHT
        falling = before - now >= np.where(abs(now) > _TIGHT, *self.falls) - _TIGHT
        return rising | np.vstack([falling[1:], np.zeros_like(falling[:1])])


class Contingencies(NamedTuple):
    listed: np.ndarray
    factors: Sequence[np.ndarray]  # for each snapshot, over (branch, contingency)
    ratings: np.ndarray  # per unit of the usual limit


class Lines(NamedTuple):
    """The branches within the market. Arrays are over (snapshot, branch)."""

    labels: Sequence[str]
    incidence: sp.csr_array  # (branch, bus)
    susceptance: np.ndarray  # a link has that of a typical line, which is enough to tell where it leads
    flow: Affine
    loss: Affine  # which takes room too
    left: Affine  # the share that is in service
    limits: np.ndarray  # the lower and the upper one
    contingencies: Contingencies | None

    def in_the_way(
        self, flow: np.ndarray, loss: np.ndarray, left: np.ndarray, t: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The branches that are full, and for each the share of each bus's injection that would add to it."""
        each, (lower, upper) = sp.eye_array(len(flow), format="csr"), self.limits[:, t] * left
        full = [np.flatnonzero(flow - loss <= lower + _TIGHT), np.flatnonzero(flow + loss >= upper - _TIGHT)]
        loads = [-each[full[0]], each[full[1]]]
        if self.contingencies is not None:
            listed, factors, ratings = self.contingencies
            count = len(ratings)  # of lines and transformers, which come first
            after = flow[:count, None] + factors[t] * flow[listed]
            branch, lost = np.nonzero(
                (abs(after) >= (upper[:count] * ratings)[:, None] - _TIGHT) & (factors[t] != 0)
            )
            both = each[branch] + sp.diags_array(factors[t][branch, lost]) @ each[listed[lost]]
            full, loads = [*full, branch], [*loads, sp.diags_array(np.sign(after[branch, lost])) @ both]
        # A branch that is out carries a transfer only where there is no other way.
        flows = sp.diags_array(self.susceptance * left.clip(min=1e-6)) @ self.incidence
        laplacian = self.incidence.T @ flows + 1e-11 * sp.eye_array(flows.shape[1])
        shares = splu(sp.csc_array(laplacian)).solve((sp.vstack(loads) @ flows).toarray().T).T
        return np.concatenate(full), shares


@dataclass(frozen=True, eq=False)
class CauseFinder:
    suppliers: Suppliers
    lines: Lines | None
    island: np.ndarray  # of each bus

    def causes(self, x: np.ndarray, shed: np.ndarray, unused: np.ndarray) -> Causes:
        """`shed` is MW over (snapshot, bus), and `unused` is each supplier's up reserve or wind that is left.

        As much is put down to those MW as they could have served. For the rest, the reserve ran out.
        """
        found, suppliers = Counter[tuple[int, str, str]](), self.suppliers
        if not shed.any():
            return {}
        at_ramp, lines = suppliers.at_ramp(x), self.lines
        state = [] if lines is None else [meter(x) for meter in (lines.flow, lines.loss, lines.left)]
        for t in np.flatnonzero(shed.any(axis=1)).tolist():
            grid = None if lines is None else lines.in_the_way(state[0][t], state[1][t], state[2][t], t)
            for island in np.unique(self.island[shed[t] > 0]):
                short = shed[t] * (self.island == island)
                left = np.where((unused[t] > _TIGHT) & (self.island[suppliers.bus] == island), unused[t], 0)
                if short.sum() > left.sum() + _TIGHT or not left.any():
                    found[t, RAN_OUT, ""] += short.sum() - left.sum()
                for k in np.flatnonzero(left).tolist():
                    cause = RAMP, suppliers.labels[k]
                    if not at_ramp[t, k]:
                        own = STORE if suppliers.has_limited_energy[k] else OTHER, suppliers.labels[k]
                        cause = self._full_line(grid, suppliers.bus[k], short) or own
                    found[t, *cause] += left[k] * min(short.sum() / left.sum(), 1)
        return dict(found)

    def _full_line(
        self, grid: tuple[np.ndarray, np.ndarray] | None, bus: int, short: np.ndarray
    ) -> tuple[str, str] | None:
        """The one between a bus and the largest shortage, if some line bars the way to each shortage."""
        if self.lines is None or grid is None or not len(grid[0]):
            return None
        added = grid[1][:, [bus]] - grid[1]
        if added[:, short > 0].max(axis=0).min() <= _TIGHT:
            return None
        return LINE, self.lines.labels[grid[0][added[:, short.argmax()].argmax()]]
