"""The second stage under a first stage that is held, solved for one scenario after another.

This is all that a worker gets. It needs neither the network nor PyPSA.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...milp.budget import SolveBudget
from ...milp.face import NO_PRICE, most_in_store
from ...milp.highs import PLAIN_MIP, RESTARTING, UNSCALED, Highs, SolverResult
from ...milp.lazy import LazySolver
from ...milp.modes import Modes
from ...milp.plans import nearest_plans
from ...milp.presolve import Reduction, presolve
from ...milp.problem import Problem, Role
from ...milp.rounding import round_integers

_WHOLE, _NOTHING = 1e-6, 1e-5  # the second in MW
_MANY_FLOWS = 10_000  # from which each line's limit slows a solve down
_TOLERANCE = "primal_feasibility_tolerance"


def held(problem: Problem, x: np.ndarray) -> Reduction:
    """What is left of a problem once the day has come, with the first stage at its values in x."""
    first_stage = problem.columns["first_stage"]
    return presolve(problem.with_rows(binds_second_stage(problem)).relaxed(first_stage).fixed(first_stage, x))


def binds_second_stage(problem: Problem) -> np.ndarray:
    has_freedom = abs(problem.matrix) @ ~problem.columns["first_stage"] > 0
    return ~problem.rows["first_stage"] & (has_freedom | (problem.rows["role"] == Role.NODAL))


class Limits:
    """The rows that hold one column to inputs or to the first stage, taken as bounds, which is far faster."""

    def __init__(self, problem: Problem) -> None:
        role = problem.columns["role"]
        is_given = (role == Role.INPUT) | (problem.columns["first_stage"] & (problem.lower == problem.upper))
        own = sp.csr_array(problem.matrix @ sp.diags_array(1.0 * ~is_given))
        own.eliminate_zeros()
        is_limit = (np.diff(own.indptr) == 1) & (abs(own) @ (role == Role.FLOW) == 0)
        is_limit &= problem.rows["role"] != Role.NODAL
        self.rows, self.others = np.flatnonzero(is_limit), np.flatnonzero(~is_limit)
        self.columns, self.coefficients = own[self.rows].indices, own[self.rows].data
        self.limits, self.rest = problem.with_rows(self.rows), problem.with_rows(self.others)
        self.inputs, self.given = role == Role.INPUT, np.where(is_given, problem.lower, 0)
        self.entries = sp.csr_array(self.rest.matrix[:, self.columns].T)

    def _ends(self, patch: np.ndarray) -> np.ndarray:
        """The lower and the upper bound that each row sets."""
        given = self.given.copy()
        given[self.inputs] = patch.ravel()
        sides = np.array([self.limits.row_lower, self.limits.row_upper])
        return np.sort((sides - self.limits.matrix @ given) / self.coefficients, axis=0)

    def patched(self, patch: np.ndarray) -> Problem:
        lower, upper, (least, most) = self.rest.lower.copy(), self.rest.upper.copy(), self._ends(patch)
        lower[self.inputs] = upper[self.inputs] = patch.ravel()
        np.maximum.at(lower, self.columns, least)
        np.minimum.at(upper, self.columns, most)
        return replace(self.rest, lower=lower, upper=np.where(abs(upper - lower) < 1e-7, lower, upper))

    def all_duals(self, patch: np.ndarray, slope: np.ndarray, x: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """From those of the other rows. A row that is as tight as a column's own bound takes its price."""
        found, reduced = np.zeros(len(self.rows) + len(duals)), slope[self.columns] - self.entries @ duals
        binds = np.flatnonzero(abs(np.where(reduced > 0, *self._ends(patch)) - x[self.columns]) < 1e-6)
        binds = binds[np.unique(self.columns[binds], return_index=True)[1]]
        found[self.others], found[self.rows[binds]] = duals, (reduced / self.coefficients)[binds]
        return found


