"""The plain hook restates the grid. Whatever a user's hook does to PyPSA's constraints must still hold."""

import copy

import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.market.network import copy_network, quiet
from pypsa_flexdemand.model import flows
from pypsa_flexdemand.model.hook import define_market
from tests.networks import random_network, set_wind, solve_with_hook

RESTATED = "Market-flows"


@pytest.fixture(scope="module")
def network():
    """Two cycles, a phase shift, a line out of service, two islands, and buses without lines."""
    n = random_network(8, ["units", "inactive", "islands", "transformers", "sectors"])
    n.lines["s_nom"] *= 0.6
    n.add("Bus", "cove")
    n.add("Line", "shore", bus0="isle", bus1="cove", x=1, s_nom=4, carrier="AC")
    n.add("Generator", "tide", bus="cove", p_nom=10, marginal_cost=5)
    fd.offer_reserve(n, ["a", "b", "c", "hot"], up=4, down=4)
    set_wind(n, calm=[0.1, 0, 0.3, 0.2, 0], gusty=[0.9, 1, 0.6, 0.8, 1])
    return n


@pytest.fixture(scope="module")
def restated(network):
    n = copy_network(network)
    assert fd.audit(n, solve_with_hook(n)) == []
    assert RESTATED in n.model.constraints
    return n.model


@pytest.fixture(scope="module")
def untouched(network):
    n = copy_network(network)
    with quiet():
        n.optimize.create_model()
        return define_market(Market(n))


def solved(model, edit=None):
    model = model.copy()
    if edit:
        edit(model)
    assert model.solve(io_api="direct", mip_rel_gap=0, log_to_console=False) == ("ok", "optimal")
    return model


def add_a_sink_and_a_load(m):
    balance = m.constraints["Bus-nodal_balance"]
    at = {bus: balance.coords["name"] == bus for bus in "bc"}
    sink = m.add_variables(0, 25, coords=balance.labels.coords, name="sink")
    balance.update(lhs=balance.lhs - sink * at["c"], rhs=balance.rhs - 7 * at["b"])
    m.objective += -200 * sink.sel(name="c").sum()


def tighten_the_lines(m):
    for side in ("lower", "upper"):
        limit = m.constraints[f"Line-fix-s-{side}"]
        limit.update(rhs=0.6 * limit.rhs)


def shift_a_phase(m):
    cycles = m.constraints["Kirchhoff-Voltage-Law"]
    cycles.update(rhs=cycles.rhs + 1500)


def drop_the_cycles(m):
    m.remove_constraints("Kirchhoff-Voltage-Law")


def stretch_a_line_in_one_snapshot(m):
    cycles = m.constraints["Kirchhoff-Voltage-Law"]
    chosen = cycles.vars.isin(m["Line-s"].labels.sel(name="ab", snapshot=2))
    cycles.update(coeffs=cycles.coeffs * (1 + chosen))


def stretch_a_line(m):
    cycles = m.constraints["Kirchhoff-Voltage-Law"]
    cycles.update(coeffs=cycles.coeffs * (1 + cycles.vars.isin(m["Line-s"].labels.sel(name="bc"))))


def freeze_the_cycles(m):
    cycles = m.constraints["Kirchhoff-Voltage-Law"]
    drop_the_cycles(m)
    m.add_constraints(cycles.lhs == cycles.rhs, name=cycles.name, freeze=True)


def keep_the_cycles_in(snapshot):
    def edit(m):
        cycles = m.constraints["Kirchhoff-Voltage-Law"].sel(snapshot=snapshot, drop=True)
        drop_the_cycles(m)
        m.add_constraints(cycles.lhs == cycles.rhs, name="Kirchhoff-Voltage-Law")

    return edit


def relax_the_integers(m):
    m.variables.binaries.relax()
    m.variables.integers.relax()


@pytest.mark.slow
def test_the_cost_is_the_same_and_the_balances_still_give_prices(restated, untouched):
    assert restated.objective.value == pytest.approx(solved(untouched.m).objective.value)
    duals = solved(restated, relax_the_integers).constraints["Bus-nodal_balance"].dual
    # The line to the cove is full, so the diesel and the tide set the prices at its ends.
    np.testing.assert_allclose((duals.sel(name="isle") - duals.sel(name="cove")).sum("scenario"), 120 - 5)


@pytest.mark.parametrize(
    "edit",
    [
        add_a_sink_and_a_load,
        tighten_the_lines,
        shift_a_phase,
        drop_the_cycles,
        stretch_a_line,
    ],
)
@pytest.mark.slow
def test_a_later_edit_of_the_grid_holds(restated, untouched, edit):
    cost = solved(restated, edit).objective.value
    assert cost == pytest.approx(solved(untouched.m, edit).objective.value)
    assert cost != pytest.approx(restated.objective.value, abs=1)


@pytest.mark.parametrize(
    ("edit", "is_restated"),
    [
        (shift_a_phase, True),
        (drop_the_cycles, False),
        (stretch_a_line_in_one_snapshot, False),
        (freeze_the_cycles, False),
        (keep_the_cycles_in([0, 1]), False),
        (keep_the_cycles_in(0), False),
        (relax_the_integers, False),
    ],
)
def test_an_irregular_grid_and_a_linear_model_are_left_alone(untouched, edit, is_restated):
    b = copy.copy(untouched)
    b.m = untouched.m.copy()
    edit(b.m)
    flows.restate_flows(b)
    assert (RESTATED in b.m.constraints) == is_restated


@pytest.mark.slow
def test_a_frozen_model_is_refused_by_name(network):
    with pytest.raises(fd.InputError, match="freeze_constraints out of model_kwargs"):
        solve_with_hook(copy_network(network), model_kwargs={"freeze_constraints": True})
