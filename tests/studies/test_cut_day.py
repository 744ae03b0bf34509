"""A day of a solved year costs what the year's own dispatch of it costs, at the year's prices."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from tests.marks import long, slow

DAYS = ["2030-01-01", "2030-01-02", "2030-01-03", "2030-01-04"]


def four_days():
    """Wind and storage are built under a cap on CO2. The second day is calm."""
    times = pd.date_range(DAYS[0], periods=16, freq="6h")
    n = pypsa.Network()
    n.set_snapshots(times)
    n.snapshot_weightings.loc[:, :] = 6.0
    wind = [0.9, 0.8, 0.5, 0.7, 0.1, 0.05, 0.1, 0.2, 0.6, 0.9, 0.3, 0.4, 0.2, 0.7, 0.1, 0.5]
    n.add("Carrier", ["gas", "wind"], co2_emissions=[0.2, 0])
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=[80, 100, 120, 95] * 4)
    n.add("Generator", "gas", bus="grid", carrier="gas", p_nom=150, marginal_cost=50, efficiency=0.5)
    built = {"bus": "grid", "p_nom_extendable": True}
    n.add("Generator", "wind", carrier="wind", p_max_pu=wind, capital_cost=3000, **built)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.002}
    n.add(
        "StorageUnit", "dam", max_hours=30, capital_cost=900, cyclic_state_of_charge=True, **built, **losses
    )
    return n


def capped(n, tonnes=500, **more):
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=tonnes, **more)
    return n


def as_pypsa_eur():
    """A battery of links, a reversed heat pump, a distribution grid, shedding in kW, and an atmosphere."""
    n = four_days()
    n.remove("StorageUnit", "dam")
    n.remove("Generator", "gas")
    n.carriers.loc["gas", "co2_emissions"] = 0
    n.add("Carrier", "co2", co2_emissions=-1)
    for bus in ("battery", "low voltage", "heat", "gas", "co2"):
        n.add("Bus", bus, carrier=bus)
    n.loads["bus"] = "low voltage"
    built = {"p_nom_extendable": True, "capital_cost": 100}
    n.add(
        "Link",
        ["down", "down-reversed"],
        bus0=["grid", "low voltage"],
        bus1=["low voltage", "grid"],
        efficiency=0.97,
        **built,
    )
    n.add(
        "Link",
        ["charger", "discharger"],
        bus0=["grid", "battery"],
        bus1=["battery", "grid"],
        efficiency=0.95,
        **built,
    )
    n.add("Store", "battery", bus="battery", e_nom_extendable=True, capital_cost=40, e_cyclic=True)
    cop = 3 + np.sin(np.arange(16))
    n.add(
        "Link",
        "heat pump",
        bus0="heat",
        bus1="low voltage",
        efficiency=1 / cop,
        p_min_pu=-1,
        p_max_pu=0,
        **built,
    )
    n.add("Load", "homes", bus="heat", p_set=60)
    n.add("Store", "tank", bus="heat", e_nom=300, e_cyclic=True, standing_loss=0.01)
    n.add("Generator", "well", bus="gas", p_nom_extendable=True, marginal_cost=25)
    n.add("Link", "turbine", bus0="gas", bus1="grid", bus2="co2", efficiency=0.5, efficiency2=0.2, **built)
    n.add("Store", "atmosphere", bus="co2", carrier="co2", e_nom=np.inf, e_min_pu=-1)
    n.add("Generator", "grid load", bus="grid", carrier="load", sign=1e-3, marginal_cost=100, p_nom=1e9)
    return capped(n)


def weighted():
    n = four_days()
    n.snapshot_weightings[["objective", "generators"]] *= np.repeat(
        [[3, 2], [1, 1], [2, 2], [5, 4]], 4, axis=0
    )
    return capped(n, 300)


def budgets():
    n = four_days()
    n.add("Generator", "straw", bus="grid", p_nom=40, marginal_cost=10, e_sum_max=100)
    n.add("Generator", "waste", bus="grid", p_nom=20, marginal_cost=170, e_sum_min=1200)
    n.add(
        "GlobalConstraint",
        "fuel",
        type="operational_limit",
        carrier_attribute="gas",
        sense="<=",
        constant=500,
    )
    return n


def solved(n, **options):
    assert n.optimize(include_objective_constant=False, log_to_console=False, **options)[1] == "optimal"
    return n


def own_cost(year, date, price):
    """Of the year's dispatch on that date, with its emissions at a price."""
    p, weights = year.generators_t.p.loc[date], year.snapshot_weightings.loc[date]
    cost = weights["objective"] @ p @ year.generators["marginal_cost"][p.columns]
    burnt = year.links_t.p0.loc[date, "turbine"] if "well" in p else p["gas"] / 0.5
    return cost + price * 0.2 * weights["generators"] @ burnt


