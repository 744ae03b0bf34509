"""Preventive security, against PyPSA's own and against the flows on a grid without the branch."""

import pandas as pd
import pytest

import pypsa_flexdemand as fd
from tests.marks import long
from tests.model.test_outages import outages, uncertain
from tests.networks import random_network, solve_with_hook, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_flexdemand.InputWarning")
BRANCHES = [("Line", "ab"), ("Line", "bc"), ("Line", "ca"), ("Transformer", "da"), ("Transformer", "db")]


@pytest.mark.parametrize("features", [long([]), ["storage", "units"], long(["extendable"])])
@pytest.mark.slow
def test_it_equals_pypsas_own(features):
    n, own = (random_network(2, ["transformers", *features]) for _ in range(2))
    own.optimize.optimize_security_constrained(
        branch_outages=pd.MultiIndex.from_tuples(BRANCHES), mip_rel_gap=0
    )
    loose = fd.clear(n.copy(), gap=0)
    fd.require_security(n)
    assert "flow limit after a contingency" in {v.rule for v in fd.audit(n, loose)}
    for result in (
        fd.clear(n.copy(), gap=0),
        solve_with_hook(n.copy()),
        fd.clear(n, gap=0, solver_name="scip"),
    ):
        assert result.objective == pytest.approx(own.objective)


def parallel_lines():
    n = two_buses(1)
    n.lines["s_nom"] = 50.0
    n.add("Line", "twin", bus0="north", bus1="south", x=0.1, s_nom=50, carrier="AC")
    return n


def test_the_emergency_rating_sets_the_flow_and_parts_the_prices():
    n = parallel_lines()
    fd.require_security(n, "tie", emergency_rating=1.2)
    result = fd.clear(n)
    assert result.expected_cost == pytest.approx(35 * 10 + 40 * 50)
    assert result.prices.day_ahead.iloc[0].to_dict() == pytest.approx({"north": 10, "south": 50})


@pytest.mark.slow
def test_it_holds_on_what_is_left_after_an_outage():
    n = parallel_lines()
    n.add("Line", "third", bus0="north", bus1="south", x=0.1, s_nom=50, carrier="AC")
    fd.offer_reserve(n, ["cheap", "dear"], up=0, down=0)
    fd.require_security(n)
    out = outages(("one", "Line", "tie"), ("two", "Line", "tie"), ("two", "Line", "twin"))
    chances = {"none": 0.5, "one": 0.25, "two": 0.25}
    fd.set_scenarios(n, outages=out, probabilities=chances)
    costs = {"none": 750, "one": 2750, "two": 2750}
    assert solve_with_hook(n.copy()).scenario_costs.to_dict() == pytest.approx(costs)
    assert (result := fd.clear(n)).scenario_costs.to_dict() == pytest.approx(costs)
    assert fd.evaluate(n, result, outages=out, probabilities=chances).costs.to_dict() == pytest.approx(costs)


def test_it_holds_when_the_scenarios_are_dispatched_apart():
    n, drawn = uncertain(4)
    fd.set_scenarios(n, outages=drawn["outages"].query("component == 'Generator'"))
    fd.require_security(n)
    whole = solve_with_hook(n.copy())
    apart = fd.clear(n, gap=1e-6, workers=1, method="apart")
    assert apart.history["step"].str.contains("bands in").any()
    assert apart.expected_cost == pytest.approx(whole.expected_cost, rel=2e-6)


def test_a_bridge_is_refused_and_an_insecure_market_is_explained():
    with pytest.raises(fd.InputError, match="'tie' lies in no loop"):
        fd.require_security(two_buses(), "tie")
    n = parallel_lines()
    n.remove("Generator", "dear")
    fd.require_security(n)
    with pytest.raises(fd.InfeasibleError, match="after the loss of a listed branch"):
        fd.clear(n)
