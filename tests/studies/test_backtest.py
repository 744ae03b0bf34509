import json
import re

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.signal import lfilter
from scipy.stats import ttest_rel
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.studies.backtest import run as run_module
from pypsa_flexdemand.studies.backtest import tuning
from pypsa_flexdemand.studies.backtest.answer import COLUMNS
from pypsa_flexdemand.studies.backtest.history import History
from pypsa_flexdemand.studies.backtest.policies import RuleLevel, edited_by, require_by_rule

TIMES = pd.date_range("2030-01-01", periods=2 * 150, freq="12h", name="time")
FORECAST = pd.DataFrame({"Wind": 0.5 + 0.2 * np.sin(np.arange(len(TIMES)) / 3)}, TIMES)
ERRORS = lfilter([0.08], [1, -0.5], np.random.default_rng(0).standard_normal(len(TIMES)))
ACTUAL = FORECAST.add(ERRORS, axis=0).clip(0, 1)
DAYS = ["2030-05-01", "2030-05-02"]
SMALL = {"scenarios": 8, "fresh_draws": 5, "tuning_days": 1, "gap": 0, "workers": 1}


def network():
    n = pypsa.Network()
    n.set_snapshots(TIMES[:2], default_snapshot_weightings=12)
    n.add("Bus", "a")
    n.add("Load", "Town", bus="a", p_set=150)
    n.add("Generator", "Gas", bus="a", p_nom=200, marginal_cost=40)
    n.add("Generator", "Wind", bus="a", p_nom=100)
    fd.offer_reserve(n, "Gas", up=5, down=5)
    fd.allow_load_shedding(n, cost=1000)
    return n


def ten_mw(n, forecast, scenarios):
    fd.set_wind_scenarios(n, {"forecast": forecast})
    fd.require_reserve(n, up=10)


def run(n=None, forecast=FORECAST, actual=ACTUAL, days=DAYS, **options):
    return fd.backtest(n or network(), forecast, actual, days, **SMALL | options)


@pytest.mark.slow
def test_a_policy_costs_what_arithmetic_says_and_resumes(tmp_path):
    def dear_to_meet(n, forecast, scenarios):
        fd.set_wind_scenarios(n, {"forecast": forecast})
        fd.require_reserve(n, up=30, shortfall_steps=[(20, 1)])  # buys 10 MW, and is charged for 20

    options = {"policies": {"<b>ten": dear_to_meet, "floor": "perfect_foresight"}, "days": DAYS[0]}
    table = run(**options, out=tmp_path).table
    planned, wind = 100 * FORECAST.loc[DAYS[0], "Wind"], 100 * ACTUAL.loc[DAYS[0], "Wind"]
    lacking = (planned - wind).clip(lower=0)
    shed = (lacking - 10).clip(lower=0)
    cost = 12 * (40 * (150 - planned + lacking - shed) + 1000 * shed + 5 * 10).sum()
    expected = [cost, 12 * shed.sum(), 12 * (wind - planned).clip(lower=0).sum(), 240]
    own, floor = table.iloc[0], table.iloc[1]
    measures = ["actual_cost", "actual_shedding_mwh", "actual_spillage_mwh", "up_mwh"]
    assert own[measures].tolist() == pytest.approx(expected, abs=1e-3)
    assert floor["actual_cost"] == pytest.approx(12 * 40 * (150 - wind).sum())
    n, fresh = (
        network(),
        History(network(), FORECAST, ACTUAL, DAYS[0], None).day(pd.Timestamp(DAYS[0]), 8, 5, 0).fresh,
    )
    n.set_snapshots(fresh.p_max_pu.index, default_snapshot_weightings=12)
    ten_mw(n, FORECAST.loc[DAYS[0]], None)
    assert own["fresh_cost"] == pytest.approx(fd.evaluate(n, fd.clear(n), **fresh).expected_cost)
    page = (tmp_path / "backtest.html").read_text()
    assert (page.count("<img"), "<b>" in page) == (5, False)
    again = run(**options, out=tmp_path).table
    assert again["reused"].all()
    pd.testing.assert_frame_equal(again.drop(columns="reused"), table.drop(columns="reused"))


