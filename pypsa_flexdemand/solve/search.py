"""The search for the best whole-number decisions, and for a proof of how good they are.

Every step either finds a solution of the whole problem, or solves a relaxation of it and so raises the
bound. The search ends as soon as the two are close enough.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from .bands import banded
from .clustering import bands_by_price, bands_by_rank
from .goal import Goal
from .highs import PLAIN_MIP, QUICK_START, Answer, Control
from .lazy import LazySolver
from .presolve import Reduction, presolve
from .problem import Problem, Role
from .progress import Progress
from .rounding import nearest_plans, replanned
from .tree import Tree
from .uncertainty import Uncertainty

LARGE = 60_000  # columns, from which the scenarios are first taken in bands
BAND_COUNTS = (5, 8, 12, 18, 27, 40)
TREE_SOLVES = 300
_FEW_COMMITMENTS = 600
_HUGE = 150_000  # columns, from which a dispatch with fractional plans takes longer than it is worth


class Unsolvable(Exception):
    """The problem is "infeasible" or "unbounded"."""


class Dispatch(NamedTuple):
    x: np.ndarray
    rows: np.ndarray  # of the full problem
    duals: np.ndarray


class Search:
    """Keeps the best solution of a problem and its best lower bound."""

    def __init__(
        self, problem: Problem, goal: Goal, control: Control, progress: Progress, finishing: float = 0.0
    ) -> None:
        """It leaves `finishing` seconds of the time limit unused, but only once it has a solution."""
        self.problem, self.goal, self.control, self.progress = problem, goal, control, progress
        self.finishing = finishing
        self.plans = problem.integer & (problem.columns["role"] == Role.PLAN)
        self.commitment = problem.integer & ~self.plans
        self.x: np.ndarray | None = None
        self.value, self.bound = np.inf, -np.inf
        self.allowance = 0.0

    @property
    def done(self) -> bool:
        return self.x is not None and self.value - self.bound <= self.allowance

    @property
    def over(self) -> bool:
        return self.done or self.control.remaining() <= 0

    @property
    def _finishing(self) -> Control:
        """An interrupted search still owes the solution that it was close to."""
        return Control() if self.x is None and self.control.interrupted else self.control

    def note(self, x: np.ndarray | None = None, bound: float = -np.inf) -> None:
        if x is not None and (value := self.problem.value(x)) < self.value:
            self.x, self.value, self.allowance = x, value, self.goal.allowance(value, x)
            self.control.kept = self.finishing
        self.bound = max(self.bound, min(bound, self.value))
        if self.x is not None:
            self.progress.cost = self.value
            self.progress.gap = max(self.value - self.bound, 0) / max(
                self.goal.gross(self.value, self.x), 1e-6
            )

    def run(self, uncertainty: Uncertainty) -> None:
        if len(self.problem.cost) > LARGE and len(uncertainty.probability) > 3 and self.commitment.any():
            self._search_in_bands(uncertainty)
        if not self.over:
            self._search_whole()

    def relax(self) -> Tree:
        """Solve the relaxation, at the root of a tree over the commitment."""
        self.progress.step = "solving the relaxation"
        solver = LazySolver(self.problem, self.control)
        if self.x is not None:
            solver.expect(self.x)
        tree = Tree(solver, self.problem.relaxed(self.plans))
        self._note_proof(tree.root)
        if self.x is None and tree.root.x is not None:
            self.allowance = self.goal.allowance(tree.root.bound, tree.root.x)
        return tree

    def _search_whole(self) -> None:
        tree = self.relax()
        if tree.root.status == "failed":
            self._close_gap(tree)
        if tree.root.x is None or self.done:
            return
        share = 0.5 if self.plans.any() else 0.99  # of the allowance; the rest is for rounding the plans
        self.progress.step = "committing units"
        tree.grow(share * self.allowance, TREE_SOLVES, self._halfway())
        self._note_proof(Answer("infeasible" if tree.bound == np.inf else "optimal", bound=tree.bound))
        if tree.best is not None:
            self._complete(tree.best)
        if self.x is not None and not self.over:
            tree.resume_nodes(self.value)
            self.note(bound=tree.bound)
        for x in (tree.root.x, tree.best) if not self.over else ():
            if x is not None:
                tree.solver.expect(x, near=True)
        if self.x is not None and tree.best is not None:  # now the cost of rounding is known
            share = float(np.clip(0.99 - 2 * (self.value - tree.best_value) / self.allowance, share, 0.99))
        if not self.over and self.plans.any() and tree.best_value - tree.bound > share * self.allowance:
            x = self._commit_with_highs(tree, share)
            if x is not None:
                self._complete(x)
        self._close_gap(tree)

    def _close_gap(self, tree: Tree) -> None:
        """HiGHS on the whole problem, within what the tree has not ruled out."""
        self.progress.step = "closing the gap"
        asked = np.inf
        while not self.over and self.allowance < asked:  # a better solution can make the allowance smaller
            asked, remainder = self.allowance, tree.remainder(self.problem, self.value)
            answer = tree.solver.solve(remainder, self._options(0.99), self.x, self._watch)
            self.note(answer.x)
            if answer.status == "infeasible" and self.x is not None:
                self.note(bound=self.value)  # nothing cheaper is left
            self._note_proof(answer)

    def _commit_with_highs(self, tree: Tree, share: float) -> np.ndarray | None:
        """Solve with the plans relaxed, which bounds the whole problem."""
        self.progress.step = "committing units with HiGHS"
        with self.control.until(self._halfway()):
            answer = tree.solver.solve(
                tree.problem, self._options(share), tree.best, lambda _, bound: self._watch(None, bound)
            )
        self._note_proof(answer)
        return answer.x

    def _search_in_bands(self, uncertainty: Uncertainty) -> None:
        """Take a bound and a commitment from ever finer bands, chosen by the prices of the last dispatch."""
        scenarios, prices = len(uncertainty.probability), np.zeros_like(uncertainty.surplus)
        for count in (3, *(count for count in BAND_COUNTS if count < scenarios)):
            if self.over:
                return
            self.progress.step = f"bounding on {count} bands of scenarios"
            if count == 3:
                band = bands_by_rank(uncertainty.surplus)
            else:
                band = bands_by_price(uncertainty.surplus, prices, uncertainty.probability, count)
            small = banded(self.problem.relaxed(self.plans), band, uncertainty.probability)
            if small is None:
                return
            solver = LazySolver(small.problem, self.control)
            if self.x is not None:
                solver.expect(small.mean @ self.x)
            relaxed = solver.solve(small.problem.relaxed())
            if relaxed.status == "unbounded":
                return
            self._note_proof(relaxed)
            if relaxed.x is None or self.over:
                return
            self.progress.step = f"committing units on {count} bands of scenarios"
            x = self._dive(small.problem, relaxed.x)
            dispatch = None if x is None else self._dispatch_all_scenarios(x[small.column])
            if dispatch is not None:
                prices = uncertainty.prices(dispatch.rows, dispatch.duals)

    def _dispatch_all_scenarios(self, x: np.ndarray) -> Dispatch | None:
        """Solve the whole problem with the commitment in x, and with whole plans near its own."""
        self.progress.step = "dispatching all scenarios"
        control = self._finishing
        if self.plans.any() and len(x) < _HUGE and (relaxed := self._dispatch(x, control, self.commitment)):
            x = relaxed.x
        return self._dispatch(nearest_plans(self.problem, x, control), control)

    def _dive(self, problem: Problem, x: np.ndarray) -> np.ndarray | None:
        """A good commitment for the plans in x.

        The first dive keeps what is already whole in x, to have a solution soon. Later ones may also start
        small units in place of a fraction of a large one, which takes longer and costs less.
        """
        kept = problem.columns["role"] == Role.PLAN
        if self.x is None:
            kept |= problem.integer & _is_whole(x)
        near = presolve(problem.fixed(kept, x))
        tree = Tree(self._solver_for(near, x, self.control), near.problem)
        tree.grow(0, 0, self._halfway())
        return None if tree.best is None else near.expand(tree.best)

    def _complete(self, x: np.ndarray) -> None:
        """Turn a solution with whole commitment into one with whole plans too."""
        if not self.plans.any():
            self.note(x)
            return
        self.progress.step = "planning the processes"
        control = self._finishing
        rounded = self._dispatch(nearest_plans(self.problem, x, control), control)
        if rounded is None:  # the nearest plans are more than the committed units can follow
            self._plan_with_highs(x, control)
        elif not self.done or self.problem.value(rounded.x) - self.problem.value(x) > self.allowance / 4:
            better = replanned(self.problem, rounded.x, self.allowance / 4, self.control)
            if self.problem.value(better) < self.problem.value(rounded.x) - 1e-6:
                self._dispatch(better, self.control)

    def _plan_with_highs(self, x: np.ndarray, control: Control) -> None:
        """Note the first solution that HiGHS finds with the commitment in x."""
        fixed = presolve(self.problem.fixed(self.commitment, x))
        options = QUICK_START | {"mip_max_improving_sols": 1}
        answer = self._solver_for(fixed, x, control, near=True).solve(fixed.problem, options)
        self.note(None if answer.x is None else fixed.expand(answer.x))

    def _dispatch(
        self, x: np.ndarray | None, control: Control, fixed: np.ndarray | None = None
    ) -> Dispatch | None:
        """The best solution with some integers as in x, and the others relaxed. By default all are fixed."""
        if x is None:
            return None
        rest = presolve(self.problem.fixed(self.problem.integer if fixed is None else fixed, x).relaxed())
        answer = self._solver_for(rest, x, control).solve(rest.problem)
        if answer.x is None or answer.duals is None:
            return None
        if fixed is None:
            self.note(rest.expand(answer.x))
        return Dispatch(rest.expand(answer.x), rest.problem.rows["origin"], answer.duals)

    def _solver_for(
        self, reduction: Reduction, x: np.ndarray, control: Control, *, near: bool = False
    ) -> LazySolver:
        solver = LazySolver(reduction.problem, control)
        solver.expect(reduction.restrict(x), near=near)
        return solver

    def _options(self, share: float) -> dict[str, Any]:
        lean = self.x is not None and self.commitment.sum() <= _FEW_COMMITMENTS
        return (PLAIN_MIP if lean else QUICK_START) | {
            "mip_rel_gap": 0.0,
            "mip_abs_gap": self.allowance * share,
        }

    def _watch(self, x: np.ndarray | None, bound: float) -> bool:
        self.note(x, bound)
        return self.over

    def _note_proof(self, relaxation: Answer) -> None:
        if relaxation.status == "unbounded" or (relaxation.status == "infeasible" and self.x is None):
            raise Unsolvable(relaxation.status)
        self.note(bound=relaxation.bound)

    def _halfway(self) -> float:
        return time.monotonic() + self.control.remaining() / 2


def _is_whole(x: np.ndarray) -> np.ndarray:
    return abs(x - x.round()) < 1e-5
