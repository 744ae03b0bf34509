"""The second stage as plain matrices, solved for one wind scenario after another.

This is all that a worker gets. It needs neither the network nor PyPSA.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..solve.highs import PLAIN_MIP, Answer, Control, Highs
from ..solve.lazy import LazySolver
from ..solve.modes import choose_modes
from ..solve.presolve import Reduction
from ..solve.problem import Problem

MEASURES = ("cost", "shedding", "shedding_hours", "spillage", "up", "down", "non_spinning")
_NOTHING = 1e-4  # MW
_WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class Affine:
    """An array whose entries are `matrix` x + `constant`."""

    matrix: sp.csr_array
    constant: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (self.matrix @ x).reshape(self.constant.shape) + self.constant

    def reduced(self, reduction: Reduction) -> Affine:
        return Affine(self.matrix @ reduction.expansion, self(reduction.constant))


@dataclass(frozen=True, eq=False)
class Wind:
    """The farms whose availability changes. Arrays are over (snapshot, farm)."""

    output: Affine
    capacity: np.ndarray
    built_for: np.ndarray  # the availability in the model, per unit, which no scenario exceeds
    spillage_cost: np.ndarray  # per unit of output, weighted


@dataclass(frozen=True, eq=False)
class Meters:
    """What is read off a solution. Arrays are MW over (snapshot, name)."""

    hours: np.ndarray
    shedding: Affine
    spillage: Affine  # of all wind, at the availability in the model
    wind_to_mw: np.ndarray  # of the farms that change; 0 off the market
    injection: Affine  # each provider's, above its schedule
    starts: np.ndarray  # where more of its own power is non-spinning reserve: 1, or -1 for a consumer

    def read(self, x: np.ndarray, less_wind: np.ndarray) -> list[float]:
        """The `MEASURES` after the cost."""
        shed, more = self.shedding(x).sum(axis=1), self.injection(x)
        started = (more * self.starts).clip(min=0)
        more = more - started * self.starts
        spilled = self.spillage(x).sum(axis=1) - (less_wind * self.wind_to_mw).sum(axis=1)
        deployed = [part.clip(min=0).sum(axis=1) for part in (more, -more, started)]
        shed, spilled = (np.where(mw > _NOTHING, mw, 0) for mw in (shed, spilled))
        return [float(self.hours @ mw) for mw in (shed, shed > 0, spilled, *deployed)]


class Recourse:
    """Dispatches any wind. Every solve starts from the same state, so no answer depends on an earlier one."""

    def __init__(self, problem: Problem, wind: Wind, meters: Meters, allowance: float, money: float) -> None:
        self.wind, self.meters, self.money = wind, meters, money
        self.options = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_abs_gap": allowance / money}
        self.wind_rows = len(problem.rows) + np.arange(wind.built_for.size)
        self.problem = problem.with_more_rows(
            wind.output.matrix, np.full(wind.built_for.size, -np.inf), np.zeros(wind.built_for.size)
        )
        self.solver = LazySolver(self.problem, Control())
        self.basis: tuple[list[Any], list[Any]] | None = None  # as lists, which can be pickled

    def warm_up(self, typical: np.ndarray) -> None:
        """Keep the line limits that matter at this availability, and the basis there, as the start."""
        relaxed = self._problem_for(typical).relaxed()
        highs = Highs(self.solver.core(relaxed), self.solver.control)
        x = self.solver.resume(highs).x
        if x is None or relaxed.hessian is not None:
            return
        highs.add_rows(*self.solver.expect(x, near=True))
        if self.solver.resume(highs).x is not None:
            basis = highs.h.getBasis()
            self.basis = basis.col_status, basis.row_status

    def measure(self, available: np.ndarray) -> list[float]:
        """The `MEASURES` of one scenario. Without a feasible dispatch the cost is infinite, the rest NaN."""
        x = self.solve(available)
        return [np.inf, *[np.nan] * (len(MEASURES) - 1)] if x is None else self.read(x, available)

    def read(self, x: np.ndarray, available: np.ndarray) -> list[float]:
        less = (self.wind.built_for - available) * self.wind.capacity
        cost = self.problem.value(x) * self.money - float((less * self.wind.spillage_cost).sum())
        return [cost, *self.meters.read(x, less)]

    def solve(self, available: np.ndarray) -> np.ndarray | None:
        """The best dispatch at an availability per unit over (snapshot, farm), or None if there is none."""
        problem = self._problem_for(available)
        # A first stage is exact only to its solver's tolerance, which must not pass for infeasibility.
        for tolerance in (1e-7, 1e-5):
            answer = self._solve(problem, tolerance)
            if answer.status == "optimal":
                return answer.x
        if answer.status != "infeasible":
            raise RuntimeError(
                f"HiGHS ends as {answer.status!r} on the dispatch of a scenario. This points to numerical "
                "trouble: look for sizes or costs that lie many orders of magnitude apart."
            )
        return None

    def _problem_for(self, available: np.ndarray) -> Problem:
        upper = self.problem.row_upper.copy()
        upper[self.wind_rows] = (available * self.wind.capacity - self.wind.output.constant).ravel()
        return replace(self.problem, row_upper=upper)

    def _solve(self, problem: Problem, tolerance: float) -> Answer:
        solver = copy.copy(self.solver)  # it gains the rows that this scenario needs
        options = {"primal_feasibility_tolerance": tolerance}
        highs = Highs(solver.core(problem.relaxed()), solver.control, options)
        if self.basis is not None:
            basis = highs.h.getBasis()
            basis.col_status, basis.row_status = self.basis
            basis.valid, basis.alien = True, False
            highs.h.setBasis(basis)
        answer = solver.resume(highs)
        if answer.x is None:
            return answer
        x, burning = choose_modes(problem, answer.x)
        if not burning.any() and problem.stands_rounding(x, _WHOLE):
            return replace(answer, x=x)
        solver.expect(answer.x, near=True)
        for integrality in (10 * tolerance, 1e-10):
            answer = solver.solve(
                problem, self.options | options | {"mip_feasibility_tolerance": integrality}
            )
            if answer.x is None or problem.stands_rounding(answer.x, _NOTHING / 10):
                break
        return answer


class Draw(NamedTuple):
    """A scenario to dispatch: its position, the model with its other data, and its wind."""

    position: int
    model: str
    available: np.ndarray


def measure_all(models: Mapping[str, Recourse], draws: Sequence[Draw]) -> list[list[float]]:
    return [models[draw.model].measure(draw.available) for draw in draws]
