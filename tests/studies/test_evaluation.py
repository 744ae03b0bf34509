import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.io.tables import write_wind_table
from pypsa_flexdemand.studies.evaluation.run import dispatch
from tests.clusters import cluster_that_loses_a_worker
from tests.reference.build import build_network
from tests.reference.random_cases import random_case
from tests.studies.by_hand import market, wind

pytestmark = pytest.mark.filterwarnings("error::pypsa_flexdemand.InputWarning")
REPEATS = "scenarios have the wind of one that was cleared"


@pytest.fixture(scope="module")
def plant():
    """Processes, storage, a link, lines and unequal probabilities; the own scenarios and sixteen more."""
    case = random_case(1, extras=("storage", "as_link", "energy"))
    n = build_network(case)
    result = fd.clear(build_network(case), gap=0)
    own = n.generators_t.p_max_pu.loc[:, (slice(None), [farm["name"] for farm in case["wind"]])]
    new = fd.scenarios.roulette_wheel(own["s1"], 16, sigma=0.3).p_max_pu.rename(columns=str.upper, level=0)
    return n, result, pd.concat([own, new], axis=1)


@pytest.fixture(scope="module")
def serial(plant):
    with pytest.warns(fd.InputWarning, match=REPEATS):
        return fd.evaluate(*plant, gap=0, workers=1)


@pytest.mark.slow
def test_the_own_scenarios_give_the_expected_cost_back(plant, serial):
    n, result, _ = plant
    replayed = serial.table.loc[result.probabilities.index]
    assert replayed["cost"].to_numpy() == pytest.approx(result.scenario_costs.to_numpy())
    assert replayed["cost"] @ result.probabilities == pytest.approx(result.expected_cost)
    assert n.generators_t.p.empty
    assert len(n.scenarios) == len(replayed)


@pytest.mark.slow
def test_a_model_built_on_a_new_wind_agrees_and_passes_its_books(plant, serial):
    n, result, table = plant
    name = serial.table["shedding"].idxmax()
    decisions, measures = dispatch(n, result, table[name]).decisions, serial.table.loc[name]
    # These are worked out from the dispatched tables, by other code than the evaluation's.
    full = fd.read_result(decisions.market.n)
    deployed = full.deployment.sum().groupby("product").sum()
    books = {"cost": full.expected_cost, "shedding": full.shedding.sum(axis=None), **deployed}
    assert measures[list(books)].to_dict() == pytest.approx(books, abs=1e-5)
    assert measures["spillage"] == pytest.approx(full.spillage.sum(axis=None), abs=1e-5)
    assert (full.costs["other"], measures["shedding"] > 0) == (0, True)
    assert full.reserves.to_numpy() == pytest.approx(result.reserves.to_numpy())
    assert not decisions.tables()["storage"].empty


