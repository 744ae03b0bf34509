"""The method for many scenarios, forced on small markets and held against the whole model."""

import signal
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.network import copy_network
from pypsa_flexdemand.solve import engine
from pypsa_flexdemand.solve.methods import bounding, decomposition
from pypsa_flexdemand.solve.methods.decomposition import Decomposition
from pypsa_flexdemand.solve.methods.partition import Partition
from pypsa_flexdemand.solve.methods.planning import Planning
from pypsa_flexdemand.solve.methods.settled import SettledCommitment
from tests.clusters import cluster_that_loses_a_worker
from tests.marks import long
from tests.networks import gas_and_wind, random_network, set_wind
from tests.reference import literal
from tests.reference.build import build_network
from tests.reference.random_cases import random_case

pytestmark = pytest.mark.filterwarnings("error:.*dispatched apart")


def apart(n, method="apart", **options):
    return fd.clear(n, method=method, **({} if "client" in options else {"workers": 1}) | options)


def whole(n, **options):
    return fd.clear(copy_network(n), gap=0, method="whole", **options)


def many_winds(count=40, periods=3, seed=0):
    """Gas with a ramp, a peaker that a scenario can start, and winds of unequal probability."""
    n, rng = gas_and_wind(periods), np.random.default_rng(seed)
    n.generators.loc["gas", ["p_nom", "ramp_limit_up", "ramp_limit_down"]] = 100.0, 0.12, 0.12
    fd.configure(n, spinning_minutes=120)
    peaker = {"committable": True, "p_min_pu": 0.2, "up_time_before": 0, "start_up_cost": 60}
    n.add("Generator", "peaker", bus="grid", p_nom=30, marginal_cost=80, **peaker)
    fd.offer_reserve(n, "peaker", non_spinning=0.5)
    weights = rng.uniform(0.1, 1, count)
    set_wind(n, list(weights / weights.sum()), **{f"s{k}": rng.uniform(0, 1, periods) for k in range(count)})
    return n


def assert_brackets(result, optimum):
    """Every bound on the way is true, and no cost on the way is under the optimum."""
    assert result.history["step"].str.contains("bands").any()
    assert result.history["bound"].max() <= optimum + 1e-3
    assert result.history["objective"].min() >= optimum - 1e-3
    assert result.bound - 1e-3 <= optimum <= result.objective + 1e-3
    assert (result.status, result.violations) == ("optimal", ())


@pytest.mark.parametrize(("seed", "extras"), [(0, ["storage"]), long(4, ["as_link", "profile", "energy"])])
@pytest.mark.slow
def test_random_markets_reach_the_optimum_of_the_literal_model(seed, extras):
    case = random_case(seed, extras=extras, scenarios=4)
    result, optimum = apart(build_network(case), gap=1e-6), literal.solve(case).cost
    assert_brackets(result, optimum)
    assert result.objective == pytest.approx(optimum, abs=0.1)


@pytest.mark.slow
def test_without_shedding_every_scenario_is_feasible_though_ramps_join_the_hours():
    n = many_winds(count=20)
    optimum, result = whole(n).objective, apart(n, gap=1e-4)
    assert_brackets(result, optimum)
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert n.generators_t.p["s7"].sum(axis=1).tolist() == pytest.approx([100] * 3)
    assert fd.read_result(n).expected_cost == result.expected_cost == pytest.approx(n.objective)


@pytest.mark.slow
def test_uncertain_load_is_a_patch_too_and_limits_what_is_shed():
    n, rng = gas_and_wind(2), np.random.default_rng(1)
    n.optimize.add_load_shedding(suffix=" cheap", sign=1, marginal_cost=51, p_nom=20)
    fd.allow_load_shedding(n, cost=52)
    set_wind(n, **{f"s{k}": rng.uniform(0, 1, 2) for k in range(16)})
    columns = pd.MultiIndex.from_product([n.scenarios, ["town"]], names=["scenario", "name"])
    n.loads_t.p_set = pd.DataFrame(rng.uniform(10, 150, (2, 16)), n.snapshots, columns)
    exact, result = whole(n), apart(n, gap=0)
    assert_brackets(result, exact.objective)
    assert result.objective == pytest.approx(exact.objective)
    assert result.shedding.to_numpy().max() > 20
    assert n.loads_t.p.to_numpy() == pytest.approx(n.loads_t.p_set.to_numpy())


@pytest.mark.slow
def test_prices_are_those_of_the_whole_model_but_where_a_scenario_sizes_the_reserve():
    n = gas_and_wind(2, load=[100, 60])
    n.generators.loc["gas", "p_nom"] = 65
    n.add("Generator", "oil", bus="grid", p_nom=100, marginal_cost=90)
    fd.offer_reserve(n, "oil", up=1, down=1)
    fd.allow_load_shedding(n, cost=10_000)
    set_wind(n, **{f"s{k}": pu for k, pu in enumerate(np.linspace(0.02, 0.98, 30))})
    exact, result = whole(n), apart(n, gap=0)
    assert result.prices.day_ahead.to_numpy() == pytest.approx(exact.prices.day_ahead.to_numpy())
    inner = list(n.scenarios[1:-1])
    assert result.prices.real_time[inner].to_numpy() == pytest.approx(
        exact.prices.real_time[inner].to_numpy()
    )
    assert set(result.prices.real_time[inner].round(6).to_numpy().ravel()) == {50, 90}
    money = result.settlement.participants["profit"].sum() + result.settlement.operator["balance"]
    assert money == pytest.approx(-result.expected_cost)


