import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.variants import mean_scenario
from pypsa_flexdemand.studies.steps import proven_difference
from tests.studies.by_hand import market


@pytest.mark.slow
def test_evpi_and_vss_by_hand():
    n = market()
    n.set_risk_preference(alpha=0.9, omega=0.9)
    worth = fd.value_of_information(n)
    # Even with foresight low wind sheds 10 MW. The clearing adds 30 MW of reserve; the mean's plan has none.
    assert worth.scenario_costs.to_dict("list") == {
        "stochastic": pytest.approx([3460, 860]),
        "perfect_information": pytest.approx([3400, 800]),
        "expected_value_plan": pytest.approx([7000, 1000]),
    }
    assert (worth.evpi, *worth.evpi_range) == pytest.approx([60] * 3, abs=0.01)
    assert (worth.vss, *worth.vss_range) == pytest.approx([990] * 3, abs=0.01)
    assert "VSS: 990.00 (proven from" in repr(worth)
    assert n.generators_t.p.empty
    assert n.risk_preference["omega"] == 0.9


@pytest.mark.slow
def test_a_plan_for_the_mean_that_fails_says_so():
    n = market(100, shedding=False)
    n.loads.loc[("low", "Town"), "p_set"] = 110
    with pytest.warns(fd.InputWarning, match="VSS is infinite.*'low'"):
        worth = fd.value_of_information(n)
    assert worth.vss == np.inf
    assert worth.evpi == pytest.approx(2 * (90 - 40))
    assert worth.scenario_costs.at["high", "expected_value_plan"] == pytest.approx(20 * 52.5)


def test_the_mean_scenario_averages_all_that_differs():
    n = market()
    n.generators.loc[("low", "Unit"), "marginal_cost"] = 40
    mean = mean_scenario(Market(n))
    assert mean.get_switchable_as_dense("Generator", "marginal_cost")["low", "Unit"].item() == 25
    assert mean.generators_t.p_max_pu["low", "Wind"].item() == pytest.approx(0.5)


def test_a_range_spans_both_gaps():
    assert proven_difference({"cost": 100, "bound": 97}, {"cost": 60, "bound": 59}) == (40, (37, 41))


@pytest.mark.slow
def test_the_value_of_an_lse_by_hand():
    n = market()
    fd.add_lse(n, "Pumps", bus="a", p_min=0, p_max=10, utility=50, up=1)
    worth = fd.value_of_flexibility(n, "Pumps")
    # It runs in high wind only, gaining 30 per MWh, and 10 MW of its reserve replace the unit's.
    assert (worth.value, *worth.value_range) == pytest.approx([0.75 * 300 + 10] * 3)
    assert worth.without_offers.expected_cost == pytest.approx(1510)
    assert n.generators.at[("low", "Pumps"), "reserve_up_cost"] == 1


def test_what_cannot_be_valued_is_named():
    n = market(scenarios=False)
    fd.add_industry(n, "Mill", bus="a")
    for name, message in {
        "Mil": "Did you mean 'Mill'",
        "Wind": "offers no",
        "Mill": "offers no",
    }.items():
        with pytest.raises(fd.InputError, match=message):
            fd.value_of_flexibility(n, name)
    with pytest.raises(fd.InputError, match="Nothing on the network is uncertain"):
        fd.value_of_information(n)
