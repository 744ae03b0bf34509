"""Markets of many scenarios, large grids and new winds, on the public interface, so any release runs them.

    python -m tests.benchmark.many MARKET VARIANT COUNT GAP LIMIT [WORKERS]

clears one, and prints its figures as JSON. The variant is a seed if the market takes one, and else a day.
"""

import json
import logging
import logging.handlers
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import pypsa_flexdemand as fd
from tests.scenarios.skill import read_wind


def _data():
    return Path(os.environ["FLEXDEMAND_DATA"])


def draws(n, farms, day, count, seed):
    """From the RTS-GMLC wind of all but every fourth week."""
    forecast, actual = (table[list(farms)].rename(columns=farms).clip(0, 1) for table in read_wind(_data()))
    past = (forecast.index.day_of_year - 1) // 7 % 4 != 3
    history = {"past_forecast": forecast[past], "past_actual": actual[past]}
    return fd.scenarios.from_history(forecast.loc[day].set_axis(n.snapshots), count, **history, seed=seed)


def _with_draws(n, farms, day, count):
    fd.set_wind_scenarios(n, **draws(n, farms, day, count, seed=1))
    return n


def rts24(day, count):
    return _with_draws(fd.read_case("rts24"), {"309_WIND_1": "Wind"}, day, count)


def rts24_requirement(day, count):
    n = rts24(day, count)
    fd.require_reserve(n, up=150)
    return n


def rts24_cvar(day, count):
    n = rts24(day, count)
    n.set_risk_preference(alpha=0.9, omega=0.5)
    return n


def rts24_link(day, count):
    n = fd.read_case("rts24").get_scenario("s1")
    n.add("Link", "cable", bus0="21", bus1="6", p_nom=200, efficiency=0.97)
    return _with_draws(n, {"309_WIND_1": "Wind"}, day, count)


def water_and_reserve(n, snapshots):
    """A hook for `rts24`: the dam has water for 20 hours in each scenario, and 50 MW are always held."""
    m = n.model
    m.add_constraints(m["Generator-p"].sel(name="U50-22").sum("snapshot") <= 6000, name="water")
    m.add_constraints(m["Generator-reserve_up"].sum("name") >= 50, name="least reserve")


def _empty_day(day):
    return pypsa.Network(snapshots=pd.date_range(day, periods=24, freq="h"))


def battery(day, count):
    """One bus with 600 MW of wind, and a battery of two hours that offers reserve."""
    n = _empty_day(day)
    units = pd.DataFrame(
        {"p_nom": [250, 150, 100, 100, 300], "marginal_cost": [20, 27, 30, 38, 50]},
        ["coal", "gas", "old gas", "oil", "peaker"],
    )
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=700)
    n.add("Generator", "Wind", bus="grid", p_nom=600)
    n.add("Generator", units.index, bus="grid", **units)
    size = {"p_nom": 100, "max_hours": 2, "state_of_charge_initial": 100}
    losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95}
    n.add("StorageUnit", "battery", bus="grid", marginal_cost=2, **size, **losses)
    fd.offer_reserve(n, units.index, up=5, down=3)
    fd.offer_reserve(n, "battery", up=0.1, down=0.1, component="StorageUnit")
    fd.allow_load_shedding(n, cost=1000)
    return _with_draws(n, {"309_WIND_1": "Wind"}, day, count)


