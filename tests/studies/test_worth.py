import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.owners import without_offers
from pypsa_flexdemand.market.variants import mean_scenario
from pypsa_flexdemand.results.present.phrases import rounded
from pypsa_flexdemand.studies.steps import proven_difference
from tests.marks import slow
from tests.studies.by_hand import market, wind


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


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((452.44, 452.36, 454.49), ("452", "452", "455")),
        ((-12_345, -29_100, 4_300), ("-12,000", "-30,000", "5,000")),
        ((30, 30, 30), ("30.00",) * 3),
    ],
)
def test_a_figure_is_rounded_to_its_range(figures, shown):
    assert rounded(*figures) == shown


def with_battery(kind):
    """Wind of 20 and then 60 MW, or the other way round. A full round trip of the battery costs nothing."""
    n = market(100, hours=2, scenarios=False)
    if kind == "StorageUnit":
        n.add("StorageUnit", "cells", bus="a", p_nom=10, max_hours=2, cyclic_state_of_charge=True)
        fd.offer_reserve(n, "cells", component="StorageUnit", up=0.5, down=0.5)
    else:
        n.add("Bus", "inside", carrier="battery")
        n.add("Store", "cells", bus="inside", e_nom=20, e_cyclic=True)
        n.add("Link", "inverter", bus0="a", bus1="inside", p_nom=10, p_min_pu=-1)
        fd.offer_reserve(n, "inverter", component="Link", up=0.5, down=0.5)
    fd.set_wind_scenarios(n, {"early": {"Wind": [0.6, 0.2]}, "late": {"Wind": [0.2, 0.6]}})
    return n


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["StorageUnit", "Store"])
def test_a_battery_that_saves_in_the_cleared_scenarios_loses_in_fresh_ones(kind):
    """It takes 20 MW off the unit's reserve in each hour, for 0.5 in place of 2. In a calm it cannot help."""
    fresh = {"p_max_pu": {"calm": {"Wind": [0.2, 0.2]}, "mild": {"Wind": [0.4, 0.4]}}}
    worth = fd.value_of_flexibility(with_battery(kind), "cells", fresh=fresh, gap=1e-8)
    assert (worth.cleared_value, *worth.cleared_range) == pytest.approx([2 * 20 * 1.5] * 3, abs=1e-3)
    assert worth.value == pytest.approx(60 - 0.5 * 20 * (200 - 20))
    assert worth.value_range[0] < worth.value < 0 < worth.value_range[1]
    assert worth.owner["reserve_payments"] == pytest.approx(-20)
    assert repr(worth).startswith("Value of flexibility on 2 fresh draws: ")


@pytest.mark.slow
def test_a_small_provider_among_many_scenarios_is_valued_under_one_commitment():
    n = market(100, scenarios=False)
    n.generators.loc["Unit", ["committable", "p_min_pu"]] = True, 0.1
    fd.add_lse(n, "Pumps", bus="a", p_min=0, p_max=1, utility=50, up=0.5)
    n.add("Generator", [f"idle {k}" for k in range(90)], bus="a", p_nom=1, marginal_cost=500)
    fd.set_wind_scenarios(n, wind(**{f"s{k}": 0.2 + k / 250 for k in range(100)}))
    worth = fd.value_of_flexibility(n, "Pumps", gap=1e-7, workers=1)
    free = [
        fd.clear(own, gap=1e-7, workers=1).objective
        for own in (without_offers(n, [("Generator", "Pumps")]), n)
    ]
    assert worth.holds_commitment and "keep one commitment" in worth.caveat
    assert worth.value == pytest.approx(free[0] - free[1], abs=1e-3) and worth.value > 0.5


@pytest.mark.parametrize("foresight", [None, slow(0)])
def test_an_evaluation_has_prices_and_a_settlement(foresight):
    """The unit can rise to 70 MW. Beyond that load is shed at 200, and a surplus is spilled for nothing."""
    n = market(hours=2)
    n.generators["ramp_limit_up"] = 0.9  # which joins the two hours, and never binds
    evaluation = fd.evaluate(
        n, fd.clear(n), wind(2, calm=0.1, mild=0.45, gale=0.9), details=True, foresight=foresight
    )
    assert evaluation.prices.real_time.mean().tolist() == pytest.approx([200, 20, 0])
    books = evaluation.settlement
    assert books.participants["profit"].sum() + books.operator["balance"] == pytest.approx(
        -evaluation.expected_cost
    )
    parts = np.mean(evaluation.books.of([("Generator", "Unit")]).parts, axis=0)
    assert parts.sum() == pytest.approx(books.participants.at["Unit", "profit"])
    assert evaluation.statistics["Operational Expenditure"].sum() == pytest.approx(evaluation.expected_cost)
