"""The binaries that keep storage from charging and discharging at once, left out until a solution does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .problem import Problem, Role

_TOLERANCE = 1e-6  # MW


def with_modes(problem: Problem, enforced: np.ndarray) -> Problem:
    """The relaxation without the other modes and their rows."""
    dropped = (problem.columns["role"] == Role.MODE) & ~enforced
    if not dropped.any():
        return problem
    rest = problem.with_rows(abs(problem.matrix) @ dropped == 0)
    return replace(rest.relaxed(dropped), upper=np.where(dropped, problem.lower, problem.upper))


def choose_modes(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x with each mode at the value that suits it better, and the modes that neither value suits."""
    is_mode = problem.columns["role"] == Role.MODE
    if not is_mode.any():
        return x, is_mode
    rows = problem.with_rows(abs(problem.matrix) @ is_mode > 0)
    low, high = (
        rows.row_violations(np.where(is_mode, bound, x)).clip(min=0) @ (rows.matrix != 0)
        for bound in (problem.lower, problem.upper)
    )
    better = np.where(high < low, problem.upper, problem.lower)
    return np.where(is_mode, better, x), is_mode & (np.minimum(low, high) > _TOLERANCE)