def sector(day, count):
    """An LP of two power buses and a lossy cable, with heat, hydrogen and a cap on CO2."""
    n, hour = _empty_day(day), np.arange(24)
    for carrier, co2 in (("gas", 0.2), ("coal", 0.34)):
        n.add("Carrier", carrier, co2_emissions=co2)
    for bus, carrier, load, mw in (
        ("north", "AC", "village", 40),
        ("south", "AC", "city", 300 + 80 * np.sin((hour - 9) * np.pi / 12)),
        ("heat", "heat", "homes", 90 + 30 * np.cos(hour * np.pi / 12)),
        ("H2", "H2", "refinery", 20),
    ):
        n.add("Bus", bus, carrier=carrier)
        n.add("Load", load, bus=bus, p_set=mw)
    n.add("Generator", "Wind", bus="north", p_nom=400)
    for name, bus, mw, cost, fuel, efficiency in (
        ("coal", "north", 150, 30, "coal", 0.4),
        ("ccgt", "south", 300, 60, "gas", 0.55),
        ("peaker", "south", 150, 120, "gas", 0.35),
        ("boiler", "heat", 150, 45, "gas", 0.9),
    ):
        n.add("Generator", name, bus=bus, p_nom=mw, marginal_cost=cost, carrier=fuel, efficiency=efficiency)
    n.add("Link", "cable", bus0="north", bus1="south", p_nom=250, efficiency=0.96)
    n.add("Link", "heat pump", bus0="south", bus1="heat", p_nom=50, efficiency=3)
    n.add("Link", "electrolyser", bus0="north", bus1="H2", p_nom=60, efficiency=0.65)
    n.add("Store", "heat store", bus="heat", e_nom=400, e_cyclic=True, standing_loss=0.01)
    n.add("Store", "tank", bus="H2", e_nom=300, e_cyclic=True)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=3200)
    fd.offer_reserve(n, ["coal", "ccgt", "peaker"], up=8, down=5)
    fd.offer_reserve(n, ["heat pump", "electrolyser"], up=2, down=2, component="Link")
    fd.allow_load_shedding(n, cost=3000)
    return _with_draws(n, {"317_WIND_1": "Wind"}, day, count)


def add_mill(n, bus, count):
    """A plant of small processes that nothing ties together."""
    fd.add_industry(n, "mill", bus=bus, up=1, down=1, non_spinning=1)
    for k in range(count):
        sizes = {"block_mw": 1 + k % 3, "blocks": 4, "max_blocks": 2}
        fd.add_industrial_process(n, f"job {k}", industry="mill", check=False, **sizes)


def processes(seed, count):
    """One bus, three units with room to spare, and a plant of 50 processes."""
    n, units = _empty_day("2030-01-01"), ["a", "b", "c"]
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=150)
    n.add("Generator", [*units, "Wind"], bus="grid", p_nom=100, marginal_cost=[30, 31, 32, 0])
    fd.offer_reserve(n, units, up=5, down=5)
    fd.allow_load_shedding(n, cost=1000)
    add_mill(n, "grid", 50)
    forecast = pd.DataFrame({"Wind": 0.5 + 0.2 * np.sin(np.arange(24) / 4)}, n.snapshots)
    fd.set_wind_scenarios(n, **fd.scenarios.correlated(forecast, count, seed=int(seed)))
    return n


def six_bus(seed, count):
    """The paper's small system under a new forecast, whose level follows from the seed."""
    n, level = fd.read_case("six-bus"), (0.55, 0.4, 0.5, 0.7)[int(seed) % 4]
    forecast = pd.DataFrame({"Wind": (level + 0.2 * np.sin(np.arange(24) / 4)).round(2)}, n.snapshots)
    fd.set_wind_scenarios(n, **fd.scenarios.roulette_wheel(forecast, count, sigma=0.1, seed=int(seed)))
    return n


def gmlc(day, count, *, fast_starts=False):
    """73 buses, whose commitment is fixed day-ahead, unless the turbines may start in a scenario."""
    n = fd.read_rts_gmlc(_data() / "rts-gmlc", start=day, hours=24)
    fd.offer_reserve_by_carrier(n, ["coal", "gas", "oil"], up=0.25, down=0.25)
    fd.allow_load_shedding(n, cost=1000)
    if fast_starts:
        fd.offer_reserve(n, n.generators.filter(like="_CT_", axis=0).index, up=8, down=8, non_spinning=2)
    else:
        fd.configure(n, fixed_commitment=True)
    farms = [name for name in n.generators.index if "WIND" in name]
    return _with_draws(n, dict(zip(farms, farms, strict=True)), day, count)


def gmlc_starts(day, count):
    return gmlc(day, count, fast_starts=True)


