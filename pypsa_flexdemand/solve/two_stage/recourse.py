"""The second stage under a first stage that is held, solved for one scenario after another.

This is all that a worker gets. It needs neither the network nor PyPSA.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.highs import PLAIN_MIP, Highs, SolverResult
from ...milp.lazy import LazySolver
from ...milp.modes import choose_modes
from ...milp.plans import nearest_plans
from ...milp.presolve import Reduction, presolve
from ...milp.problem import Problem, Role

_WHOLE, _NOTHING = 1e-6, 1e-5  # the second in MW
_TOLERANCE = "primal_feasibility_tolerance"


def held(problem: Problem, x: np.ndarray) -> Reduction:
    """What is left of a problem once the day has come, with the first stage at its values in x."""
    first_stage = problem.columns["first_stage"]
    return presolve(problem.with_rows(binds_second_stage(problem)).relaxed(first_stage).fixed(first_stage, x))


def binds_second_stage(problem: Problem) -> np.ndarray:
    has_freedom = abs(problem.matrix) @ ~problem.columns["first_stage"] > 0
    return ~problem.rows["first_stage"] & (has_freedom | (problem.rows["role"] == Role.NODAL))


class InputLimits:
    """The rows "column <= input", taken as bounds. With hundreds of farms that is five times as fast."""

    def __init__(self, problem: Problem) -> None:
        is_input = problem.columns["role"] == Role.INPUT
        own = problem.matrix[:, ~is_input]
        is_limit = (np.diff(own.indptr) == 1) & (own.sum(axis=1) == 1) & (problem.row_lower == -np.inf)
        rows = np.flatnonzero(is_limit & (abs(problem.matrix) @ is_input > 0))
        self.columns, first = np.unique(np.flatnonzero(~is_input)[own[rows].indices], return_index=True)
        self.rows = rows[first]
        self.others = np.setdiff1d(np.arange(len(problem.rows)), self.rows)
        self.limits, self.rest = problem.with_rows(self.rows), problem.with_rows(self.others)

    def as_bounds(self, inputs: np.ndarray) -> Problem:
        upper = self.rest.upper.copy()
        np.minimum.at(upper, self.columns, self.limits.row_upper - self.limits.matrix @ inputs)
        return replace(self.rest, upper=upper)

    def all_duals(self, bounded: Problem, duals: np.ndarray | None) -> np.ndarray | None:
        """From those of the other rows."""
        if duals is None:
            return None
        whole, binds = np.zeros(len(self.rows) + len(duals)), bounded.upper < self.rest.upper
        whole[self.others] = duals
        whole[self.rows] = ((bounded.cost - duals @ bounded.matrix).clip(max=0) * binds)[self.columns]
        return whole


class Recourse:
    """Dispatches any patch. Every solve starts from the same state, so none depends on an earlier one."""

    def __init__(self, problem: Problem, allowance: float, typical: np.ndarray) -> None:
        """That state is the basis for a typical patch, and the line limits that matter there."""
        self.problem, self.inputs = problem, problem.columns["role"] == Role.INPUT
        self.allowance, self.deadline, self.limits = allowance, np.inf, InputLimits(problem)
        self.solver = LazySolver(self.limits.rest, SolveBudget())
        self.basis: tuple[list[Any], list[Any]] | None = None  # as lists, which can be pickled
        relaxed = self._patched(typical).relaxed()
        highs = Highs(self.solver.core(relaxed), self.solver.budget)
        x = self.solver.resume(highs).x
        if x is None or relaxed.hessian is not None:
            return
        highs.add_rows(*self.solver.add_binding_rows(x, near=True))
        if self.solver.resume(highs).x is not None:
            basis = highs.h.getBasis()
            self.basis = basis.col_status, basis.row_status

    def solve(
        self, patch: np.ndarray, whole: np.ndarray | None = None, *, relaxed: bool = False
    ) -> SolverResult:
        """The best dispatch, if there is any, with the duals of the LP that its whole numbers leave.

        Those are chosen, unless they are `relaxed`, or held as in the solution `whole`.
        """
        problem = self._patched(patch)
        if whole is not None:
            problem = problem.fixed(problem.integer, whole)
        # A first stage is exact only to its solver's tolerance, which must not pass for infeasibility.
        for tolerance in (1e-7, 1e-5):
            answer = self._solve(problem, tolerance, relaxed)
            if answer.status == "optimal":
                return replace(answer, duals=self.limits.all_duals(problem, answer.duals))
        if answer.status != "infeasible":
            raise RuntimeError(
                f"HiGHS ends as {answer.status!r} on the dispatch of a scenario. This points to numerical "
                "trouble: look for sizes or costs that lie many orders of magnitude apart."
            )
        return answer

    def is_whole(self, x: np.ndarray) -> bool:
        return not choose_modes(self.problem, x)[1].any() and self.problem.stands_rounding(x, _WHOLE)

    def _patched(self, patch: np.ndarray) -> Problem:
        x = np.zeros(len(self.inputs))
        x[self.inputs] = patch.ravel()
        return self.limits.as_bounds(x).fixed(self.inputs, x)

    def _solve(self, problem: Problem, tolerance: float, relaxed: bool) -> SolverResult:
        solver = copy.copy(self.solver)  # it gains the rows that this scenario needs
        highs = Highs(solver.core(problem.relaxed()), solver.budget, {_TOLERANCE: tolerance})
        if self.basis is not None:
            basis = highs.h.getBasis()
            basis.col_status, basis.row_status = self.basis
            basis.valid, basis.alien = True, False
            highs.h.setBasis(basis)
        answer = solver.resume(highs)
        if answer.x is None:
            return answer
        x, integers = choose_modes(problem, answer.x)[0], np.flatnonzero(problem.integer)
        if relaxed or self.is_whole(x):
            return replace(answer, x=x)
        rounded = _round(solver, highs, problem, answer)
        if rounded.x is None and (near := nearest_plans(problem, x, solver.budget)) is not None:
            planned = problem.fixed(problem.integer & (problem.columns["role"] == Role.PLAN), near)
            highs.change_bounds(integers, planned.lower[integers], planned.upper[integers])
            rounded = _round(solver, highs, planned, solver.resume(highs))
        stands = rounded.x is not None and problem.stands_rounding(rounded.x, _NOTHING)
        if stands and rounded.bound <= answer.bound + self.allowance:
            return rounded
        searching = copy.copy(solver)
        searching.budget = SolveBudget(deadline=self.deadline if stands else np.inf)
        answer = self._whole_numbers(searching, problem, x, tolerance)
        if stands and answer.status == "stopped":
            return rounded
        if answer.x is None:
            return answer
        highs.change_bounds(integers, answer.x[integers].round(), answer.x[integers].round())
        return solver.resume(highs)

    def _whole_numbers(
        self, solver: LazySolver, problem: Problem, near: np.ndarray, tolerance: float
    ) -> SolverResult:
        solver.add_binding_rows(near, near=True)
        options = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_abs_gap": self.allowance, _TOLERANCE: tolerance}
        for integrality in (10 * tolerance, 1e-10):
            answer = solver.solve(problem, options | {"mip_feasibility_tolerance": integrality})
            if answer.x is None or problem.stands_rounding(answer.x, _NOTHING):
                break
        return answer


def _round(solver: LazySolver, highs: Highs, problem: Problem, answer: SolverResult) -> SolverResult:
    """A few warm LPs, each with more of the integers rounded. HiGHS takes longer to set up its search.

    The binaries go first and at once, which keeps a process's step functions in their order.
    """
    free, is_mode = problem.integer & (problem.lower < problem.upper), problem.columns["role"] == Role.MODE
    chosen = free & ~is_mode & (problem.upper - problem.lower == 1)
    while free.any() and answer.x is not None:
        x = choose_modes(problem, answer.x)[0]
        distance = abs(x - x.round())
        if not chosen.any():
            fractional = distance[free & ~is_mode & (distance > _WHOLE)]
            chosen = free & ~is_mode & (distance <= np.median(fractional)) if len(fractional) else free
        whole = np.floor(x[chosen] + 0.5)
        highs.change_bounds(np.flatnonzero(chosen), whole, whole)
        answer, free, chosen = solver.resume(highs), free & ~chosen, np.zeros_like(free)
    return answer
