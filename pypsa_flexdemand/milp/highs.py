"""Run HiGHS on a `Problem`, within the time that is left and until the user interrupts."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .budget import SolveBudget
from .problem import Problem, indicator

_Status = highspy.HighsModelStatus
QUICK_START = {"mip_heuristic_run_feasibility_jump": False, "mip_find_analytic_centre": False}
# With a good start or a tight relaxation, HiGHS's sub-MIPs and restarts cost more than they find.
PLAIN_MIP = QUICK_START | {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
_EDGE_WEIGHTS, _DEVEX = "simplex_dual_edge_weight_strategy", 1
RESTARTING = {_EDGE_WEIGHTS: _DEVEX}  # for an LP that changes often
# The many tiny entries of a line's limit mislead HiGHS's scaling, which then doubles the work.
UNSCALED = {"simplex_scale_strategy": 0}
_REGULARIZATION = 1e-7  # HiGHS's own, for a QP
_BRIEF = 2000  # rows of an LP that ends before anyone would interrupt it
_TANGENT_ROUNDS, _FAR = 100, 1e6
_CUTOFF, _QP_LIMIT = "objective_bound", "qp_iteration_limit"
_ENDINGS = {
    "optimal": (_Status.kOptimal, _Status.kModelEmpty),
    "infeasible": (_Status.kInfeasible,),
    "unbounded": (_Status.kUnbounded, _Status.kUnboundedOrInfeasible),
    "stopped": (
        *(_Status.kTimeLimit, _Status.kIterationLimit, _Status.kSolutionLimit, _Status.kObjectiveBound),
        *(_Status.kObjectiveTarget, _Status.kInterrupt),
        _Status.kHighsInterrupt,  # type: ignore[attr-defined]  # highspy's stubs lack it
    ),
    "failed": (
        *(_Status.kNotset, _Status.kLoadError, _Status.kModelError, _Status.kPresolveError),
        *(_Status.kSolveError, _Status.kPostsolveError, _Status.kUnknown, _Status.kMemoryLimit),
    ),
}
ENDING = {status: ending for ending, statuses in _ENDINGS.items() for status in statuses}


@dataclass(frozen=True, eq=False)
class SolverResult:
    """How a solve ended: "optimal", "infeasible", "unbounded", "cut off", "stopped" or "failed"."""

    status: str
    x: np.ndarray | None = None
    bound: float = -np.inf
    duals: np.ndarray | None = None


class Basis(NamedTuple):
    statuses: highspy.HighsBasis
    rows: int


Watcher = Callable[[np.ndarray | None, float], bool]
"""Gets each better solution, or None, with the solve's bound; returns whether to stop."""


