"""Search until the solution that is returned, and not one that a tolerance let pass, meets the gap.

A search may end on a solution that does not stand. A status of 1e-7 passes for "off", and yet lets a very
large unit produce; and the modes of storage are left out at first. Its bound holds all the same. So each
solution is dispatched exactly, and where that misses the gap the search runs again with what it lacked.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..milp.budget import SolveBudget
from ..milp.modes import choose_modes, with_modes
from ..milp.presolve import Reduction
from ..milp.problem import Role
from ..milp.refinement import resolve_rare_scenarios
from .compiled import CompiledModel
from .gap import GapCriterion
from .methods.search import Search
from .pricing.optimum import PricedSolution, price_and_break_ties
from .progress import Progress


@dataclass
class Rounds:
    compiled: CompiledModel
    reduction: Reduction
    criterion: GapCriterion
    budget: SolveBudget
    progress: Progress
    finishing: float  # seconds to keep for prices and the audit
    best: PricedSolution | None = None
    bound: float = -np.inf

    @property
    def done(self) -> bool:
        if self.best is None:
            return False
        x = self.reduction.restrict(self.best.x)
        return self.criterion.is_met(self.reduction.problem.value(x), x, self.bound)

    @property
    def proven(self) -> float:
        """The bound in currency. One that only rounding parts from the cost is the cost."""
        assert self.best is not None
        x, exact = self.reduction.restrict(self.best.x), replace(self.criterion, relative=0, absolute=0)
        value = self.reduction.problem.value(x)
        return (value if exact.is_met(value, x, self.bound) else self.bound) * self.compiled.money

    def run(self, method: Callable[[Search], None], *, with_all_modes: bool) -> None:
        problem, budget, is_tight = self.reduction.problem, self.budget, False
        is_mode = problem.columns["role"] == Role.MODE
        enforced = is_mode & with_all_modes
        while True:
            search = Search(
                with_modes(problem, enforced), self.criterion, budget, self.progress, self.finishing
            )
            search.update_incumbent(
                None if self.best is None else self.reduction.restrict(self.best.x), self.bound
            )
            method(search)
            self.bound = search.bound
            if search.x is None:
                return
            self.progress.step = "pricing and auditing"
            x = resolve_rare_scenarios(
                search.problem, search.x, self.compiled.market.probability.values, budget
            )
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

    def _dispatch(self, x: np.ndarray, enforced: np.ndarray) -> np.ndarray:
        """Keep the exact dispatch of x if it is the best so far, and return the modes that it needed."""
        problem = self.reduction.problem
        while True:
            variant = replace(self.reduction, problem=with_modes(problem, enforced))
            priced = price_and_break_ties(self.compiled, variant, x, SolveBudget())
            if priced is None:
                return enforced
            x, burning = choose_modes(problem, self.reduction.restrict(priced.x))
            if not (burning & ~enforced).any():
                break
            enforced = enforced | burning
        if self.best is None or problem.value(x) < self.compiled.problem.value(self.best.x):
            self.best = priced._replace(x=self.reduction.expand(x))
        return enforced
