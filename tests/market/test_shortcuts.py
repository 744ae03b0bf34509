import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd


@pytest.fixture(scope="module")
def built():
    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Load", ["town", "shunt"], bus="a", p_set=[100, 2], carrier=["", "losses"])
    ramps = {f"ramp_limit_{kind}": 0.8 for kind in ("up", "down", "start_up", "shut_down")}
    unit = {"bus": "a", "p_nom": 100}
    n.add("Generator", "coal", carrier="coal", committable=True, p_min_pu=0.4, min_up_time=3, **ramps, **unit)
    n.add("Generator", "gas", carrier="gas", marginal_cost=50, marginal_cost_quadratic=0.1, **unit)
    n.add("Generator", "oil", carrier="oil", marginal_cost={0: 0, 0.5: 80, 1: 90}, **unit)
    n.add("Generator", "river", carrier="hydro", p_min_pu=0.1, p_max_pu=0.1, **unit)
    n.add("Generator", "farm", carrier="wind", p_max_pu=pd.Series(0.3, n.snapshots), **unit)
    fd.set_cost_blocks(n, "coal", sizes=[60, 40], prices=[20, 30])
    fd.add_lse(n, "lse", bus="a", p_min=0, p_max=5, utility=40)
    fd.add_industry(n, "plant", bus="a", base_load=7)
    fd.allow_load_shedding(n, cost=1000)
    return n


@pytest.fixture
def n(built):
    return built.copy()


def test_a_list_gives_hours_and_scales_demand_only(n):
    fd.set_load_profile(n, [0.5, 1, 0.8], start="2030-07-01 06:00")
    assert n.snapshots.tolist() == pd.date_range("2030-07-01 06:00", periods=3, freq="h").tolist()
    loads = n.get_switchable_as_dense("Load", "p_set")
    assert loads.to_dict("list") == {"town": [50, 100, 80], "shunt": [2] * 3, "plant": [7] * 3}
    assert n.generators_t.p_max_pu["farm"].tolist() == [0.3] * 3
    assert (n.snapshot_weightings == 1).all(axis=None)


def test_quarter_hours_keep_ramps_and_minimum_times(n):
    fd.set_load_profile(n, pd.Series(1.0, pd.date_range("2030-01-01", periods=4, freq="15min")))
    coal = n.generators.loc["coal"]
    assert coal.filter(like="ramp_limit").tolist() == pytest.approx([0.2, 0.2, 0.4, 0.4])
    assert coal.min_up_time == 12 and (n.snapshot_weightings == 0.25).all(axis=None)


def test_each_scenario_keeps_its_own_load(n):
    fd.set_wind_scenarios(n, {"low": {"farm": [0.1]}, "high": {"farm": [0.9]}})
    n.loads.loc[("high", "town"), "p_set"] = 200
    fd.set_load_profile(n, [0.5, 1])
    assert n.loads_t.p_set.to_dict("list") == {("low", "town"): [50, 100], ("high", "town"): [100, 200]}
    assert n.generators_t.p_max_pu["high", "farm"].tolist() == [0.9, 0.9]


def test_a_second_profile_is_refused(n):
    fd.set_load_profile(n, [0.5, 1])
    with pytest.raises(fd.InputError, match="has 2 snapshots"):
        fd.set_load_profile(n, [0.5, 1])
    assert n.loads_t.p_set["town"].tolist() == [50, 100]


def test_a_pinned_generator_is_refused(n):
    n.generators.loc["gas", "p_set"] = 10
    with pytest.raises(fd.InputError, match=r"'gas': p_set.*keep_dispatch"):
        fd.set_load_profile(n, [0.5, 1])


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ([80, 100], "per unit.*MW"),
        ([1, np.nan], "NaN"),
        ([1, -1], "negative"),
        (0.8, "two or more"),
        (pd.Series(1.0, [0, 1, 3]), "from 1 to 3"),
        (pd.Series(1.0, ["00:00", "00:15"]), "Give it times"),
        (pd.Series(1.0, pd.date_range("2030", periods=2, freq="h", tz="UTC")), "time zone"),
    ],
)
def test_a_bad_profile_changes_nothing(n, profile, message):
    with pytest.raises(fd.InputError, match=message):
        fd.set_load_profile(n, profile)
    assert len(n.snapshots) == 1 and n.loads_t.p_set.empty


def test_every_dispatchable_unit_offers_at_its_dearest_cost(n):
    fd.offer_reserve_by_carrier(n, up=0.1, non_spinning=0.5)
    assert n.generators.reserve_up_cost.dropna().to_dict() == pytest.approx({"coal": 3, "gas": 7, "oil": 9})
    assert n.generators.reserve_non_spinning_cost.dropna().to_dict() == {"coal": 15}
    assert "reserve_down_cost" not in n.generators


def test_carriers_choose_the_units_and_offers_follow_costs_over_time(n):
    fd.set_load_profile(n, [1, 1])
    fd.set_cost_blocks(n, "coal", sizes=[60, 40], prices=[[-20, 20], [-10, 40]])
    fd.offer_reserve_by_carrier(n, up=0.1)
    fd.offer_reserve_by_carrier(n, "coal", down=0.5)
    assert n.generators_t.reserve_down_cost.to_dict("list") == {"coal": [0, 20]}
    assert n.generators_t.reserve_up_cost.empty
    assert n.generators.reserve_up_cost.dropna().index.tolist() == ["gas", "oil"]


def test_bad_offers_are_named(n):
    with pytest.raises(fd.InputError, match=r"'Gas'\. Did you mean 'gas'"):
        fd.offer_reserve_by_carrier(n, ["coal", "Gas"], up=0.1)
    with pytest.raises(fd.InputError, match="No dispatchable unit has the carrier 'hydro'"):
        fd.offer_reserve_by_carrier(n, "hydro", up=0.1)
    with pytest.raises(fd.InputError, match="negative"):
        fd.offer_reserve_by_carrier(n, up=-0.1)
    assert "reserve_up_cost" not in n.generators
    with pytest.warns(fd.InputWarning, match="give 0.25"):
        fd.offer_reserve_by_carrier(n, up=25)
