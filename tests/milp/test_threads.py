import threading

import pytest

from pypsa_flexdemand.milp.budget import SolveBudget
from pypsa_flexdemand.milp.threads import meanwhile


def test_work_runs_beside_the_caller_and_is_called_off_if_nobody_waits():
    def until_called_off(budget):
        started.set()
        while budget.remaining() > 0:
            pass

    started, budget = threading.Event(), SolveBudget(cores=2)
    with meanwhile(until_called_off, budget):
        assert started.wait(60)
    assert not budget.is_called_off


@pytest.mark.parametrize("cores", [1, 2])
def test_the_caller_gets_the_answer_or_the_error(cores):
    with meanwhile(lambda own: own.deadline, SolveBudget(deadline=7, cores=cores)) as answer:
        assert answer() == 7
    with meanwhile(lambda _: 1 / 0, SolveBudget(cores=cores)) as answer, pytest.raises(ZeroDivisionError):
        answer()
