"""Solve an LP that is too large for the simplex method, by turns between its snapshots and the whole day.

Few columns join the snapshots: storage, mostly. With their rows priced, the snapshots give a bound, and with
the columns held, a solution. Most other columns have the same value in all those answers, such as a unit that
is never needed. With them fixed the whole day is a small LP, which gives the next prices and values to hold.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .budget import SolveBudget
from .highs import Highs, SolverResult
from .lazy import LazySolver
from .links import LINKING, row_snapshots
from .problem import Problem, Role
from .snapshots import Snapshots

_MOVED, _VIOLATION = 1e-7, 1e-5


class Alternation:
    """`proof` has the best bound and its duals, and `best` is the cheapest solution of `variant`."""

    def __init__(
        self, problem: Problem, budget: SolveBudget, x: np.ndarray | None, duals: np.ndarray
    ) -> None:
        """x and the duals are guesses."""
        self.variant, self.solver, entries = problem, LazySolver(problem, budget), abs(problem.matrix)
        is_link = row_snapshots(problem.matrix, problem.columns["snapshot"]) == LINKING
        self.joining = (is_link @ entries > 0) | np.isin(problem.columns["role"], [Role.PLAN, Role.MODE])
        # Whatever limits a joining column, such as its reserve, would distort the prices if it were fixed.
        limits = (entries @ self.joining > 0) & (problem.rows["role"] == Role.OTHER)
        self.free = (
            self.joining | (limits @ entries > 0) | (problem.columns["first_stage"] & (problem.cost == 0))
        )
        if x is not None:
            self.solver.add_binding_rows(x)
        self.guess, self.prices = np.zeros(len(problem.cost)) if x is None else x, self.solver.sources @ duals
        self.snapshots, self.proof = Snapshots(self.solver, problem), SolverResult("stopped")
        self.best: np.ndarray | None = None
        # The answer at whose values the columns that never move are fixed.
        self.first: np.ndarray | None = None
        self.joined_size = 0

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.variant.value(self.best)

    def price(self) -> None:
        answer = self._solve(self.variant)
        if answer.duals is not None and answer.bound > self.proof.bound:
            self.proof = replace(answer, duals=answer.duals @ self.solver.sources[: len(answer.duals)])

    def hold(self) -> None:
        held = self._nearest_trajectory()
        x = None if held is None else self._solve(self.variant.fixed(self.joining, held)).x
        if x is not None and self.variant.value(x) < self.value:
            self.best = x if self.variant.row_violations(x).max(initial=0) <= _VIOLATION else self.best

    def join(self, tolerance: float) -> bool:
        """Solve the whole day, roughly. False if that fails, or if nothing has changed since last time."""
        size = self.free.sum() + self.solver.matrix.shape[0]
        if self.first is None or size == self.joined_size:
            return False
        self.joined_size, core = size, self.solver.core(self.variant.fixed(~self.free, self.first))
        if (estimate := Highs(core, self.solver.budget).estimate(tolerance)) is None:
            return False
        self.guess, self.prices = self.solver.with_flows(estimate[0]), estimate[1]
        self.solver.add_binding_rows(self.guess)
        return True

    def fix_integers(self, integer: np.ndarray, x: np.ndarray) -> None:
        self.variant = self.variant.fixed(integer, np.round(x))
        self.guess, self.best, self.joined_size = x, None, 0
        self.proof = SolverResult("stopped")

    def _nearest_trajectory(self) -> np.ndarray | None:
        """The values of the joining columns that obey their own rows, and lie nearest to the guess."""
        variant, joining = self.variant, self.joining
        own = variant.with_rows(abs(variant.matrix) @ ~joining == 0)
        x = self.guess.clip(variant.lower, variant.upper)
        moves, activity = (
            sp.hstack([own.matrix[:, joining], -own.matrix[:, joining]], format="csr"),
            own.matrix @ x,
        )
        count = moves.shape[1]
        nearest = replace(
            own,
            cost=np.ones(count),
            lower=np.zeros(count),
            upper=np.concatenate([(variant.upper - x)[joining], (x - variant.lower)[joining]]),
            integer=np.zeros(count, dtype=bool),
            matrix=moves,
            row_lower=own.row_lower - activity,
            row_upper=own.row_upper - activity,
        )
        if (moved := Highs(nearest, self.solver.budget).run().x) is None:
            return None
        x[joining] += np.subtract(*moved.reshape(2, -1))
        return x

    def _solve(self, variant: Problem) -> SolverResult:
        answer = self.snapshots.solve(variant, self.prices)
        if answer.x is not None:
            self.first = answer.x if self.first is None else self.first
            self.free |= abs(answer.x - self.first) > _MOVED
            self.solver.add_binding_rows(answer.x)
        return answer
