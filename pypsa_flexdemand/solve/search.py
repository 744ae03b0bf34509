"""The search for the best whole-number decisions, and for a proof of how good they are."""

from __future__ import annotations

from typing import Any

import numpy as np

from .goal import Goal
from .highs import Answer, Control
from .lazy import LazySolver
from .problem import Problem, Role
from .progress import Progress

LEAN = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
    "mip_allow_restart": False,
}


class Unsolvable(Exception):
    """The problem is "infeasible" or "unbounded"."""


class Search:
    """Keeps the best solution of a problem and its best lower bound."""

    def __init__(self, problem: Problem, goal: Goal, control: Control, progress: Progress) -> None:
        self.problem, self.goal, self.control, self.progress = problem, goal, control, progress
        self.solver = LazySolver(problem, control)
        self.x: np.ndarray | None = None
        self.value, self.bound = np.inf, -np.inf
        self.allowance = 0.0

    @property
    def done(self) -> bool:
        return self.x is not None and self.value - self.bound <= self.allowance

    def note(self, x: np.ndarray | None = None, bound: float = -np.inf) -> None:
        if x is not None and (value := self.problem.value(x)) < self.value:
            self.x, self.value, self.allowance = x, value, self.goal.allowance(value, x)
        self.bound = max(self.bound, bound)
        if self.x is not None:
            self.progress.cost = self.value
            self.progress.gap = max(self.value - self.bound, 0) / max(
                self.goal.gross(self.value, self.x), 1e-6
            )

    def relax(self) -> None:
        lp = self._proven(self.solver.solve(self.problem.relaxed()))
        if lp.x is not None:
            self.solver.expect(lp.x)
            self.allowance = self.goal.allowance(lp.bound, lp.x)
            self.note(None if self.problem.integer.any() else lp.x)

    def run(self) -> None:
        problem = self.problem
        self.relax()
        plan = problem.integer & (problem.columns["role"] == Role.PLAN)
        if plan.any() and (problem.integer & ~plan).any():
            first = self._proven(self.solver.solve(problem.relaxed(plan), self._options(0.5)))
            if first.x is not None:
                self._solve(problem.fixed(problem.integer & ~plan, first.x), 0.5, False)
        while not self.done and self.control.remaining() > 0:
            if self._proven(self._solve(problem, 0.999, True)).status == "stopped":
                break

    def _options(self, share: float) -> dict[str, Any]:
        return LEAN | {"mip_rel_gap": 0.0, "mip_abs_gap": self.allowance * share}

    def _solve(self, variant: Problem, share: float, proves: bool) -> Answer:
        def watcher(x: np.ndarray | None, bound: float) -> bool:
            self.note(x, bound if proves else -np.inf)
            return self.done

        answer = self.solver.solve(variant, self._options(share), self.x if proves else None, watcher)
        self.note(answer.x)
        return answer

    def _proven(self, answer: Answer) -> Answer:
        if answer.status in ("infeasible", "unbounded"):
            raise Unsolvable(answer.status)
        self.note(bound=answer.bound)
        return answer