@pytest.fixture(scope="module")
def year():
    return solved(capped(four_days()))


@pytest.mark.parametrize("date", [DAYS[1], *map(slow, DAYS[::3])])
def test_the_day_costs_what_it_costs_in_the_year(year, date):
    price = -year.global_constraints.at["co2", "mu"]
    day = fd.cut_day(year, date)
    assert price > 10 and not day.is_solved and day.global_constraints.empty
    assert day.generators.at["wind", "p_nom"] == pytest.approx(year.generators.at["wind", "p_nom_opt"])
    assert fd.clear(day, gap=1e-9).expected_cost == pytest.approx(own_cost(year, date, price), abs=0.01)
    assert year.generators.at["wind", "p_nom_extendable"] and len(year.snapshots) == 16


@pytest.mark.slow
@pytest.mark.parametrize("make", [as_pypsa_eur, weighted])
def test_other_ways_to_write_a_year(make):
    year = solved(make())
    price = -year.global_constraints.at["co2", "mu"]
    assert price > 10
    for date in DAYS[:2]:
        day, wanted = fd.cut_day(year, date), own_cost(year, date, price)
        assert solved(day.copy()).objective == pytest.approx(wanted, abs=0.05)
    if make is as_pypsa_eur:
        fd.configure(day, market_carriers=["AC", "low voltage"])
    assert fd.clear(day, gap=1e-9).expected_cost == pytest.approx(wanted, abs=0.05)


@pytest.mark.slow
def test_a_budget_becomes_its_dual():
    year = solved(budgets())
    costs = fd.cut_day(year, DAYS[1]).generators["marginal_cost"]
    for name, limit, own in (("straw", "max", 10), ("waste", "min", 170)):
        dual = year.model.constraints[f"Generator-e_sum_{limit}"].dual.sel(name=name).item()
        assert abs(dual) > 1 and costs[name] == pytest.approx(own - dual)
    assert costs["gas"] == pytest.approx(50 - year.global_constraints.at["fuel", "mu"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["whole", "apart"])
def test_storage_may_end_fuller_than_in_the_year_and_never_emptier(year, method, tmp_path):
    fd.write_case(fd.cut_day(year, DAYS[2]), tmp_path / "day")
    day, level = fd.read_case(tmp_path / "day"), year.storage_units_t.state_of_charge["dam"].iloc[11]
    fd.offer_reserve(day, "gas", up=1, down=1)
    fd.allow_spillage(day, "wind", cost=10)
    fd.offer_reserve(day, "dam", component="StorageUnit", up=0.1, down=0.1)
    fd.set_wind_scenarios(day, {"calm": {"wind": 0.1}, "windy": {"wind": 1.0}})
    ends = fd.clear(day, method=method, workers=1).storage.iloc[-1].droplevel("name")
    assert level > 1 and ends["calm"] == pytest.approx(level) and ends["windy"] > level + 1


@pytest.mark.slow
@pytest.mark.parametrize("per_period", [True, False])
def test_one_of_several_periods(per_period):
    n = four_days()
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings.loc[:, ["objective", "years"]] = [[8.0, 10], [5.0, 10]]
    n.storage_units["cyclic_state_of_charge_per_period"] = per_period
    n.add("Generator", "old coal", bus="grid", p_nom=30, marginal_cost=5, build_year=2000, lifetime=35)
    year = solved(capped(n, 5000, investment_period=2040), multi_investment_periods=True)
    price = -year.global_constraints.at["co2", "mu"] * 10 / 5
    for date, own in (("2040-01-01", DAYS[0]), ("2040-01-02", DAYS[1])):
        p = year.generators_t.p.loc[2040].loc[own, "gas"]
        day = fd.cut_day(year, date)
        assert price > 10 and not day.generators.at["old coal", "active"]
        assert fd.clear(day, gap=1e-9).expected_cost == pytest.approx(
            6 * p.sum() * (50 + 0.4 * price), abs=0.01
        )
    assert fd.cut_day(year, DAYS[1], period=2030).generators.at["gas", "marginal_cost"] == 50
    with pytest.raises(fd.InputError, match="several of the investment periods"):
        fd.cut_day(year, DAYS[1])


@pytest.mark.slow
def test_a_year_with_commitment_needs_the_price_and_hands_over_its_state():
    n = capped(four_days())
    n.generators.loc["gas", ["committable", "p_min_pu", "min_up_time", "ramp_limit_up"]] = True, 0.05, 3, 0.9
    year = solved(n)
    with pytest.raises(fd.InputError, match=r"'co2' binds.*in prices"):
        fd.cut_day(year, DAYS[2])
    gas = fd.cut_day(year, DAYS[2], prices={"co2": 100}).generators.loc["gas"]
    assert gas["marginal_cost"] == pytest.approx(90)
    assert gas["p_init"] == pytest.approx(year.generators_t.p["gas"].iloc[7])
    assert (gas["up_time_before"] > 0) == (year.generators_t.status["gas"].iloc[7] > 0.5)


@pytest.mark.slow
def test_a_ramp_does_not_pass_for_the_worth_of_a_budget():
    n = pypsa.Network(snapshots=pd.date_range(DAYS[0], periods=8, freq="6h"))
    n.snapshot_weightings.loc[:, :] = 6.0
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=100)
    n.add("Generator", "gas", bus="grid", p_nom=200, marginal_cost=[20, 200, 20, 20, 60, 60, 60, 20])
    n.add("Generator", "straw", bus="grid", p_nom=100, marginal_cost=10, e_sum_max=3000)
    n.generators.loc["straw", ["ramp_limit_up", "ramp_limit_down"]] = 0.6
    with pytest.raises(fd.InputError, match="its ramps hide"):
        fd.cut_day(solved(n.copy()), DAYS[0])
    n.generators_t.marginal_cost["gas"] = [20, 200, 20, 20, 60, 60, 60, 60]
    n.loads_t.p_set["town"] = [100, 100, 100, 100, 50, 50, 50, 50]
    dual = solved(n).model.constraints["Generator-e_sum_max"].dual.sel(name="straw").item()
    assert dual < -1
    assert fd.cut_day(n, DAYS[0]).generators.at["straw", "marginal_cost"] == pytest.approx(10 - dual)


