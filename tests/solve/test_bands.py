"""The method for large systems, forced on small cases whose optimum is known."""

import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.network import quiet
from pypsa_flexdemand.milp.budget import SolveBudget
from pypsa_flexdemand.milp.highs import Highs
from pypsa_flexdemand.milp.lazy import LazySolver
from pypsa_flexdemand.milp.presolve import presolve
from pypsa_flexdemand.solve import clear
from pypsa_flexdemand.solve.compiled import build
from pypsa_flexdemand.solve.methods import bands
from pypsa_flexdemand.solve.methods.band_relaxation import banded
from tests.reference import literal
from tests.reference.build import build_network
from tests.reference.random_cases import random_case

CASES = [(0, ["storage"]), (1, ["storage", "energy"]), (4, ["as_link", "profile"]), (6, ["risk"])]


@pytest.mark.parametrize(("seed", "extras"), CASES)
@pytest.mark.slow
def test_the_bound_from_bands_alone_is_under_the_optimum(seed, extras, monkeypatch):
    case = random_case(seed, extras=extras, scenarios=4)
    optimum, after_bands = literal.solve(case).cost, []

    def search_whole(search, original=clear.search_whole):
        after_bands.append((search.bound, search.value))
        original(search)

    monkeypatch.setattr(bands, "LARGE", 0)
    monkeypatch.setattr(clear, "search_whole", search_whole)
    result = fd.clear(build_network(case), gap=0)
    ((bound, value),) = after_bands
    assert bound <= optimum + 1e-6 <= value + 2e-6
    assert np.isfinite(bound) or "risk" in extras  # the CVaR has no mean over bands, so clear falls back
    assert (result.objective, result.bound) == pytest.approx([optimum] * 2, abs=1e-3)


@pytest.mark.slow
def test_clear_can_end_on_bands_with_a_solution_of_the_full_model(monkeypatch):
    monkeypatch.setattr(bands, "LARGE", 0)
    monkeypatch.setattr(bands, "BAND_COUNTS", (4, 5))
    monkeypatch.setattr(clear, "search_whole", lambda self: None)
    case = random_case(0, extras=["storage"], scenarios=6)
    n = build_network(case)
    result = fd.clear(n, gap=0)
    assert result.bound <= literal.solve(case).cost <= result.expected_cost + 1e-6
    assert (result.status, fd.audit(n, result)) == ("stopped", [])
    assert result.prices.real_time.to_numpy().any()


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.slow
def test_the_mean_of_any_solution_is_a_solution_of_any_bands_at_the_same_cost(seed):
    n = build_network(random_case(seed, extras=["storage", "energy"], scenarios=7))
    with quiet():
        compiled = build(n)
    problem, rng = presolve(compiled.problem).problem.relaxed(), np.random.default_rng(seed)
    full = Highs(compiled.problem.relaxed(), SolveBudget()).run()
    lazy = LazySolver(problem, SolveBudget()).solve(problem)
    assert lazy.bound == pytest.approx(full.bound)
    assert problem.row_violations(lazy.x).max() < 1e-6
    for count in (1, 2, 4):
        small = banded(
            problem, rng.integers(count, size=(7, len(n.snapshots))), compiled.market.probability.values
        )
        mean = small.mean @ lazy.x
        assert small.problem.row_violations(mean).max() < 1e-6
        assert (np.maximum(small.problem.lower - mean, mean - small.problem.upper) < 1e-6).all()
        assert small.problem.value(mean) == pytest.approx(full.bound)
        assert len(mean) < len(lazy.x)
