"""Where several buses could shed at one price, they share the shortage in proportion to their load."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...milp.budget import SolveBudget
from ...milp.lazy import LazySolver
from ...milp.presolve import presolve
from ...milp.problem import Problem, Role, indicator

NOTHING = 1e-4  # MW


def shared_by_load(problem: Problem, to_mw: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A dispatch like x and as cheap, in which only the places of shedding and the flows have moved.

    `to_mw` is the MW shed for a unit of each column. The least sum of squared MW over load is the even share,
    or as close to it as the lines allow.
    """
    tags = problem.columns
    is_short = np.isin(tags["snapshot"], tags["snapshot"][to_mw * x > NOTHING])
    sheds = is_short & (to_mw * np.nan_to_num(problem.upper, posinf=0) > NOTHING)
    if sheds.sum() == len(np.unique(tags["snapshot"][sheds])):
        return x
    # An operator's dispatch may leave a surplus, so each row is taken as it stands.
    now, is_equation = problem.matrix @ x, problem.row_lower == problem.row_upper
    squares = np.divide(to_mw, problem.upper, out=np.zeros(len(x)), where=sheds)
    moving = replace(
        problem.relaxed().fixed(~sheds & (tags["role"] != Role.FLOW) & ~(is_short & _on_links(problem)), x),
        row_lower=np.where(is_equation, now, np.minimum(problem.row_lower, now)),
        row_upper=np.where(is_equation, now, np.maximum(problem.row_upper, now)),
        cost=np.zeros(len(x)),
        hessian=sp.csc_array(sp.diags_array(squares / squares.max())),
    )
    at = np.where(sheds, tags["snapshot"], -1)
    for amounts in (problem.cost, to_mw):
        totals = sp.csr_array(indicator(at, at.max() + 1, amounts).T)
        moving = moving.with_more_rows(totals, totals @ x, totals @ x)
    small = presolve(moving)
    even = LazySolver(small.problem, SolveBudget()).solve(small.problem).x
    return x if even is None else small.expand(even)


def _on_links(problem: Problem) -> np.ndarray:
    """The columns that carry power from one bus to another for nothing, and without a loss."""
    balances = problem.matrix[problem.rows["role"] == Role.NODAL]
    return (abs(balances).sum(axis=0) > 0) & (balances.sum(axis=0) == 0) & (problem.cost == 0)
