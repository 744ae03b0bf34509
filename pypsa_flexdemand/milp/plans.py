"""Whole plans for the processes, near fractional ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .budget import SolveBudget
from .highs import PLAIN_MIP, Highs
from .lazy import LazySolver
from .presolve import Reduction, presolve
from .problem import NONE, Problem, Role, indicator
from .tree import Tree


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


def rigid_plans(problem: Problem, budget: SolveBudget) -> np.ndarray | None:
    """Whole plans that are the same in all scenarios, near the best fractional ones for the first."""
    tags = problem.columns
    keys = pd.DataFrame({"series": tags["series"], "at": tags["snapshot"], "own": tags["scenario"] != NONE})
    twin = (
        keys.assign(position=np.arange(len(tags)))
        .groupby(list(keys))["position"]
        .transform("first")
        .to_numpy()
    )
    later = (tags["scenario"] != NONE) & (tags["scenario"] != tags["scenario"][twin])
    one = problem.with_rows(abs(problem.matrix) @ later == 0).relaxed().fixed(later, np.zeros(len(tags)))
    source = np.where(later, twin, np.arange(len(tags)))
    first = presolve(replace(one, cost=np.bincount(source, problem.cost, len(tags))))
    if (x := LazySolver(first.problem, budget).solve(first.problem).x) is None:
        return None
    whole = nearest_plans(replace(one, integer=problem.integer & ~later), first.expand(x), budget)
    return None if whole is None else whole[source]


def without_shapes(problem: Problem) -> Problem:
    """A relaxation, less the rows that tie a plan's work to its starts and ends. Those make an LP slow."""
    in_plan, entries = problem.columns["role"] == Role.PLAN, abs(problem.matrix)
    is_binary = problem.integer & in_plan & (problem.upper <= 1)
    is_balance = problem.row_lower == problem.row_upper  # without which a stock could grow for free
    return problem.with_rows((entries @ is_binary == 0) | (entries @ ~in_plan > 0) | is_balance)


def independent_plans(problem: Problem) -> list[np.ndarray]:
    """The columns of each set of processes that no rule of a plant ties to others, the largest MW first."""
    in_plan, entries = problem.columns["role"] == Role.PLAN, abs(problem.matrix)
    is_own = entries @ ~in_plan == 0
    label = np.where(
        in_plan, connected_components(entries[is_own].T @ entries[is_own], directed=False)[1], NONE
    )
    parts = [label == own for own in np.unique(label[problem.integer & in_plan])]
    size = entries[is_own].max(axis=0).toarray() if is_own.any() else in_plan
    return sorted(parts, key=lambda part: -size[part].max())


def replan_by_scenario(problem: Problem, x: np.ndarray, tolerance: float, budget: SolveBudget) -> np.ndarray:
    """A solution no dearer than x, from planning each scenario anew while the others stand still.

    The day-ahead plan and the reserves may follow. Each of these solves is small, where HiGHS on all
    scenarios at once can take a minute to find as much.
    """
    scenario, in_plan = problem.columns["scenario"], problem.columns["role"] == Role.PLAN
    shared = (scenario == NONE) & (in_plan | ~problem.integer)
    scenarios = np.unique(scenario[problem.integer & in_plan & (scenario != NONE)])
    options = PLAIN_MIP | {
        "mip_rel_gap": 0.0,
        "mip_max_nodes": 50,
        "mip_abs_gap": tolerance / max(len(scenarios), 1),
    }
    for own in scenarios:
        if budget.remaining() <= 0:
            break
        part, solver = _part(problem, x, shared | (scenario == own), budget)
        better = solver.solve(part.problem, options, part.restrict(x)).x
        x = x if better is None else part.expand(better)
    return x


def dive_for_plan(problem: Problem, x: np.ndarray, free: np.ndarray, budget: SolveBudget) -> np.ndarray:
    """x with good whole values for some columns, while the others stay. HiGHS would take far longer."""
    part, solver = _part(problem, x, free, budget)
    tree = Tree(solver, part.problem)
    tree.size = 1.0 * (part.problem.upper[tree.columns] <= 1)  # starts and ends go before blocks
    tree.grow(0, 0, np.inf)
    is_valid = problem.with_rows(abs(problem.matrix) @ free > 0).row_violations(x).max(initial=0) < 1e-5
    is_kept = (
        is_valid
        and part.problem.stands_rounding(part.restrict(x), 1e-5)
        and tree.best_value >= problem.value(x)
    )
    return x if is_kept or tree.best is None else part.expand(tree.best)


def _part(
    problem: Problem, x: np.ndarray, free: np.ndarray, budget: SolveBudget
) -> tuple[Reduction, LazySolver]:
    part = presolve(problem.relaxed(~free).fixed(~free, x).with_rows(abs(problem.matrix) @ free > 0))
    solver = LazySolver(part.problem, budget)
    solver.add_binding_rows(part.restrict(x))
    return part, solver
