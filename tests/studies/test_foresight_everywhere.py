"""Each study takes a foresight, and says what its figures rest on. The markets can be worked out by hand."""

import json
from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.io.tables import write_wind_table
from pypsa_flexdemand.results.operated import OperatedCost
from pypsa_flexdemand.results.present.plots.operated import alike
from pypsa_flexdemand.studies import value
from pypsa_flexdemand.studies.backtest import trial
from pypsa_flexdemand.studies.backtest.run import _Study
from pypsa_flexdemand.studies.careful_plan import sample_of
from tests.results.samples import full_result, words
from tests.studies import test_backtest
from tests.test_cli import run

CHECK = "with foresight=0 (--foresight 0)"
HOURS = pd.date_range("2030-01-01", periods=2, freq="h")
WIND = {"lull": {"Wind": [0.5, 0.0]}, "gale": {"Wind": [0.5, 1.0]}}
# The mill takes 10 MWh in one of two hours. Gas costs 20 in the first, and in the second 30, or nothing in a
# gale. Knowing the day, the mill pays 200 or 0. The reserve to move its block costs 20, and gas then holds
# none in the second hour. A plan without foresight lets the mill wait, and pay 300 or 0.


def mill():
    n = pypsa.Network(snapshots=HOURS)
    n.add("Bus", "a")
    n.add("Load", "Town", bus="a", p_set=10)
    n.add("Generator", "River", bus="a", p_nom=10, p_max_pu=[0, 1])
    n.add("Generator", "Gas", bus="a", p_nom=100, marginal_cost=[20, 30])
    n.add("Generator", "Wind", bus="a", p_nom=20)
    fd.allow_load_shedding(n, cost=1000)
    fd.offer_reserve(n, "Gas", up=0, down=0)
    fd.add_industry(n, "Mill", bus="a", up=1, down=1, non_spinning=1)
    fd.add_industrial_process(n, "Grind", industry="Mill", block_mw=10, blocks=1)
    fd.set_wind_scenarios(n, WIND)
    return n


def operated(costs, **changes):
    result = full_result()
    costs = pd.Series(costs, result.probabilities.index, dtype=float)
    mean = costs @ result.probabilities
    found = OperatedCost(0, mean, mean - 50, mean + 50, costs, result.probabilities, True)
    return replace(result, operated=found, **changes)


def test_a_result_says_when_its_cost_rests_on_foresight(tmp_path):
    process = full_result().participants.query("kind == 'process'").iloc[0]
    held = replace(full_result(), limited_providers=(process.name,))
    (line,) = (line for line in repr(held).splitlines() if "foresight" in line)
    assert repr(process["industry"]) in line and CHECK in line
    held.to_html(tmp_path / "r.html")
    assert line in words(tmp_path / "r.html") and line in words(held._repr_html_())
    assert "foresight" not in repr(full_result())


def test_a_result_names_both_costs_and_explains_its_gap(tmp_path):
    result = operated([12_000, 12_000], bound=full_result().objective - 500)
    utility = -result.costs.filter(like="_utility").sum()
    result.save(tmp_path / "result.zip")
    ended = run("report", tmp_path, "--html", tmp_path / "r.html", "--json")
    for text in (words(repr(result)), words(tmp_path / "r.html")):
        assert f"Cost with full foresight {result.expected_cost + utility:,.2f}" in text
        assert f"Cost without foresight {12_000 + utility:,.2f}" in text
        assert f"interval {11_950 + utility:,.2f} to {12_050 + utility:,.2f}" in text
        assert "its bound, 500.00 lower, is for full foresight" in text
    assert json.loads(ended.stdout)["operated"]["expected_cost_interval"] == pytest.approx([11_950, 12_050])


def value_of_savings(monkeypatch, n, costs, savings):
    def costing(costs):
        chances = n.scenario_weightings["weight"]
        found = OperatedCost(0, 0, 0, 0, pd.Series(costs, chances.index, dtype=float), chances, True)
        return replace(full_result(), operated=found)

    monkeypatch.setattr(value, "clear_step", lambda *_, **__: costing(np.add(costs, savings)))
    # These plans are made up, so they cannot be operated for the owner's share.
    monkeypatch.setattr(value.Valuing, "_evaluated", lambda *_: SimpleNamespace(infeasible=["all"]))
    return value.Valuing(n, ["Mill"], {}).value(costing(costs))


def test_the_value_in_operation_is_paired_by_scenario(monkeypatch):
    worth = value_of_savings(monkeypatch, mill(), [1_000, 9_000], 30)
    assert (worth.value, *worth.value_range) == pytest.approx((30, 30, 30))
    assert "without foresight: 30.00 (95% interval" in repr(worth) and "proven" not in repr(worth)


def test_a_wind_that_is_crossed_with_fuel_prices_counts_once_in_the_interval(monkeypatch):
    winds = {f"wind {k}": {"Wind": [0.5, k / 10]} for k in range(10)}
    alone, crossed = mill(), mill()
    crossed.generators.loc[("gale", "River"), "marginal_cost"] = 1
    for n in (alone, crossed):
        fd.set_scenarios(n, p_max_pu=winds)
    assert len(crossed.scenarios) == 20
    once, twice = (
        value_of_savings(monkeypatch, n, np.zeros(len(n.scenarios)), np.resize(range(10), len(n.scenarios)))
        for n in (alone, crossed)
    )
    assert twice.value_range == pytest.approx(once.value_range)


def test_a_sample_of_crossed_scenarios_does_not_keep_to_a_few_of_their_draws():
    chosen = sample_of(pd.Series(np.full(1000, 0.001)), 200)
    assert len(chosen) == 200 and chosen.sum() == pytest.approx(1)
    assert np.bincount(chosen.index % 5).min() > 25


