import pytest

from pypsa_flexdemand.market.network import quiet
from pypsa_flexdemand.milp import lazy
from pypsa_flexdemand.milp.budget import SolveBudget
from pypsa_flexdemand.milp.presolve import presolve
from pypsa_flexdemand.solve.compiled import build
from tests.networks import random_network


@pytest.mark.parametrize(("features", "share"), [([], 0), (["storage"], 0.9)], ids=["apart", "linked"])
def test_the_bases_of_the_snapshots_save_iterations_and_change_no_optimum(features, share, monkeypatch):
    with quiet():
        problem = presolve(build(random_network(1, features)).problem).problem.relaxed()
    runs = []
    for large in (float("inf"), 0):
        monkeypatch.setattr(lazy, "LARGE_LP", large)
        monkeypatch.setattr(lazy, "_MOST_LINKING", 1)
        solver = lazy.LazySolver(problem, SolveBudget({"presolve": "off"}))
        highs = solver.load(problem)
        highs.run()
        runs.append((highs.h.getInfo().simplex_iteration_count, solver.resume(highs).bound))
    (cold, optimum), (warm, bound) = runs
    assert bound == pytest.approx(optimum)
    assert warm <= share * cold < cold
