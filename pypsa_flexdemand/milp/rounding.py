"""Whole numbers from a few warm LPs. HiGHS takes longer to set up its search than all of them."""

from __future__ import annotations

import numpy as np

from .highs import Highs, SolverResult
from .lazy import LazySolver
from .modes import Modes
from .problem import Problem, Role

_WHOLE, _SURE = 1e-6, 0.7  # the second is a fraction of a unit that is started without a comparison


def round_integers(
    solver: LazySolver, highs: Highs, problem: Problem, modes: Modes, answer: SolverResult
) -> SolverResult:
    """`answer` is that of the relaxation in `highs`, which ends with all integers held.

    Units go first. Then the other binaries go at once, which keeps a process's step functions in their order.
    """
    free = problem.integer & (problem.lower < problem.upper)
    is_binary = free & ~modes.is_mode & (problem.upper - problem.lower == 1)
    units = np.flatnonzero(is_binary & (problem.columns["role"] == Role.OTHER))
    answer, chosen = _commit(solver, highs, problem, units, answer), is_binary
    while free.any() and answer.x is not None:
        x = modes.chosen(answer.x)[0]
        distance, others = abs(x - x.round()), free & ~modes.is_mode
        if not chosen.any():
            fractional = distance[others & (distance > _WHOLE)]
            chosen = others & (distance <= np.median(fractional)) if len(fractional) else free
        whole = np.floor(x[chosen] + 0.5)
        highs.change_bounds(np.flatnonzero(chosen), whole, whole)
        answer, free, chosen = solver.resume(highs), free & ~chosen, np.zeros_like(free)
    return answer


def _commit(
    solver: LazySolver, highs: Highs, problem: Problem, units: np.ndarray, answer: SolverResult
) -> SolverResult:
    """Start the largest fraction of a unit, or no more units in its snapshot: whichever is cheaper.

    To forbid one fraction would only move it to a twin, and to round them all down would shed load.
    """
    lower, upper, snapshot = problem.lower[units], problem.upper[units], problem.columns["snapshot"][units]

    def solved(bounds: tuple[np.ndarray, np.ndarray]) -> SolverResult:
        highs.change_bounds(units, *bounds)
        return solver.resume(highs)

    while answer.x is not None:
        on = answer.x[units] - problem.lower[units]
        part = np.where((on < 1 - _WHOLE) & (lower < upper), on, 0)
        if part.max(initial=0) <= _WHOLE:
            break
        k = part.argmax()
        started = np.where(np.arange(len(units)) == k, upper, lower), upper
        if (answer := solved(started)).x is not None and part[k] >= _SURE:
            lower, upper = started
            continue
        stopped = lower, np.where((snapshot == snapshot[k]) & (on < 1 - _WHOLE), lower, upper)
        other = solved(stopped)
        if answer.x is not None and (other.x is None or answer.bound < other.bound):
            (lower, upper), answer = started, solved(started)
        else:
            (lower, upper), answer = stopped, other
    return answer
