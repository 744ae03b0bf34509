"""A search without a time limit stops once it has long gained next to nothing."""

import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.solve import progress


def test_a_stall_lasts_as_long_as_the_patience_and_as_the_work_before(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown, seen = progress.Progress(started=0, patience=100), []
    for now[0], cost in ((500, np.inf), (510, 110), (900, 105), (1700, 104.9), (1801, 104.8)):
        shown.record(cost, 100, 100)
        seen.append(shown.is_stalled())
    assert seen == [False, False, False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "status"), [(None, "stalled"), (600, "optimal")])
def test_a_stalled_clearing_says_so_and_a_time_limit_turns_that_off(monkeypatch, limit, status):
    def at_first_solution(self):
        return self.patience < np.inf and self.gained[0] < np.inf

    monkeypatch.setattr(progress.Progress, "is_stalled", at_first_solution)
    result = fd.clear(fd.read_case("six-bus"), time_limit=limit)
    assert (result.status, result.violations, result.gap > 1e-4) == (status, (), limit is None)