def scigrid(seed, count):
    """PyPSA's 585 buses of Germany, with a mill. All farms share an error of 15% that persists for hours."""
    n = pypsa.Network(_data() / "real/pypsa/scigrid-de.nc")
    fd.offer_reserve_by_carrier(n, ["Gas", "Hard Coal", "Brown Coal", "Oil"], up=0.25, down=0.25)
    fd.offer_reserve(n, n.storage_units.index, up=1, down=1, component="StorageUnit")
    fd.allow_load_shedding(n, cost=3000)
    largest_load = n.loads_t.p_set.mean().idxmax()
    fd.add_industry(n, "mill", bus=n.loads.at[largest_load, "bus"], up=1, down=1, non_spinning=1)
    fd.add_industrial_process(n, "grind", industry="mill", block_mw=50, blocks=12, max_blocks=2)
    forecast = n.generators_t.p_max_pu[n.generators.query("carrier.str.startswith('Wind')").index]
    lag = abs(np.subtract.outer(range(24), range(24)))
    normal = np.random.default_rng(int(seed)).standard_normal((count, 24))
    factors = 1 + 0.15 * normal @ np.linalg.cholesky(0.9**lag).T
    fd.set_wind_scenarios(n, {f"s{k}": forecast.mul(row, axis=0).clip(0, 1) for k, row in enumerate(factors)})
    return n


def new_wind(seed, _):
    """`six-bus` for even seeds and `rts24` for odd ones, with a new forecast, process and scenarios."""
    rng, n = np.random.default_rng(int(seed)), fd.read_case("rts24" if int(seed) % 2 else "six-bus")
    level, swing, period, phase = rng.uniform([0.25, 0.05, 2, 0], [0.7, 0.25, 6, 6])
    forecast = pd.DataFrame({"Wind": level + swing * np.sin(np.arange(24) / period + phase)}, n.snapshots)
    most = int(rng.integers(1, 4))
    sizes = {
        "block_mw": rng.choice([0.5, 1, 2, 5]),
        "blocks": most * int(rng.integers(2, 5)),
        "max_blocks": most,
    }
    fd.add_industrial_process(n, "new", industry="Plant", interruptible=bool(rng.random() < 0.5), **sizes)
    scenarios = fd.scenarios.roulette_wheel(forecast, int(rng.integers(4, 31)), seed=int(seed))
    fd.set_wind_scenarios(n, **scenarios)
    return n


def rts24_cement(day, count):
    from tests.plants.published import add_line

    n = fd.read_case("rts24")
    fd.add_industry(
        n, "Works", bus=n.loads.xs("Plant", level="name")["bus"].iloc[0], up=1, down=1, non_spinning=1
    )
    return _with_draws(add_line(n, "cement"), {"309_WIND_1": "Wind"}, day, count)


_RTS24 = (rts24, rts24_requirement, rts24_cvar, rts24_link, rts24_cement)
_OTHERS = (battery, sector, processes, six_bus, gmlc, gmlc_starts, scigrid, new_wind)
MARKETS = {make.__name__: make for make in (*_RTS24, *_OTHERS)}
MARKETS["rts24_hook"], HOOKS = rts24, {"rts24_hook": water_and_reserve}


def timed(n, hook, gap, limit, workers=None):
    """The figures of one clearing. Its method is read from the log, where a release names one."""
    log, logger = logging.handlers.BufferingHandler(sys.maxsize), logging.getLogger("pypsa_flexdemand")
    logger.handlers, logger.propagate = [log], False
    logger.setLevel(logging.INFO)
    options = {"gap": float(gap), "time_limit": float(limit), "extra_functionality": hook, "progress": False}
    options, started = options | ({"workers": int(workers)} if workers else {}), time.perf_counter()
    try:
        result = fd.clear(n, **options)
    except (TimeoutError, RuntimeError, MemoryError) as error:
        found = {"status": type(error).__name__}
    else:
        found = {"status": "fails the audit" if result.violations else result.status}
        found |= {"cost": result.objective, "bound": result.bound, "gap": result.gap}
        if hasattr(result, "history"):
            found["history"] = result.history.to_dict("records")
    methods = (line.args[0] for line in log.buffer if line.getMessage().startswith("Clearing by the method"))
    return found | {"seconds": time.perf_counter() - started, "method": next(methods, "")}


def clear(market, variant, count, *options):
    return timed(MARKETS[market](variant, int(count)), HOOKS.get(market), *options)


def print_figures(function):
    """Call it with the command line's arguments."""
    warnings.simplefilter("ignore")
    for name in ("pypsa", "linopy", "pypsa_flexdemand"):
        logging.getLogger(name).setLevel(logging.ERROR)
    print(json.dumps(function(*sys.argv[1:])))


if __name__ == "__main__":
    print_figures(clear)
