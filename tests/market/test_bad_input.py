"""Bad input is named before anything is solved, and a failed call changes nothing."""

import numpy as np
import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.checks.market import check_market
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.network import copy_network
from tests.networks import set_wind, two_buses


@pytest.fixture(scope="module")
def template():
    n = two_buses(periods=6)
    n.add("Generator", "unit", bus="north", p_nom=100, committable=True)
    fd.offer_reserve(n, "cheap", up=1)
    fd.add_industry(n, "plant", bus="south", base_load=5, max_power=40)
    process(n, "melt", blocks=6, max_blocks=2, equipment="furnace")
    return n


@pytest.fixture
def n(template):
    return copy_network(template)


def process(n, name, **options):
    fd.add_industrial_process(n, name, **{"industry": "plant", "block_mw": 10} | options)


def lse(n, **options):
    fd.add_lse(n, **{"name": "shops", "bus": "south", "p_min": 1, "p_max": 5, "utility": 60} | options)


def put(table, name, **values):
    for column, value in values.items():
        table.loc[table.index.get_level_values("name") == name, column] = value


CALLS = [
    (lambda n: fd.offer_reserve(n, ["cheap", "deer"], up=1), "no Generator 'deer'. Did you mean 'dear'"),
    (lambda n: fd.offer_reserve(n, "cheap", up=3, down=-1), "'cheap': the down offer is -1"),
    (lambda n: fd.offer_reserve(n, "cheap", up=np.nan), "up offer is NaN"),
    (lambda n: fd.offer_reserve(n, "cheap", up="5"), "up offer is '5'"),
    (lambda n: fd.offer_reserve(n, "cheap", up=[1, 2]), "has 2 values, and the network has 6 snapshots"),
    (lambda n: fd.offer_reserve(n, "cheap", up=pd.Series(range(6))), "no row for snapshot 2025-01-01"),
    (lambda n: fd.offer_reserve(n, "melt", up=1), "Name the industry"),
    (lambda n: fd.offer_reserve(n, "town", up=1, component="Load"), "'town' is inelastic"),
    (lambda n: fd.offer_reserve(n, "tie", up=1, component="Line"), "cannot offer"),
    (
        lambda n: fd.set_cost_blocks(n, "unit", sizes=[50, 50], prices=[9, 8]),
        "block 2 is cheaper.*non-convex",
    ),
    (lambda n: fd.set_cost_blocks(n, "unit", sizes=[0.5, 0.5], prices=[8, 9]), "add up to 1 MW.*reach p_nom"),
    (lambda n: fd.set_cost_blocks(n, "unit", sizes=[-5, 105], prices=[8, 9]), "size of block 1 is -5"),
    (lambda n: fd.set_cost_blocks(n, "unit", sizes=[100], prices=[8, 9]), "1 block sizes and 2 prices"),
    (lambda n: lse(n, bus="sooth"), "no bus 'sooth'. Did you mean 'south'"),
    (lambda n: lse(n, name="cheap"), "already a Generator 'cheap'"),
    (lambda n: lse(n, p_min=[1, 1, 9, 1, 1, 1]), "p_min is above p_max at snapshot 2025-01-01 02:00"),
    (lambda n: lse(n, utility=[1, np.nan, 1, 1, 1, 1]), "utility is NaN at snapshot 2025-01-01 01:00"),
    (lambda n: lse(n, energy=31), "asks for 31 MWh, and p_min and p_max allow 6 to 30"),
    (lambda n: lse(n, energy=[(4, 9, 5)]), "outside the 6 cleared snapshots"),
    (lambda n: fd.allow_spillage(n, "unit"), "'unit' is committable"),
    (lambda n: fd.allow_load_shedding(n, cost=-1), "cannot be negative"),
    (lambda n: fd.configure(n, spinning_minutes=-5), "spinning_minutes is -5"),
    (lambda n: fd.configure(n, fixed_commitment="no"), "Give True or False"),
    (lambda n: fd.require_reserve(n, up=[1, 2]), "requirement's up has 2 values"),
    (lambda n: set_wind(n, calm=0.1, windy=35), "'farm' in scenario 'windy'.*divide it by p_nom"),
    (lambda n: set_wind(n, {"calm": 0.5, "windy": 0.4}, calm=0, windy=1), "sum to 0.9, not 1"),
    (lambda n: set_wind(n, {"calm": 0, "windy": 1}, calm=0, windy=1), "scenario 'calm' is 0"),
    (lambda n: set_wind(n, {"calm": 0.5, "wild": 0.5}, calm=0, windy=1), "one probability for each"),
    (lambda n: fd.set_wind_scenarios(n, pd.DataFrame({"farm": 0.5}, n.snapshots)), "two levels of columns"),
    (
        lambda n: fd.set_wind_scenarios(n, {"a": {"farm": 1}, "b": {"dear": 1}}),
        "lacks 'dear' in scenario 'a'",
    ),
    (lambda n: fd.add_industry(n, "mill", bus="south", base_load=9, max_power=8), "above max_power"),
    (lambda n: process(n, "p", blocks=1, industry="plan"), "Did you mean 'plant'"),
    (lambda n: process(n, "p", blocks=2.5), "blocks is 2.5. Give a whole number"),
    (lambda n: process(n, "p", blocks=2, block_mw=0), "block_mw is 0"),
    (
        lambda n: process(n, "p", blocks=5, max_blocks=2, max_duration=2),
        "needs 3 snapshots.*max_duration is 2",
    ),
    (lambda n: process(n, "p", blocks=7, max_blocks=1), "'p' does not fit"),
    (lambda n: process(n, "p", blocks=3, max_blocks=1, earliest_start=2, deadline=4), "'p' does not fit"),
    (lambda n: process(n, "p", blocks=3, max_blocks=[1, 1, 0, 1, 1, 0]), "process 'p' cannot be scheduled"),
    (lambda n: process(n, "p", blocks=1, after="p"), "cycle"),
    (lambda n: process(n, "p", blocks=1, after="smelt"), "Did you mean 'melt'"),
    (lambda n: process(n, "p", blocks=1, min_gap=2), "a gap but no predecessor"),
    (lambda n: process(n, "p", blocks=1, after="melt", min_gap=2, max_gap=1), "above max_gap"),
    (lambda n: process(n, "p", blocks=1, after="melt", min_gap=3), "'melt', 'p' cannot be.*their order"),
    (lambda n: process(n, "p", blocks=4, max_blocks=1, equipment="furnace"), "'melt', 'p' cannot.*'furnace'"),
    (lambda n: process(n, "p", profile=[3, 3, 3, 3]), "'melt', 'p' cannot be.*max_power"),
    (lambda n: process(n, "p", profile=[1, 2], blocks=4), "profile has 3 blocks, not 4"),
    (lambda n: process(n, "p", profile=[1, 1], batches=4), "'p #1', 'p #2', 'p #3', 'p #4' cannot be"),
]


