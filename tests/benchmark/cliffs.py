"""Random markets on both sides of each threshold by which a method is chosen, with random features.

    python -m tests.benchmark.cliffs SEED GAP LIMIT [WORKERS]

clears one, and prints its figures as JSON. An even seed lies under a threshold, and the next lies over it
with the same features.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.solve.methods import choice
from pypsa_flexdemand.solve.methods.tree_search import FEW_COMMITMENTS
from tests.benchmark import many

FEATURES = ("battery", "lossy link", "CO2 cap", "requirement", "CVaR", "fuel prices", "outages", "hook")
LOAD = 1000  # MW


class Shape(NamedTuple):
    scenarios: int
    variables: float = 0  # in all, which plain generators make up
    snapshots: int = 24
    buses: int = 3
    units: int = 0  # committable ones
    starters: int = 0  # those of them that a scenario may start
    processes: int = 0
    features: tuple[str, ...] = ()

    def __str__(self):
        counts = [f"{name} {getattr(self, name)}" for name in self._fields[:-1] if name != "variables"]
        return ", ".join([*(count for count in counts if not count.endswith(" 0")), *self.features])


def _sides(base, **pairs):
    return [base._replace(**{name: pair[side] for name, pair in pairs.items()}) for side in (0, 1)]


def _near(variables):
    return 0.9 * variables, 1.1 * variables


_SEVERAL, _MANY, _GRID = choice.SEVERAL_SCENARIOS, choice.MANY_SCENARIOS, choice.LARGE_GRID
_STARTING, _COMMITTING = -(-choice.MANY_STARTS // 24), FEW_COMMITMENTS // 24
EDGES = [
    _sides(Shape(0, 4 * choice.LARGE_LP), scenarios=(_MANY - 1, _MANY)),
    _sides(Shape(0, 2 * choice.LARGE_MODEL), scenarios=(_SEVERAL - 1, _SEVERAL)),
    _sides(Shape(0, 2 * choice.LARGE_MODEL, units=8), scenarios=(_SEVERAL - 1, _SEVERAL)),
    _sides(Shape(_MANY, snapshots=4, buses=2), variables=_near(choice.LARGE_LP)),
    _sides(Shape(2 * _MANY), variables=_near(choice.LARGE_MODEL)),
    _sides(Shape(_MANY, units=6, processes=2), variables=_near(choice.LARGE_MODEL)),
    _sides(Shape(20, units=10), variables=_near(choice.LARGE_MILP)),
    _sides(Shape(0, 1.2 * choice.LARGE_MILP, buses=50, units=20), scenarios=(3, 4)),
    _sides(Shape(8, buses=200), variables=_near(8 * _GRID)),
    _sides(Shape(0, 1.1 * choice.LARGE_MODEL, buses=300), scenarios=(2, 3)),
    _sides(Shape(3, buses=2), processes=(choice.MANY_PROCESSES - 1, choice.MANY_PROCESSES)),
    _sides(Shape(0, units=3, starters=1, processes=6), scenarios=(_STARTING - 1, _STARTING)),
    _sides(
        Shape(0, 1.2 * choice.LARGE_MILP), scenarios=(choice.SEVERAL_SCENARIOS - 1, choice.SEVERAL_SCENARIOS)
    ),
    _sides(Shape(2 * _STARTING, units=3, starters=1), processes=(2, 6)),  # their share of the variables
    _sides(Shape(3), units=(_COMMITTING, _COMMITTING + 1)),
    _sides(Shape(12, buses=30, units=8), variables=_near(choice.HUGE_MODEL)),
]


def shape_of(seed):
    has = np.random.default_rng(seed // 2).random(len(FEATURES)) < 0.3
    features = tuple(name for name, chosen in zip(FEATURES, has, strict=True) if chosen)
    return EDGES[seed // 2 % len(EDGES)][seed % 2]._replace(features=features)


def _system(shape, plain, rng):
    """A ring of buses with two farms, and 1.3 times the load in other generators."""
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=shape.snapshots, freq="h"))
    buses = pd.Index([f"bus {k}" for k in range(shape.buses)])
    n.add("Bus", buses)
    n.add("Line", buses, suffix=" onward", bus0=buses, bus1=np.roll(buses, 1), x=0.1, s_nom=LOAD / 4)
    profile = 0.85 + 0.15 * np.sin(np.arange(shape.snapshots) * np.pi / 12)
    demand = pd.DataFrame(dict.fromkeys(buses, LOAD * profile / len(buses)), n.snapshots)
    n.add("Load", buses, bus=buses, p_set=demand)
    n.add("Generator", ["east", "west"], bus=buses[[0, len(buses) // 2]], p_nom=0.3 * LOAD)
    n.add("Carrier", "gas", co2_emissions=1)
    count = shape.units + plain
    names, sizes = [f"unit {k}" for k in range(count)], rng.uniform(0.7, 1.3, count)
    units = pd.DataFrame({"bus": np.resize(buses, count), "marginal_cost": rng.uniform(20, 80, count)}, names)
    commits = np.arange(count) < shape.units
    sizes[commits] *= max(plain / max(shape.units, 1), 1)  # so that the commitment matters among many
    units["p_nom"] = 1.3 * LOAD * sizes / sizes.sum()
    units["carrier"] = np.where(units["marginal_cost"] <= units["marginal_cost"].median(), "gas", "")
    rules = {
        "p_min_pu": 0.3 * commits,
        "min_up_time": 3 * commits,
        "start_up_cost": 10 * commits * units.p_nom,
    }
    n.add("Generator", names, committable=commits, **units, **rules)
    fd.offer_reserve(n, names, up=6, down=4)
    if shape.starters:
        fd.offer_reserve(n, names[: shape.starters], up=6, down=4, non_spinning=2)
    fd.allow_load_shedding(n, cost=1000)
    if shape.processes:
        many.add_mill(n, buses[0], shape.processes)
    if "battery" in shape.features:
        losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95}
        n.add("StorageUnit", "battery", bus=buses[0], p_nom=100, max_hours=2, **losses)
        fd.offer_reserve(n, "battery", up=0.5, down=0.5, component="StorageUnit")
    if "lossy link" in shape.features:
        n.add("Link", "cable", bus0=buses[0], bus1=buses[-1], p_nom=100, efficiency=0.97)
    if "CO2 cap" in shape.features:
        cap = 0.7 * shape.snapshots * units["p_nom"][units["carrier"] == "gas"].sum()
        n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=cap)
    if "requirement" in shape.features:
        fd.require_reserve(n, up=0.1 * LOAD, shortfall_cost=500)
    return n


def market(seed):
    shape, least = shape_of(seed), 3
    size = choice.size_of(Market(_system(shape, least, np.random.default_rng(0))))
    plain = least + max(round((shape.variables / shape.scenarios - size) / shape.snapshots), 0)
    rng = np.random.default_rng(seed // 2)
    n = _system(shape, plain, rng)
    wave = np.sin(np.arange(shape.snapshots)[:, None] / 4 + rng.uniform(0, 6, 2))
    forecast = pd.DataFrame(0.5 + 0.2 * wave, n.snapshots, ["east", "west"])
    fd.set_wind_scenarios(n, **fd.scenarios.correlated(forecast, shape.scenarios, seed=seed // 2))
    if "outages" in shape.features:
        lost = {"component": "Generator", "name": "unit 1", "start": 1, "end": shape.snapshots - 1}
        fd.set_scenarios(n, outages=[{"scenario": name} | lost for name in n.scenarios[1::10]])
    if "fuel prices" in shape.features:
        n.generators.loc[(n.scenarios[::3], f"unit {shape.units + 2}"), "marginal_cost"] = 90
    if "CVaR" in shape.features:
        n.set_risk_preference(alpha=0.9, omega=0.5)
    return n


def wind_quota_and_reserve(n, snapshots):
    m, quota = n.model, 0.15 * LOAD * len(snapshots)
    m.add_constraints(m["Generator-p"].sel(name="east").sum("snapshot") <= quota, name="quota")
    m.add_constraints(m["Generator-reserve_up"].sum("name") >= 0.03 * LOAD, name="least reserve")


def clear(seed, *options):
    n, hook = market(int(seed)), wind_quota_and_reserve if "hook" in shape_of(int(seed)).features else None
    return {"variables": f"{choice.size_of(Market(n)):,}"} | many.timed(n, hook, *options)


if __name__ == "__main__":
    many.print_figures(clear)
