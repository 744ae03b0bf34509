"""The tree against all whole solutions of small covering problems."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from pypsa_flexdemand.milp.budget import SolveBudget
from pypsa_flexdemand.milp.lazy import LazySolver
from pypsa_flexdemand.milp.problem import Problem, untagged
from pypsa_flexdemand.milp.tree import Tree

COLUMNS, ROWS = 11, 5
POINTS = np.array(list(itertools.product([0, 1], repeat=COLUMNS)))


def covering(seed, options=None):
    """A tree, and the feasible points with their costs."""
    rng = np.random.default_rng(seed)
    matrix, cost = rng.uniform(0, 9, (ROWS, COLUMNS)), rng.uniform(5, 9, COLUMNS)
    need = 0.4 * matrix.sum(axis=1)
    problem = Problem(
        *(cost, 100.0 * (seed - 3), np.zeros(COLUMNS), np.ones(COLUMNS), np.ones(COLUMNS, dtype=bool)),
        *(sp.csr_array(matrix), need, np.full(ROWS, np.inf), untagged(COLUMNS), untagged(ROWS)),
    )
    points = POINTS[(need <= POINTS @ matrix.T).all(axis=1)]
    return (
        Tree(LazySolver(problem, SolveBudget(options or {})), problem),
        points,
        points @ cost + problem.offset,
    )


def inside(points, box):
    return ((box.lower <= points) & (points <= box.upper)).all(axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_no_node_claims_more_than_its_best_solution_costs(seed):
    tree, points, costs = covering(seed)
    tree.grow(0, 0, np.inf)
    assert any(node.values is None for node in tree.open), "the dive left no node unfinished"
    for solves in (0, 15, 10_000):
        tree.grow(0, solves, np.inf)
        nodes = [*tree.open, *tree.leaves]
        assert (sum(inside(points, node) for node in nodes) == 1).all()
        assert all((costs[inside(points, node)] >= node.bound - 1e-6).all() for node in nodes)
    assert (tree.bound, tree.best_value) == pytest.approx([costs.min()] * 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_remainder_holds_every_cheaper_solution(seed):
    tree, points, costs = covering(seed)
    tree.grow(0, 10_000, np.inf)
    cutoff = np.sort(costs)[:3].mean()
    tree.resume_nodes(cutoff)
    assert all(node.values is not None or node.bound >= cutoff for node in tree.open)
    assert inside(points[costs < cutoff], tree.remainder(tree.problem, cutoff)).all()
    assert tree.bound == pytest.approx(costs.min())


@pytest.mark.parametrize("seed", range(8))
def test_a_poor_known_solution_does_not_stop_the_dive(seed):
    (alone, *_), (tree, points, costs) = covering(seed), covering(seed)
    tree.best, tree.best_value = points[costs.argmax()], costs.max()
    for each in (alone, tree):
        each.grow(0, 2, np.inf)
    assert tree.best_value == pytest.approx(alone.best_value)
    assert tree.bound <= costs.min() + 1e-6


def test_a_users_objective_bound_wins_over_the_cutoffs():
    tree, _, costs = covering(0, {"objective_bound": 1e9})
    tree.grow(0, 10_000, np.inf)
    assert all(node.values is not None for node in tree.open)
    assert tree.best_value == pytest.approx(costs.min())