@pytest.mark.parametrize(
    "training_days", [None, pd.date_range("2030-01-01", "2030-05-30").difference(pd.to_datetime(DAYS))]
)
def test_nothing_from_a_test_day_reaches_what_is_learnt(training_days):
    def learnt(actual):
        history = History(network(), FORECAST, actual, DAYS, training_days)
        dates = history.tuning_dates(2)
        assert dates.intersection(history.tested).empty
        days = [history.day(date, 4, 3, 0) for date in [*dates, *history.tested]]
        drawn = [
            table
            for d in days
            for table in (d.outlook.scenarios.p_max_pu, d.fresh.p_max_pu, d.outlook.past_errors)
        ]
        drawn += [d.window.n.c.generators.dynamic["p_max_pu"] for d in days]
        return np.concatenate([table.to_numpy().ravel() for table in drawn])

    def changed(first, last):
        actual = ACTUAL.copy()
        actual.loc[first:last] = 0.01
        return learnt(actual)

    usual = learnt(ACTUAL)
    assert np.array_equal(changed(*DAYS), usual)
    assert not np.array_equal(changed("2030-04-29", "2030-04-30"), usual)
    assert np.array_equal(changed("2030-05-03", "2030-05-30"), usual) == (training_days is None)


LOAD = pd.DataFrame({"Town": 150 + 30 * np.sin(np.arange(len(TIMES)) / 7)}, TIMES)
DREW = LOAD + np.random.default_rng(1).normal(0, 8, LOAD.shape)


@pytest.mark.slow
def test_changing_everything_from_a_test_day_on_leaves_its_plans_and_the_tuning(monkeypatch):
    def given_to_clearings(forecast, actual, load_forecast, load_actual, outages):
        keys = []

        def fingerprinted(_, task):
            """All that a clearing gets, and a cost that any change of it would move."""
            keys.append(task[1]._replace(meets_actual=False).key)
            cost = int(keys[-1][:6], 16)
            return {"status": "optimal", "fresh_cost": cost, "seconds": 0, "model_version": None}

        monkeypatch.setattr(run_module, "run_trial", fingerprinted)
        n = network()
        n.add("Generator", "Coal", bus="a", p_nom=50, marginal_cost=10, outage_rate=0.3)
        options = {"load_forecast": load_forecast, "load_actual": load_actual, "outages": outages}
        policies = ["stochastic", "without_flexible_demand", "fixed_rule", "forecast_rule", ten_mw]
        run(n, forecast, actual, DAYS[0], policies=policies, **options)
        return keys

    def changed(table, first, factor):
        return table.mul(np.where(table.index >= first, factor, 1), axis=0)[:"2030-05-02 00:00"]

    trip = pd.DataFrame([{"component": "Generator", "name": "Coal", "start": DAYS[0]}])
    usual = given_to_clearings(FORECAST, ACTUAL, LOAD, DREW, trip[:0])
    winds = changed(FORECAST, DAYS[1], 0.1), changed(ACTUAL, DAYS[0], 0.1)
    assert given_to_clearings(*winds, changed(LOAD, DAYS[1], 7), changed(DREW, DAYS[0], 11), trip) == usual
    assert len(set(usual)) > 10


def test_a_days_load_may_be_far_above_all_that_was_learnt():
    load = LOAD.mul(np.where(TIMES.month >= 5, 3, 1), axis=0)
    day = History(network(), FORECAST, ACTUAL, DAYS, None, (load, DREW)).day(pd.Timestamp(DAYS[0]), 200, 1, 0)
    assert day.outlook.scenarios.load.mean(axis=1).tolist() == pytest.approx(
        load.loc[DAYS[0], "Town"], rel=0.03
    )


