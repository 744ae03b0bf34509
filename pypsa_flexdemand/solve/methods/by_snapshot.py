"""The master problem of a large grid without commitment: an LP by snapshots, then whole plans and modes."""

from __future__ import annotations

import time

import numpy as np

from ...milp.alternation import Alternation
from ...milp.budget import SolveBudget
from ...milp.modes import Modes
from ...milp.plans import nearest_plans
from ...milp.presolve import presolve
from ...milp.problem import NONE, Role
from ..instance import Instance
from ..pricing.optimum import PricedSolution
from ..two_stage.problem import TwoStageProblem


def suits_snapshots(two_stage: TwoStageProblem) -> bool:
    problem = two_stage.problem
    is_rounded = np.isin(problem.columns["role"], [Role.PLAN, Role.MODE])
    has_snapshots = bool((problem.columns["snapshot"] != NONE).all())
    return has_snapshots and problem.hessian is None and not (problem.integer & ~is_rounded).any()


def solve_by_snapshot(
    instance: Instance, guess: PricedSolution | None, budget: SolveBudget, until: float
) -> tuple[PricedSolution | None, float, np.ndarray]:
    """A solution, unless this way finds none; a bound; and the duals of the turn before, or NaN.

    No new turn starts after the time `until`.
    """
    reduction = presolve(instance.problem)
    problem, criterion = reduction.problem, instance.reduced(reduction).criterion
    origin = problem.rows["origin"]
    x, duals = (reduction.restrict(guess.x), guess.duals[origin]) if guess else (None, np.zeros(len(origin)))
    turns = Alternation(problem.relaxed(), budget, x, duals)

    tolerance = float(np.clip(criterion.relative / 3, 1e-8, 1e-3))
    earlier, count = np.full(len(origin), np.nan), len(instance.problem.rows)
    while True:
        turns.price()
        turns.hold()
        if turns.best is not None and (
            criterion.is_met(turns.value, turns.best, turns.proof.bound) or time.monotonic() > until
        ):
            break
        if not turns.join(tolerance):
            break
        earlier = earlier if turns.proof.duals is None else turns.proof.duals
    bound = turns.proof.bound
    if turns.proof.duals is not None and turns.value - bound <= 1e-9 * abs(bound):
        earlier = turns.proof.duals  # they are optimal
    elif earlier is turns.proof.duals:
        earlier = np.nan * earlier  # the last turn found no better ones, so nothing confirms them
    earlier = np.bincount(origin, earlier, count)
    if turns.best is not None and problem.integer.any():
        whole = nearest_plans(problem, Modes(problem).chosen(turns.best)[0], budget)
        if whole is None:
            return None, bound, earlier
        turns.fix_integers(problem.integer, whole)
        turns.hold()
        while turns.best is None and turns.join(tolerance):
            turns.hold()
        turns.price()  # the prices so far are those of fractional plans
    if turns.best is None or turns.proof.duals is None:
        return None, bound, earlier
    duals = np.bincount(origin, turns.proof.duals, count)
    return PricedSolution(reduction.expand(turns.best), duals), bound, earlier
