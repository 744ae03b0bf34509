"""A solution under a cap on what the scenarios do in the mean, such as the energy that they shed.

A master's bands hide part of the tails, so its first stage always passes the cap. No fit of that first
stage can mend the dispatches. So the master is solved again, with the cap lowered by what it overlooked.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...milp.presolve import presolve
from ...milp.problem import NONE
from ..pricing.optimum import PricedSolution, price_and_break_ties
from ..two_stage.dispatch import Dispatches
from ..two_stage.problem import TwoStageProblem
from .incumbents import Incumbents
from .master import Master

_HIDDEN = 0.2  # of a cap: a master that overlooks more also has a price for it that is far off
_ATTEMPTS, _TO_SPARE, _NOTHING = 4, 1.1, 1e-7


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
    master: Master,
    solution: PricedSolution,
    found: Dispatches,
    caps: np.ndarray,
    is_late: bool,
) -> float:
    """The cost of the solution that is made. Infinite if the master is too coarse, unless it `is_late`."""
    two_stage, instance = solutions.two_stage, master.instance(solutions.instance)
    limits, margin = two_stage.problem.row_upper, np.zeros(len(caps))
    for attempt in range(_ATTEMPTS + 1):
        x = master.reduction.expand(solution.x)
        excess = np.where(caps, two_stage.problem.row_violations(two_stage.mean(found.x)), 0).clip(min=0)
        if excess.max() <= _NOTHING:
            solutions.note_master(master, x, solution.duals)
            allowance = solutions.instance.criterion.allowance(master.problem.value(solution.x), x)
            return solutions.keep(
                found, master.first_stage_duals(solution.duals) * two_stage.coupling, allowance / 10
            )
        is_coarse = attempt == 0 and not is_late and (excess > _HIDDEN * abs(limits))[caps].any()
        if is_coarse or attempt == _ATTEMPTS:
            break
        margin += _TO_SPARE * 2**attempt * excess
        lowered = replace(instance.problem, row_upper=instance.problem.row_upper - margin[master.rows.source])
        held = presolve(lowered.fixed(lowered.integer, solution.x))
        safer = price_and_break_ties(
            replace(instance, problem=lowered), held, held.restrict(solution.x), solutions.budget
        )
        if safer is None:
            break
        solution, prices = safer, master.first_stage_duals(safer.duals) * two_stage.coupling
        again = solutions.dispatch(solutions.order(master.reduction.expand(safer.x), prices))
        if again is None or not again.is_feasible.all():
            break
        found = again
    return np.inf
