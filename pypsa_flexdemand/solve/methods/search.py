"""The search for the best whole-number decisions, and for a proof of how good they are.

Every step of a method either finds a solution of the whole problem, or solves a relaxation of it and so
raises the bound. The search ends as soon as the two are close enough.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.highs import SolverResult
from ...milp.lazy import LazySolver
from ...milp.presolve import Reduction, presolve
from ...milp.problem import Problem, Role
from ..gap import GapCriterion
from ..progress import Progress


class Unsolvable(Exception):
    """The problem is "infeasible" or "unbounded"."""


class Search:
    """Keeps the best solution of a problem and its best lower bound."""

    def __init__(
        self,
        problem: Problem,
        criterion: GapCriterion,
        budget: SolveBudget,
        progress: Progress,
        finishing: float = 0.0,
    ) -> None:
        """It leaves `finishing` seconds of the time limit unused, but only once it has a solution."""
        self.problem, self.criterion, self.budget, self.progress = problem, criterion, budget, progress
        self.finishing = finishing
        self.plans = problem.integer & (problem.columns["role"] == Role.PLAN)
        self.commitment = problem.integer & ~self.plans
        self.x: np.ndarray | None = None
        self.value, self.bound = np.inf, -np.inf
        self.allowance = 0.0
        self.outer: tuple[Search, Reduction, bool] | None = None

    def within(self, reduction: Reduction, *, proves: bool) -> Search:
        """A search of a smaller problem, whose solutions count here. So do its bounds, if it `proves`."""
        criterion = replace(self.criterion, utility=reduction.reduce(self.criterion.utility))
        inner = Search(reduction.problem, criterion, self.budget, Progress(), self.finishing)
        inner.outer, inner.bound = (self, reduction, proves), self.bound
        return inner

    @property
    def done(self) -> bool:
        return self.x is not None and self.value - self.bound <= self.allowance

    @property
    def over(self) -> bool:
        return self.done or self.budget.remaining() <= 0

    @property
    def completion_budget(self) -> SolveBudget:
        """An interrupted search still owes the solution that it was close to."""
        return SolveBudget() if self.x is None and self.budget.interrupted else self.budget

    def update_incumbent(self, x: np.ndarray | None = None, bound: float = -np.inf) -> None:
        if self.outer is not None:
            outer, reduction, proves = self.outer
            outer.update_incumbent(None if x is None else reduction.expand(x), bound if proves else -np.inf)
        if x is not None and (value := self.problem.value(x)) < self.value:
            self.x, self.value, self.allowance = x, value, self.criterion.allowance(value, x)
            self.budget.kept = self.finishing
        self.bound = max(self.bound, min(bound, self.value))
        self.progress.record(
            self.value, self.bound, 0 if self.x is None else self.criterion.gross(self.value, self.x)
        )

    def watch(self, x: np.ndarray | None, bound: float) -> bool:
        """Take what HiGHS has found so far, and say whether it should stop."""
        self.update_incumbent(x, bound)
        return self.over

    def record_proof(self, relaxation: SolverResult) -> None:
        if relaxation.status == "unbounded" or (relaxation.status == "infeasible" and self.x is None):
            raise Unsolvable(relaxation.status)
        self.update_incumbent(bound=relaxation.bound)

    def dispatch(self, x: np.ndarray | None, budget: SolveBudget) -> np.ndarray | None:
        """The best solution with the integers in x, which is kept if it is the best so far."""
        if x is None:
            return None
        rest = presolve(self.problem.fixed(self.problem.integer, x))
        if (found := solver_near(rest, x, budget).solve(rest.problem).x) is None:
            return None
        self.update_incumbent(rest.expand(found))
        return rest.expand(found)

    def halfway(self) -> float:
        """The moment at which half of the time that is left has passed."""
        return time.monotonic() + self.budget.remaining() / 2


def solver_near(
    reduction: Reduction, x: np.ndarray, budget: SolveBudget, *, near: bool = False
) -> LazySolver:
    """A solver for the reduced problem, with the rows that bind in x of the original."""
    solver = LazySolver(reduction.problem, budget)
    solver.add_binding_rows(reduction.restrict(x), near=near)
    return solver
