"""The presolve, step by step on a problem made for it, and against HiGHS on random ones."""

import numpy as np
import pytest
import scipy.sparse as sp

from pypsa_flexdemand.milp.budget import SolveBudget
from pypsa_flexdemand.milp.highs import Highs
from pypsa_flexdemand.milp.presolve import presolve
from pypsa_flexdemand.milp.problem import PRICED, Problem, Role, untagged

INF = np.inf


def problem_of(cost, rows, upper=10, integer=()):
    """Each row is its lower limit, its coefficients and its upper limit."""
    lower, matrix, most = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
    count = len(cost)
    return Problem(
        *(np.array(cost, dtype=float), 7.0, np.zeros(count), np.full(count, float(upper))),
        *(np.isin(np.arange(count), integer), sp.csr_array(matrix), lower, most),
        *(untagged(count), untagged(len(rows))),
    )


def solved(problem):
    return Highs(problem, SolveBudget({"mip_rel_gap": 0.0})).run()


def test_each_step_removes_what_it_is_for():
    problem = problem_of(
        [1, 1, 3, 1, 5],
        [
            (0, [1, -1, 0, 0, 0], 0),  # two equal columns
            (-INF, [2, 0, 0, 0, 0], 7),  # a bound, which is rounded down for a whole number
            (2, [0, 0, 0, 1, 0], 2),  # a fixed column
            (9, [1, 0, 1, 1, 0], INF),
            (9, [0, 1, 1, 1, 0], INF),  # the same row, once the columns are merged
        ],  # the last column is in no row
        integer=[1],
    )
    reduction = presolve(problem)
    small = reduction.problem
    assert (small.matrix.toarray().tolist(), small.row_lower.tolist()) == ([[1, 1]], [7])
    assert (small.cost.tolist(), small.upper.tolist(), small.integer.tolist()) == ([2, 3], [3, 10], [1, 0])
    assert reduction.expand(solved(small).x) == pytest.approx([3, 3, 4, 2, 0])
    assert solved(small).bound == pytest.approx(7 + 6 + 12 + 2)


@pytest.mark.parametrize("role", PRICED)
def test_a_row_whose_dual_is_a_price_stays(role):
    problem = problem_of([1, 1], [(3, [1, 0], 3), (0, [1, -1], 0), (0, [1, -1], 0)])
    problem.rows["role"] = role
    assert presolve(problem).problem.rows["origin"].shape == (3,)


def test_an_input_stays_free_for_any_patch():
    problem = problem_of([1, 1], [(2, [1, 0], 2), (0, [1, -1], 0)])
    problem.columns["role"][1], problem.lower[1], problem.upper[1] = Role.INPUT, -INF, INF
    small = presolve(problem).problem
    endings = [solved(small.fixed(small.columns["role"] == Role.INPUT, np.array([x]))).status for x in (2, 3)]
    assert endings == ["optimal", "infeasible"]


@pytest.mark.parametrize("rows", [[(5, [1, 0], INF), (-INF, [1, 0], 4)], [(1, [1, 0], 1), (2, [1, 0], 2)]])
def test_a_contradiction_is_not_presolved_away(rows):
    assert solved(presolve(problem_of([1, 1], rows)).problem).status == "infeasible"


def test_the_optimum_of_random_problems_stays():
    removed = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = rng.integers(0, 3, 8)
        matrix = rng.integers(-1, 2, (12, 8)) * (rng.random((12, 8)) < 0.3)
        rows = [(a @ x - rng.choice([0, 1, INF]), a, a @ x + rng.choice([0, 0, 2])) for a in matrix]
        problem = problem_of(rng.normal(size=8), rows + rows[:2], integer=[0, 1, 2])
        reduction = presolve(problem)
        best = reduction.expand(solved(reduction.problem).x)
        assert problem.value(best) == pytest.approx(solved(problem).bound)
        assert problem.row_violations(best).max() < 1e-6
        removed += 8 - len(reduction.problem.cost)
    assert removed > 40
