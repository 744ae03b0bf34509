"""The tight rows and the search by counts, against the hook's model on HiGHS, which has neither."""

import numpy as np
import pypsa
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.network import quiet
from pypsa_flexdemand.milp.budget import SolveBudget
from pypsa_flexdemand.milp.headroom import in_available_power
from pypsa_flexdemand.milp.lazy import LazySolver
from pypsa_flexdemand.milp.participants import Participants
from pypsa_flexdemand.milp.presolve import presolve
from pypsa_flexdemand.milp.problem import Role
from pypsa_flexdemand.solve.compiled import build
from pypsa_flexdemand.solve.instance import Instance
from pypsa_flexdemand.solve.methods import many_units
from pypsa_flexdemand.solve.methods.rounds import Rounds
from pypsa_flexdemand.solve.progress import Progress
from tests.marks import long
from tests.networks import set_wind, solve_with_hook


def twins(seed, shares_ramps, *, is_certain=False):
    random, n = np.random.default_rng(seed), pypsa.Network(snapshots=range(8))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=200 + 120 * np.sin(np.arange(8) + seed))
    n.add("Generator", ["farm", "dear"], bus="grid", p_nom=[60, 300], marginal_cost=[0, 200])
    for size in (40, 100):
        ramp, start, stop = random.uniform(0.15, 0.3), *random.uniform(0.4, 0.55, 2)
        limits = {"up": ramp, "down": ramp, "start_up": start, "shut_down": stop}
        n.add(
            "Generator",
            [f"{size} MW {k}" for k in range(3)],
            **{"bus": "grid", "p_nom": size, "p_min_pu": 0.4, "committable": True, "up_time_before": 0},
            **{"marginal_cost": random.uniform(20, 40, 3), "start_up_cost": 300, "stand_by_cost": 150},
            **{"min_up_time": random.integers(1, 5, 3), "min_down_time": 2},
            **{f"ramp_limit_{way}": limit for way, limit in limits.items()},
        )
    fd.offer_reserve(n, n.generators.index.drop("farm"), up=2, down=None if is_certain else 2)
    fd.configure(n, reserve_shares_ramps=shares_ramps)
    if seed % 2:
        fd.require_reserve(n, up=20)
    if not is_certain:
        set_wind(n, calm=random.uniform(0, 0.5, 8), windy=random.uniform(0.5, 1, 8))
    return n


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pypsa_flexdemand.InputWarning")
@pytest.mark.parametrize(("seed", "shares_ramps"), [long(1, False), (2, True), long(0, False), long(3, True)])
def test_the_optimum_does_not_change(seed, shares_ramps):
    result = fd.clear(twins(seed, shares_ramps), gap=0, method="counts")
    assert result.expected_cost == pytest.approx(solve_with_hook(twins(seed, shares_ramps)).expected_cost)


@pytest.fixture(scope="module")
def required():
    """The twins without scenarios, under a requirement, and with a line that keeps the farm's output back."""
    n = twins(1, True, is_certain=True)
    n.add("Bus", "hills")
    n.add("Line", "tie", bus0="hills", bus1="grid", x=0.1, s_nom=40)
    n.generators.loc["farm", "bus"] = "hills"
    with quiet():
        instance = Instance.of(build(n), 0, 0)
    reduced = instance.reduced(presolve(instance.problem))
    reduced.problem.rows["origin"] = np.arange(len(reduced.problem.rows))
    return reduced


def solved(problem):
    return LazySolver(problem, SolveBudget()).solve(problem, {"mip_rel_gap": 0.0})


def test_units_that_are_priced_apart_solve_the_relaxation_with_its_line_limit(required):
    problem = required.problem
    units, optimum = Participants(LazySolver(problem, SolveBudget(cores=2))), solved(problem.relaxed()).bound
    x = units.solve(1e-7).x
    assert (units.bound, problem.value(x)) == pytest.approx((optimum, optimum))
    assert problem.row_violations(x).max() < 1e-5
    assert abs(x[problem.columns["role"] == Role.FLOW]).max() == pytest.approx(40)


def test_a_search_that_prices_the_units_first_still_ends_at_the_optimum(required, monkeypatch):
    monkeypatch.setattr(many_units, "LARGE_RELAXATION", 0)
    rounds, optimum = Rounds(required, SolveBudget(), Progress(), 0), solved(required.problem).bound
    rounds.run(many_units.search_many_units)
    assert "pricing the units" in set(rounds.progress.table()["step"])
    assert rounds.progress.table()["bound"].max() <= optimum + 1e-3
    assert (rounds.value, rounds.bound) == pytest.approx((optimum, optimum))


def test_available_power_has_the_same_optimum_with_one_variable_for_each_reserve(required):
    problem, (reduction, inverse) = required.problem, in_available_power(required.problem)
    before, after = solved(problem), solved(reduction.problem)
    assert len(problem.cost) - len(reduction.problem.cost) >= 6 * 8
    assert after.bound == pytest.approx(before.bound)
    assert problem.row_violations(reduction.expand(after.x)).max() < 1e-5
    assert reduction.problem.row_violations(inverse @ before.x).max() < 1e-5


@pytest.mark.parametrize("least", [0, 0.3], ids=["without a fraction", "with fractions"])
def test_pricing_the_units_finds_a_solution_on_a_grid(least, monkeypatch):
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", ["east", "west"])
    n.add("Line", "tie", bus0="east", bus1="west", x=0.1, s_nom=1000)
    n.add("Load", "town", bus="west", p_set=[140, 150, 160] if least else 100)
    n.add("Generator", "dear", bus="west", p_nom=100, marginal_cost=50)
    units = {"committable": True, "p_nom": 100, "p_min_pu": least, "stand_by_cost": 100}
    n.add("Generator", ["a", "b"], bus="east", marginal_cost=[10, 20 if least else 90], **units)
    monkeypatch.setattr(many_units, "LARGE_RELAXATION", 0)
    result = fd.clear(n, gap=0, method="counts")
    assert result.history.dropna()["step"].iloc[0] == "pricing the units"
    assert result.objective == pytest.approx(fd.clear(n, gap=0, method="whole").objective)
