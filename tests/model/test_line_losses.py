"""PyPSA's `transmission_losses`, in `clear`, `evaluate` and a case."""

import copy
import json

import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.checks.market import check_market
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.network import copy_network
from tests.networks import set_wind, solve_with_hook, two_buses

pytestmark = pytest.mark.filterwarnings("error:Lines burn")


def lossy(load=98):
    """The tie loses flow ** 2 / 2500. With two tangents that is 0.08 * flow - 4, from 50 to 150 MW."""
    n = two_buses(1)
    n.buses["v_nom"], n.lines[["r", "s_nom"]], n.loads["p_set"] = 100.0, [4.0, 200.0], float(load)
    return n


def wind(p_max_pu, n):
    return pd.DataFrame({("new", "farm"): p_max_pu}, n.snapshots)


@pytest.mark.slow
def test_the_losses_are_bought_priced_kept_and_evaluated(tmp_path):
    n = lossy()
    fd.offer_reserve(n, "cheap", up=1, down=1)
    set_wind(n, calm=0.4, windy=0.6)
    result = fd.clear(n, transmission_losses=2)
    # 100 MW flow and 4 are lost. Of the 102 that are sent, 25 are wind. The reserve spans 10 MW.
    assert result.expected_cost == pytest.approx(77 * 10 + 10)
    assert result.schedule.sum(axis=1).item() == pytest.approx(102)
    assert result.loading["calm", "tie"].item() == pytest.approx(104 / 200)
    prices = result.prices.real_time["calm"].iloc[0]
    assert prices["south"] / prices["north"] == pytest.approx(1.04 / 0.96)
    assert not Market(n).settings.transmission_losses

    result.save(tmp_path / "result.zip")
    loaded = fd.load_result(tmp_path / "result.zip")
    assert fd.evaluate(n, loaded, wind(0.42, n)).expected_cost == pytest.approx(81 * 10 + 10)
    lossless = fd.evaluate(n, loaded, wind(0.42, n), transmission_losses=False)
    assert lossless.expected_cost == pytest.approx(77 * 10 + 10)


@pytest.mark.slow
def test_scenarios_apart_cost_what_the_hook_finds_while_circuits_are_out():
    n, losses = lossy(), {"mode": "secants", "atol": 0.01, "rtol": 0.2, "max_segments": 20}
    n.lines["num_parallel"] = 2.0
    fd.offer_reserve(n, ["cheap", "dear"], up=1, down=1)
    chances = {"none": 0.5, "one": 0.3, "both": 0.2}
    out = [{"scenario": s, "component": "Line", "name": "tie"} for s in ("one", "both", "both")]
    fd.set_scenarios(n, outages=out, probabilities=chances)
    wanted = solve_with_hook(copy_network(n), transmission_losses=losses)
    assert json.loads(wanted.provenance.transmission_losses) == losses
    result = fd.clear(n, gap=1e-7, method="apart", workers=1, transmission_losses=losses)
    assert result.expected_cost == pytest.approx(wanted.expected_cost)


@pytest.mark.slow
def test_burning_is_named_and_meets_no_requirement():
    """Of 25 MW of wind the town takes 20, a flow at which the tangents give no loss."""
    n = lossy(load=20)
    fd.allow_spillage(n, "farm", cost=100)
    fd.require_reserve(n, down=3, shortfall_cost=1, deliverable=True)
    with pytest.warns(fd.InputWarning, match="Lines burn an expected 5 MWh .* 'tie'"):
        result = fd.clear(n, transmission_losses=2)
    assert result.operation["Line", "excess_loss", "base", "tie"].item() == pytest.approx(5)
    assert result.reserve_shortfall["down"].item() == pytest.approx(3)
    assert "Burnt on lines" in str(result)
    with pytest.warns(fd.InputWarning, match="Lines burn an expected 10 MWh"):
        fd.evaluate(n, result, wind(0.6, n))


@pytest.mark.slow
def test_a_loss_takes_room_from_deliverable_reserve():
    n = lossy()
    fd.offer_reserve(n, "cheap", up=1)
    fd.require_reserve(n, up=110, shortfall_cost=2, deliverable=True)
    result = fd.clear(n, transmission_losses=2)
    assert result.reserve_shortfall["up"].item() == pytest.approx(110 - (200 - 100 - 4))


@pytest.mark.slow
def test_a_case_keeps_the_setting_and_free_spillage_burns_nothing(tmp_path):
    n = lossy(load=20)
    fd.configure(n, transmission_losses=True)
    fd.write_case(n, tmp_path / "case")
    result = fd.clear(fd.read_case(tmp_path / "case"))
    # The first secant loses 0.04 * flow, and half of that comes off what arrives.
    assert result.dispatch["base", "farm"].item() == pytest.approx(20 * 1.02 / 0.98)


@pytest.mark.parametrize(
    ("losses", "line", "message"),
    [
        ("some", {}, "Give True, False"),
        (-1, {}, "at least 1"),
        ({"mode": "tangent"}, {}, "Did you mean 'tangents'"),
        ({"mode": "tangents"}, {}, "Give segments"),
        ({"segments": 3}, {}, "by secants has no 'segments'"),
        ({"atol": 0}, {}, "atol is 0"),
        ({"atol": 1e-6, "rtol": 0}, {}, "more secants than its max_segments"),
        (True, {"s_nom_extendable": True}, "finite s_nom_max"),
        (True, {"r": -1.0}, "an r of at least 0"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(losses, line, message):
    n = lossy()
    n.lines[list(line)] = list(line.values())
    meta = copy.deepcopy(n.meta)
    with pytest.raises(fd.InputError, match=message):
        fd.clear(n, transmission_losses=losses)
    assert n.meta == meta


@pytest.mark.parametrize(("r", "message"), [(0.0, "has no effect"), (4.0, "need their v_nom")])
def test_unlikely_resistances_get_a_warning(r, message):
    n = two_buses(1)
    n.lines["r"] = r
    fd.configure(n, transmission_losses=2)
    with pytest.warns(fd.InputWarning, match=message):
        check_market(Market(n))