@pytest.mark.parametrize(("call", "message"), CALLS, ids=[message for _, message in CALLS])
def test_a_bad_call_is_named_and_changes_nothing(n, template, call, message):
    with pytest.raises(fd.InputError, match=message):
        call(n)
    assert n.equals(template)


def _cycle(n):
    process(n, "cast", blocks=1, after="melt")
    put(n.generators, "melt", after1="cast")


def _uneven_unit(n):
    set_wind(n, calm=0, windy=1)
    n.generators.loc[("calm", "unit"), "p_max_pu"] = 0.5


def _transformer(n, **data):
    n.add("Transformer", "step", bus0="north", bus1="south", x=0.1, **data)


def _ramps(n, **limits):
    limits = {"up": 0.2, "down": 0.2, "start_up": 0.5, "shut_down": 0.5} | limits
    put(n.generators, "unit", p_min_pu=0.4, **{f"ramp_limit_{key}": pu for key, pu in limits.items()})


def _falling_curve(n):
    n.add("Generator", "odd", bus="north", p_nom=9, marginal_cost={0: 0, 0.5: 30, 1: 20})


EDITS = [
    (lambda n: put(n.generators, "cheap", marginal_cost=np.nan), "'cheap': marginal_cost is NaN"),
    (lambda n: put(n.loads, "town", p_set=np.nan), "'town': p_set is NaN"),
    (lambda n: put(n.generators, "dear", p_nom=-3), "'dear': p_nom is -3"),
    (lambda n: put(n.generators, "cheap", reserve_up_cost=-2), "'cheap': the up offer is -2"),
    (lambda n: put(n.generators, "dear", bus="east"), "'dear': there is no bus 'east'"),
    (lambda n: put(n.generators, "unit", p_min_pu=40), "'unit': p_min_pu is 40.*divide it by p_nom"),
    (lambda n: put(n.generators, "farm", spillage_cost=1, p_max_pu=25), "'farm': p_max_pu is 25"),
    (lambda n: put(n.generators, "unit", p_nom_extendable=True), "'unit' is committable and also extendable"),
    (lambda n: put(n.generators, "unit", p_nom_mod=50), "'unit' is committable and also.*modular"),
    (lambda n: put(n.generators, "dear", maintainable=True), "'dear' is maintainable"),
    (lambda n: put(n.generators, "dear", marginal_cost_quadratic=0.1), "'dear' has a quadratic cost"),
    (lambda n: put(n.generators, "dear", p_nom_max=-np.inf), "'dear': p_nom_max is -inf"),
    (lambda n: put(n.generators, "dear", e_sum_min=np.inf), "'dear': e_sum_min is inf"),
    (lambda n: put(n.loads, "plant", bus="north"), "'melt' is at bus 'south' and its industry"),
    (lambda n: n.remove("Load", "plant"), "'melt' belongs to 'plant'"),
    (lambda n: n.set_investment_periods([2030, 2040]), "Investment periods are not covered"),
    (lambda n: fd.configure(n, market_carriers="electricity"), "off the market"),
    (lambda n: n.add("Link", "slow", bus0="north", bus1="south", delay=1), "'slow' delivers.*with a delay"),
    (lambda n: n.generators_t.p_max_pu.insert(0, "famr", 0.5), "column 'famr'.*Did you mean 'farm'"),
    (lambda n: n.meta["flexdemand"].update(format_version=99), "format 99.*Upgrade"),
    (
        lambda n: put(n.generators, "unit", p_nom=np.inf),
        "'unit': it is committable and its p_nom is infinite",
    ),
    (
        lambda n: n.add("Store", "tank", bus="north", committable=True),
        "'tank': a Store cannot be committable",
    ),
    (lambda n: put(n.generators, "dear", active=False, bus="west"), "'dear': there is no bus 'west'"),
    (lambda n: put(n.generators, "dear", overnight_cost=5), "'dear'.*no discount_rate"),
    (lambda n: put(n.lines, "tie", type="thick"), "'tie': there is no LineType 'thick'"),
    (lambda n: _transformer(n, s_nom=9, phase_shift_min=5), "'step': phase_shift_min is above"),
    (lambda n: _transformer(n), "'step': its impedance per unit is not finite"),
    (_cycle, "cycle: 'melt' -> 'cast' -> 'melt'"),
    (_uneven_unit, "'unit': p_max_pu differs between scenarios"),
    (_falling_curve, "'odd'.*non-convex"),
]


