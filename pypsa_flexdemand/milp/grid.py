"""Line flows as a linear function of injections, so that a solve needs only the limits that bind."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .problem import Problem, Role
from .sensitivity import invert

_MOST_BRANCHES = 3000  # the sensitivities are a dense matrix


@dataclass(frozen=True, eq=False)
class Grid:
    """The network's equations, the same in each block (a scenario and a snapshot):

        equations flow + injections x = rhs

    They hold exactly when each island balances and flow = sensitivity (rhs - injections x).
    """

    flows: np.ndarray  # columns, over (block, branch)
    rows: np.ndarray  # nodal and cycle rows, over (block, equation)
    injections: sp.csr_array  # those rows without their flows
    rhs: np.ndarray
    sensitivity: np.ndarray  # (branch, equation)
    islands: sp.csr_array  # (island, equation)

    def with_flows(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        x[self.flows] = (self.rhs - (self.injections @ x).reshape(self.rhs.shape)) @ self.sensitivity.T
        return x

    def balances(self) -> sp.csr_array:
        """Each island's balance in each block, as a sum of `rows`."""
        return sp.kron(sp.eye_array(len(self.flows)), self.islands, format="csr")

    def flow_terms(self, chosen: np.ndarray) -> sp.csr_array:
        """The chosen flows, given by position in `flows.ravel()`, each as a combination of `rows`."""
        block, branch = np.divmod(chosen, self.flows.shape[1])
        width = self.rows.shape[1]
        positions = (block[:, None] * width + np.arange(width)).ravel()
        starts = np.arange(len(chosen) + 1) * width
        terms = sp.csr_array(
            (self.sensitivity[branch].ravel(), positions, starts), (len(chosen), self.rows.size)
        )
        terms.eliminate_zeros()
        return terms


def find_grid(problem: Problem) -> Grid | None:
    """The problem's network, or None where its flows cannot be shown to follow from the injections alone.

    That is so wherever flows appear in any other row or cost: with losses, extendable lines, or a user's
    constraint on them.
    """
    is_flow = problem.columns["role"] == Role.FLOW
    touches = abs(problem.matrix) @ is_flow > 0
    equations = np.isin(problem.rows["role"], [Role.NODAL, Role.CYCLE]) & (
        problem.row_lower == problem.row_upper
    )
    if not is_flow.any() or (touches & ~equations).any() or problem.cost[is_flow].any():
        return None
    if problem.hessian is not None or problem.integer[is_flow].any():
        return None
    flows, rows = _by_block(problem.columns, is_flow), _by_block(problem.rows, touches)
    if flows is None or rows is None or len(flows) != len(rows) or flows.shape[1] > _MOST_BRANCHES:
        return None
    network = problem.matrix[rows.ravel()]
    first = network[: rows.shape[1]][:, flows[0]]
    if (
        abs(network[:, flows.ravel()] - sp.kron(sp.eye_array(len(flows)), first)).max()
        > 1e-9 * abs(first).max()
    ):
        return None
    solved = invert(first, problem.rows["role"][rows[0]] == Role.NODAL)
    if solved is None:
        return None
    injections = network @ sp.diags_array(1.0 * ~is_flow)
    injections.eliminate_zeros()
    return Grid(flows, rows, injections, problem.row_lower[rows], *solved)


def _by_block(tags: np.ndarray, chosen: np.ndarray) -> np.ndarray | None:
    """Positions over (block, member), if every block has the same members."""
    positions = np.flatnonzero(chosen)
    own = tags[positions]
    positions = positions[np.lexsort((own["series"], own["snapshot"], own["scenario"]))]
    members = len(np.unique(own["series"]))
    if not members or len(positions) % members:
        return None
    table = positions.reshape(-1, members)
    return table if (tags["series"][table] == tags["series"][table[0]]).all() else None
