"""Small networks for tests: one to work out by hand, and random ones with all that PyPSA offers."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_flexdemand as fd


def two_buses(periods=3):
    """A cheap unit and a farm in the north, a dear unit and 100 MW of load in the south."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2025-01-01", periods=periods, freq="h"))
    n.add("Carrier", "AC")
    n.add("Bus", ["north", "south"])
    n.add("Line", "tie", bus0="north", bus1="south", x=0.1, s_nom=500, carrier="AC")
    n.add("Generator", "cheap", bus="north", p_nom=200, marginal_cost=10)
    n.add("Generator", "dear", bus="south", p_nom=200, marginal_cost=50)
    n.add("Generator", "farm", bus="north", p_nom=50, p_max_pu=0.5)
    n.add("Load", "town", bus="south", p_set=100)
    return n


def gas_and_wind(periods=1, load=100, money=1):
    """Gas at 50 with reserve at 1, and a farm that `uncertain` makes 10 or 30 MW: 4,020 an hour."""
    n = pypsa.Network(snapshots=range(periods))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=load)
    n.add("Generator", "farm", bus="grid", p_nom=40)
    n.add("Generator", "gas", bus="grid", p_nom=500, marginal_cost=50 * money)
    fd.offer_reserve(n, "gas", up=money, down=money)
    return n


def uncertain(n):
    set_wind(n, calm=0.25, windy=0.75)
    return n


def set_wind(n, probabilities=None, **p_max_pu):
    fd.set_wind_scenarios(
        n, {name: {"farm": pu} for name, pu in p_max_pu.items()}, probabilities=probabilities
    )


def solve_with_hook(n, hook=None, **options):
    options = {"solver_options": {"mip_rel_gap": 0}, "log_to_console": False} | options
    n.optimize(extra_functionality=hook or fd.extra_functionality, **options)
    return fd.read_result(n)


def random_network(seed, features):
    """A feasible network with nothing declared. `features` are keys of FEATURES."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(range(5))
    n.add("Carrier", ["AC", "DC", "heat"])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", list("abc"), v_nom=110)
    x, s_nom = rng.uniform(5, 20, 3), rng.uniform(30, 60, 3)
    n.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=x, r=2, s_nom=s_nom, carrier="AC")
    n.add("Generator", list("abc"), bus=list("abc"), p_nom=150, marginal_cost=rng.uniform(40, 90, 3))
    n.add("Generator", "farm", bus="a", p_nom=70, p_max_pu=rng.uniform(0, 1, 5))
    for bus in "bc":  # the loads share their names with generators, as they often do
        n.add("Load", bus, bus=bus, p_set=rng.uniform(30, 90, 5))
    for feature in features:
        FEATURES[feature](n, rng)
    return n


def _units(n, rng):
    ramps = {f"ramp_limit_{way}": rng.uniform(0.4, 0.7) for way in ("up", "down", "start_up", "shut_down")}
    unit = {
        "committable": True,
        "p_nom": 60,
        "p_min_pu": 0.3,
        "start_up_cost": 90,
        "stand_by_cost": 20,
    } | ramps
    n.add("Generator", "hot", bus="b", marginal_cost=95, min_up_time=4, up_time_before=2, p_init=50, **unit)
    off = {"min_down_time": 3, "up_time_before": 0, "down_time_before": 1}
    n.add("Generator", "cold", bus="c", marginal_cost=12, shut_down_cost=40, **off, **unit)
    n.add("Generator", "slow", bus="c", p_nom=40, marginal_cost=15, ramp_limit_up=0.2, e_sum_max=120)


def _inactive(n, rng):
    n.add("Generator", "retired", bus="b", p_nom=500, marginal_cost=1, active=False)
    n.add("Load", "closed", bus="a", p_set=40, active=False)
    n.add("Line", "dismantled", bus0="a", bus1="b", x=1, s_nom=500, active=False, carrier="AC")


def _storage(n, rng):
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.02, "marginal_cost": 1}
    n.add("StorageUnit", "pump", bus="c", p_nom=20, max_hours=3, cyclic_state_of_charge=True, **losses)
    water = {"inflow": rng.uniform(0, 25, 5), "state_of_charge_initial": 10, "spill_cost": 2, "p_min_pu": 0}
    n.add("StorageUnit", "dam", bus="b", p_nom=10, max_hours=2, **water)
    n.add("Store", "tank", bus="a", e_nom=30, e_initial=12, standing_loss=0.05, marginal_cost_storage=0.1)


def _sectors(n, rng):
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", "well", bus="gas", carrier="gas", p_nom=300, marginal_cost=12)
    n.add("Load", "homes", bus="heat", p_set=rng.uniform(10, 30, 5))
    n.add("Link", "chp", bus0="gas", bus1="b", bus2="heat", efficiency=0.4, efficiency2=0.3, p_nom=60)
    n.add("Link", "heat pump", bus0="c", bus1="heat", efficiency=rng.uniform(2, 3, 5), p_nom=20)
    n.add("Process", "engine", bus0="gas", bus1="a", rate0=-2.5, rate1=1, p_nom=15, marginal_cost=2)
    n.add("Store", "boiler", bus="heat", e_nom=20, e_cyclic=True)


def _emissions(n, rng):
    n.add("Generator", "turbine", bus="b", carrier="gas", p_nom=80, marginal_cost=20, efficiency=0.5)
    n.add("GlobalConstraint", "co2", type="primary_energy", sense="<=", constant=30)


def _islands(n, rng):
    n.add("Bus", ["isle", "terminal"], carrier=["AC", "DC"])
    n.add("Generator", "diesel", bus="isle", p_nom=30, marginal_cost=120)
    n.add("Load", ["village", "server"], bus=["isle", "terminal"], p_set=[12, 8])
    n.add("Link", "cable", bus0="a", bus1="terminal", efficiency=0.93, p_nom=40, marginal_cost=0.5)


def _transformers(n, rng):
    n.add("Bus", "d", v_nom=220)
    n.add("Generator", "big", bus="d", p_nom=100, marginal_cost=25)
    windings = {"x": 0.1, "s_nom": 45, "tap_ratio": [1.05, 1], "phase_shift": [0, 2]}
    n.add("Transformer", ["da", "db"], bus0="d", bus1=["a", "b"], **windings)


def _extendable(n, rng):
    growing = {"p_nom_extendable": True, "p_nom_max": 60}
    n.add(
        "Generator", "new", bus="c", p_nom=5, marginal_cost=20, capital_cost=60, ramp_limit_up=0.5, **growing
    )
    n.add("StorageUnit", "new battery", bus="b", capital_cost=4, max_hours=2, **growing)
    n.lines.loc["ab", ["s_nom_extendable", "capital_cost", "s_nom_min", "s_nom_max"]] = True, 5.0, 10.0, 150.0


def _piecewise(n, rng):
    n.add("Generator", "curved", bus="b", p_nom=80, marginal_cost={0: 0, 0.3: 15, 0.7: 45, 1: 95})


def _quadratic(n, rng):
    n.generators["marginal_cost_quadratic"] = rng.uniform(0.01, 0.1, len(n.generators))


def _weights(n, rng):
    hours = rng.choice([0.25, 0.5, 2, 3], 5)
    n.snapshot_weightings = pd.DataFrame({"objective": hours * 30, "stores": hours, "generators": hours})


FEATURES = {
    function.__name__[1:]: function
    for function in (
        *(_units, _inactive, _storage, _sectors, _emissions, _islands),
        *(_transformers, _extendable, _piecewise, _quadratic, _weights),
    )
}
