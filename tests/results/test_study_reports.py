from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.results.present.facts import utility
from tests.results.samples import full_result, words


def dearer(by):
    result = full_result()
    costs = result.costs.copy()
    costs["redispatch"] += by
    moved = {name: getattr(result, name) + by for name in ("expected_cost", "objective", "bound")}
    return replace(result, costs=costs, reserves=2 * result.reserves, **moved)


def evaluation(costs):
    table = pd.DataFrame({"probability": 0.25, "feasible": np.isfinite(costs), "cost": costs})
    measures = {"shedding": [0, 0, 0, 8], "shedding_hours": [0, 0, 0, 2], "spillage": 1, "up": 1, "down": 1}
    table = table.assign(**measures, non_spinning=0.0).astype(dict.fromkeys(measures, float))
    table.loc[~table["feasible"], "shedding":] = np.nan
    return fd.Evaluation(table.set_axis(pd.Index(["a", "b", "<i>", "d"], name="scenario")))


@pytest.fixture
def shown(tmp_path):
    def write(study, **options):
        fd.write_report(study, tmp_path / "report.html", **options)
        return words(tmp_path / "report.html")

    return write


def test_a_comparison_takes_the_first_from_the_second():
    table = fd.compare_results(full_result(), dearer(100), ["before", "after"])
    assert list(table) == ["before", "after", "difference"]
    moved = table["difference"]
    assert moved[["cost", "cost_redispatch", "expected_cost", "utility"]].tolist() == pytest.approx(
        [100] * 3 + [0]
    )
    assert moved["peak_up_mw"] == pytest.approx(table.at["peak_up_mw", "before"]) and moved["peak_up_mw"] > 0
    assert table.filter(regex="^cost_", axis=0).sum().tolist() == pytest.approx(table.loc["cost"].tolist())
    assert list(fd.compare_results(full_result(), dearer(1), ["out", "out"]))[:2] == ["out (1)", "out (2)"]


def test_results_of_other_hours_get_a_warning():
    longer = replace(full_result(), weightings=3 * full_result().weightings)
    with pytest.warns(fd.InputWarning, match="cover 8 and 24 hours"):
        fd.compare_results(full_result(), longer)


@pytest.mark.parametrize(("room", "is_open"), [(50, False), (150, True)])
def test_a_comparison_says_if_the_gaps_leave_it_open(shown, room, is_open):
    second = replace(dearer(100), bound=dearer(100).objective - room)
    text = shown(second, against=full_result(), names=("<b>old", "new"))
    assert "'new' costs 100.00 more 0.477% of the cost of '<b>old'" in text
    assert ("cannot tell the two apart" in text) == is_open


def test_an_evaluation_stands_beside_the_clearing(shown):
    text = shown(evaluation([10e3, 11e3, 12e3, 19e3]), against=full_result())
    for fact in [
        f"evaluated {13_000 + utility(full_result()):,.2f}",
        "the evaluation is 1,857.05 higher",
        "Chance of shedding 25% in 1 of 4 scenarios",
        "Cost 20,952.95 22,810.00",
        "Shedding, MWh 15.00 2.00",
        "the tails are not covered",
    ]:
        assert fact in text


def test_an_infeasible_scenario_is_not_hidden(shown):
    text = shown(evaluation([10e3, 11e3, np.inf, 19e3]), against=full_result())
    assert "no feasible dispatch in 1 of 4 scenarios: '<i>'" in text and "Chance of shedding 50%" in text
    assert " nan" not in text


def test_rolling_days_lead_with_their_cost_before_utility(shown):
    days = pd.DataFrame(
        {"status": ["optimal", "time_limit"], "expected_cost": [50.0, 60], "cost": [40.0, 100]},
        pd.date_range("2030-01-01", periods=2, name="day"),
    ).assign(cost_scheduled_energy=[1040.0, 1100], cost_lse_utility=-1000.0, shedding_mwh=[0, 3.0])
    days[["gap_cost", "spillage_mwh", "up_mwh", "down_mwh", "non_spinning_mwh"]] = 1.0
    text = shown(days)
    for fact in [
        "Cost of 2 days 2,140.00",
        "30.00 more",
        "on 1 of 2 days 3.0 MWh",
        "Net cost 140.00",
        "short of its gap on 1 day",
    ]:
        assert fact in text


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (evaluation([1.0] * 4), "Give that as against"),
        (pd.DataFrame(), "no rolling days"),
        ("out", "is a str"),
    ],
)
def test_what_has_no_report_is_refused(shown, study, message):
    with pytest.raises(fd.InputError, match=message):
        shown(study)
