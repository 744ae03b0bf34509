"""Search until the solution that is returned, and not one that a tolerance let pass, meets the gap.

A search may end on a solution that does not stand. A status of 1e-7 passes for "off", and yet lets a very
large unit produce; and the modes of storage are left out at first. Its bound holds all the same. So each
solution is dispatched exactly, and where that misses the gap the search runs again with what it lacked.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.modes import Modes, with_modes
from ...milp.presolve import presolve
from ...milp.problem import Role
from ...milp.refinement import resolve_rare_scenarios
from ..instance import Instance
from ..pricing.optimum import PricedSolution, price_and_break_ties
from ..progress import Progress
from .search import Search


class Rounds:
    """`finishing` are the seconds to keep for prices and the audit, once there is a solution."""

    def __init__(self, instance: Instance, budget: SolveBudget, progress: Progress, finishing: float) -> None:
        self.instance, self.budget, self.progress, self.finishing = instance, budget, progress, finishing
        self.reduction = presolve(instance.problem)
        self.criterion = instance.reduced(self.reduction).criterion
        self.best: PricedSolution | None = None
        self.bound = -np.inf
        self.pricing_budget = SolveBudget()  # a solution is owed, however late

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.instance.problem.value(self.best.x)

    @property
    def done(self) -> bool:
        return self.best is not None and self.instance.criterion.is_met(self.value, self.best.x, self.bound)

    def run(
        self,
        method: Callable[[Search], None],
        *,
        with_all_modes: bool = False,
        start: np.ndarray | None = None,
    ) -> None:
        problem, budget, is_tight = self.reduction.problem, self.budget, False
        is_mode = problem.columns["role"] == Role.MODE
        enforced = is_mode & with_all_modes
        while True:
            search = Search(
                with_modes(problem, enforced), self.criterion, budget, self.progress, self.finishing
            )
            start = start if self.best is None else self.best.x
            search.update_incumbent(None if start is None else self.reduction.restrict(start), self.bound)
            method(search)
            self.bound = search.bound
            if search.x is None or self.done:
                return
            self.progress.step = "pricing and auditing"
            x = resolve_rare_scenarios(search.problem, search.x, self.instance.probability, budget)
            needed = self._dispatch(x, enforced)
            budget.kept *= self.best is not None
            if self.done or budget.remaining() <= 0:
                return
            if (needed & ~enforced).any():
                # Burning moves on to the next snapshot, so the second time the whole store gets its modes.
                again = np.intersect1d(
                    *(problem.columns["series"][m] for m in (enforced, needed & ~enforced))
                )
                enforced = needed | (is_mode & np.isin(problem.columns["series"], again))
            elif search.done and not is_tight:
                is_tight = True
                budget.tighten()
            else:
                return

    def solve_as_lp(self) -> bool:
        """An LP needs no search, since pricing solves it. Returns whether that has met the gap."""
        problem = with_modes(self.reduction.problem, np.zeros(len(self.reduction.problem.cost), dtype=bool))
        if problem.integer.any() or problem.hessian is not None:
            return False
        priced = price_and_break_ties(
            self.instance, replace(self.reduction, problem=problem), np.zeros(len(problem.cost)), self.budget
        )
        if priced is None:
            return False
        x, burning = Modes(self.reduction.problem).chosen(self.reduction.restrict(priced.x))
        self.bound = max(self.bound, problem.value(x))
        if not burning.any():
            self.best = priced._replace(x=self.reduction.expand(x))
        return self.done

    def _dispatch(self, x: np.ndarray, enforced: np.ndarray) -> np.ndarray:
        """Keep the exact dispatch of x if it is the best so far, and return the modes that it needed."""
        problem = self.reduction.problem
        while True:
            variant = replace(self.reduction, problem=with_modes(problem, enforced))
            priced = price_and_break_ties(self.instance, variant, x, self.pricing_budget)
            if priced is None:
                return enforced
            x, burning = Modes(problem).chosen(self.reduction.restrict(priced.x))
            if not (burning & ~enforced).any():
                break
            enforced = enforced | burning
        if problem.value(x) < self.value:
            self.best = priced._replace(x=self.reduction.expand(x))
        return enforced
