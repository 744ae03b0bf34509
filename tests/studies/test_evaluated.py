import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pypsa_flexdemand as fd


def evaluation(costs, hours, probabilities=None):
    probabilities = probabilities or [1 / len(costs)] * len(costs)
    columns = {"probability": probabilities, "feasible": np.isfinite(costs), "cost": costs}
    return fd.Evaluation(pd.DataFrame(columns | {"shedding_hours": hours}))


def test_intervals_are_students_and_wilsons():
    costs = [3.0, 9, 4, 1, 7, 20]
    summary = evaluation(costs, [0, 0, 2, 0, 0, 0]).summary(0.9)
    assert tuple(summary.loc["cost"]) == pytest.approx(
        (44 / 6, *stats.ttest_1samp(costs, 0).confidence_interval(0.9))
    )
    assert tuple(summary.loc["loss_of_load"]) == pytest.approx(
        (1 / 6, *stats.binomtest(1, 6).proportion_ci(0.9, "wilson"))
    )


def test_probabilities_weigh_every_figure():
    found = evaluation([10.0, 50, 20], [0, 1, 0], [0.7, 0.1, 0.2])
    assert (found.expected_cost, found.loss_of_load_probability) == pytest.approx((16, 0.1))
    assert found.cvar(0.8) == pytest.approx(35)
    with pytest.raises(fd.InputError, match="alpha is 95"):
        found.cvar(95)


def test_an_infeasible_scenario_shows_in_every_figure_until_it_is_dropped_on_purpose():
    found = evaluation([10.0, np.inf, 20], [0, np.nan, 0], [0.6, 0.2, 0.2])
    assert (found.expected_cost, found.cvar(0.5), found.loss_of_load_probability) == (np.inf, np.inf, 0.2)
    assert np.isnan(found.summary().at["shedding_hours", "mean"])
    assert "No feasible dispatch in 1" in repr(found)
    assert found.feasible_only().expected_cost == pytest.approx(12.5)
