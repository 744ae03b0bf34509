"""Solve with line limits, and rows that seldom bind, added only when a solution comes near them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .budget import SolveBudget
from .grid import find_grid
from .highs import Highs, SolverResult, Watcher
from .links import LINKING, row_snapshots
from .problem import NONE, Problem, Role, indicator, untagged
from .security import Screening
from .snapshots import basis_by_snapshot

LARGE_LP = 10_000  # rows
_MOST_LINKING = 0.2  # of the rows; with more that join snapshots, a basis by snapshot is a poor start
_TOLERANCE = 1e-6
_UNFINISHED = ("stopped", "failed")
_NEAR = 0.8  # a flow above this share of its limit is likely to reach it in the next solution

_NEAR_AFTER_LOSS = 0.95

Rows = tuple[sp.csr_array, np.ndarray, np.ndarray]  # matrix, lower and upper


class LazySolver:
    """Solves a problem, or variants with other bounds, costs and integers. Rows once added stay in.

    Each answer's bound holds for the variant with all its rows, and its x obeys them all. No array is
    changed in place, so a shallow copy goes its own way.
    """

    def __init__(self, problem: Problem, budget: SolveBudget) -> None:
        self.problem, self.budget = problem, budget
        self.grid = find_grid(problem)
        self.lazy = problem.rows["role"] == Role.LAZY
        direct = ~self.lazy
        self.limited = np.zeros(0 if self.grid is None else self.grid.flows.size, dtype=bool)
        # Each of the solver's rows is a combination of the problem's, which is how duals map back.
        self.sources = sp.csr_array((0, len(direct)))
        self.matrix = sp.csr_array((0, len(problem.cost)))
        self.slack_lower, self.slack_upper = np.empty(0), np.empty(0)
        self.is_flow = np.zeros(len(problem.cost), dtype=bool)
        if self.grid is not None:
            direct[self.grid.rows.ravel()] = False
            self.is_flow[self.grid.flows.ravel()] = True
        flows = np.flatnonzero(problem.columns["role"] == Role.FLOW)
        self.screening = (
            Screening(problem.security, flows, problem.columns) if problem.security and len(flows) else None
        )
        self.secured = np.empty(0, dtype=int)
        self._add_own(np.flatnonzero(direct))
        if self.grid is not None:
            balances = self.grid.balances()
            self._add_network(balances, np.zeros(balances.shape[0]), np.zeros(balances.shape[0]))

    def solve(
        self,
        variant: Problem,
        options: Mapping[str, Any] | None = None,
        start: np.ndarray | None = None,
        watcher: Watcher | None = None,
    ) -> SolverResult:
        return self.resume(self.load(variant, options), start, watcher)

    def load(self, variant: Problem, options: Mapping[str, Any] | None = None) -> Highs:
        """A HiGHS instance with the variant, and with a starting basis if it is a large LP."""
        is_lp = not variant.integer.any() and variant.hessian is None
        by_snapshot = (
            is_lp and self.matrix.shape[0] > LARGE_LP and (variant.columns["snapshot"] != NONE).mean() > 0.99
        )
        if by_snapshot:
            linking = row_snapshots(self.matrix, variant.columns["snapshot"]) == LINKING
            by_snapshot = linking.mean() < _MOST_LINKING
        basis = basis_by_snapshot(self, variant) if by_snapshot else None
        highs = Highs(self.core(variant), self.budget, options)
        if basis is not None:
            highs.restore_basis(basis)
        return highs

    def resume(
        self, highs: Highs, start: np.ndarray | None = None, watcher: Watcher | None = None
    ) -> SolverResult:
        """Run until the solution breaks no row that is left out."""
        bound, best = -np.inf, start
        broken: list[np.ndarray] = []  # solutions on the way that broke a row

        def screen(x: np.ndarray | None, run_bound: float) -> bool:
            nonlocal best
            if x is not None:
                x = self.with_flows(x)
                if not self.holds(x):
                    broken.append(x)
                    x = None
                else:
                    best = x
            return bool(watcher and watcher(x, run_bound))

        while True:
            answer = highs.run(None if best is None else np.where(self.is_flow, 0, best), screen)
            bound = max(bound, answer.bound)
            if answer.status == "unbounded" and (self.lazy.any() or not self.limited.all()):
                highs.add_rows(*self._add(self.lazy, ~self.limited, self.secured[:0]))
                continue
            if answer.x is None:
                return replace(answer, x=best, bound=bound) if answer.status in _UNFINISHED else answer
            x = self.with_flows(answer.x)
            if self.holds(x):
                duals = None if answer.duals is None else answer.duals @ self.sources
                return replace(answer, x=x, bound=bound, duals=duals)
            if answer.status == "stopped":
                self.add_binding_rows(x, near=True)
                return SolverResult("stopped", best, bound)
            for wrong in (x, *broken[-5:]):
                highs.add_rows(*self.add_binding_rows(wrong, near=highs.is_mip))
            broken.clear()

    def core(self, variant: Problem) -> Problem:
        """The variant as the solver sees it: flows at 0, and only the rows added so far."""
        with np.errstate(invalid="ignore"):
            lower, upper = self.sources @ variant.row_lower, self.sources @ variant.row_upper
        return replace(
            variant,
            lower=np.where(self.is_flow, 0, variant.lower),
            upper=np.where(self.is_flow, 0, variant.upper),
            matrix=self.matrix,
            row_lower=lower + self.slack_lower,
            row_upper=upper + self.slack_upper,
            rows=untagged(len(lower)),
        )

    def with_flows(self, x: np.ndarray) -> np.ndarray:
        return x if self.grid is None else self.grid.with_flows(x)

    def holds(self, x: np.ndarray) -> bool:
        """Whether x, with its flows, obeys the rows that are left out."""
        return not (self._broken_rows(x).any() or self._loaded_lines(x, 1).any() or len(self._insecure(x, 1)))

    def add_binding_rows(self, x: np.ndarray, *, near: bool = False) -> Rows:
        """Add the rows that x breaks and the limits that it reaches, or comes `near`, and return them.

        An LP goes on cheaply after a limit is added. A MILP starts over, so it gets those that are near.
        """
        lines = self._loaded_lines(x, _NEAR if near else 0.999) | self._loaded_lines(x, 1)
        return self._add(self._broken_rows(x), lines, self._insecure(x, _NEAR_AFTER_LOSS if near else 0.999))

    def add_limits(self, x: np.ndarray) -> Rows:
        """Add only the line limits that x breaks."""
        return self._add(np.zeros_like(self.lazy), self._loaded_lines(x, 1), self._insecure(x, 1))

    def _insecure(self, x: np.ndarray, share: float) -> np.ndarray:
        return (
            self.secured
            if self.screening is None
            else self.screening.worst(x, share, _TOLERANCE, self.secured)
        )

    def _broken_rows(self, x: np.ndarray) -> np.ndarray:
        return self.lazy & (self.problem.row_violations(x) > _TOLERANCE)

    def _loaded_lines(self, x: np.ndarray, share: float) -> np.ndarray:
        if self.grid is None:
            return self.limited
        flows = self.grid.flows.ravel()
        lower, upper = self.problem.lower[flows] * share, self.problem.upper[flows] * share
        return ~self.limited & ((x[flows] > upper + _TOLERANCE) | (x[flows] < lower - _TOLERANCE))

    def _add(self, rows: np.ndarray, lines: np.ndarray, insecure: np.ndarray) -> Rows:
        before = self.matrix.shape[0]
        self.lazy = self.lazy & ~rows
        self._add_own(np.flatnonzero(rows))
        if self.grid is not None and lines.any():
            self.limited = self.limited | lines
            flows = self.grid.flows.ravel()[lines]
            # flow = terms (rhs - injections x), so terms injections x = terms rhs - flow.
            terms = self.grid.flow_terms(np.flatnonzero(lines))
            self._add_network(terms, -self.problem.upper[flows], -self.problem.lower[flows])
        if self.screening is not None and len(insecure):
            self.secured, (after, limit) = np.append(self.secured, insecure), self.screening.rows(insecure)
            if self.grid is None:
                self._append(sp.csr_array((len(limit), len(self.lazy))), after, -limit, limit)
            else:
                after = after[:, self.grid.flows.ravel()]
                used = np.unique(after.indices)
                self._add_network(after[:, used] @ self.grid.flow_terms(used), -limit, limit)
        return self.rows_from(before)

    def rows_from(self, first: int) -> Rows:
        core = self.core(self.problem)
        return core.matrix[first:], core.row_lower[first:], core.row_upper[first:]

    def _add_own(self, rows: np.ndarray) -> None:
        zeros = np.zeros(len(rows))
        self._append(indicator(rows, len(self.lazy)), self.problem.matrix[rows], zeros, zeros)

    def _add_network(self, terms: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        assert self.grid is not None
        sources = terms @ indicator(self.grid.rows.ravel(), len(self.lazy))
        self._append(sources, terms @ self.grid.injections, lower, upper)

    def _append(
        self, sources: sp.csr_array, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray
    ) -> None:
        self.sources = sp.vstack([self.sources, sources], format="csr")
        self.matrix = sp.vstack([self.matrix, matrix], format="csr")
        self.slack_lower = np.concatenate([self.slack_lower, lower])
        self.slack_upper = np.concatenate([self.slack_upper, upper])
