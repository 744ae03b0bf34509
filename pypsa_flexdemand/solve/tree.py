"""A plain branch and bound over the commitment, on one warm LP.

The relaxation leaves few commitments fractional, so a few dozen nodes often settle them. HiGHS spends far
longer on cuts at its root, since each cut has to wade through all the scenarios. Where the tree runs out of
its budget, HiGHS takes over from the best leaf and the nodes that are still open.
"""

from __future__ import annotations

import heapq
import itertools
import time
from dataclasses import dataclass, field, replace

import numpy as np

from .highs import Basis
from .lazy import LazySolver
from .problem import Problem

_WHOLE = 1e-6
_DIVE_SOLVES = 400


@dataclass(order=True)
class _Node:
    bound: float
    serial: int
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    values: np.ndarray = field(compare=False)
    basis: Basis = field(compare=False)

    @property
    def fraction(self) -> np.ndarray:
        distance = abs(self.values - self.values.round())
        return np.where(distance > _WHOLE, distance, 0)


class Tree:
    """Branches on the integer columns of `problem`. `status` is that of the root."""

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
            node = self._node(
                self.root.x, self.root.bound, problem.lower[self.columns], problem.upper[self.columns]
            )
            self.open += [node] if node else []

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
            children = self._children(node)
            if children is None:  # out of time
                heapq.heappush(self.open, node)
                return
            diving = children.pop(0) if children and self.best is None else None
            for child in children:
                heapq.heappush(self.open, child)

    def remainder(self, problem: Problem, cutoff: float) -> Problem:
        """The problem within bounds that hold every solution cheaper than the cutoff."""
        nodes = [node for node in (*self.open, *self.leaves) if node.bound < cutoff]
        if not nodes:
            return problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self.columns] = np.min([node.lower for node in nodes], axis=0)
        upper[self.columns] = np.max([node.upper for node in nodes], axis=0)
        return replace(problem, lower=lower, upper=upper)

    def _children(self, parent: _Node) -> list[_Node] | None:
        fraction = parent.fraction
        k = np.argmax((fraction > 0) * (self.size + fraction))
        below, above = parent.upper.copy(), parent.lower.copy()
        below[k], above[k] = np.floor(parent.values[k]), np.ceil(parent.values[k])
        children = []
        for lower, upper in ((parent.lower, below), (above, parent.upper)):
            self.highs.change_bounds(self.columns, lower, upper)
            self.highs.restore_basis(parent.basis)
            answer = self.solver.resume(self.highs)
            if answer.x is not None:
                children.append(self._node(answer.x, max(answer.bound, parent.bound), lower, upper))
            elif answer.status != "infeasible":
                return None
        return sorted(child for child in children if child)

    def _node(self, x: np.ndarray, bound: float, lower: np.ndarray, upper: np.ndarray) -> _Node | None:
        """The node to branch on, or None if it is a leaf."""
        node = _Node(bound, next(self.serials), lower, upper, x[self.columns], self.highs.basis())
        if node.fraction.any():
            return node
        self.leaves.append(node)
        if bound < self.best_value:
            self.best, self.best_value = x, bound
        return None
