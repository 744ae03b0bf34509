"""The benchmark compares like with like."""

import numpy as np
import pytest

from tests.benchmark.cases import case_named
from tests.reference.build import load_case


def numbers(value):
    if isinstance(value, dict):
        return [x for key in sorted(value) for x in numbers(value[key])]
    if isinstance(value, list):
        return [x for item in value for x in numbers(item)]
    return [] if isinstance(value, str) else [np.nan if value is None else float(value)]


@pytest.mark.parametrize("name", ["six_bus", "rts24_wind1000"])
def test_cases_made_from_the_bundled_networks_have_the_reference_figures(data, name):
    reference = load_case(data / f"cases/{name}.json")
    made = case_named(name)
    for case in (made, reference):
        case["industries"][0]["groups"].sort(key=lambda group: group[0]["name"])
    np.testing.assert_allclose(numbers(made), numbers(reference), atol=1e-9)
