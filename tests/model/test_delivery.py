"""Reserve that arrives, in blocks, and held for some hours. Each figure is worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.data.time_blocks import time_blocks
from tests.marks import slow
from tests.networks import solve_with_hook

pytestmark = pytest.mark.filterwarnings("error::pypsa_flexdemand.InputWarning")


def north_and_south(tie="Line", periods=1):
    """The north sends 100 MW over a tie of 120. Its reserve costs 1, and that of the south 6."""
    n = pypsa.Network(snapshots=range(periods))
    n.add("Bus", ["north", "south"])
    ends = {"bus0": "north", "bus1": "south"}
    if tie == "Link":
        n.add("Link", "tie", p_nom=120, p_min_pu=-1, **ends)
    elif tie == "circuits":
        n.add("Line", ["tie", "twin"], x=0.2, s_nom=60, **ends)
    else:
        n.add(tie, "tie", x=0.1, s_nom=120, **ends)
    n.add("Load", "town", bus="south", p_set=100)
    n.add("Generator", ["hydro", "gas"], bus=["north", "south"], p_nom=300, marginal_cost=[10, 40])
    fd.offer_reserve(n, "hydro", up=1, down=1)
    fd.offer_reserve(n, "gas", up=6, down=6)
    return n


@pytest.fixture(scope="module")
def shared():
    n = north_and_south()
    fd.require_reserve(n, up=50, buses="south", deliverable=True)
    return n, fd.clear(n)


def test_the_far_zone_gives_what_the_line_has_room_for_at_its_own_price(shared):
    result = shared[1]
    assert result.reserves["up"].iloc[0].to_dict() == pytest.approx({"hydro": 20, "gas": 30})
    assert result.prices.reserve["up"].item() == pytest.approx(6)
    assert result.prices.reserve_by_bus["up"].iloc[0].to_dict() == pytest.approx({"north": 1, "south": 6})
    assert result.settlement.participants["reserve_revenue"][["hydro", "gas"]].tolist() == pytest.approx(
        [20, 180]
    )
    assert result.prices.day_ahead["south"].item() == pytest.approx(15)  # a MW more takes 5 of room
    assert result.counted_reserve["up", "up"].item() == pytest.approx(50)


def test_the_audit_finds_reserve_that_is_moved_behind_the_line(shared):
    n, result = shared
    firm, held = result.firm_reserves.copy(), result.reserves.copy()
    for table in (firm, held):
        table["up", "hydro"], table["up", "gas"] = 50.0, 0.0
    found = [
        v for v in fd.audit(n, replace(result, firm_reserves=firm, reserves=held)) if "arrives" in v.rule
    ]
    assert [(v.component, v.size) for v in found] == [("tie", pytest.approx(30))]


def test_it_is_stored_whole(shared, tmp_path):
    n, result = shared
    result.save(tmp_path / "result.zip")
    n.export_to_netcdf(tmp_path / "solved.nc")
    for again in (
        fd.load_result(tmp_path / "result.zip"),
        fd.read_result(pypsa.Network(tmp_path / "solved.nc")),
    ):
        assert np.array_equal(again.prices.reserve_by_bus, result.prices.reserve_by_bus)
        assert again.reserve_calls["up", "south"].item() == pytest.approx(50)


@pytest.mark.slow
@pytest.mark.parametrize("tie", ["Link", "Transformer", "circuits"])
def test_a_tie_is_a_tie_however_it_is_written_and_solved(tie):
    n = north_and_south(tie)
    fd.require_reserve(n, up=50, deliverable=True)
    result = solve_with_hook(n) if tie == "circuits" else fd.clear(n)
    assert result.expected_cost == pytest.approx(1000 + 20 + 180)
    assert fd.audit(n, result) == []


def test_an_ordinary_requirement_warns_of_the_line():
    n = north_and_south()
    fd.require_reserve(n, up=50)
    with pytest.warns(fd.InputWarning, match="'up' is met by reserve that cannot all arrive: branch 'tie'"):
        result = fd.clear(n)
    assert result.undeliverable_reserve["up", "tie"].item() == pytest.approx(30)
    assert "Reserve that cannot arrive" in repr(result)


@pytest.mark.parametrize(("products", "from_gas"), [(["a", "b"], 30), slow(["a", "a"], 10)])
def test_products_share_the_room_and_calls_of_one_product_come_in_turn(products, from_gas):
    n = north_and_south()
    for name, product, mw, places in zip("xy", products, (20, 30), (None, "south"), strict=True):
        fd.require_reserve(n, name=name, up=mw, product=product, deliverable=True, places=places)
    assert fd.clear(n).reserves["up"].iloc[0].to_dict() == pytest.approx({"hydro": 20, "gas": from_gas})


def test_a_loop_carries_two_thirds_directly_and_down_reserve_flows_the_other_way():
    n = pypsa.Network(snapshots=range(1))
    n.add("Bus", list("abc"))
    n.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=0.1, s_nom=[70, 500, 500])
    n.add("Load", "town", bus="b", p_set=90)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=300, marginal_cost=[10, 90])
    fd.offer_reserve(n, "cheap", up=1, down=1)
    fd.offer_reserve(n, "dear", up=6)
    fd.require_reserve(n, up=40, down=80, deliverable=True)
    held = fd.clear(n).reserves.iloc[0]
    assert (held["up", "cheap"], held["down", "cheap"]) == pytest.approx((15, 80))


@pytest.mark.parametrize("method", ["whole", slow("bands"), slow("apart")])
def test_a_call_appears_where_the_wind_is_uncertain_by_every_method(method):
    n = north_and_south()
    n.add("Generator", ["west", "east"], bus=["north", "south"], p_nom=[30, 10])
    fd.set_wind_scenarios(n, {f"s{k}": {"west": k / 5, "east": k / 5} for k in range(6)})
    fd.require_reserve(n, up=120, deliverable=True)
    result = fd.clear(n, gap=1e-6, method=method)
    assert result.reserve_calls["up"].iloc[0].to_dict() == pytest.approx({"north": 90, "south": 30})
    assert result.firm_reserves["up", "gas"].item() == pytest.approx(30 - (120 - 95))
    assert result.expected_cost == pytest.approx(800 + 115 + 5 * 6 + 20)


@pytest.mark.parametrize(("hold_hours", "from_engine"), [(None, 20), slow(2, 10)])
def test_a_converter_gives_no_more_than_its_tank_and_its_supply(hold_hours, from_engine):
    """Both ports of the engine lead somewhere, and its fuel has a well beside the tank."""
    n = north_and_south(periods=2)
    n.add("Bus", ["fuel", "air"], carrier=["fuel", "air"])
    n.add("Store", ["tank", "sky"], bus=["fuel", "air"], e_nom=[40, 1e4], e_initial=[40, 0])
    n.add("Generator", "well", bus="fuel", p_nom=0)
    ports = {"bus0": "fuel", "bus1": "south", "bus2": "air", "efficiency": 0.5, "efficiency2": 0.2}
    n.add("Link", "engine", p_nom=200, marginal_cost=100, **ports)
    fd.offer_reserve(n, "engine", component="Link", up=0.1)
    fd.require_reserve(n, up=50, deliverable=True, hold_hours=hold_hours)
    assert fd.clear(n).firm_reserves["up", "engine"].tolist() == pytest.approx([from_engine] * 2)


def test_a_battery_holds_a_call_for_the_hours_that_are_asked():
    n = north_and_south(periods=3)
    n.add(
        "StorageUnit",
        "battery",
        bus="south",
        p_nom=50,
        state_of_charge_initial=30,
        marginal_cost=99,
        p_min_pu=0,
    )
    fd.offer_reserve(n, "battery", component="StorageUnit", up=0.1)
    fd.require_reserve(n, up=50, hold_hours=2, deliverable=True)
    assert fd.clear(n).firm_reserves["up", "battery"].tolist() == pytest.approx([15] * 3)


def test_awards_and_prices_hold_for_a_block():
    n = north_and_south(periods=4)
    n.lines["s_nom"] = 1000
    n.generators_t.p_max_pu["hydro"] = [1, 110 / 300, 1, 1]
    fd.require_reserve(n, up=[30, 30, 20, 30], block_hours=2)
    result = fd.clear(n)
    assert result.reserves["up", "hydro"].tolist() == pytest.approx([10, 10, 30, 30])
    assert result.reserves["up", "gas"].tolist() == pytest.approx([20, 20, 0, 0])
    assert result.prices.reserve["up"].tolist() == pytest.approx([6, 6, 1, 1])
    assert result.settlement.participants["make_whole"].sum() == 0
    uneven = result.firm_reserves.copy()
    uneven.loc[0, ("up", "gas")] = 19
    assert any("block" in v.rule for v in fd.audit(n, replace(result, firm_reserves=uneven)))


SPRING = pd.date_range("2026-03-29", periods=24, freq="h").delete(2)


@pytest.mark.parametrize(
    ("snapshots", "hours", "sizes"),
    [
        (range(24), 1, [4] * 6),
        (range(23), 1, [3] + [4] * 5),
        (range(25), 1, [5] + [4] * 5),
        (SPRING, 1, [3] + [4] * 5),
        (pd.date_range("2026-10-24 22:00", periods=100, freq="15min"), 0.25, [20] + [16] * 5),
        (range(72), 0.3333, [12] * 6),
        (range(30), 1, [4] * 7 + [2]),
    ],
)
def test_the_first_block_takes_up_a_change_of_the_clocks(snapshots, hours, sizes):
    n = pypsa.Network(snapshots=snapshots)
    n.snapshot_weightings *= hours
    assert np.bincount(time_blocks(Market(n), 4)).tolist() == sizes


def test_a_case_keeps_the_terms(tmp_path):
    n = north_and_south()
    terms = {"deliverable": True, "block_hours": 4, "hold_hours": 2, "places": {"north": 1 / 3, "south": 2}}
    fd.require_reserve(n, up=50, **terms)
    fd.allow_load_shedding(n, cost=0)
    fd.configure(n, max_expected_shedding=2.5)
    fd.write_case(n, tmp_path / "case")
    again = Market(fd.read_case(tmp_path / "case"))
    (read,) = again.requirements
    assert (read.deliverable, *read.product[-2:], read.places) == tuple(terms.values())
    assert again.settings.max_expected_shedding == 2.5
    table = tmp_path / "case" / "requirements.csv"
    table.write_text(table.read_text().replace("south: 2.0", "south: 2,5"))
    with pytest.raises(fd.InputError, match=r"requirements.csv.*places.*north: 0.7"):
        fd.read_case(tmp_path / "case")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"block_hours": 0}, "block_hours is 0"),
        ({"places": {"north": 0}}, "places is empty"),
        ({"hold_hours": -1}, "negative"),
    ],
)
def test_wrong_terms_are_refused(terms, message):
    with pytest.raises(fd.InputError, match=message):
        fd.require_reserve(north_and_south(), up=5, **terms)


@pytest.mark.slow
def test_losses_work_against_a_call_and_burning_power_is_no_reserve():
    n = north_and_south()
    n.remove("Line", "tie")
    ends = {"bus0": ["north", "south"], "bus1": ["south", "north"]}
    n.add("Link", ["there", "back"], p_nom=500, efficiency=0.8, **ends)
    fd.require_reserve(n, up=40, down=40, deliverable=True)
    held = fd.clear(n).reserves.iloc[0]
    assert held["up", "hydro"] == pytest.approx(40 / 0.8)
    assert 40 - 1e-6 <= held["down", "hydro"] <= 40 / 0.8 + 1e-6
    fd.require_reserve(n, up=40)
    assert fd.clear(n).undeliverable_reserve.empty


def test_a_farm_of_unknown_size_needs_the_places_named():
    n = north_and_south()
    n.add("Generator", "farm", bus="north", p_nom_extendable=True, capital_cost=1)
    fd.set_wind_scenarios(n, {"calm": {"farm": 0.1}, "windy": {"farm": 0.9}})
    fd.require_reserve(n, up=40, deliverable=True)
    fd.allow_load_shedding(n, cost=1000)
    for study in (fd.clear, fd.size_reserve):
        with pytest.raises(fd.InputError, match="'farm' is extendable"):
            study(n)
        fd.require_reserve(n)
