"""Solve a grid's nodal and cycle equations for its flows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


class Inverse(NamedTuple):
    """`equations flow = y` holds exactly when `islands y = 0` and `flow = sensitivity y`."""

    sensitivity: np.ndarray  # (branch, equation)
    islands: sp.csr_array  # (island, equation)


def invert(equations: sp.csr_array, is_nodal: np.ndarray) -> Inverse | None:
    """One bus of each island is the slack, and the other equations fix the flows. None if they do not."""
    nodal = abs(equations[is_nodal])
    count, island = connected_components(nodal @ nodal.T)
    buses = np.flatnonzero(is_nodal)
    islands = sp.csr_array((np.ones(len(buses)), (island, buses)), shape=(count, len(is_nodal)))
    kept = np.setdiff1d(np.arange(len(is_nodal)), buses[np.unique(island, return_index=True)[1]])
    if len(kept) != equations.shape[1] or abs(islands @ equations).sum() > 0:
        return None
    square = equations[kept].toarray()
    scale = abs(square).max(axis=1)
    square /= scale[:, None]
    try:
        inverse = np.linalg.inv(square)
    except np.linalg.LinAlgError:
        return None
    if abs(inverse).max() > 1e6:
        return None
    sensitivity = np.zeros(equations.shape[::-1])
    sensitivity[:, kept] = np.where(abs(inverse) < 1e-11, 0, inverse) / scale
    return Inverse(sensitivity, islands)