class Subproblem:
    """Dispatches any patch. Every solve starts from the same state, so none depends on an earlier one."""

    def __init__(self, problem: Problem, allowance: float, typical: np.ndarray) -> None:
        """That state is the basis for a typical patch, and the line limits that matter there."""
        self.problem, self.inputs = problem, problem.columns["role"] == Role.INPUT
        self.allowance, self.deadline, self.limits = allowance, np.inf, Limits(problem)
        self.modes, self.in_store = Modes(problem), most_in_store(problem)
        self.solver = LazySolver(self.limits.rest, SolveBudget())
        self.basis: tuple[list[Any], list[Any]] | None = None  # as lists, which can be pickled
        self.loaded: tuple[Highs, Any] | None = None  # with that basis in HiGHS's own form
        relaxed = self.limits.patched(typical).relaxed()
        is_large = self.solver.is_flow.sum() >= _MANY_FLOWS
        self.options = UNSCALED | RESTARTING if is_large else {}
        highs = Highs(self.solver.core(relaxed), self.solver.budget, self.options)
        x = self.solver.resume(highs).x
        if x is None or relaxed.hessian is not None:
            return
        highs.add_rows(*self.solver.add_binding_rows(x, near=not is_large))
        if self.solver.resume(highs).x is not None:
            basis = highs.h.getBasis()
            self.basis = basis.col_status, basis.row_status

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"loaded": None}

    def solve(
        self,
        patch: np.ndarray,
        whole: np.ndarray | None = None,
        *,
        relaxed: bool = False,
        fullest: bool = True,
        cost: np.ndarray | None = None,
    ) -> SolverResult:
        """The best dispatch, if there is any, with the duals of the LP that its whole numbers leave.

        Those are chosen, unless they are `relaxed`, or held as in the solution `whole`. Of equally cheap
        dispatches it is the `fullest`, which leaves most in store, unless the time for that is to be saved.
        """
        problem = self.limits.patched(patch)
        problem = problem if cost is None else replace(problem, cost=cost)
        if whole is not None:
            problem = problem.fixed(problem.integer, whole)
        # A first stage is exact only to its solver's tolerance, which must not pass for infeasibility.
        for tolerance in (1e-7, 1e-5):
            solver = copy.copy(self.solver)  # it gains the rows that this scenario needs
            highs = self._load(problem, tolerance)
            answer = self._solve(solver, highs, problem, tolerance, relaxed)
            if answer.status == "optimal" and answer.x is not None and answer.duals is not None:
                duals = self.limits.all_duals(patch, problem.slope(answer.x), answer.x, answer.duals)
                x = self._fullest(solver, highs, answer.x) if fullest else answer.x
                x = self.modes.chosen(x)[0] if whole is None else x
                return replace(answer, x=x, duals=duals)
        if answer.status != "infeasible":
            raise RuntimeError(
                f"HiGHS ends as {answer.status!r} on the dispatch of a scenario. This points to numerical "
                "trouble: look for sizes or costs that lie many orders of magnitude apart."
            )
        return answer

    def is_whole(self, x: np.ndarray) -> bool:
        x, burning = self.modes.chosen(x)
        return not burning.any() and self.problem.stands_rounding(x, _WHOLE)

    def _load(self, problem: Problem, tolerance: float) -> Highs:
        """One instance serves all scenarios, since making one takes longer than a small solve."""
        core = self.solver.core(problem.relaxed())
        if self.loaded is None:
            highs = Highs(core, self.solver.budget, self.options)
            basis = highs.h.getBasis()
            if self.basis is not None:
                basis.col_status, basis.row_status = self.basis
                basis.valid, basis.alien = True, False
            self.loaded = highs, basis
        highs, basis = self.loaded
        highs.load(core)
        highs.h.setOptionValue(_TOLERANCE, tolerance)
        if self.basis is not None:
            highs.h.setBasis(basis)
        return highs

    def _fullest(self, solver: LazySolver, highs: Highs, x: np.ndarray) -> np.ndarray:
        """Of the dispatches that are as cheap as x, the one that leaves most in store."""
        if not self.in_store.any() or self.problem.hessian is not None:
            return x
        highs.hold_optimal_face(NO_PRICE, np.flatnonzero(self.problem.integer & ~self.modes.is_mode))
        highs.set_costs(self.in_store)
        fuller = solver.resume(highs).x
        return x if fuller is None or self.modes.chosen(fuller)[1].any() else fuller

    def _solve(
        self, solver: LazySolver, highs: Highs, problem: Problem, tolerance: float, relaxed: bool
    ) -> SolverResult:
        answer = solver.resume(highs)
        if answer.x is None or relaxed or self.is_whole(answer.x):
            return answer
        x, integers = self.modes.chosen(answer.x)[0], np.flatnonzero(problem.integer)
        rounded = round_integers(solver, highs, problem, self.modes, answer)
        if rounded.x is None and (near := nearest_plans(problem, x, solver.budget)) is not None:
            planned = problem.fixed(problem.integer & (problem.columns["role"] == Role.PLAN), near)
            highs.change_bounds(integers, planned.lower[integers], planned.upper[integers])
            rounded = round_integers(solver, highs, planned, self.modes, solver.resume(highs))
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
