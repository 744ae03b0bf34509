"""What joins one snapshot of a problem to another."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .problem import NONE, Problem, Role, indicator

LINKING = -2  # in place of a row's snapshot


def linking_rows(problem: Problem) -> np.ndarray:
    """The rows that join the second stage of one snapshot to that of another."""
    is_second = ~problem.columns["first_stage"]
    second = problem.matrix[:, is_second]
    snapshot = row_snapshots(second, problem.columns["snapshot"][is_second])
    return (snapshot == LINKING) & (np.diff(second.indptr) > 0)


def carrying_columns(problem: Problem) -> np.ndarray:
    """What carries energy or work from one snapshot to another: storage, and the plans of processes."""
    is_balance = problem.row_lower == problem.row_upper
    joins = is_balance & (row_snapshots(problem.matrix, problem.columns["snapshot"]) == LINKING)
    return (joins @ abs(problem.matrix) > 0) | (problem.columns["role"] == Role.PLAN)


def injections(problem: Problem, columns: np.ndarray, snapshots: int) -> sp.csr_array:
    """Takes a solution to the MW that some of its columns feed into the grid in each snapshot."""
    mw = (problem.rows["role"] == Role.NODAL) @ problem.matrix
    return indicator(np.where(columns, problem.columns["snapshot"], NONE), snapshots, mw)


def row_snapshots(matrix: sp.csr_array, snapshot: np.ndarray) -> np.ndarray:
    """The snapshot that all of a row's columns belong to, if there is one."""
    owner, filled = np.full(matrix.shape[0], LINKING), np.diff(matrix.indptr) > 0
    if filled.any():
        first, last = (
            f.reduceat(snapshot[matrix.indices], matrix.indptr[:-1][filled]) for f in (np.minimum, np.maximum)
        )
        owner[filled] = np.where(first == last, first, LINKING)
    return owner