@pytest.mark.parametrize(("edit", "message"), EDITS, ids=[message for _, message in EDITS])
def test_a_bad_edit_is_named_before_the_model_is_built(n, edit, message):
    edit(n)
    with pytest.raises(fd.InputError, match=message):
        fd.clear(n)
    assert n.model is None


WARNINGS = [
    (lambda n: (fd.offer_reserve(n, "cheap"), set_wind(n, calm=0, windy=1)), "no reserve is offered"),
    (lambda n: put(n.generators, "unit", ramp_limit_up=0.2), "'unit'.*not let it shut down from low output"),
    (lambda n: put(n.generators, "unit", ramp_limit_start_up=0.2, p_min_pu=0.3), "can never start up"),
    (lambda n: _ramps(n, shut_down=1), "'unit'.*start at low output.*can never start up"),
    (lambda n: _ramps(n, start_up=1), "'unit'.*shut down from low output.*can never shut down"),
    (lambda n: n.add("Line", "bare", bus0="north", bus1="south"), "'bare'.*has no impedance"),
    (lambda n: fd.offer_reserve(n, "dear", non_spinning=1), "'dear': the non_spinning offer has no effect"),
]


@pytest.mark.parametrize(("edit", "message"), WARNINGS, ids=[message for _, message in WARNINGS])
def test_what_is_probably_not_meant_gets_a_warning(n, edit, message):
    edit(n)
    with pytest.warns(fd.InputWarning, match=message):
        check_market(Market(n))
