"""Reserve that is sized for a reliability, published and applied."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.market.data.market import Market

pytestmark = pytest.mark.slow
ZONES = {"=north": "north", "south": ["south"]}


def expected_day(tie=500, periods=4):
    n = pypsa.Network(snapshots=range(periods))
    n.add("Bus", ["north", "south"])
    n.add("Line", "tie", bus0="north", bus1="south", x=0.1, s_nom=tie)
    n.add("Load", ["village", "town"], bus=["north", "south"], p_set=200)
    n.add("Generator", ["hill", "shore"], bus=["north", "south"], p_nom=200, p_max_pu=0.5)
    n.add("Generator", ["coal", "gas"], bus=["north", "south"], p_nom=[400, 300], marginal_cost=[20, 30])
    fd.offer_reserve(n, "coal", up=4, down=4)
    fd.offer_reserve(n, "gas", up=5, down=5)
    fd.allow_spillage(n, ["hill", "shore"], cost=0)
    fd.allow_load_shedding(n, cost=1000)
    return n


def wind(count, seed=0):
    """The farms err by 12 and 16 MW, so together by 20. In the second block it is half of that."""
    errors = np.random.default_rng(seed).normal(size=(4, count, 2)) * [0.06, 0.08]
    errors = (errors - errors.mean(axis=1, keepdims=True)) * np.reshape([1, 1, 0.5, 0.5], (4, 1, 1))
    columns = pd.MultiIndex.from_product([[f"s{k}" for k in range(count)], ["hill", "shore"]])
    return pd.DataFrame(0.5 + errors.reshape(4, -1), columns=columns)


def uncertain(count=600, **options):
    fd.set_wind_scenarios(n := expected_day(**options), wind(count))
    return n


@pytest.fixture(scope="module")
def sized():
    return fd.size_reserve(uncertain(), reliability=0.95, zones=ZONES, block_hours=2, workers=1)


def test_the_zones_share_the_quantile_of_the_whole_error(sized):
    table = sized.requirements
    assert table.index.tolist() == [0, 2]
    assert table.columns.tolist() == [(zone, way) for zone in ZONES for way in ("up", "down")]
    up, down = (table.xs(way, level="direction", axis=1) for way in ("up", "down"))
    assert up.sum(axis=1).tolist() == pytest.approx(norm.ppf(0.95) * np.array([20, 10]), rel=0.15)
    assert (up["south"] > up["=north"]).all()
    # A MW down costs 4 and saves fuel at about 25.
    assert down.sum(axis=1).tolist() == pytest.approx(norm.ppf(1 - 4 / 25) * np.array([20, 10]), rel=0.25)
    assert len(sized.evaluation.table) == 300
    assert sized.reliability["low"] < 0.96 and sized.reliability["high"] > 0.95
    assert sized.status in ("reached", "within the interval")


def test_a_demand_curve_adds_up_and_values_a_mw_by_its_chance(sized):
    curves = sized.demand_curves
    mw = curves["mw"].groupby(level=["zone", "direction", "block"]).sum()
    assert mw.to_dict() == pytest.approx(sized.requirements.unstack().to_dict())
    steps = curves.xs(("south", "up", 0))
    assert steps["price"].is_monotonic_increasing
    assert 30 < steps["price"].iloc[0] < 90  # a chance of about 5%, times 1,000


def test_applied_to_the_expected_day_it_gives_the_reliability(sized):
    sized.apply(n := expected_day())
    result = fd.clear(n)
    assert result.reserve_shortfall.max(axis=None) < 1e-3
    assert result.expected_cost == pytest.approx(sized.result.expected_cost, rel=1e-3)
    assert 0.94 < fd.evaluate(n, result, wind(1000, seed=1), workers=1).reliability()["mean"] < 0.97


def test_it_is_not_applied_to_what_it_does_not_fit(sized):
    with pytest.raises(fd.InputError, match="3 blocks of 2 hours, and the sizing has 2"):
        sized.apply(n := expected_day(periods=6))
    assert Market(n).requirements == []


def test_it_is_published_with_its_names_as_text(sized, tmp_path):
    sized.to_csv(tmp_path)
    sized.to_excel(tmp_path / "sizing.xlsx")
    sized.to_html(tmp_path / "sizing.html")
    table = pd.read_csv(tmp_path / "sizing_requirements.csv", header=[0, 1], index_col=0)
    assert np.allclose(table, sized.requirements) and table.columns[0][0] == "'=north"
    assert openpyxl.load_workbook(tmp_path / "sizing.xlsx")["requirements"]["B1"].data_type == "s"
    assert f"{sized.reliability['mean']:.2%}" in (tmp_path / "sizing.html").read_text()


def test_zones_without_room_between_them_each_cover_their_own_error():
    sizing = fd.size_reserve(uncertain(tie=0.01), reliability=0.95, zones=ZONES, block_hours=2, workers=1)
    assert sizing.reliability["high"] > 0.95
    assert sizing.requirements.loc[0, ("south", "up")] > norm.ppf(0.95) * 16


def test_the_largest_unit_is_a_floor_and_few_draws_are_said_to_be_few():
    n = uncertain(40)
    n.generators.loc[(slice(None), "gas"), "p_nom"] = 400
    with pytest.warns(fd.InputWarning, match="To show 99% takes at least 381 draws"):
        sizing = fd.size_reserve(n, largest_unit=True, fresh={"p_max_pu": wind(50, seed=1)}, workers=1)
    assert sizing.requirements["system", "up"].tolist() == pytest.approx([400])
    assert (sizing.status, len(sizing.evaluation.table)) == ("too few draws", 50)


def test_a_target_beyond_the_offers_is_out_of_reach():
    n = uncertain(200)
    fd.offer_reserve(n, ["coal", "gas"], up=4, down=4, max_up=5)
    n.generators.loc[(slice(None), ["hill", "shore"]), "spillage_cost"] = 1e9  # so that none is held back
    with pytest.warns(fd.InputWarning, match="95% is out of reach.*reserve ran out"):
        assert fd.size_reserve(n, reliability=0.95, workers=1).status == "out of reach"


def test_outages_and_load_are_covered():
    n, rng = expected_day(), np.random.default_rng(0)
    n.add("Generator", "old", bus="south", p_nom=60, marginal_cost=5)
    names = [f"s{k}" for k in range(300)]
    load = pd.DataFrame(rng.normal(200, 3, (4, 300)), columns=pd.MultiIndex.from_product([names, ["town"]]))
    rows = [
        {"scenario": name, "component": "Generator", "name": "old"} for name in names if rng.random() < 0.15
    ]
    fd.set_scenarios(n, load=load, outages=rows)
    fd.require_reserve(n, name="system", up=0.1, down=0.1)  # named like the one zone
    sizing = fd.size_reserve(n, reliability=0.95, workers=1)
    assert 57 < sizing.requirements["system", "up"].item() < 70
    assert sizing.reliability["high"] > 0.95


def test_the_command_shows_cost_against_reliability_and_writes_a_case_to_clear(tmp_path):
    fd.write_case(uncertain(200), tmp_path / "case")
    zones = ["--zone", "n=north", "--zone", "s=south"]
    options = [
        "--reliability",
        "0.95",
        "--trade-off",
        "--workers",
        "1",
        "--out",
        str(tmp_path / "out"),
        "--json",
    ]
    ran = CliRunner().invoke(app, ["size-reserve", str(tmp_path / "case"), *zones, *options])
    table = pd.DataFrame(json.loads(ran.stdout)["trade_off"])
    assert table["target"].tolist() == [0.95, 0.98, 0.99, 0.995, 0.999]
    assert table["up_mw"].is_monotonic_increasing and table["shedding"].is_monotonic_decreasing
    assert "Cost against reliability" in (tmp_path / "out" / "sizing.html").read_text()
    assert len(Market(fd.read_case(tmp_path / "out" / "sized.nc")).requirements) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reliability": 99}, "such as 0.99"),
        ({"zones": {"a": "north"}}, "'shore' is uncertain, and its bus 'south' is in no zone"),
        ({"zones": {"a": ["north", "south"], "b": "south"}}, "'south' is in two zones"),
        ({"zones": {"a": "nort"}}, "Did you mean 'north'"),
        ({"zones": "country"}, "no column 'country'"),
        ({"fresh": {"p_max_pu": wind(10)}}, "repeat the network's"),
    ],
)
def test_wrong_terms_are_refused(options, message):
    with pytest.raises(fd.InputError, match=message):
        fd.size_reserve(uncertain(10), **options)
