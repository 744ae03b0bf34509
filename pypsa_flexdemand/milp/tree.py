"""A plain branch and bound over the commitment, on one warm LP.

The relaxation leaves few commitments fractional, so a few dozen nodes often settle them. HiGHS spends far
longer on cuts at its root, since each cut has to wade through all the scenarios. Where the tree runs out of
its budget, HiGHS takes over from the best leaf and the nodes that are still open.

A hopeless branch, such as starting a large unit for a sliver of its output, takes the most iterations. So
a node is solved only until its bound passes the cost that it has to beat, and later resumed if need be.
"""

from __future__ import annotations

import heapq
import itertools
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from .highs import Basis, SolverResult
from .lazy import LazySolver
from .problem import Problem

_DIVE_SOLVES = 400
_HUGE = 1e5  # a coefficient


@dataclass(order=True)
class _Node:
    bound: float
    serial: int
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    basis: Basis = field(compare=False)
    values: np.ndarray | None = field(compare=False, default=None)  # None until it is solved to the end


class _OutOfTime(Exception):
    pass


class Tree:
    """Branches on the integer columns of `problem`. `root` is the answer of its relaxation."""

    def __init__(self, solver: LazySolver, problem: Problem) -> None:
        self.solver, self.problem = solver, problem
        self.columns = np.flatnonzero(problem.integer)
        # Large units first: small ones then fill what is left.
        self.size = (
            abs(problem.matrix[:, self.columns]).max(axis=0).toarray() if len(self.columns) else np.empty(0)
        )
        self.highs = solver.load(problem.relaxed())
        self.serials = itertools.count()
        self.open: list[_Node] = []
        self.leaves: list[_Node] = []
        self.best: np.ndarray | None = None
        self.best_value = np.inf
        self.root = solver.resume(self.highs)
        if self.root.x is not None:
            lower, upper = problem.lower[self.columns], problem.upper[self.columns]
            self.open += self._nodes(self.root, self.root.bound, lower, upper)

    @property
    def bound(self) -> float:
        if self.root.x is None:
            return self.root.bound
        return min((node.bound for node in (*self.open[:1], *self.leaves)), default=np.inf)

    def grow(self, tolerance: float, solves: int, until: float) -> None:
        """Dive for a first leaf, then take the best node until the best leaf is within the tolerance.

        The dive goes on past the budget of solves and the time `until`, so that there is a leaf to use.
        """
        diving: _Node | None = None
        while diving or (self.open and self.best_value - self.open[0].bound > tolerance):
            spent = self.highs.runs >= solves or time.monotonic() > until
            if (
                diving is None
                and spent
                and (self.best is not None or self.highs.runs >= solves + _DIVE_SOLVES)
            ):
                return
            node = diving or heapq.heappop(self.open)
            # A best solution from elsewhere may be poor, so the root dives all the same, until it is cut off.
            dives = self.best is None or (not self.leaves and (node is diving or node.serial == 0))
            try:
                children = self._children(node, dives=dives)
            except _OutOfTime:
                heapq.heappush(self.open, node)
                return
            goes_on = children and dives and not self.leaves
            diving = children.pop(0) if goes_on and children[0].bound < self.best_value else None
            for child in children:
                heapq.heappush(self.open, child)

    def round_up(self, tolerance: float) -> None:
        """Look for a first leaf in a few solves. Start what is half on, and all once that costs little."""
        nodes, enough = self.open[:1], 0.5
        with suppress(_OutOfTime):
            while nodes and (values := (node := nodes[0]).values) is not None:
                part = np.where((self._fraction(values) > 0) & (node.upper <= 1), values, 0)
                if not part.any():
                    return
                chosen = (part > 0) & (part >= min(part.max(), enough))
                nodes = self._solve(replace(node, lower=np.where(chosen, 1, node.lower)), np.inf)
                enough = 0 if nodes and nodes[0].bound - self.root.bound < tolerance / 4 else 0.5

    def resume_nodes(self, cutoff: float) -> None:
        """Go on with the unfinished nodes, until each is solved or is no cheaper than the cutoff."""
        with suppress(_OutOfTime):
            for node in [node for node in self.open if node.values is None and node.bound < cutoff]:
                solved = self._solve(node, cutoff)
                self.open = sorted([other for other in self.open if other is not node] + solved)

    def remainder(self, problem: Problem, cutoff: float) -> Problem:
        """The problem within bounds that hold every solution cheaper than the cutoff."""
        nodes = [node for node in (*self.open, *self.leaves) if node.bound < cutoff]
        if not nodes:
            return problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self.columns] = np.min([node.lower for node in nodes], axis=0)
        upper[self.columns] = np.max([node.upper for node in nodes], axis=0)
        return replace(problem, lower=lower, upper=upper)

    def _children(self, parent: _Node, *, dives: bool) -> list[_Node]:
        """The nodes that take the parent's place, the best first."""
        if parent.values is None:
            return self._solve(parent, self.best_value)
        fraction = self._fraction(parent.values)
        k = np.argmax((fraction > 0) * (self.size + fraction))
        below, above = parent.upper.copy(), parent.lower.copy()
        below[k], above[k] = np.floor(parent.values[k]), np.ceil(parent.values[k])
        down, up = replace(parent, upper=below), replace(parent, lower=above)
        near, far = (down, up) if parent.values[k] - below[k] < 0.5 else (up, down)
        first = self._solve(near, self.best_value)
        to_beat = first[0].bound if first and dives else self.best_value
        return sorted(first + self._solve(far, to_beat))

    def _solve(self, node: _Node, cutoff: float) -> list[_Node]:
        self.highs.change_bounds(self.columns, node.lower, node.upper)
        self.highs.restore_basis(node.basis)
        with self.highs.stopping_above(cutoff):
            answer = self.solver.resume(self.highs)
        if answer.status == "infeasible":
            return []
        if answer.x is None and answer.status != "cut off":
            raise _OutOfTime
        return self._nodes(answer, max(answer.bound, node.bound), node.lower, node.upper)

    def _nodes(self, answer: SolverResult, bound: float, lower: np.ndarray, upper: np.ndarray) -> list[_Node]:
        """The node that was just solved, unless it is a leaf."""
        node = _Node(bound, next(self.serials), lower, upper, self.highs.basis())
        if answer.x is None:
            return [node]
        node.values = answer.x[self.columns].clip(lower, upper)
        if self._fraction(node.values).any():
            return [node]
        self.leaves.append(node)
        if bound < self.best_value:
            self.best, self.best_value = answer.x, bound
        return []

    def _fraction(self, values: np.ndarray) -> np.ndarray:
        distance = abs(values - values.round())
        matters = (self.size > _HUGE) & (distance * self.size > 1e-6)  # a trace of a status carries load
        return np.where((distance > self.solver.budget.integrality) | matters, distance, 0)