@pytest.mark.slow
def test_both_rules_hold_reserve_for_the_outages_that_they_are_judged_on(monkeypatch):
    monkeypatch.setattr(run_module, "zoned", lambda attempt: {tuning.START: 0})
    monkeypatch.setattr(run_module, "tuned", lambda attempt, known: known)
    n = network()
    n.add("Generator", "Coal", bus="a", p_nom=90, marginal_cost=10, outage_rate=0.2)
    none = pd.DataFrame(columns=["component", "name"])
    options = {"policies": ["fixed_rule", "forecast_rule"], "scenarios": 200, "fresh_draws": 20}
    table = run(n, days=DAYS[0], outages=none, **options).table
    assert (table["up_mwh"] > 24 * 90).all()
    assert (table["fresh_shedding_mwh"] < 0.02 * 0.2 * 24 * 90).all()


def test_a_finer_history_is_averaged_over_the_networks_own_steps():
    n = network()
    n.set_snapshots(TIMES[:2] + pd.Timedelta(hours=6), default_snapshot_weightings=12)
    hourly = [table.resample("h").ffill().shift(6, "h") for table in (FORECAST, ACTUAL)]
    day = History(n, *hourly, DAYS, None).day(pd.Timestamp(DAYS[0]), 2, 1, 0)
    assert day.window.wind.to_numpy() == pytest.approx(ACTUAL.loc[DAYS[0]].to_numpy())


def test_a_policy_cannot_escape_the_networks_own_requirement():
    n = network()
    fd.require_reserve(n, up=60)
    outlook = History(n, FORECAST, ACTUAL, DAYS, None).day(pd.Timestamp(DAYS[0]), 2, 1, 0).outlook
    edited = edited_by(lambda n, *_: fd.require_reserve(n, up=10), n, outlook)
    assert [(r.name, r.mw.max()) for r in Market(edited).requirements] == [
        ("up", 60),
        ("unnamed of the policy", 10),
    ]


@pytest.mark.parametrize("rule", ["fixed_rule", "forecast_rule"])
def test_a_rule_buys_reserve_up_to_where_it_is_worth_its_price(rule):
    n = network()
    fd.require_reserve(n, up=5, response_time=10)  # part of what the rule holds, and not on top of it
    fd.offer_reserve(n, "Gas", up=5)
    fd.add_lse(n, "Pumps", bus="a", p_min=0, p_max=40, utility=39.99, down=5)
    day = History(n, FORECAST, ACTUAL, DAYS, None).day(pd.Timestamp(DAYS[0]), 2000, 1, 0)
    n, (_, scenarios, past, *_) = day.window.n, day.outlook
    require_by_rule(n, day.outlook, rule, RuleLevel(1, 1))
    held = fd.clear(n).reserves.T.groupby(level="product").sum().T
    mean = Market(n).array("Generator", "p_max_pu", pd.Index(["Wind"]))[0]
    errors = 100 * (
        scenarios.p_max_pu.to_numpy() - mean if rule == "forecast_rule" else (past - past.mean()).T.to_numpy()
    )
    # Reserve costs 5, a MWh shed 1,000 and one spilled 40; so take the corners next to 0.5% and 12.5%.
    assert held["up"].tolist() == pytest.approx(np.broadcast_to(-np.quantile(errors, 0.004, axis=1), 2))
    assert held["down"].tolist() == pytest.approx(np.broadcast_to(np.quantile(errors, 0.9, axis=1), 2))


@pytest.mark.parametrize("best", [(8, 0.25), (0.5, 4), (2, 1)])
def test_tuning_finds_the_cheapest_level(best):
    def attempt(level):
        return float((np.log2(np.divide(level[:2], best)) ** 2).sum()), {}

    assert tuning.cheapest(tuning.tuned(attempt, tuning.zoned(attempt))) == RuleLevel(*best)


