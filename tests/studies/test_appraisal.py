"""An appraisal's yearly worth, present values and intervals."""

import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.studies.appraisal.options import checked_choices, read_options
from pypsa_flexdemand.studies.appraisal.sample import chosen_days, yearly
from pypsa_flexdemand.studies.appraisal.variants import Variants
from tests.studies.test_cut_day import capped, four_days, solved

TIMES = pd.date_range("2030-01-01", periods=2 * 60, freq="12h")
FORECAST = pd.DataFrame({"Wind": 0.5 + 0.3 * np.sin(np.arange(len(TIMES)) / 5)}, TIMES)
ACTUAL = FORECAST.add(np.random.default_rng(0).normal(0, 0.1, len(TIMES)), axis=0).clip(0, 1)
QUICK = {"days": 4, "scenarios": 4, "fresh_draws": 3, "workers": 1, "gap": 1e-7}
NONE = {"storage_units.battery.active": False}


def day_and_night():
    """Gas is always at the margin, and costs 20 at night and 50 by day. The battery starts half full."""
    n = pypsa.Network(snapshots=TIMES[:2])
    n.snapshot_weightings.loc[:, :] = 12.0
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=200)
    n.add("Generator", "gas", bus="grid", p_nom=400, marginal_cost=[20, 50])
    n.add("Generator", "Wind", bus="grid", p_nom=100)
    n.add("StorageUnit", "battery", bus="grid", p_nom=10, max_hours=12, state_of_charge_initial=60)
    fd.offer_reserve(n, "gas", up=0, down=0)
    fd.allow_load_shedding(n, cost=1000)
    return n


def sized(mw, capital_cost):
    return {"storage_units.battery.p_nom": mw, "size": mw, "capital_cost": capital_cost, "lifetime": 10}


@pytest.fixture(scope="module")
def appraised(tmp_path_factory):
    n, out = day_and_night(), tmp_path_factory.mktemp("appraisal")
    n.snapshot_weightings["objective"] *= 365  # which must not count twice
    options = {"small": sized(10, 3e6), "<b>large": sized(20, 15e6) | {"yearly_cost": 1e4}}
    return fd.appraise(n, FORECAST, ACTUAL, options, baseline=NONE, discount_rate=0.05, out=out, **QUICK), out


@pytest.mark.slow
def test_worth_and_present_value_by_hand(appraised):
    """The room above 60 MWh is filled at night, and each MWh gains 30. The first 60 are not for free."""
    answer, annuity = appraised[0], sum(1.05**-year for year in range(1, 11))
    worth = 365 * 30 * np.array([60, 180])
    for table in (answer.system, answer.owner):
        assert table["worth"].tolist() == pytest.approx(worth)
        assert table["break_even"].tolist() == pytest.approx((worth - [0, 1e4]) * annuity)
        assert table["npv"].tolist() == pytest.approx((worth - [0, 1e4]) * annuity - [3e6, 15e6])
    assert answer.owner["shifted_energy"].tolist() == pytest.approx(worth)
    assert answer.days["weight"].sum() == pytest.approx(365)
    assert answer.best() == "small" and answer.differences()["told_apart"].all()
    assert "only 3 months" in repr(answer)


@pytest.mark.slow
def test_the_report_opens_with_the_answer_and_keeps_names_as_text(appraised):
    page = (appraised[1] / "appraisal.html").read_text("utf-8")
    assert page.index("Best for the system") < page.index("Worth against size") < page.index("<table")
    assert "<b>large" not in page and "&lt;b&gt;large" in page


@pytest.mark.slow
def test_the_command_reads_the_options_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fd.write_case(day_and_night(), "case")
    FORECAST.to_csv("forecast.csv"), ACTUAL.to_csv("actual.csv")
    (tmp_path / "options.csv").write_text(
        "Name;Capital cost;Lifetime;storage_units.battery.p_nom\nBaseline;;;\nlarger;2.000.000;10;12,5\n"
    )
    words = (
        "appraise case forecast.csv actual.csv options.csv --days 4 --scenarios 3 --fresh-draws 2 --workers 1"
    )
    first, second = (CliRunner().invoke(app, [*words.split(), "--out", "out", "--json"]) for _ in range(2))
    assert json.loads(first.stdout)["system"][0]["worth"] == pytest.approx(365 * 30 * 30)
    assert second.stdout == first.stdout and second.stderr.count("kept from before") == 8


