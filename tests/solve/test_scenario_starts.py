"""The method for scenarios that start units and plan processes, forced on small markets."""

import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.solve.methods import scenario_starts
from tests.marks import long
from tests.reference import literal
from tests.reference.build import build_network
from tests.reference.random_cases import random_case


@pytest.mark.parametrize(("seed", "large"), [(0, 0), long(2, 20_000)])
def test_it_reaches_the_optimum_of_the_literal_model_by_true_bounds(seed, large, monkeypatch):
    monkeypatch.setattr(scenario_starts, "_LARGE", large)
    case = random_case(seed, scenarios=3) | {"fixed_commitment": False}
    result, optimum = fd.clear(build_network(case), gap=0, method="starts"), literal.solve(case).cost
    assert result.history["step"].iloc[0] == "finding a first solution"
    assert result.history["bound"].max() <= optimum + 1e-3
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=0.01))


@pytest.mark.slow
def test_the_bound_that_runs_beside_the_plans_is_the_same_on_one_core():
    case = random_case(0, scenarios=3) | {"fixed_commitment": False}
    one, two = (fd.clear(build_network(case), gap=0.02, method="starts", workers=k) for k in (1, 2))
    assert (one.objective, one.bound) == (two.objective, two.bound)
