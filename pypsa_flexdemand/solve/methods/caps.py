"""A solution under a cap on what the scenarios do in the mean, such as the energy that they shed.

A master hides part of the shortages, and no fit of its first stage can mend dispatches that break the cap.
So the reserve is sized again around those dispatches, with the cap lowered by what is still overlooked.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...milp.problem import NONE
from ..two_stage.problem import TwoStageProblem
from .incumbents import Incumbents, Pricing
from .resizing import ReserveAround

_PROHIBITIVE = 100  # times the highest cost
_ATTEMPTS, _TO_SPARE, _NOTHING = 4, 1.2, 1e-7


def caps_in(two_stage: TwoStageProblem) -> np.ndarray:
    """The rows that limit a mean from above, over the whole horizon, and have no first stage to move."""
    problem = two_stage.problem
    has_first_stage = abs(problem.matrix) @ (problem.columns["scenario"] == NONE) > 0
    return (
        two_stage.coupling
        & ~has_first_stage
        & (problem.rows["snapshot"] == NONE)
        & np.isinf(problem.row_lower)
    )


def keep_within_caps(
    solutions: Incumbents,
    x: np.ndarray,
    prices: np.ndarray,
    caps: np.ndarray,
    allowance: float,
    around: Callable[[np.ndarray], ReserveAround],
) -> tuple[float, np.ndarray | None]:
    """Make a solution from a master's first stage in x. Returns its cost, and duals that show the shortages.

    At a low price the scenarios shed where a dear unit could serve. So what the master overlooked shows only
    at a prohibitive one.
    """
    two_stage, margin, resizing = solutions.two_stage, np.zeros(len(caps)), None
    prohibitive = _PROHIBITIVE * abs(two_stage.problem.cost).max() / two_stage.weight.min() * caps
    least = first = solutions.dispatch(
        solutions.order(x, prices - prohibitive)._replace(allowance=allowance / 10)
    )
    if first is None:
        return np.inf, None
    for attempt in range(_ATTEMPTS + 1):
        if least is None or not least.is_feasible.all():
            break
        excess = np.where(caps, two_stage.problem.row_violations(two_stage.mean(least.x)), 0).clip(min=0)
        if excess.max() <= _NOTHING:
            found = solutions.dispatch(solutions.order(x, prices)._replace(whole=first.x))
            return (np.inf if found is None else solutions.keep(found, prices, known=least)), first.duals
        limits = two_stage.problem.row_upper
        margin = np.minimum(margin + _TO_SPARE * attempt * excess, np.where(limits >= 0, limits, np.inf))
        resizing = resizing or around(first.x)
        if attempt == _ATTEMPTS or (safer := resizing.solution(margin)) is None:
            break
        pricing = Pricing(resizing.master, safer.duals)
        x, prices = resizing.master.reduction.expand(safer.x), pricing.of_coupling_rows
        solutions.note_master(x, pricing)
        least = solutions.dispatch(solutions.order(x, prices - prohibitive)._replace(whole=first.x))
    return np.inf, first.duals