class Highs:
    """One problem in one HiGHS instance. An LP starts from its last basis after a change."""

    def __init__(
        self, problem: Problem, budget: SolveBudget, options: Mapping[str, Any] | None = None
    ) -> None:
        self.budget, self.runs, self.cutoff = budget, 0, np.inf
        self.h = new_instance({**(options or {}), **budget.options})
        self.load(problem)

    def load(self, problem: Problem) -> None:
        """In place of the problem so far, of which nothing stays."""
        self.integer, self.is_mip = problem.integer, bool(problem.integer.any())
        self.cost, self.hessian = problem.cost, problem.hessian
        matrix = problem.matrix
        status = self.h.passModel(  # type: ignore[call-overload]  # mypy cannot count starred tuples
            *(matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise)),
            *(int(highspy.ObjSense.kMinimize), problem.offset, problem.cost, problem.lower, problem.upper),
            *(problem.row_lower, problem.row_upper, matrix.indptr, matrix.indices, matrix.data),
            problem.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise InputError(
                "HiGHS refuses the model. Look for a size or cost that is infinite or above 1e15."
            )
        if problem.hessian is not None:
            half = sp.csc_array(sp.tril(problem.hessian))
            form = int(highspy.HessianFormat.kTriangular)
            self.h.passHessian(half.shape[0], half.nnz, form, half.indptr, half.indices, half.data)
            if _QP_LIMIT not in self.budget.options:
                limit_qp_iterations(self.h)

    def centre_on(self, x: np.ndarray) -> None:
        """HiGHS pulls a QP toward 0, which moves its duals. A pull toward the optimum x does not."""
        if self.hessian is not None:
            self.set_costs(self.cost - _REGULARIZATION * x)

    def set_costs(self, cost: np.ndarray) -> None:
        self.h.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        self.h.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def delete_rows(self, rows: np.ndarray) -> None:
        self.h.deleteRows(len(rows), rows.astype(np.int32))

    def change_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.h.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def basis(self) -> Basis:
        return Basis(self.h.getBasis(), self.h.getNumRow())

    def restore_basis(self, stored: Basis) -> None:
        basis, rows = stored
        if rows < self.h.getNumRow():  # rows have been added since
            basis.row_status += [highspy.HighsBasisStatus.kBasic] * (
                self.h.getNumRow() - len(basis.row_status)
            )
        self.h.setBasis(basis)
        if _EDGE_WEIGHTS not in self.budget.options:  # steepest edge is costly to restart from a basis
            self.h.setOptionValue(_EDGE_WEIGHTS, _DEVEX)

    def change_rows(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        # highspy's stubs lack this method.
        self.h.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)  # type: ignore[attr-defined]

    def hold_optimal_face(self, no_price: float, also: np.ndarray) -> None:
        """Hold whatever has a price in the last optimum where it is, and some further columns."""
        found = self.h.getSolution()
        columns = np.union1d(np.flatnonzero(np.abs(found.col_dual) > no_price), also)
        rows = np.flatnonzero(np.abs(found.row_dual) > no_price)
        x, activity = np.array(found.col_value)[columns], np.array(found.row_value)[rows]
        self.change_bounds(columns, x, x)
        self.change_rows(rows, activity, activity)

    @contextmanager
    def stopping_above(self, cutoff: float) -> Iterator[None]:
        """End the solve of an LP as "cut off" once the cutoff is proven to be a lower bound."""
        if _CUTOFF in self.budget.options:
            yield
            return
        self.cutoff = cutoff
        self.h.setOptionValue(_CUTOFF, cutoff)
        try:
            yield
        finally:
            self.cutoff = np.inf
            self.h.setOptionValue(_CUTOFF, np.inf)

    def run(self, start: np.ndarray | None = None, watcher: Watcher | None = None) -> SolverResult:
        h, end = self.h, time.monotonic() + self.budget.remaining()
        self.runs += 1
        for is_last in (False, True):
            if (seconds := end - time.monotonic()) <= 0:
                return SolverResult("stopped")
            # The limit of an LP counts from the instance's first run, and that of a MILP from this one.
            h.setOptionValue("time_limit", seconds + (0 if self.is_mip else h.getRunTime()))
            if start is not None and self.is_mip:
                # Given a fraction, HiGHS fixes the other integers, and reports the bound of what is left.
                start = np.where(self.integer, start.round(), start)
                h.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
            with self._callbacks(watcher):
                h.run()
            if h.getModelStatus() == _Status.kMemoryLimit:
                raise MemoryError("HiGHS ran out of memory. Use fewer scenarios or snapshots.")
            failed = ENDING.get(h.getModelStatus(), "failed") == "failed"
            if self.hessian is not None and (failed or h.getModelStatus() == _Status.kIterationLimit):
                return self._by_tangents(self.hessian)
            if is_last or not failed:
                break
            h.clearSolver()  # a bad basis or presolve is the usual cause
            h.setOptionValue("presolve", "off")
        return self._answer()

    def estimate(self, tolerance: float) -> tuple[np.ndarray, np.ndarray] | None:
        """x and duals near an LP's optimum, from the interior point method. Neither is exactly feasible."""
        self.h.setOptionValue("solver", "ipx")
        self.h.setOptionValue("run_crossover", "off")
        self.h.setOptionValue("ipm_optimality_tolerance", tolerance)
        self.h.setOptionValue("time_limit", self.budget.remaining())
        with self._callbacks(None):
            self.h.run()
        solution = self.h.getSolution()
        if self.h.getModelStatus() not in (_Status.kOptimal, _Status.kUnknown) or not solution.value_valid:
            return None
        return np.array(solution.col_value), np.array(solution.row_dual)

    def _by_tangents(self, hessian: sp.csc_array) -> SolverResult:
        """HiGHS's QP solver can cycle or fail where much is free. Then tangents stand in for the squares."""
        squared, size, rows = np.flatnonzero(hessian.diagonal()), len(self.cost), self.h.getNumRow()
        if hessian.count_nonzero() > len(squared) or self.is_mip:
            return self._answer()
        lp, linear, count = self.h.getLp(), copy.copy(self), len(squared)
        linear.h, linear.hessian = new_instance(self.budget.options), None
        linear.h.passModel(lp)
        linear.h.addVars(count, np.zeros(count), np.full(count, np.inf))
        linear.set_costs(np.concatenate([self.cost, hessian.diagonal()[squared]]))

        def touch(which: np.ndarray, at: np.ndarray) -> None:
            half_square, x = (indicator(columns, size + count) for columns in (size + which, squared[which]))
            linear.add_rows(half_square - sp.diags_array(at) @ x, -(at**2) / 2, np.full(len(at), np.inf))

        for ends in (lp.col_lower_, lp.col_upper_):
            touch(np.arange(count), np.array(ends)[squared].clip(-_FAR, _FAR))
        for _ in range(_TANGENT_ROUNDS):
            answer = linear.run()
            if answer.x is None or answer.duals is None:
                return answer
            at = answer.x[squared]
            missed = np.flatnonzero(at**2 / 2 - answer.x[size:] > 2e-7 + 1e-13 * at**2)
            if not len(missed):
                return SolverResult("optimal", answer.x[:size], answer.bound, answer.duals[:rows])
            touch(missed, at[missed])
        return self._answer()

    @contextmanager
    def _callbacks(self, watcher: Watcher | None) -> Iterator[None]:
        stop = False

        def improved(event: Any) -> None:
            nonlocal stop
            if watcher:
                stop |= watcher(np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound)

        def searching(event: Any) -> None:
            event.interrupt(
                stop
                or self.budget.is_called_off
                or bool(watcher and watcher(None, event.data_out.mip_dual_bound))
            )

        def iterating(event: Any) -> None:
            event.interrupt(self.budget.is_called_off)

        if not self.is_mip and self.h.getNumRow() < _BRIEF:
            yield
            return
        self.h.cbMipImprovingSolution.subscribe(improved)
        self.h.cbMipInterrupt.subscribe(searching)
        self.h.cbSimplexInterrupt.subscribe(iterating)
        self.h.cbIpmInterrupt.subscribe(iterating)
        try:
            yield
        finally:
            self.h.clearCallbacks()

    def _infeasible_or_unbounded(self) -> str:
        """Without costs nothing is unbounded, so a solution then tells the two apart."""
        cost = np.array(self.h.getLp().col_cost_)
        self.set_costs(np.zeros(len(cost)))
        self.h.run()
        ending = ENDING.get(self.h.getModelStatus(), "failed")
        self.set_costs(cost)
        return {"optimal": "unbounded", "unbounded": "infeasible"}.get(ending, ending)

    def _answer(self) -> SolverResult:
        status, info = self.h.getModelStatus(), self.h.getInfo()
        ending = ENDING.get(status, "failed")
        if status == _Status.kUnboundedOrInfeasible:
            return SolverResult(self._infeasible_or_unbounded())
        if status == _Status.kObjectiveBound and self.cutoff < np.inf:
            return SolverResult("cut off", bound=self.cutoff)
        if ending in ("stopped", "failed"):
            self.budget.last_stop = self.h.modelStatusToString(status)
        if ending == "infeasible" and self.is_mip and self.budget.options.get(_CUTOFF, np.inf) < np.inf:
            return SolverResult("stopped")  # only shows that nothing is as cheap as the user's bound
        if ending not in ("optimal", "stopped"):
            return SolverResult(ending)
        solved, solution = ending == "optimal", self.h.getSolution()
        if self.is_mip:
            feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
            x = np.array(solution.col_value) if feasible else None
            return SolverResult("optimal" if solved else "stopped", x, info.mip_dual_bound)
        if not solved:
            return SolverResult("stopped")
        duals = np.array(solution.row_dual) if solution.dual_valid else None
        return SolverResult("optimal", np.array(solution.col_value), info.objective_function_value, duals)


def limit_qp_iterations(h: highspy.Highs) -> None:
    """The QP solver can cycle for ever."""
    h.setOptionValue(_QP_LIMIT, 1000 + 20 * (h.getNumRow() + h.getNumCol()))


def allow_threads(options: Mapping[str, Any]) -> None:
    """HiGHS keeps the threads of its first solve, and refuses a later one that asks for another number."""
    if options.get("threads"):
        highspy.Highs.resetGlobalScheduler(True)


def new_instance(options: Mapping[str, Any]) -> highspy.Highs:
    h = highspy.Highs()
    h.setOptionValue("output_flag", False)
    for name, value in options.items():
        if name in ("log_to_console", "log_file") and value and "output_flag" not in options:
            h.setOptionValue("output_flag", True)
        if h.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS has no option {name!r} that takes {value!r}. Check solver_options.")
    return h
