"""A cap on the expected energy shed, in place of its price."""

import numpy as np
import pytest

import pypsa_flexdemand as fd
from tests.marks import slow
from tests.networks import gas_and_wind, solve_with_hook

WIND = {f"s{k}": {"farm": k / 40} for k in range(41)}


def capped(mwh):
    """The farm gives 0 to 40 MW. Each MW more of up reserve costs 10, and serves one scenario fewer."""
    n = gas_and_wind()
    fd.offer_reserve(n, "gas", up=10, down=10)
    fd.set_wind_scenarios(n, WIND)
    fd.allow_load_shedding(n, cost=0)
    fd.configure(n, max_expected_shedding=mwh)
    return n


@pytest.fixture(scope="module")
def cleared():
    n = capped(8 / 41)
    return n, fd.clear(n, gap=1e-7, method="whole")


def test_the_cap_implies_the_price_at_which_the_last_reserve_pays(cleared):
    """Four scenarios shed 3.5, 2.5, 1.5 and 0.5 MW, so a MW of reserve saves 4/41 MWh for 10 and its fuel."""
    result = cleared[1]
    assert result.shedding.sum(axis=1).item() == pytest.approx(8)
    assert result.prices.lost_load == pytest.approx(50 + 10 * 41 / 4)
    assert "Price of lost load" in repr(result)


def test_an_evaluation_dispatches_at_that_price_and_does_not_charge_it(cleared):
    with pytest.warns(fd.InputWarning, match="flatter"):
        evaluation = fd.evaluate(*cleared, WIND)
    assert evaluation.summary()["mean"]["shedding"] == pytest.approx(8 / 41)
    assert evaluation.expected_cost == pytest.approx(cleared[1].expected_cost)


def test_the_audit_knows_the_cap(cleared):
    assert [v.rule for v in fd.audit(capped(0.1), cleared[1])] == ["max_expected_shedding"]


@pytest.mark.parametrize("method", [slow("bands"), slow("apart"), slow("hook"), slow("priced")])
def test_every_method_and_the_implied_price_give_the_same_plan(cleared, method):
    n, wanted = capped(8 / 41), cleared[1]
    if method == "priced":
        fd.configure(n, max_expected_shedding=np.inf)
        fd.allow_load_shedding(n, cost=wanted.prices.lost_load)
        assert fd.clear(n).expected_cost == pytest.approx(
            wanted.expected_cost + 8 / 41 * wanted.prices.lost_load
        )
    elif method == "hook":
        result = solve_with_hook(n)
        assert result.expected_cost == pytest.approx(wanted.expected_cost)
        with pytest.raises(fd.InputError, match="no price of lost load"):
            fd.evaluate(n, result, WIND)
    else:
        result = fd.clear(n, gap=1e-6, method=method, workers=1)
        assert result.expected_cost == pytest.approx(wanted.expected_cost, rel=2e-6)
        assert result.prices.lost_load == pytest.approx(wanted.prices.lost_load, rel=0.01)


@pytest.mark.parametrize(
    "study",
    [
        fd.value_of_information,
        fd.size_reserve,
        lambda n: fd.clear(n, foresight=0),
        lambda n: fd.value_of_flexibility(n, "gas", fresh={"p_max_pu": WIND}),
    ],
)
def test_studies_that_weigh_shedding_ask_for_a_price(study):
    with pytest.raises(fd.InputError, match="in place of max_expected_shedding"):
        study(capped(1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*flatter")
def test_a_unit_that_costs_just_the_implied_price_runs_before_load_is_shed():
    n = capped(1)
    fd.offer_reserve(n, "gas", up=0, down=0)
    result = fd.clear(n)
    assert result.prices.lost_load == pytest.approx(50)
    assert fd.evaluate(n, result, WIND).summary()["mean"]["shedding"] <= 1 + 1e-6