def test_alike_paths_are_the_closest_fifth_with_their_equals():
    paths = pd.DataFrame([[0, 1, 2, 3, 4, 5, 6, 7, 7, 9]], columns=list("abcdefghij"))
    chances = pd.Series(0.1, paths.columns)
    assert set(alike(paths, chances, 0.2, 0)) == set("ab")
    assert set(alike(paths, chances, 9, 0)) == set("hij")


@pytest.mark.slow
def test_the_commands_clear_value_and_evaluate_without_foresight(tmp_path):
    fd.write_case(mill(), case := tmp_path / "case")
    known = run("clear", case, "--value-flexibility", "--out", out := tmp_path / "out")
    assert "Value of flexibility: 30.00" in known.stdout and known.stdout.count(CHECK) == 2
    for name, wind in WIND.items():
        write_wind_table(pd.concat({"new": pd.DataFrame(wind, HOURS)}, axis=1), tmp_path / f"{name}.csv")
    # An operator who is sure of a gale lets the mill wait, and must then shed 10 MWh.
    given = tmp_path / "lull.csv", "--foresight", 0, "--outlook", tmp_path / "gale.csv", "--out", out
    assert json.loads(run("evaluate", case, out, *given, "--json").stdout)["expected_cost"] == pytest.approx(
        10_020
    )
    assert "as the operator met it" in words(out / "evaluation.html")
    blind = json.loads(run("value-flexibility", case, "--foresight", 0, "--json").stdout)
    assert [blind[key] for key in ("value", "with_offers", "foresight")] == pytest.approx(
        [0, 150, 0], abs=1e-3
    )


@pytest.mark.slow
def test_an_evaluation_pictures_what_the_operator_knew():
    result, lull = fd.clear(n := mill()), {"new": {"Wind": [0.5, 0.1]}}
    assert CHECK in repr(fd.evaluate(n, result, lull))
    evaluation = fd.evaluate(n, result, lull, foresight=0, details=True)
    assert CHECK not in repr(evaluation)
    figure = evaluation.plot.operation("new", at="2030-01-01 00:00")
    drawn = {patch.get_label(): patch.get_data().values for ax in figure.axes for patch in ax.patches}
    plt.close(figure)
    expected = {"Wind so far": [10, np.nan], "Outlook: mean": [np.nan, 10], "What came later": [np.nan, 2]}
    for label, mw in (expected | {"Flexible demand": [10, 0]}).items():
        assert drawn[label] == pytest.approx(mw, nan_ok=True), label
    with pytest.raises(fd.InputError, match="Give one of the snapshots"):
        evaluation.plot.operation(at="2030-01-01")


@pytest.mark.slow
def test_a_rolling_day_is_operated_and_kept_apart(tmp_path):
    actual = pd.DataFrame(WIND["lull"], HOURS)
    known, blind = (
        fd.clear_rolling(mill(), actual, day_length=2, out=tmp_path, foresight=k) for k in (None, 0)
    )
    assert [days["cost"].item() for days in (known, blind)] == pytest.approx([220, 300], abs=1e-3)
    assert not blind["reused"].any()
    fd.write_report(known, tmp_path / "days.html")
    assert f"'Mill'. To check, roll the days {CHECK}" in words(tmp_path / "days.html")


@pytest.mark.slow
def test_a_backtest_gives_a_plan_for_one_forecast_the_days_scenarios(monkeypatch):
    outlooks, dispatch = [], trial.book_day

    def noting(*arguments, **operator):
        outlooks.append((operator["foresight"], len(operator["outlook"].probabilities)))
        return dispatch(*arguments, **operator)

    monkeypatch.setattr(trial, "book_day", noting)
    answer = test_backtest.run(policies=[test_backtest.ten_mw], days=test_backtest.DAYS[0], foresight=0)
    assert outlooks == [(0, 8)] and np.isfinite(answer.table["fresh_cost"]).all()
    assert "without foresight" in repr(answer)
    assert CHECK in repr(replace(answer, foresight=None, limited_providers=("Mill",)))


def test_the_operator_is_part_of_a_trials_key():
    history = test_backtest.History(
        test_backtest.network(), test_backtest.FORECAST, test_backtest.ACTUAL, test_backtest.DAYS, None
    )
    day = history.day(history.tested[0], 4, 3, 0)
    plain = trial.Trial(day.window, {}, (), None, day.fresh)
    operators = [(None, None), (0, day.fresh), (1, day.fresh), (0, day.outlook.scenarios)]
    assert len({plain._replace(foresight=k, outlook=outlook).key for k, outlook in operators}) == 4


def test_a_rule_may_leave_the_offers_that_do_not_pay_in_operation():
    class Runner:
        def run(self, trials, count):
            offers = {label: one.window.n.storage_units["reserve_up_cost"] for label, one in trials}
            return {label: {"fresh_cost": 100 + offer.count()} for label, offer in offers.items()}

    n = test_backtest.network()
    n.add("StorageUnit", "Battery", bus="a", p_nom=40)
    fd.offer_reserve(n, "Battery", up=0.1, component="StorageUnit")
    history = test_backtest.History(n, test_backtest.FORECAST, test_backtest.ACTUAL, test_backtest.DAYS, None)
    known, blind = (
        _Study(history, {"rule": "forecast_rule"}, (4, 3, 0), {"gap": 0}, k).tune(Runner(), 1)
        for k in (None, 0)
    )
    assert "takes_offers" not in known and known["cost"].min() == 101
    assert blind.query("chosen")[["takes_offers", "cost"]].to_numpy().tolist() == [[False, 100]]