@pytest.mark.slow
def test_the_command_writes_a_day_of_the_bundled_year(tmp_path):
    year = fd.read_case("island-year")
    year.set_snapshots(year.snapshots[:40])
    fd.write_case(solved(year), tmp_path / "year.nc")
    words = [
        "cut-day",
        str(tmp_path / "year.nc"),
        DAYS[1],
        "--out",
        str(tmp_path / "day"),
        "--price",
        "co2=110",
    ]
    assert CliRunner().invoke(app, words).exit_code == 0
    assert fd.read_case(tmp_path / "day").generators.at["Combined cycle", "marginal_cost"] == pytest.approx(
        95
    )


def test_clearing_part_of_a_horizon_under_its_whole_limit_warns():
    n = capped(four_days())
    with pytest.warns(
        fd.InputWarning, match="4 of the network's 16 .*'co2' and a whole cycle .*'dam'.*cut_day"
    ):
        fd.clear(n, snapshots=n.snapshots[4:8])


def test_what_cannot_be_cut_is_named(year):
    for n, date, options, message in (
        (four_days(), DAYS[0], {}, "no solution for 2030-01-01"),
        (year, "2030-03-01", {}, "nearest is 2030-01-04 18:00"),
        (year, "02/01/2030", {}, "Give a date"),
        (year, DAYS[0], {"period": 2030}, "no investment periods"),
        (year, DAYS[0], {"prices": {"CO2": 1}}, "Did you mean 'co2'"),
    ):
        with pytest.raises(fd.InputError, match=message):
            fd.cut_day(n, date, **options)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("FLEXDEMAND_DATA"), reason="FLEXDEMAND_DATA is not set")
@pytest.mark.parametrize("name", ["model-energy", long("scigrid-de")])
def test_pypsas_own_examples(name):
    n = pypsa.Network(Path(os.environ["FLEXDEMAND_DATA"]) / f"real/pypsa/{name}.nc")
    if name == "scigrid-de":
        assert fd.clear(fd.cut_day(solved(n), "2011-01-01")).expected_cost == pytest.approx(n.objective)
        return
    n.set_snapshots(n.snapshots[: 8 * 60])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Generator", "gas", bus="electricity", carrier="gas", p_nom=1e4, marginal_cost=60, efficiency=0.5)
    day = fd.cut_day(solved(capped(n, 4e5)), "2019-02-05")
    fd.configure(day, market_carriers="electricity")
    wanted = own_cost(n, "2019-02-05", -n.global_constraints.at["co2", "mu"])
    assert fd.clear(day, gap=1e-9).expected_cost == pytest.approx(wanted, rel=1e-6)
