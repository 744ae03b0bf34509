"""Search a market whose scenarios both start units and plan processes.

Fractions of a start make its relaxation weak, and the rows that shape the plans make it slow. Our tree then
gets nowhere. So the first solution takes one kind of decision at a time, and the bound comes from HiGHS's
cuts, at first without those rows.
"""

from __future__ import annotations

import numpy as np

from ...market.data.market import Market
from ...milp.highs import PLAIN_MIP
from ...milp.lazy import LazySolver
from ...milp.plans import nearest_plans, replan_by_scenario
from ...milp.presolve import presolve
from ...milp.problem import Problem, Role
from ...milp.tree import Tree
from .band_relaxation import banded
from .search import Search, solver_near
from .whole import TREE_SOLVES, close_gap, complete

MANY_STARTS = 90  # commitments in the scenarios, from which our tree is the slower way
PLAN_SHARE = 0.25  # of the variables, from which the plans slow down the relaxation


def search_with_starts(search: Search, market: Market) -> None:
    problem = search.problem
    in_plan = problem.columns["role"] == Role.PLAN
    starts = search.commitment & ~problem.columns["first_stage"]
    if in_plan.mean() < PLAN_SHARE or starts.sum() < MANY_STARTS or search.over:
        return
    if search.x is None:
        search.progress.step = "finding a first solution"
        search.update_incumbent(_one_by_one(search, market, starts))
    if search.x is None or search.over:
        return
    entries, is_binary = abs(problem.matrix), search.plans & (problem.upper <= 1)
    shapes_plan = (entries @ is_binary > 0) & (entries @ ~in_plan == 0)
    x = _commit(search, problem.with_rows(~shapes_plan))
    found = search.dispatch(np.where(search.plans, search.x, x), search.budget)
    search.progress.step = "planning the processes"
    x = search.x if found is None else found.x
    search.update_incumbent(replan_by_scenario(problem, x, search.allowance / 4, search.budget))
    if not search.over:
        complete(search, _commit(search, problem))
    solver = LazySolver(problem, search.budget)
    solver.add_binding_rows(search.x, near=True)
    close_gap(search, solver)


def _one_by_one(search: Search, market: Market, starts: np.ndarray) -> np.ndarray | None:
    """The plans for the mean wind, then the day-ahead commitment, and then the scenarios' starts."""
    problem, budget = search.problem, search.completion_budget
    one_band = np.zeros((len(market.scenarios), len(market.snapshots)), dtype=int)
    if (mean := banded(problem.relaxed(), one_band, market.probability.values)) is None:
        return None
    relaxed = LazySolver(mean.problem, budget).solve(mean.problem)
    if relaxed.x is None or (x := nearest_plans(problem, relaxed.x[mean.column], budget)) is None:
        return None
    search.update_incumbent(bound=relaxed.bound)
    allowance = search.criterion.allowance(relaxed.bound, x)

    planned = problem.fixed(problem.columns["role"] == Role.PLAN, x)
    day_ahead = presolve(planned.relaxed(starts))
    tree = Tree(LazySolver(day_ahead.problem, budget), day_ahead.problem)
    tree.grow(allowance, TREE_SOLVES, search.halfway())
    if tree.best is None:
        return None
    x = day_ahead.expand(tree.best)
    rest = presolve(planned.fixed(search.commitment & ~starts, x))
    options = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_abs_gap": allowance, "mip_max_nodes": 20}
    started = solver_near(rest, x, budget, near=True).solve(rest.problem, options).x
    return None if started is None else rest.expand(started)


def _commit(search: Search, relaxation: Problem) -> np.ndarray:
    """The relaxation's best commitment, with fractional plans. The search's bound rises to its own."""
    assert search.x is not None
    search.progress.step = "committing units with HiGHS"
    rest, start = presolve(relaxation.relaxed(search.plans)), search.x
    options = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_abs_gap": search.allowance / 3}
    with search.budget.until(search.halfway()):
        solver = solver_near(rest, start, search.budget, near=True)
        answer = solver.solve(rest.problem, options, rest.restrict(start), lambda _, b: search.watch(None, b))
    search.update_incumbent(bound=answer.bound if answer.x is not None else -np.inf)
    return start if answer.x is None else rest.expand(answer.x)
