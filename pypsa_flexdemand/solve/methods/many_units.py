"""Search a market of many units, by branching on how many of one size run.

To forbid a fraction of one unit only moves that fraction to its twin, and HiGHS spends most of its time
looking for the cuts that say so. A branch on their count raises the bound at once. Solutions come from
rounding, and from small MILPs over the commitments on which the tree's best nodes disagree.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ...milp.headroom import in_available_power
from ...milp.highs import PLAIN_MIP, SolverResult
from ...milp.lazy import LazySolver
from ...milp.participants import Participants, joining_rows
from ...milp.presolve import presolve
from ...milp.problem import Problem, indicator
from ...milp.tree import Tree
from .search import Search, Unsolvable, solver_near
from .tree_search import close_gap, search_by_tree

LARGE_RELAXATION = 100_000  # columns, from which the simplex method is the slower way
_MOST_PRICES = 1000
_SOLVES = 40  # of the tree in each round, which ends with a small MILP
_PROGRESS = 0.7  # HiGHS takes over once two rounds leave this share of what was missing
_NODES = 12  # the best open ones, which shape that MILP
_SMALL_MILP = PLAIN_MIP | {"mip_rel_gap": 0.0, "mip_max_nodes": 50}


def search_many_units(search: Search) -> None:
    if search.over or search.plans.any():
        search_by_tree(search)
        return
    if (
        search.commitment.any()
        and len(search.problem.cost) >= LARGE_RELAXATION
        and search.problem.hessian is None
    ):
        _settle_most_units(search)
    if not search.over:
        _branch_on_counts(search)


def _settle_most_units(search: Search) -> None:
    """Solve the relaxation unit by unit, and search only among the decisions that it leaves in doubt."""
    problem, solver = search.problem, LazySolver(search.problem, search.budget)
    if joining_rows(solver).sum() > _MOST_PRICES:
        return
    search.progress.step, units = "pricing the units", Participants(solver)
    estimate = units.solve(max(search.criterion.relative / 10, 1e-6))
    search.update_incumbent(bound=units.bound)
    if estimate is not None:
        is_fraction = problem.integer & (abs(estimate.x - estimate.x.round()) > 1e-6)
        if not is_fraction.any():
            search.update_incumbent(estimate.x)
            return
        rest = presolve(problem.fixed(~(estimate.has_moved | is_fraction | solver.is_flow), estimate.x))
        with suppress(Unsolvable), search.budget.until(search.halfway()):
            _branch_on_counts(search.within(rest, proves=False))


def _branch_on_counts(search: Search) -> None:
    if not search.commitment.any():
        search_by_tree(search)
        return
    search.progress.step = "solving the relaxation"
    size, (problem, counted) = len(search.problem.cost), _with_counts(search.problem)
    solver = LazySolver(problem, search.budget)
    if search.x is not None:
        solver.add_binding_rows(np.concatenate([search.x, counted @ search.x]))
    tree = Tree(solver, problem)
    search.record_proof(tree.root)
    if tree.root.x is None:
        close_gap(search, solver)
        return
    search.progress.step = "committing units"
    of_counts = (counted * _sizes(search.problem)).max(axis=1).toarray()
    tree.size[len(tree.size) - len(of_counts) :] = of_counts + 1  # a count goes before its units
    if search.x is None:
        search.allowance = search.criterion.allowance(tree.root.bound, tree.root.x[:size])
    tree.round_up(search.allowance)
    gaps = [np.inf, np.inf]
    while True:
        search.update_incumbent(None if tree.best is None else tree.best[:size])
        gaps.append(search.value - search.bound - search.allowance)
        if search.over or (gaps[-1] >= _PROGRESS * gaps[-3] and len(gaps) > 3):
            break
        if search.x is not None:
            tree.best, tree.best_value = np.concatenate([search.x, counted @ search.x]), search.value
        tree.grow(0.99 * search.allowance, tree.highs.runs + _SOLVES, np.inf)
        search.update_incumbent(None if tree.best is None else tree.best[:size])
        search.record_proof(
            SolverResult("infeasible" if tree.bound == np.inf else "optimal", bound=tree.bound)
        )
        if search.x is not None and not search.over:
            _improve(search, tree, search.x)
    if search.over:
        return
    search.progress.step = "closing the gap"
    reduction, inverse = in_available_power(search.problem)
    restated, solver = search.within(reduction, proves=True), LazySolver(reduction.problem, search.budget)
    restated.update_incumbent(None if search.x is None else inverse @ search.x)
    for x in (tree.root.x[:size], search.x):
        if x is not None:
            solver.add_binding_rows(inverse @ x, near=True)
    close_gap(restated, solver)


def _sizes(problem: Problem) -> np.ndarray:
    return abs(problem.matrix).max(axis=0).toarray().round(6)


def _with_counts(problem: Problem) -> tuple[Problem, sp.csr_array]:
    """The problem with a whole column for each count, and the matrix that gives the counts."""
    units, tags = np.flatnonzero(problem.integer), problem.columns
    alike = pd.DataFrame({"size": _sizes(problem), "at": tags["snapshot"], "in": tags["scenario"]}).iloc[
        units
    ]
    group = alike.groupby(list(alike)).ngroup().to_numpy()
    counted = sp.csr_array(indicator(group, group.max() + 1).T @ indicator(units, len(tags)))
    counted = counted[counted.sum(axis=1) > 1]
    count, zeros = counted.shape[0], np.zeros(counted.shape[0])
    own = -sp.eye_array(len(problem.rows) + count, count, k=-len(problem.rows))
    wider = problem.with_more_rows(counted, zeros, zeros).with_more_columns(own, zeros)
    wider.integer[len(tags) :], wider.upper[len(tags) :] = (
        True,
        counted @ np.where(problem.integer, problem.upper, 0),
    )
    return wider, counted


def _improve(search: Search, tree: Tree, x: np.ndarray) -> None:
    problem, units = search.problem, np.flatnonzero(search.problem.integer)
    others = [node.values[: len(units)] for node in sorted(tree.open) if node.values is not None][:_NODES]
    held = problem.integer.copy()
    held[units] = (abs(np.reshape(others, (-1, len(units))) - x[units]) < 1e-5).all(axis=0)
    near = presolve(problem.fixed(held, x))
    options = _SMALL_MILP | {"mip_abs_gap": search.allowance / 5}

    def watch(better: np.ndarray | None, _: float) -> bool:
        return search.watch(None if better is None else near.expand(better), -np.inf)

    better = (
        solver_near(near, x, search.budget, near=True).solve(near.problem, options, near.restrict(x), watch).x
    )
    search.update_incumbent(None if better is None else near.expand(better))
