"""Run HiGHS on a `Problem`, within the time that is left and until the user interrupts."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .problem import Problem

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
_CUTOFF = "objective_bound"


@dataclass
class Control:
    """What all solves of one call share."""

    options: Mapping[str, Any] = field(default_factory=dict)  # the user's, which win over ours
    deadline: float = np.inf
    interrupted: bool = False

    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self.deadline - time.monotonic(), 0.0)

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """An earlier deadline for one step, which leaves time for the next."""
        whole, self.deadline = self.deadline, min(deadline, self.deadline)
        try:
            yield
        finally:
            self.deadline = whole

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C end the search. A second one is an ordinary KeyboardInterrupt."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*_: Any) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, before)

        before = signal.signal(signal.SIGINT, note) or signal.default_int_handler
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)


@dataclass(frozen=True, eq=False)
class Answer:
    """How a solve ended: "optimal", "infeasible", "unbounded", "cut off" or "stopped"."""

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

    def __init__(self, problem: Problem, control: Control, options: Mapping[str, Any] | None = None) -> None:
        self.control, self.is_mip = control, bool(problem.integer.any())
        self.runs, self.cutoff = 0, np.inf
        self.h = new_instance({**(options or {}), **control.options})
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

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        self.h.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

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
        if _EDGE_WEIGHTS not in self.control.options:  # steepest edge is costly to restart from a basis
            self.h.setOptionValue(_EDGE_WEIGHTS, _DEVEX)

    def change_rows(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        # highspy's stubs lack this method.
        self.h.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)  # type: ignore[attr-defined]

    @contextmanager
    def stopping_above(self, cutoff: float) -> Iterator[None]:
        """End the solve of an LP as "cut off" once the cutoff is proven to be a lower bound."""
        if _CUTOFF in self.control.options:
            yield
            return
        self.cutoff = cutoff
        self.h.setOptionValue(_CUTOFF, cutoff)
        try:
            yield
        finally:
            self.cutoff = np.inf
            self.h.setOptionValue(_CUTOFF, np.inf)

    def run(
        self, start: np.ndarray | None = None, watcher: Watcher | None = None, seconds: float = np.inf
    ) -> Answer:
        h, seconds = self.h, min(seconds, self.control.remaining())
        if seconds <= 0:
            return Answer("stopped")
        # The limit of an LP counts from the instance's first run, and that of a MILP from this one.
        h.setOptionValue("time_limit", seconds + (0 if self.is_mip else h.getRunTime()))
        if start is not None and self.is_mip:
            h.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self.runs += 1
        with self._callbacks(watcher):
            h.run()
        if h.getModelStatus() == _Status.kUnboundedOrInfeasible:
            return Answer("infeasible" if self._is_infeasible() else "unbounded")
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
                or self.control.interrupted
                or bool(watcher and watcher(None, event.data_out.mip_dual_bound))
            )

        def iterating(event: Any) -> None:
            event.interrupt(self.control.interrupted)

        self.h.cbMipImprovingSolution.subscribe(improved)
        self.h.cbMipInterrupt.subscribe(searching)
        self.h.cbSimplexInterrupt.subscribe(iterating)
        self.h.cbIpmInterrupt.subscribe(iterating)
        try:
            yield
        finally:
            self.h.clearCallbacks()

    def _is_infeasible(self) -> bool:
        count = self.h.getNumCol()
        self.h.changeColsCost(count, np.arange(count, dtype=np.int32), np.zeros(count))
        self.h.run()
        return self.h.getModelStatus() != _Status.kOptimal

    def _answer(self) -> Answer:
        status, info = self.h.getModelStatus(), self.h.getInfo()
        if status in (_Status.kInfeasible, _Status.kUnbounded):
            return Answer("infeasible" if status == _Status.kInfeasible else "unbounded")
        if status == _Status.kObjectiveBound and self.cutoff < np.inf:
            return Answer("cut off", bound=self.cutoff)
        solved, solution = status == _Status.kOptimal, self.h.getSolution()
        if self.is_mip:
            feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
            x = np.array(solution.col_value) if feasible else None
            return Answer("optimal" if solved else "stopped", x, info.mip_dual_bound)
        if not solved:
            return Answer("stopped")
        duals = np.array(solution.row_dual) if solution.dual_valid else None
        return Answer("optimal", np.array(solution.col_value), info.objective_function_value, duals)


def new_instance(options: Mapping[str, Any]) -> highspy.Highs:
    h = highspy.Highs()
    h.setOptionValue("output_flag", False)
    for name, value in options.items():
        if name in ("log_to_console", "log_file") and value and "output_flag" not in options:
            h.setOptionValue("output_flag", True)
        if h.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS has no option {name!r} that takes {value!r}. Check solver_options.")
    return h