def test_a_table_of_options_names_what_is_wrong(tmp_path):
    for text, message in {
        "name,capital_cost,lifetime\na,,10": "row 2, column 'capital_cost'",
        "name,capital_cost,lifetime\na,1,10\nTotal,1,10": "row 3: options are alternatives",
        "name,capital_cost,lifetime,sise\na,1,10,3": "Did you mean 'size'",
        "name,capital_cost,lifetime,stores.tank.e_nom\na,1,10,3 MWh": "row 2, column 'stores.tank.e_nom'",
    }.items():
        (tmp_path / "options.csv").write_text(text)
        with pytest.raises(fd.InputError, match=message):
            read_options(tmp_path / "options.csv")


def test_what_cannot_be_appraised_is_named():
    for option, message in (
        ({"capital_cost": 1}, "needs a capital_cost, and a lifetime"),
        (sized(10, 1) | {"lifetme": 3}, "Did you mean 'lifetime'"),
        ({"change": lambda n: None, "capital_cost": 1, "lifetime": 1}, "same components as the baseline"),
        (sized(2, 1), "starts with 60 MWh, and holds only 24"),
    ):
        with pytest.raises(fd.InputError, match=message):
            fd.appraise(day_and_night(), FORECAST, ACTUAL, {"a": option}, **QUICK)


def networks_on(n, date, **options):
    terms = {name: own | {"capital_cost": 1, "lifetime": 1} for name, own in options.items()}
    return Variants(n, checked_choices(terms, None)).on(pd.Timestamp(date))


@pytest.mark.slow
def test_on_a_solved_year_an_option_pays_for_co2_and_a_larger_store_starts_as_full():
    year = solved(capped(four_days()))
    mw, price = year.storage_units.at["dam", "p_nom_opt"], -year.global_constraints.at["co2", "mu"]
    baseline, better, larger = networks_on(
        year,
        "2030-01-02",
        better={"generators.gas.efficiency": 0.8},
        larger={"storage_units.dam.p_nom": 2 * mw},
    ).values()
    assert better.generators.at["gas", "marginal_cost"] == pytest.approx(50 + price * 0.2 / 0.8)
    starts = [n.storage_units.at["dam", "state_of_charge_initial"] for n in (baseline, larger)]
    assert starts[0] > 1 and starts[1] == pytest.approx(2 * starts[0])


def with_silo():
    n = day_and_night()
    fd.add_industry(n, "Mill", bus="grid", peak_charge=7300)
    fd.add_material(n, "flour", industry="Mill", capacity=100, initial=50, final=50, order=24)
    fd.add_machine(n, "grinder", industry="Mill", power=2, rate=2, makes="flour")
    return n


@pytest.mark.slow
def test_a_day_bears_its_part_of_a_monthly_charge_and_gets_nothing_for_free():
    days = networks_on(with_silo(), TIMES[0], larger={"materials.flour.capacity": 200})
    assert [n.loads.at["Mill", "industry_peak_charge"] for n in days.values()] == pytest.approx([240, 240])
    with pytest.raises(fd.InputError, match="'flour' may end each day 50 below its start"):
        networks_on(with_silo(), TIMES[0], fuller={"materials.flour.initial": 100})
    (n := day_and_night()).set_snapshots(TIMES[:8], default_snapshot_weightings=12)
    with pytest.raises(fd.InputError, match="'battery' would get its initial energy anew"):
        networks_on(n, TIMES[0], more={"change": lambda n: n.add("Generator", "new", bus="grid", p_nom=1)})


def a_year():
    rng = np.random.default_rng(0)
    features = pd.DataFrame(rng.random((365, 2)), pd.date_range("2030-01-01", periods=365), ["wind", "swing"])
    return features, (features @ [300, 200] + rng.normal(0, 60, 365)).to_numpy()


@pytest.mark.parametrize("count", [4, 5, 12, 300, 400])
def test_the_days_stand_for_a_year_and_have_calm_and_windy_ones(count):
    features = a_year()[0]
    days = chosen_days(features, count, seed=1)
    assert len(days) == min(count, 365) and days["weight"].sum() == pytest.approx(365)
    assert features["wind"][days.index].min() < 0.5 < features["wind"][days.index].max()


@pytest.mark.parametrize(("count", "noise"), [(12, 0), (12, 1000), (365, 1000)])
def test_the_interval_holds_the_figure_from_all_days(count, noise):
    (features, worth), held = a_year(), []
    for seed in range(100):
        days = chosen_days(features, count, seed)
        draws = np.random.default_rng(seed).normal(0, noise, (count, 20))
        _, low, high = yearly(days, worth[features.index.get_indexer(days.index), None] + draws)
        held.append((low <= worth.sum() <= high, low <= 1.5 * worth.sum() <= high))
    truth, half_more = np.mean(held, axis=0)
    assert truth >= 0.9 and half_more < (0.8 if noise and count == 12 else 0.05)
