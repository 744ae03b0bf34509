import json

import pytest

from tests.reference.literal import solve
from tests.reference.random_cases import EXTRAS, random_case


def test_case_is_plain_json_and_depends_on_the_seed_alone():
    for seed in range(100):
        case = random_case(seed, extras=EXTRAS)
        assert json.loads(json.dumps(case)) == random_case(seed, extras=EXTRAS[::-1])


@pytest.mark.parametrize("count", [1, 2, 12])
def test_scenarios_have_unequal_probabilities(count):
    probabilities = random_case(0, scenarios=count)["probabilities"].values()
    assert len(set(probabilities)) == count
    assert sum(probabilities) == pytest.approx(1)


@pytest.mark.parametrize("extra", EXTRAS)
def test_extra_is_present_only_when_asked_for(extra):
    mark = '"max_blocks": [' if extra == "max_blocks" else f'"{extra}"'
    for seed in range(20):
        assert mark in json.dumps(random_case(seed, extras=[extra]))
        assert mark not in json.dumps(random_case(seed, extras=set(EXTRAS) - {extra}))


def test_misspelt_extra_is_refused():
    with pytest.raises(ValueError, match="storgae"):
        random_case(0, extras=["storgae"])


def test_extras_together_leave_a_solution():
    statuses = [solve(random_case(seed, extras=EXTRAS), abs_gap=1e9).status for seed in range(8)]
    assert statuses.count("optimal") >= 7
