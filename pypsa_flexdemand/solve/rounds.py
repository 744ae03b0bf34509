"""Search until the solution that is returned, and not one that a tolerance let pass, meets the gap.

A search may end on a solution that does not stand. A status of 1e-7 passes for "off", and yet lets a very
large unit produce; and the modes of storage are left out at first. Its bound holds all the same. So each
solution is dispatched exactly, and where that misses the gap the search runs again with what it lacked.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .finish import Finished, finish
from .goal import Goal
from .highs import Control
from .matrices import Matrices
from .modes import choose_modes, with_modes
from .presolve import Reduction
from .problem import Role
from .progress import Progress
from .rare import redecided
from .search import Search


@dataclass
class Rounds:
    matrices: Matrices
    reduction: Reduction
    goal: Goal
    control: Control
    progress: Progress
    finishing: float  # seconds to keep for prices and the audit
    best: Finished | None = None
    bound: float = -np.inf

    @property
    def done(self) -> bool:
        if self.best is None:
            return False
        x = self.reduction.restrict(self.best.x)
        return self.goal.is_met(self.reduction.problem.value(x), x, self.bound)

    @property
    def proven(self) -> float:
        """The bound in currency. One that only rounding parts from the cost is the cost."""
        assert self.best is not None
        x, exact = self.reduction.restrict(self.best.x), replace(self.goal, relative=0, absolute=0)
        value = self.reduction.problem.value(x)
        return (value if exact.is_met(value, x, self.bound) else self.bound) * self.matrices.money

    def run(self, method: Callable[[Search], None], *, with_all_modes: bool) -> None:
        problem, control, is_tight = self.reduction.problem, self.control, False
        is_mode = problem.columns["role"] == Role.MODE
        enforced = is_mode & with_all_modes
        while True:
            search = Search(with_modes(problem, enforced), self.goal, control, self.progress, self.finishing)
            search.note(None if self.best is None else self.reduction.restrict(self.best.x), self.bound)
            method(search)
            self.bound = search.bound
            if search.x is None:
                return
            self.progress.step = "pricing and auditing"
            x = redecided(search.problem, search.x, self.matrices.market.probability.values, control)
            needed = self._dispatch(x, enforced)
            control.kept *= self.best is not None
            if self.done or control.remaining() <= 0:
                return
            if (needed & ~enforced).any():
                # Burning moves on to the next snapshot, so the second time the whole store gets its modes.
                again = np.intersect1d(
                    *(problem.columns["series"][m] for m in (enforced, needed & ~enforced))
                )
                enforced = needed | (is_mode & np.isin(problem.columns["series"], again))
            elif search.done and not is_tight:
                is_tight = True
                control.tighten()
            else:
                return

    def _dispatch(self, x: np.ndarray, enforced: np.ndarray) -> np.ndarray:
        """Keep the exact dispatch of x if it is the best so far, and return the modes that it needed."""
        problem = self.reduction.problem
        while True:
            variant = replace(self.reduction, problem=with_modes(problem, enforced))
            finished = finish(self.matrices, variant, x, Control())
            if finished is None:
                return enforced
            x, burning = choose_modes(problem, self.reduction.restrict(finished.x))
            if not (burning & ~enforced).any():
                break
            enforced = enforced | burning
        if self.best is None or problem.value(x) < self.matrices.problem.value(self.best.x):
            self.best = finished._replace(x=self.reduction.expand(x))
        return enforced