@pytest.mark.slow
def test_a_rule_learns_to_hold_no_reserve_behind_a_full_line(monkeypatch):
    monkeypatch.setattr(run_module, "tuned", lambda attempt, known: known)
    n = network()
    n.add("Bus", "b")
    n.add("Line", "full", bus0="a", bus1="b", x=0.1, s_nom=20)
    n.add("Generator", "Coal", bus="b", p_nom=200, marginal_cost=10)
    fd.offer_reserve(n, "Coal", up=1)
    answer = run(n, days=DAYS[0], policies="forecast_rule", scenarios=200)
    assert answer.tuning.loc[answer.tuning["chosen"], "no_up_from"].item() == "b"
    assert answer.table["fresh_shedding_mwh"].item() == 0


@pytest.mark.slow
def test_the_command_runs_on_a_cluster(tmp_path, monkeypatch, scheduler):
    monkeypatch.chdir(tmp_path)
    n = network()
    fd.add_lse(n, "Pumps", bus="a", p_min=0, p_max=10, utility=41, up=1, down=1)
    fd.write_case(n, "case")
    (FORECAST * 100).to_csv("forecast.csv")
    (ACTUAL * 100).to_csv("actual.csv")
    line = "backtest case forecast.csv actual.csv --days 2030-05-01 --capacity Wind=100 --scenarios 8 --json"
    policies = "--policy stochastic --policy without_flexible_demand"
    more = f"--fresh-draws 5 --gap 0 --scheduler {scheduler}"
    ran = CliRunner().invoke(app, f"{line} {policies} {more}".split())
    assert ran.exit_code == 0, ran.output
    there = json.loads(ran.stdout)["summary"]
    assert there["stochastic"]["reserve_cost"] < there["without_flexible_demand"]["reserve_cost"]
    assert there["stochastic"]["fresh_cost"] < there["without_flexible_demand"]["fresh_cost"]


@pytest.mark.slow
def test_rolling_days_are_those_of_a_rolling_study():
    n = network()
    n.add("StorageUnit", "Battery", bus="a", p_nom=10, max_hours=12, state_of_charge_initial=120)
    n.add("StorageUnit", "Pump", bus="a", p_nom=5, max_hours=12, cyclic_state_of_charge=True)
    rolled = run(n, policies=[ten_mw], rolling=True).table["actual_cost"].to_numpy()
    fd.require_reserve(n, up=10)
    span = slice(*DAYS)
    days = fd.clear_rolling(n, ACTUAL[span], pd.concat({"forecast": FORECAST[span]}, axis=1))
    assert rolled == pytest.approx(days["cost"].to_numpy())


def test_a_failed_day_is_named_and_ends_its_policys_rolling_run():
    def too_much(n, forecast, scenarios):
        fd.require_reserve(n, up=1000)

    with pytest.warns(fd.InputWarning, match="2 of 2 clearings have no result.*too_much on 2030-05-01"):
        answer = run(policies=[too_much], rolling=True)
    assert answer.table["status"].tolist() == ["infeasible", "skipped"]
    assert "0 days" in repr(answer)


def answer_with(costs, gap=0.0):
    index = pd.MultiIndex.from_product(
        [pd.date_range("2030", periods=len(costs)), ["a", "b"]], names=["day", "policy"]
    )
    paired = np.column_stack([np.full(len(costs), 1000.0), costs]).ravel()
    table = pd.DataFrame(
        {"error": "", "utility": 0.0, "gap_cost": gap, "actual_cost": paired}, index, COLUMNS
    )
    return fd.Backtest(table, pd.DataFrame())


def test_the_interval_is_that_of_a_paired_test():
    costs = [1010, 1030, 1020, 1060]
    row = answer_with(costs).differences(0.9).loc[("b", "actual_cost")]
    assert row[["low", "high"]].tolist() == pytest.approx(
        ttest_rel(costs, [1000] * 4).confidence_interval(0.9)
    )
    assert row["percent"] == pytest.approx(100 * 30 / 1030)


