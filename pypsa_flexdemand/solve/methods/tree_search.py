"""The usual search: the commitment by our own tree, then the plans, and HiGHS for what is left."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...milp.highs import PLAIN_MIP, QUICK_START, SolverResult
from ...milp.lazy import LazySolver
from ...milp.plans import nearest_plans, replan_by_scenario
from ...milp.presolve import presolve
from ...milp.problem import Problem, Role
from ...milp.tree import Tree
from .search import Search, solver_near

TREE_SOLVES = 300
FEW_COMMITMENTS = 600


def relax(search: Search) -> Tree:
    """Solve the relaxation, at the root of a tree over the commitment."""
    search.progress.step = "solving the relaxation"
    solver = LazySolver(search.problem, search.budget)
    if search.x is not None:
        solver.add_binding_rows(search.x)
    tree = Tree(solver, search.problem.relaxed(search.plans))
    search.record_proof(tree.root)
    if search.x is None and tree.root.x is not None:
        search.allowance = search.criterion.allowance(tree.root.bound, tree.root.x)
    return tree


def search_diving_first(search: Search) -> None:
    """For a master problem, which is often good enough after one dive."""
    search_by_tree(search, dive_first=True)


def search_by_tree(search: Search, *, dive_first: bool = False) -> None:
    if search.over:
        return
    tree, has_plans = relax(search), search.plans.any()
    if tree.root.status == "failed":
        close_gap(search, tree.solver, tree)
    if tree.root.x is None or search.done:
        return
    if dive_first and tree.best is None:
        complete(search, dive(search, tree.problem, tree.root.x))
        if search.over:
            return
    if search.value < tree.best_value:
        tree.best, tree.best_value = search.x, search.value
    share = 0.5 if has_plans else 0.99  # of the allowance; the rest is for rounding the plans
    search.progress.step = "committing units"
    tree.grow(share * search.allowance, TREE_SOLVES, search.halfway())
    search.record_proof(SolverResult("infeasible" if tree.bound == np.inf else "optimal", bound=tree.bound))
    complete(search, tree.best)
    if search.x is not None and not search.over:
        tree.resume_nodes(search.value)
        search.update_incumbent(bound=tree.bound)
    for x in (tree.root.x, tree.best) if not search.over else ():
        if x is not None:
            tree.solver.add_binding_rows(x, near=True)
    if search.x is not None and tree.best is not None:  # now the cost of rounding is known
        share = float(np.clip(0.99 - 2 * (search.value - tree.best_value) / search.allowance, share, 0.99))
    if not search.over and has_plans and tree.best_value - tree.bound > share * search.allowance:
        with search.budget.until(search.halfway()):
            committed = commit_with_highs(search, tree.solver, tree.problem, tree.best, share)
        complete(search, committed)
    close_gap(search, tree.solver, tree)


def dive(search: Search, problem: Problem, x: np.ndarray) -> np.ndarray | None:
    """A good commitment for the plans in x. What is whole in x is kept, if the best solution agrees."""
    is_settled = problem.integer & (abs(x - (x if search.x is None else search.x).round()) < 1e-5)
    near = presolve(problem.fixed((problem.columns["role"] == Role.PLAN) | is_settled, x))
    tree = Tree(solver_near(near, x, search.budget), near.problem)
    tree.grow(0, 0, search.halfway())
    return None if tree.best is None else near.expand(tree.best)


def close_gap(search: Search, solver: LazySolver, tree: Tree | None = None) -> None:
    """HiGHS on the whole problem, within what a tree has not ruled out."""
    search.progress.step = "closing the gap"
    asked = np.inf
    while not search.over and search.allowance < asked:  # a better solution can make the allowance smaller
        asked = search.allowance
        remainder = search.problem if tree is None else tree.remainder(search.problem, search.value)
        answer = solver.solve(remainder, _options(search, 0.99), search.x, search.watch)
        search.update_incumbent(answer.x)
        if answer.status == "infeasible" and search.x is not None:
            search.update_incumbent(bound=search.value)  # nothing cheaper is left
        search.record_proof(answer)


def commit_with_highs(
    search: Search, solver: LazySolver, relaxation: Problem, start: np.ndarray | None, share: float
) -> np.ndarray | None:
    """Solve with the plans relaxed, to a share of the allowance. That bounds the whole problem."""
    search.progress.step = "committing units with HiGHS"
    answer = solver.solve(relaxation, _options(search, share), start, lambda _, b: search.watch(None, b))
    search.record_proof(answer)
    return answer.x


def complete(search: Search, x: np.ndarray | None) -> None:
    """Turn a solution with whole commitment into one with whole plans too."""
    if x is None or not search.plans.any():
        search.update_incumbent(x)
        return
    if search.problem.value(x) >= search.value - search.allowance / 100:
        return
    search.progress.step = "planning the processes"
    problem, budget = search.problem, search.completion_budget
    rounded = search.dispatch(nearest_plans(problem, x, budget), budget)
    if rounded is None:  # the nearest plans are more than the committed units can follow
        fixed, options = presolve(problem.fixed(search.commitment, x)), {"mip_max_improving_sols": 1}
        first = solver_near(fixed, x, budget, near=True).solve(fixed.problem, QUICK_START | options).x
        search.update_incumbent(None if first is None else fixed.expand(first))
    elif not search.done or problem.value(rounded) - problem.value(x) > search.allowance / 4:
        better = replan_by_scenario(problem, rounded, search.allowance / 4, search.budget)
        if problem.value(better) < problem.value(rounded) - 1e-6:
            search.dispatch(better, search.budget)


def _options(search: Search, share: float) -> dict[str, Any]:
    lean = search.x is not None and search.commitment.sum() <= FEW_COMMITMENTS
    return (PLAIN_MIP if lean else QUICK_START) | {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": search.allowance * share,
    }
