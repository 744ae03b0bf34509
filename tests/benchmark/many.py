"""Markets of many scenarios, large grids and new winds, on the public interface, so any release runs them.

    python -m tests.benchmark.many MARKET VARIANT COUNT GAP LIMIT [WORKERS]

clears one, and prints its figures as JSON. The variant is a day for `rts24` and `gmlc`, and else a seed.
"""

import json
import logging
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


def _with_draws(n, farms, day, count):
    """From the RTS-GMLC wind of all but every fourth week."""
    forecast, actual = (table[list(farms)].rename(columns=farms).clip(0, 1) for table in read_wind(_data()))
    past = (forecast.index.day_of_year - 1) // 7 % 4 != 3
    history = {"past_forecast": forecast[past], "past_actual": actual[past]}
    fd.set_wind_scenarios(
        n, **fd.scenarios.from_history(forecast.loc[day].set_axis(n.snapshots), count, **history, seed=1)
    )
    return n


def rts24(day, count):
    return _with_draws(fd.read_case("rts24"), {"309_WIND_1": "Wind"}, day, count)


def gmlc(day, count):
    """73 buses, whose commitment is fixed day-ahead."""
    n = fd.read_rts_gmlc(_data() / "rts-gmlc", start=day, hours=24)
    fd.offer_reserve_by_carrier(n, ["coal", "gas", "oil"], up=0.25, down=0.25)
    fd.allow_load_shedding(n, cost=1000)
    fd.configure(n, fixed_commitment=True)
    farms = [name for name in n.generators.index if "WIND" in name]
    return _with_draws(n, dict(zip(farms, farms, strict=True)), day, count)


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


def clear(market, variant, count, gap, limit, workers=None):
    n = {make.__name__: make for make in (rts24, gmlc, scigrid, new_wind)}[market](variant, int(count))
    options, started = {"workers": int(workers)} if workers else {}, time.perf_counter()
    try:
        result = fd.clear(n, gap=float(gap), time_limit=float(limit), progress=False, **options)
    except (TimeoutError, RuntimeError, MemoryError) as error:
        return {"status": type(error).__name__, "seconds": time.perf_counter() - started}
    found = {"status": result.status, "seconds": time.perf_counter() - started, "scenarios": len(n.scenarios)}
    if hasattr(result, "history"):
        found["history"] = result.history.to_dict("records")
    return found | {"cost": result.objective, "bound": result.bound, "gap": result.gap}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print(json.dumps(clear(*sys.argv[1:])))
