"""An infeasible market is explained in the user's terms."""

import pytest

import pypsa_flexdemand as fd
from tests.networks import set_wind, two_buses


def too_little_capacity(n):
    fd.allow_load_shedding(n, cost=1000)
    n.loads_t.p_set["town"] = [100.0, 500, 100]
    return [
        "Day-ahead, supply falls short of demand by up to 75 MW",
        "01:00",
        "'cheap', 'dear'",
        "no load is shed",
    ]


def a_weak_line(n):
    n.generators.loc["dear", "p_max_pu"] = 0.1
    n.lines_t.s_max_pu["tie"] = [1, 1, 0.1]
    return ["by up to 30 MW", "02:00", "Line 'tie': flow limit"]


def no_reserve_for_a_calm(n):
    n.generators.loc["cheap", ["p_nom", "p_min_pu"]] = 60.0, 1.0
    n.generators.loc["dear", "active"] = False
    fd.offer_reserve(n, "cheap", down=1)
    set_wind(n, calm=[0.1, 0.9, 0.9], windy=0.9)
    return ["scenario 'calm'", "by up to 35 MW", "00:00", "'cheap'"]


def only_whole_units_fail(n):
    n.remove("Generator", ["dear", "farm"])
    n.generators.loc["cheap", ["committable", "p_min_pu"]] = True, 0.4
    n.loads_t.p_set["town"] = [100.0, 70, 100]
    return ["cannot come down to demand by up to 10 MW", "01:00", "Generator 'cheap': minimum"]


def a_unit_at_odds_with_itself(n):
    n.generators.loc["cheap", ["committable", "p_init", "ramp_limit_down", "ramp_limit_shut_down"]] = (
        True,
        200.0,
        0.1,
        0.1,
    )
    n.generators_t.p_max_pu["cheap"] = [0.3, 1, 1]
    return ["The limits for 'cheap' contradict each other", "00:00", "ramp limit"]


def an_island_with_load_alone(n):
    n.add("Bus", "isle")
    n.add("Load", "lighthouse", bus="isle", p_set=2)
    return ["'isle'", "2 MW"]


@pytest.mark.parametrize(
    "spoil",
    [
        *(too_little_capacity, a_weak_line, no_reserve_for_a_calm),
        *(only_whole_units_fail, a_unit_at_odds_with_itself, an_island_with_load_alone),
    ],
)
@pytest.mark.slow
def test_the_message_names_when_how_much_and_who(spoil):
    n = two_buses()
    phrases = spoil(n)
    with pytest.raises(fd.InfeasibleError) as caught:
        fd.clear(n)
    assert [phrase for phrase in phrases if phrase not in str(caught.value)] == []
    assert n.model is None


def test_an_unbounded_market_is_bad_input():
    n = two_buses()
    n.add("Generator", ["source", "sink"], bus="north", sign=[1, -1], p_nom=float("inf"), marginal_cost=-1)
    with pytest.raises(fd.InputError, match="no lower limit"):
        fd.clear(n)
