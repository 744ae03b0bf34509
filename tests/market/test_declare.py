"""What the declarations put on the network."""

import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.data.settings import read_settings
from pypsa_flexdemand.market.products import DOWN, UP
from tests.networks import set_wind, solve_with_hook, two_buses


def declare(n):
    fd.offer_reserve(n, ["cheap", "dear"], up=[1, 2, 3], down=4)
    fd.set_cost_blocks(n, "cheap", sizes=[[60, 70, 80], 140], prices=[10, [20, 25, 30]])
    fd.add_lse(n, "shops", bus="south", p_min=5, p_max=[10, 20, 30], utility=27, up=1)
    fd.add_industry(n, "plant", bus="south", base_load=[1, 2, 3], utility=80, up=0, down=0, non_spinning=0)
    fd.add_industrial_process(n, "mill", industry="plant", block_mw=5, blocks=3, max_blocks=2)
    fd.allow_spillage(n, "farm", cost=5)
    fd.allow_load_shedding(n, cost=400)


@pytest.mark.slow
def test_the_calls_work_before_and_after_the_scenarios_and_with_pypsas_own():
    before, after = two_buses(), two_buses()
    declare(before)
    set_wind(before, old=0.5, older=0.9, oldest=1)
    set_wind(before, {"calm": 0.25, "windy": 0.75}, calm=0.1, windy=[0.9, 0.5, 1])
    after.set_scenarios({"windy": 0.75, "calm": 0.25})
    set_wind(after, calm=0.1, windy=[0.9, 0.5, 1])
    declare(after)
    one, other = solve_with_hook(before), solve_with_hook(after)
    assert one.expected_cost == pytest.approx(other.expected_cost)
    assert one.probabilities.to_dict() == other.probabilities.to_dict() == {"calm": 0.25, "windy": 0.75}


def test_new_scenarios_do_not_drop_other_uncertain_data_in_silence():
    n = two_buses()
    set_wind(n, calm=0, windy=1)
    n.loads.loc[("calm", "town"), "p_set"] = 120
    set_wind(n, calm=0.1, windy=0.9)
    assert n.loads.p_set["calm", "town"] == 120
    with pytest.raises(fd.InputError, match="Load 'town': p_set differs"):
        set_wind(n, one=0, two=1)


def test_an_offer_replaces_the_earlier_one():
    n = two_buses()
    fd.offer_reserve(n, "cheap", up=[1, 2, 3], down=2)
    fd.offer_reserve(n, "cheap", up=pd.Series([7, 6, 5], n.snapshots[::-1]))
    offers = Market(n).fleets["Generator"].offers
    assert list(offers[UP].sel(name="cheap")) == [5, 6, 7]
    assert offers[DOWN].isnull().all()


@pytest.mark.slow
def test_a_change_to_marginal_cost_shifts_all_blocks():
    n = two_buses(periods=1)
    fd.set_cost_blocks(n, "cheap", sizes=[10, 20, 30, 140], prices=[1, 2, 3, 4])
    fd.set_cost_blocks(n, "cheap", sizes=[50, 150], prices=[10, 20])
    n.generators.loc["cheap", "marginal_cost"] += 5
    assert solve_with_hook(n).expected_cost == pytest.approx(50 * 15 + 25 * 25)


def test_configure_keeps_what_it_is_not_given():
    n = two_buses()
    fd.configure(n, fixed_commitment=True)
    fd.configure(n, spinning_minutes=10)
    settings = read_settings(n)
    assert (settings.fixed_commitment, settings.spinning_minutes, settings.non_spinning_minutes) == (
        True,
        10,
        30,
    )


@pytest.mark.slow
def test_batches_run_one_after_the_other_each_behind_its_own_predecessor():
    n = two_buses(periods=6)
    n.generators_t.marginal_cost["cheap"] = [1.0, 1, 40, 1, 1, 45]
    fd.add_industry(n, "plant", bus="south")
    fd.add_industrial_process(
        n, "melt", industry="plant", block_mw=10, profile=[3], batches=2, equipment="ladle"
    )
    fd.add_industrial_process(
        n,
        "cast",
        industry="plant",
        block_mw=10,
        blocks=1,
        batches=2,
        after="melt",
        max_gap=0,
        equipment="ladle",
    )
    blocks = (fd.clear(n, gap=0).schedule.filter(like="#") / 10).round().to_dict("list")
    assert blocks == {
        "melt #1": [3, 0, 0, 0, 0, 0],
        "cast #1": [0, 1, 0, 0, 0, 0],
        "melt #2": [0, 0, 0, 3, 0, 0],
        "cast #2": [0, 0, 0, 0, 1, 0],
    }
