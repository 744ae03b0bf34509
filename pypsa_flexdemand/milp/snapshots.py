"""An LP without the rows that join its snapshots, as a small warm LP for each.

Together those take a fraction of the whole's time. Their bases form a dual feasible one for the whole.
With prices in place of the rows left out, their costs add up to a bound (a Lagrangian relaxation).
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import highspy
import numpy as np

from .highs import UNSCALED, Basis, Highs, SolverResult
from .links import LINKING, row_snapshots
from .problem import Problem
from .threads import run_all

if TYPE_CHECKING:
    from .lazy import LazySolver

_BASIS_ROUNDS = 4  # of adding line limits; the whole LP adds any that are still missing


class Snapshots:
    """Rows, prices and duals are the solver's own. `owner` is each row's snapshot."""

    def __init__(self, solver: LazySolver, variant: Problem) -> None:
        core, self.solver, self.snapshot = solver.core(variant), solver, variant.columns["snapshot"]
        self.owner = row_snapshots(core.matrix, self.snapshot)
        self.columns = {t: np.flatnonzero(self.snapshot == t) for t in np.unique(self.snapshot)}
        self.blocks = {
            t: Highs(core.with_rows(self.owner == t).with_columns(own), solver.budget, UNSCALED)
            for t, own in self.columns.items()
        }

    def solve(self, variant: Problem, prices: np.ndarray, rounds: float = np.inf) -> SolverResult:
        """`prices` may lack the latest rows. After so many `rounds`, x may still overload a line."""
        self._take_new_rows()
        core = self.solver.core(variant)
        prices = np.pad(prices, (0, len(self.owner) - len(prices)))
        side = np.where(prices > 0, core.row_lower, core.row_upper)
        prices = np.where((self.owner == LINKING) & np.isfinite(side), prices, 0)
        cost, charged = core.cost - prices @ core.matrix, prices @ np.where(prices != 0, side, 0)
        for t, own in self.columns.items():
            self.blocks[t].set_costs(cost[own])
            self.blocks[t].change_bounds(np.arange(len(own)), core.lower[own], core.upper[own])
        x, duals, changed = np.zeros(len(cost)), {}, list(self.blocks)
        for done in itertools.count(1):
            answers = run_all([self.blocks[t] for t in changed], self.solver.budget)
            for t, answer in zip(changed, answers, strict=True):
                if answer.x is None:
                    return answer
                x[self.columns[t]], duals[t] = answer.x, answer.duals
            with_flows = self.solver.with_flows(x)
            if done == rounds:
                break
            self.solver.add_limits(with_flows)
            if not (changed := self._take_new_rows()):
                break
        prices = np.pad(prices, (0, len(self.owner) - len(prices)))
        for t, own_duals in duals.items():
            prices[self.owner == t] = own_duals
        return SolverResult("optimal", with_flows, core.offset + charged + cost @ x, prices)

    def _take_new_rows(self) -> list[int]:
        """Those that the solver has added since. Returns their snapshots."""
        matrix, lower, upper = self.solver.rows_from(len(self.owner))
        added = row_snapshots(matrix, self.snapshot)
        self.owner, changed = np.append(self.owner, added), [t for t in self.blocks if (added == t).any()]
        for t in changed:
            own = added == t
            self.blocks[t].add_rows(matrix[own][:, self.columns[t]], lower[own], upper[own])
        return changed


def basis_by_snapshot(solver: LazySolver, variant: Problem) -> Basis | None:
    snapshots = Snapshots(solver, variant)
    if snapshots.solve(variant, np.empty(0), _BASIS_ROUNDS).x is None:
        return None
    column_status = np.empty(len(variant.cost), dtype=object)
    row_status = np.full(len(snapshots.owner), highspy.HighsBasisStatus.kBasic, dtype=object)
    for t, highs in snapshots.blocks.items():
        own = highs.basis().statuses
        column_status[snapshots.columns[t]], row_status[snapshots.owner == t] = own.col_status, own.row_status
    whole = highspy.HighsBasis()
    whole.col_status, whole.row_status, whole.alien = list(column_status), list(row_status), False
    whole.valid = True
    return Basis(whole, len(row_status))
