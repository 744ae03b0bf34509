"""The method for scenarios that start units and plan processes, forced on small markets."""

import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.solve.methods import scenario_starts
from tests.reference import literal
from tests.reference.build import build_network
from tests.reference.random_cases import random_case


@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_it_reaches_the_optimum_of_the_literal_model_by_true_bounds(seed, monkeypatch):
    monkeypatch.setattr(scenario_starts, "MANY_STARTS", 1)
    monkeypatch.setattr(scenario_starts, "PLAN_SHARE", 0)
    case = random_case(seed, scenarios=3) | {"fixed_commitment": False}
    result, optimum = fd.clear(build_network(case), gap=0), literal.solve(case).cost
    assert result.history.dropna()["step"].iloc[0] == "finding a first solution"
    assert result.history["bound"].max() <= optimum + 1e-3
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=0.01))