def grid_with_storage_and_a_mill(count):
    n, rng = random_network(1, ["storage"]), np.random.default_rng(count)
    fd.offer_reserve(n, list("abc"), up=3, down=2)
    fd.offer_reserve(n, "pump", up=1, down=1, component="StorageUnit")
    fd.allow_load_shedding(n, cost=500)
    fd.add_industry(n, "mill", bus="b", up=1, down=1, non_spinning=1)
    fd.add_industrial_process(n, "grind", industry="mill", block_mw=5, blocks=4, max_blocks=2)
    set_wind(n, **{f"s{k}": rng.uniform(0, 1, 5) for k in range(count)})
    return n


def test_by_snapshot_the_day_ahead_price_is_that_of_whole_blocks():
    """Half of the block would fit into each hour's gas. The whole block needs oil."""
    n = gas_and_wind(2, load=1000)
    n.generators.loc[["farm", "gas"], "p_nom"] = 4, 1015
    n.add("Generator", "oil", bus="grid", p_nom=100, marginal_cost=60)
    fd.offer_reserve(n, ["gas", "oil"], up=0.01, down=0.01)
    fd.add_industry(n, "plant", bus="grid", utility=100)
    fd.add_industrial_process(n, "melt", industry="plant", block_mw=30, blocks=1, max_blocks=1)
    set_wind(n, **{f"s{k}": k / 5 for k in range(5)})
    assert sorted(apart(n, "snapshots", gap=0.005).prices.day_ahead["grid"]) == pytest.approx([50, 60])


@pytest.mark.parametrize("count", [4, long(12)])
@pytest.mark.slow
def test_masters_solved_by_snapshot_bracket_the_optimum(count, monkeypatch):
    def spy(*arguments, original=bounding.solve_by_snapshot):
        answers.append(original(*arguments))
        return answers[-1]

    n, answers = grid_with_storage_and_a_mill(count), []
    exact = whole(n)
    monkeypatch.setattr(bounding, "solve_by_snapshot", spy)
    assert_brackets(result := apart(n, "snapshots", gap=0.005), exact.objective)
    assert exact.prices.uncertain is None
    error = (result.prices.day_ahead - exact.prices.day_ahead).abs().sum(axis=1)
    assert (result.prices.uncertain | (error <= 0.05 * exact.prices.day_ahead.abs().sum(axis=1))).all()
    assert sum(solution is not None for solution, *_ in answers) >= 2  # the mean day, and a master


@pytest.mark.slow
def test_a_grid_s_first_solution_keeps_storage_to_its_schedule_and_marks_its_prices(tmp_path):
    n = grid_with_storage_and_a_mill(12)
    with pytest.warns(fd.InputWarning, match="prices of 5 snapshots may be off"):
        result = apart(n, "snapshots", gap=10)
    assert result.violations == ()
    assert result.dispatch.xs("pump", axis=1, level=-1).std(axis=1).max() < 1e-3
    result.to_html(tmp_path / "report.html")
    assert "Uncertain prices" in str(result)
    assert "5 snapshots may be off" in (tmp_path / "report.html").read_text()
    result.save(tmp_path / "result.zip")
    for again in (fd.load_result(tmp_path / "result.zip"), fd.read_result(n)):
        assert again.prices.uncertain.tolist() == [True] * 5


def test_on_a_grid_a_long_shortage_is_exact_though_it_is_never_the_deepest():
    surplus = np.vstack([np.full(4, -6.0), -10 * np.eye(4), np.arange(1, 31).reshape(-1, 1) * np.ones(4)])
    group = Partition.by_rank(np.zeros(35, dtype=int), np.full(35, 1 / 35), surplus, 10).by_day().group
    assert (np.bincount(group)[group[:5]] == 1).all()
    assert (group == group[20]).sum() > 1


def settling_market():
    n = many_winds(count=24)
    fd.allow_load_shedding(n, cost=1000)
    fd.configure(n, fixed_commitment=True)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("end", ["stall", "size"])
def test_rounds_that_end_on_a_held_commitment_go_on_to_its_bound(end, monkeypatch):
    def end_at_first_promise(self, master, *arguments, original=Decomposition._solve):
        bounded = original(self, master, *arguments)
        if bounded.promise is not None and not stale:
            stale.append(self.solutions.bound)
            if end == "stall":
                self.solutions.progress.has_stalled = True
            else:
                monkeypatch.setattr(decomposition, "MOST_COLUMNS", len(master.problem.cost))
        return bounded

    stale = []
    monkeypatch.setattr(Decomposition, "_solve", end_at_first_promise)
    result = apart(settling_market(), gap=1e-4)
    assert result.status == ("optimal" if end == "stall" else "stopped")
    assert result.bound > stale[0] + 1


