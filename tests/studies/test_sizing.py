"""Reserve that is sized by draws meets the outages in them."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.results.decisions import Decisions
from pypsa_flexdemand.studies.sizing.exposure import exposure_of
from pypsa_flexdemand.studies.sizing.needs import errors_in, needs, require_along_curves

ASSETS = [
    ("Generator", "coal"),
    ("Line", "east"),
    ("Link", "cable"),
    ("StorageUnit", "dam"),
    ("Link", "heat"),
]


@pytest.fixture(scope="module")
def cleared():
    """Coal makes 110 MW in the north. It sends 80 by two lines and 20 by a cable, and 10 go to heat."""
    n = pypsa.Network(snapshots=range(1))
    n.add("Bus", ["north", "south"])
    n.add("Bus", "tank", carrier="heat")
    n.add("Line", ["east", "west"], bus0="north", bus1="south", x=0.1, s_nom=50)
    n.add("Link", "cable", bus0="north", bus1="south", p_nom=20, marginal_cost=-1)
    n.add("Link", "heat", bus0="north", bus1="tank", p_nom=10)
    n.add("Load", ["town", "homes"], bus=["south", "tank"], p_set=[120, 10])
    n.add("Generator", "boiler", bus="tank", p_nom=10, marginal_cost=90)
    n.add("Generator", ["coal", "gas"], bus=["north", "south"], p_nom=300, marginal_cost=[20, 50])
    n.add("Generator", "farm", bus="south", p_nom=10, p_max_pu=0.5)
    n.add("StorageUnit", "dam", bus="south", p_nom=15, state_of_charge_initial=15)
    fd.offer_reserve(n, "coal", up=1, down=1)
    fd.offer_reserve(n, "gas", up=2, down=2)
    fd.allow_spillage(n, "farm", cost=0)
    fd.allow_load_shedding(n, cost=1000)
    result = fd.clear(solved := n.copy())
    return n, exposure_of(Decisions.in_result(Market(solved), result), ASSETS)


def drawn(*assets):
    """Ten draws of the same wind, of which the first have one outage each."""
    names = [f"s{k}" for k in range(10)]
    wind = pd.DataFrame(0.5, [0], pd.MultiIndex.from_product([names, ["farm"]]))
    rows = pd.DataFrame(assets, columns=["component", "name"]).assign(scenario=names[: len(assets)])
    return fd.scenarios.Scenarios(wind, pd.Series(0.1, names), outages=rows)


@pytest.mark.parametrize(
    ("asset", "wanted"),
    [
        (ASSETS[0], {("up", None, False): 110}),
        (ASSETS[1], {("up", ("south",), True): 30, ("down", ("north",), True): 30}),
        (ASSETS[2], {}),  # the lines have room for it
        (ASSETS[3], {("up", None, True): 15}),
        (ASSETS[4], {("down", None, True): 10}),
    ],
)
def test_an_outage_calls_for_what_it_takes_from_those_who_can_give_it(cleared, asset, wanted):
    market = Market(cleared[0])
    found = {}
    for need in needs(market, errors_in(market, drawn(asset)), cleared[1]):
        key = need.way, need.buses and tuple(need.buses), "coal" in (need.providers or ["coal"])
        if need.mw.max() > 1e-6:
            found[key] = max(found.get(key, 0), need.mw.max())
    assert found == pytest.approx(wanted)


@pytest.mark.filterwarnings("error::pypsa_flexdemand.InputWarning")
@pytest.mark.slow
def test_the_reserve_that_is_bought_rides_out_each_outage(cleared):
    n, scenarios = cleared[0].copy(), drawn(*ASSETS, *ASSETS)
    errors = errors_in(Market(n), scenarios)
    require_along_curves(n, needs(Market(n), errors, cleared[1]), errors.farms, {"up": 1, "down": 1})
    result = fd.clear(n)
    assert result.reserves["up", "gas"].item() >= 110 - 1e-6  # though coal's is cheaper
    table = fd.evaluate(n, result, outages=scenarios.outages).table
    assert np.array_equal(table["shedding"], np.zeros(10))