@pytest.mark.parametrize(
    ("costs", "gap", "words"),
    [
        (
            [1100, 1110, 1120],
            0,
            r"a costs 110 a day \(9.91%\) less than b \(95% interval 85 to 135, 3 days\).$",
        ),
        ([900, 890, 880], 0, r"b costs 110 a day \(11.00%\) less than a \(95% interval 85 to 135"),
        ([1100, 1110, 1120], 100, "b was solved only to within 100"),
        ([1100, 950, 1020], 0, "3 days cannot tell b and a apart"),
        ([1100], 0, "one day cannot tell"),
        ([1000, 1000 + 1e-9], 0, "cost the same"),
        ([1000, np.inf], 0, "no feasible dispatch.*b on 1 day"),
    ],
)
def test_the_conclusion_says_what_the_days_allow(costs, gap, words):
    (sentence,) = answer_with(costs, gap).conclusions()
    assert re.search(words, sentence)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"days": ["2031-01-01"]}, "2031-01-01 lacks"),
        ({"days": "2030-05"}, "must be dates"),
        ({"days": [pd.NaT]}, "must be dates"),
        ({"days": "0001-01-01"}, "must be dates"),
        ({"actual": ACTUAL.assign(Gas=1.0)}, "'Gas', and forecast has none"),
        ({"policies": [lambda n, forecast, scenarios: scenarios]}, "(?s)must edit.*'<lambda>' on 2030-05-01"),
        ({"days": [3]}, "must be dates"),
        ({"days": ["01/05/2030"]}, "must be dates"),
        ({"days": ["2030-01-05"]}, "too little to learn from for 2030-01-05"),
        ({"days": ["2030-05-01", "2030-05-03"], "rolling": True}, "must follow each other"),
        ({"training_days": ["2030-05-01"]}, "learnt from and tested"),
        ({"policies": ["fixed"]}, "Did you mean 'fixed_rule'"),
        ({"policies": ["perfect_foresight"]}, "first policy"),
        ({"policies": [lambda *_: None, lambda *_: None]}, "Two policies"),
        ({"actual": ACTUAL * 100}, "actual: 'Wind' .* divide"),
        ({"actual": ACTUAL.tz_localize("UTC")}, "time zone"),
    ],
)
def test_bad_input_is_named_before_any_solve(change, message):
    with pytest.raises(fd.InputError, match=message):
        run(**change)


def test_lost_load_needs_a_price():
    n = network()
    n.remove("Generator", "a load shedding")
    with pytest.raises(fd.InputError, match="price for lost load"):
        run(n)


@pytest.mark.slow
def test_sized_reserve_is_a_policy_and_all_are_scored_as_operators_do():
    day = str(next(t for t, error in zip(TIMES[240:], ERRORS[240:], strict=True) if error > 0.05).date())
    policies, sizing = {"ten": ten_mw, "sized": "sized_reserve"}, {"reliability": 0.9, "block_hours": 12}
    answer = run(policies=policies, sizing=sizing, days=day, scenarios=100)
    lack = 100 * (FORECAST - ACTUAL).loc[day, "Wind"]
    scores, surplus = answer.scores(), -lack[lack < 0]
    assert scores.loc[("ten", "up")].tolist()[:2] == pytest.approx([(lack <= 10).mean(), 10])
    assert scores.loc[("ten", "down")].tolist() == pytest.approx(
        [(lack >= 0).mean(), 0, surplus.mean(), surplus.max()]
    )
    assert scores.at[("sized", "up"), "mean_requirement_mw"] == pytest.approx(
        1.3 * 100 * ERRORS.std(), rel=0.3
    )
    with pytest.raises(fd.InputError, match="only the policy sized_reserve"):
        run(sizing=sizing)


@pytest.mark.slow
def test_wind_that_the_plan_spills_is_no_exceedance():
    n = network()
    n.loads["p_set"] = 5.0
    scores = run(n, policies={"ten": ten_mw, "floor": "perfect_foresight"}, days=DAYS[0]).scores()
    assert scores.loc["floor", "coverage"].tolist() == [1, 1]