@pytest.mark.slow
def test_a_master_under_a_held_commitment_adds_nothing_to_the_bound(monkeypatch):
    """Such a master is made dearer than the optimum here, as under a poor commitment."""

    def dearer(self, master, instance, original=SettledCommitment.held):
        held.append(problem := original(self, master, instance).problem)
        return replace(instance, problem=replace(problem, offset=problem.offset + 500))

    n, held = settling_market(), []
    monkeypatch.setattr(SettledCommitment, "held", dearer)
    assert_brackets(apart(copy_network(n), gap=1e-4), whole(n).objective)
    assert held


def test_a_fraction_of_a_start_in_the_master_becomes_a_whole_one_and_no_load_is_shed():
    """The calm scenarios lack 6 MW. The peaker is 30% on for that, but can only start with 10 MW."""
    n = gas_and_wind(1)
    n.generators.loc["gas", "p_nom"] = 94.0
    peaker = {"committable": True, "p_min_pu": 0.5, "up_time_before": 0, "start_up_cost": 200}
    n.add("Generator", "peaker", bus="grid", p_nom=20, marginal_cost=80, **peaker)
    fd.offer_reserve(n, "peaker", non_spinning=0.5)
    fd.allow_load_shedding(n, cost=1000)
    set_wind(n, **{f"s{k}": 0.5 + k / 100 if k > 3 else 0 for k in range(20)})
    assert apart(copy_network(n), gap=0.5).objective == pytest.approx(whole(n).objective, rel=0.005)


@pytest.mark.slow
def test_a_master_that_runs_beside_the_work_on_a_solution_changes_no_result(monkeypatch):
    def spy(self, *arguments, original=Planning.improve, **options):
        cores.add(self.solutions.budget.cores)
        original(self, *arguments, **options)

    n, cores = many_winds(count=30), set()
    fd.allow_load_shedding(n, cost=1000)
    monkeypatch.setattr(Planning, "improve", spy)
    monkeypatch.setattr(engine, "worker_count", lambda workers: workers or 2)
    one, two = (apart(copy_network(n), gap=0.001, workers=k) for k in (1, 2))
    assert cores == {1, 2}
    assert (one.objective, one.bound) == (two.objective, two.bound)


@pytest.mark.slow
def test_the_reserve_is_fitted_to_storage_and_processes_without_harm_to_the_bound(monkeypatch):
    def spy(self, *arguments, original=Planning.resize):
        before = self.solutions.value
        original(self, *arguments)
        gains.append(before - self.solutions.value)

    n, gains = grid_with_storage_and_a_mill(24), []
    optimum = whole(n).objective
    monkeypatch.setattr(Planning, "resize", spy)
    assert_brackets(apart(n, gap=1e-4), optimum)
    assert max(gains) > 0


def test_an_infeasible_market_is_diagnosed_and_the_network_stays_as_it_was():
    n = gas_and_wind()
    n.generators.loc["gas", "p_nom"] = 80
    set_wind(n, **{f"s{k}": pu for k, pu in enumerate([0.8] * 10 + [0.25] + [0.9] * 10)})
    before = copy_network(n)
    with pytest.raises(fd.InfeasibleError, match=r"scenario 's10'.* 10 MW"):
        apart(n)
    assert n.equals(before)


@pytest.fixture(scope="module")
def three_batches():
    n = many_winds(count=45, periods=2)
    fd.allow_load_shedding(n, cost=1000)
    return n


@pytest.mark.slow
def test_the_result_is_the_same_on_any_workers_though_one_is_killed(three_batches, tmp_path):
    def cleared(**where):
        return apart(copy_network(three_batches), gap=0.002, **where)

    with cluster_that_loses_a_worker(tmp_path / "killed") as client:
        on_cluster = cleared(client=client)
    serial = cleared(workers=1)
    for other in (on_cluster, cleared(workers=2)):
        assert (other.objective, other.bound) == (serial.objective, serial.bound)
        pd.testing.assert_frame_equal(other.dispatch, serial.dispatch, check_exact=True)


@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
@pytest.mark.slow
def test_a_search_cut_short_returns_its_first_solution(three_batches, status, monkeypatch):
    def try_once(self, *arguments, original=Decomposition._try):
        if status == "interrupted":
            signal.raise_signal(signal.SIGINT)  # before there is any solution
        overlooked = original(self, *arguments)
        self.budget.deadline = time.monotonic()
        return overlooked

    monkeypatch.setattr(Decomposition, "_try", try_once)
    result = apart(copy_network(three_batches), gap=0)
    assert (result.status, result.violations) == (status, ())
    assert 0 < result.gap < 0.1
    assert result.history["objective"].iloc[-1] == pytest.approx(result.objective)
