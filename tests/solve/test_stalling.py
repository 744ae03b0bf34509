"""A search without a time limit stops once it has long gained next to nothing."""

import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.solve import progress
from tests.networks import gas_and_wind
from tests.reference.build import build_network
from tests.reference.random_cases import random_case


def test_a_stall_lasts_as_long_as_the_patience_and_as_the_work_before(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown, seen = progress.Progress(started=0, patience=100), []
    for now[0], cost in ((500, np.inf), (510, 110), (900, 105), (1700, 104.9), (1801, 104.8)):
        shown.record(cost, 100, 100)
        seen.append(shown.is_stalled())
    assert seen == [False, False, False, False, True]


@pytest.fixture
def stall_at_first_solution(monkeypatch):
    def is_stalled(self):
        return self.patience < np.inf and self.gained[0] < np.inf

    monkeypatch.setattr(progress.Progress, "is_stalled", is_stalled)


@pytest.mark.slow
@pytest.mark.usefixtures("stall_at_first_solution")
def test_a_stall_also_ends_the_bound_that_runs_beside_the_plans():
    n = build_network(random_case(0, scenarios=3) | {"fixed_commitment": False})
    result = fd.clear(n, gap=0, method="starts", workers=2)
    assert (result.status, result.violations) == ("stalled", ())


@pytest.mark.slow
@pytest.mark.usefixtures("stall_at_first_solution")
@pytest.mark.parametrize("options", [{}, {"patience": None}, {"time_limit": 600}])
def test_a_stalled_clearing_says_so_unless_that_is_turned_off(options):
    n = gas_and_wind()
    fd.offer_reserve(n, "gas", up=10, down=10)
    fd.set_wind_scenarios(n, {f"s{k}": {"farm": k / 40} for k in range(41)})
    fd.allow_load_shedding(n, cost=200)
    result = fd.clear(n, gap=1e-9, method="apart", workers=1, **options)
    assert (result.status, result.violations) == ("optimal" if options else "stalled", ())
    assert (result.gap > 1e-6) == (not options)