@pytest.mark.slow
def test_processes_give_the_same_in_any_order(plant, serial):
    n, result, table = plant
    with pytest.warns(fd.InputWarning, match=REPEATS):
        backward = fd.evaluate(n, result, table.iloc[:, ::-1], gap=0, workers=2)
    pd.testing.assert_frame_equal(backward.table.loc[serial.table.index], serial.table, check_exact=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_though_a_worker_is_killed(plant, serial, tmp_path):
    with (
        cluster_that_loses_a_worker(tmp_path / "killed") as client,
        pytest.warns(fd.InputWarning, match=REPEATS),
    ):
        found = fd.evaluate(*plant, gap=0, client=client)
    pd.testing.assert_frame_equal(found.table, serial.table, check_exact=True)


@pytest.fixture(scope="module")
def strict():
    """Without shedding. The unit is scheduled at 40 MW, with 40 MW of up reserve."""
    n = market(100, shedding=False)
    return n, fd.clear(n)


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.slow
def test_the_command_reports_an_infeasible_scenario(strict, tmp_path, on_cluster, request):
    n, result = strict
    where = ["--scheduler", request.getfixturevalue("scheduler")] if on_cluster else []
    fd.write_case(n, tmp_path / "case.nc")
    result.save(tmp_path / "result.zip")
    write_wind_table(wind(calm=0.1, some=0.3, gale=0.9), tmp_path / "wind.csv")
    files = [str(tmp_path / name) for name in ("case.nc", "result.zip", "wind.csv")]
    ran = CliRunner().invoke(app, ["evaluate", *files, *where, "--json", "--out", str(tmp_path / "out")])
    assert (ran.exit_code, "1 of 3 scenarios have no feasible dispatch" in ran.stderr) == (4, True)
    answer = json.loads(ran.stdout)
    assert (answer["infeasible"], answer["summary"]["cost"]["mean"]) == (["calm"], None)
    table = pd.read_csv(tmp_path / "out" / "evaluation.csv", index_col=0)
    assert table["cost"].to_numpy() == pytest.approx([np.inf, 80 + 20 * 70, 80 + 20 * 40])
    assert table.loc[["some", "gale"], ["up", "spillage"]].to_numpy().ravel() == pytest.approx([30, 0, 0, 30])


@pytest.mark.slow
def test_the_command_puts_no_evaluation_beside_a_result_that_came_meanwhile(strict, tmp_path, monkeypatch):
    n, result = strict
    fd.write_case(n, tmp_path / "case.nc")
    result.save(tmp_path / "result.zip")
    write_wind_table(wind(some=0.3), tmp_path / "wind.csv")
    monkeypatch.setattr("pypsa_flexdemand.commands.uncertainty.say", lambda _: result.save("result.zip"))
    monkeypatch.chdir(tmp_path)
    ran = CliRunner().invoke(app, ["evaluate", "case.nc", ".", "wind.csv", "--out", "."])
    assert ran.exit_code == 3 and "replaced meanwhile" in ran.stderr
    assert not list(tmp_path.glob("evaluation*"))


@pytest.mark.slow
def test_a_reserve_rule_with_a_hook_built_capacity_and_some_snapshots():
    n = market(0, hours=3, scenarios=False)
    n.snapshot_weightings.loc[:, :] = 2.0
    n.generators.loc["Unit", ["p_nom_extendable", "capital_cost", "p_nom_max"]] = True, 1.0, 60.0
    fd.require_reserve(n, up=15, shortfall_cost=7)

    def cap(n, _):
        n.model.add_constraints(n.model["Generator-p"].sel(name="Unit") <= 58, name="cap")

    result = fd.clear(n, snapshots=[1, 2], extra_functionality=cap)
    winds = wind(3, forecast=0.5, low=0.3).loc[[1, 2]]
    with pytest.warns(fd.InputWarning, match=f"1 of 2 {REPEATS}: 'forecast'"):
        found = fd.evaluate(n, result, winds, extra_functionality=cap).table
    # 60 MW are built, 50 scheduled and 10 held, 5 short of the rule. In low wind the hook lets 8 be used.
    planned = 60 + 4 * (20 * 50 + 2 * 10 + 7 * 5)
    assert found["cost"].tolist() == pytest.approx([planned, planned + 4 * (20 * 8 + 200 * 12)])
    assert result.expected_cost == pytest.approx(planned)
    assert found.loc["low", ["shedding", "shedding_hours", "up"]].tolist() == pytest.approx([48, 4, 32])


@pytest.mark.slow
def test_other_data_that_differs_follows_the_scenarios_names(strict):
    n, result = market(100, shedding=False), strict[1]
    n.generators.loc[("low", "Unit"), "marginal_cost"] = 30
    with pytest.warns(fd.InputWarning, match="The case has changed"):
        crossed = fd.evaluate(n, result, wind(new=0.5)).costs
    assert crossed.to_dict() == pytest.approx({"high / new": 80 + 20 * 50, "low / new": 80 + 30 * 50})
    with pytest.warns(fd.InputWarning, match="The case has changed"):
        found = fd.evaluate(n, result, wind(high=0.5, low=0.5))
    assert found.costs.to_dict() == pytest.approx({"high": 80 + 20 * 50, "low": 80 + 30 * 50})
    assert found.table["probability"].tolist() == [0.75, 0.25]


@pytest.mark.slow
def test_a_hook_that_cannot_be_followed_is_refused(strict):
    def reads_wind(n, _):
        most = 90 * n.generators_t.p_max_pu.max(axis=None)
        n.model.add_constraints(n.model["Generator-p"].sel(name="Wind") <= most, name="margin")

    with pytest.raises(fd.InputError, match="reads the wind's p_max_pu"):
        fd.evaluate(*strict, wind(new=0.5), extra_functionality=reads_wind)
    with pytest.raises(fd.InputError, match="variable 'mine'"):
        fd.evaluate(
            *strict, wind(new=0.5), extra_functionality=lambda n, _: n.model.add_variables(name="mine")
        )


def test_bad_input_is_named(strict):
    n, result = strict
    renamed = replace(result, schedule=result.schedule.rename(columns={"Unit": "Old unit"}))
    lossy = pd.DataFrame({("Line", "loss", "low", "ab"): [0.3]}).rename_axis(
        columns=result.operation.columns.names
    )
    both = pd.concat([wind(new=0.5), wind(new=0.5).rename(columns={"Wind": "Unit"})], axis=1)
    for arguments, options, message in [
        ((n, result, wind(new=50)), {}, "divide it by p_nom"),
        ((n, result, wind(2, new=0.5)), {}, "has 2 rows"),
        ((n, result, both), {}, "'Unit' offers reserve, so it is not wind"),
        ((n, result, wind(new=0.5)), {"probabilities": [0.5]}, "sum to 0.5"),
        ((n, result, wind(new=0.5)), {"workers": 0}, "workers must be"),
        ((n, replace(result, operation=lossy), wind(new=0.5)), {}, "does not say with which"),
        ((n, replace(result, commitment=result.schedule * 0 + 0.4), wind(new=0.5)), {}, "with linearized"),
        ((n, n, wind(new=0.5)), {}, "result is a Network"),
        ((n, renamed, wind(new=0.5)), {}, "Only one of the network and the result has 'Old unit'"),
    ]:
        with pytest.raises(fd.InputError, match=message):
            fd.evaluate(*arguments, **options)
