"""Search a market whose scenarios both start units and plan processes.

Fractions of a start make its relaxation weak, and the rows that shape the plans make it slow. Our tree then
gets nowhere. So the first solution takes one kind of decision at a time, and the bound comes from HiGHS's
cuts, which run while the processes are planned. In a large market it leaves out those rows at first.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.highs import PLAIN_MIP
from ...milp.lazy import LazySolver
from ...milp.plans import replan_by_scenario, rigid_plans, without_shapes
from ...milp.presolve import presolve
from ...milp.problem import Problem, Role
from ...milp.threads import meanwhile
from ...milp.tree import Tree
from ..progress import Progress
from .search import Search, solver_near
from .tree_search import TREE_SOLVES, close_gap, commit_with_highs, complete, search_by_tree

_LARGE = 20_000  # columns, from which the first bound leaves out the shapes
_ROOT_SECONDS = 30  # which the bound gets under a time limit, since to start again would lose its cuts


def search_with_starts(search: Search) -> None:
    problem = search.problem
    if search.x is None and not search.over:
        search.progress.step = "finding a first solution"
        search.update_incumbent(_one_by_one(search))
    if search.x is None or search.over:
        search_by_tree(search)
        return
    is_large = len(problem.cost) > _LARGE
    x = _bound_while_replanning(search, without_shapes(problem) if is_large else problem)
    if is_large and not search.over:
        found = search.dispatch(np.where(search.plans, search.x, x), search.budget)
        _replan(search, search.x if found is None else found)
        with search.budget.until(search.halfway()):
            x = _commit(search, problem)
    if not search.over:
        complete(search, x)
    solver = LazySolver(problem, search.budget)
    solver.add_binding_rows(search.x, near=True)
    close_gap(search, solver)


def _bound_while_replanning(search: Search, relaxation: Problem) -> np.ndarray:
    """Returns the commitment that the bound has found."""
    assert search.x is not None
    start, history, enough = search.x, Progress(patience=search.progress.patience), np.inf

    def bound(budget: SolveBudget) -> np.ndarray:
        def may_stop() -> bool:
            return own.bound >= enough or budget.is_called_off or history.is_stalled()

        own = Search(
            search.problem, search.criterion, replace(budget, is_stalled=may_stop), history, search.finishing
        )
        own.update_incumbent(start)
        with own.budget.until(max(own.halfway(), time.monotonic() + _ROOT_SECONDS)):
            return _commit(own, relaxation)

    with meanwhile(bound, search.budget) as answer:
        # On one core the bound starts only afterwards, and needs its share of the time.
        with search.budget.until(np.inf if search.budget.cores > 1 else search.halfway()):
            _replan(search, start)
        enough, search.progress.step = search.value - search.allowance, "committing units with HiGHS"
        x = answer()
    # How far the bound got beyond what is enough depends on the cores, so that does not count.
    bounds = [bound for _, _, bound, _ in history.history]
    search.update_incumbent(bound=next((bound for bound in bounds if bound >= enough), bounds[-1]))
    return x


def _replan(search: Search, x: np.ndarray) -> None:
    search.progress.step = "planning the processes"
    search.update_incumbent(replan_by_scenario(search.problem, x, search.allowance / 4, search.budget))


def _one_by_one(search: Search) -> np.ndarray | None:
    """The plans that suit one scenario, then the day-ahead commitment, and then the scenarios' starts."""
    problem, budget = search.problem, search.completion_budget
    if (x := rigid_plans(problem, budget)) is None:
        return None
    starts = search.commitment & ~problem.columns["first_stage"]
    planned = problem.fixed(problem.columns["role"] == Role.PLAN, x)
    day_ahead = presolve(planned.relaxed(starts))
    tree = Tree(LazySolver(day_ahead.problem, budget), day_ahead.problem)
    if tree.root.x is None:
        return None
    allowance = search.criterion.allowance(tree.root.bound, day_ahead.expand(tree.root.x))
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
    rest, start = presolve(relaxation.relaxed(search.plans)), search.x
    solver = solver_near(rest, start, search.budget, near=True)
    x = commit_with_highs(search, solver, rest.problem, rest.restrict(start), 1 / 3)
    return start if x is None else rest.expand(x)
