"""Whole plans for the processes, near fractional ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .budget import SolveBudget
from .highs import PLAIN_MIP, Highs
from .lazy import LazySolver
from .presolve import presolve
from .problem import NONE, Problem, Role, indicator


def nearest_plans(problem: Problem, x: np.ndarray, budget: SolveBudget) -> np.ndarray | None:
    """x with its plans replaced by valid whole ones, found without the rest of the market.

    The distance of each integer from its target is interpolated between whole numbers. That is as exact as
    the plain distance, and its relaxation is nearly whole, so the solve is quick.
    """
    in_plan = problem.columns["role"] == Role.PLAN
    if not (problem.integer & in_plan).any():
        return x
    alone = problem.with_rows(abs(problem.matrix) @ ~in_plan == 0).fixed(~in_plan, x)
    whole = np.flatnonzero(alone.integer)
    floor = np.floor(x[whole] + 1e-6)
    slope, one = 1 - 2 * (x[whole] - floor), np.ones(len(whole))
    # integer = floor + step + beyond - below, with the step from 0 to 1
    nearest = replace(alone, cost=np.zeros(len(x)), offset=float((x[whole] - floor).sum()))
    nearest = nearest.with_more_rows(indicator(whole, len(x)), floor, floor)
    last = sp.eye_array(len(nearest.rows), len(whole), k=len(whole) - len(nearest.rows))
    nearest = nearest.with_more_columns(sp.hstack([-last, -last, last]), np.concatenate([slope, one, one]))
    nearest.upper[len(x) : len(x) + len(whole)] = 1
    answer = Highs(nearest, budget, PLAIN_MIP | {"mip_rel_gap": 0.1}).run()
    return None if answer.x is None else answer.x[: len(x)]


def replan_by_scenario(problem: Problem, x: np.ndarray, tolerance: float, budget: SolveBudget) -> np.ndarray:
    """A solution no dearer than x, from planning each scenario anew while the others stand still.

    The day-ahead plan and the reserves may follow. Each of these solves is small, where HiGHS on all
    scenarios at once can take a minute to find as much.
    """
    scenario = problem.columns["scenario"]
    in_plan = problem.columns["role"] == Role.PLAN
    scenarios = np.unique(scenario[problem.integer & in_plan & (scenario != NONE)])
    options = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_max_nodes": 50}
    for own in scenarios:
        if budget.remaining() <= 0:
            break
        held = ~np.isin(scenario, [NONE, own]) | (problem.integer & ~in_plan & (scenario == NONE))
        part = presolve(problem.fixed(held, x))
        solver, start = LazySolver(part.problem, budget), part.restrict(x)
        solver.add_binding_rows(start)
        better = solver.solve(part.problem, options | {"mip_abs_gap": tolerance / len(scenarios)}, start).x
        x = x if better is None else part.expand(better)
    return x
