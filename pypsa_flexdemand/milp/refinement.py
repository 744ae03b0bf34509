"""Scenarios and snapshots that weigh so little that a solver's tolerance hides their costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .budget import SolveBudget
from .highs import PLAIN_MIP
from .lazy import LazySolver
from .presolve import presolve
from .problem import NONE, Problem

_RARE = 1e-3  # of the greatest probability or weight
_LARGEST_COST = 1e6


def magnifications(probability: np.ndarray, weight: np.ndarray) -> list[float]:
    """The factors, one after the other, that bring each order of small weights into sight."""
    shares = np.outer(probability / probability.max(), weight / (weight.max() or 1))
    orders = np.unique(np.floor(np.log(shares[shares > 0]) / np.log(_RARE) - 1e-9))
    return (_RARE ** -np.diff(orders[orders > 0], prepend=0)).tolist()


def magnified(
    problem: Problem, x: np.ndarray, duals: np.ndarray, factor: float
) -> tuple[Problem, np.ndarray]:
    """A step of iterative refinement: what an optimum leaves open, with its costs enlarged.

    Whatever has a large price stays where it is. The second value is the part of the duals that is settled:
    the new problem's duals, divided by the factor, add to it.
    """
    large, slope = _LARGEST_COST / factor, problem.slope(x)
    held = abs(slope - duals @ problem.matrix) > large
    tight = (abs(duals) > large) | (problem.row_lower == problem.row_upper)
    settled, hessian = np.where(tight, duals, 0), problem.hessian
    cost = slope - settled @ problem.matrix
    cost[abs(cost) < 1e-14 * (abs(slope) + abs(settled) @ abs(problem.matrix))] = 0  # rounding
    if hessian is not None:
        held |= hessian.diagonal() * factor > 1
        free = sp.diags_array(1.0 * ~held)
        hessian = sp.csc_array(free @ hessian @ free)
        cost, hessian = cost - hessian @ x, hessian * factor if hessian.count_nonzero() else None
    rest = problem.fixed(held, x).with_tight_rows(tight, x)
    return replace(rest, cost=np.where(held, 0, cost * factor), offset=0.0, hessian=hessian), settled


def resolve_rare_scenarios(
    problem: Problem, x: np.ndarray, probability: np.ndarray, budget: SolveBudget
) -> np.ndarray:
    """x with the best whole-number decisions in each rare scenario, which no gap would ask for."""
    scenario = problem.columns["scenario"]
    costs_nothing = (scenario == NONE) & (problem.cost == 0) & ~problem.integer
    for rare in np.intersect1d(
        np.flatnonzero(probability < _RARE * probability.max()), scenario[problem.integer]
    ):
        part = presolve(problem.fixed((scenario != rare) & ~costs_nothing, x))
        alone = replace(part.problem, cost=part.problem.cost / probability[rare], offset=0.0)
        options = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_max_nodes": 200}
        better = LazySolver(alone, budget).solve(alone, options, part.restrict(x)).x
        x = x if better is None else part.expand(better)
    return x
