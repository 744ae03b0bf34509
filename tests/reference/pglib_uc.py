"""Small random cases in the form of pglib-uc, and their optimum by trying every commitment."""

from itertools import groupby, product

import highspy
import numpy as np

PERIODS = 6


def random_case(seed):
    """Two units with every limit of the library, and a dear one that is always free to move."""
    random = np.random.default_rng(seed)

    def unit(least, most, price, **more):
        mw, on, down = np.linspace(least, most, 3), int(random.integers(2)), int(random.integers(1, 3))
        cost = 30 * least + np.cumsum([0, price, 1.5 * price]) * (most - least) / 2
        ramps = {f"ramp_{way}_limit": random.uniform(20, 40) for way in ("up", "down")}
        return (
            ramps
            | {
                "must_run": 0,
                "power_output_minimum": least,
                "power_output_maximum": most,
                "ramp_startup_limit": least + random.uniform(0, 50),
                "ramp_shutdown_limit": least + random.uniform(0, 20),
                "time_up_minimum": int(random.integers(1, 3)),
                "time_down_minimum": down,
                "unit_on_t0": on,
                "power_output_t0": on * (least + 5),
                "time_up_t0": on,
                "time_down_t0": (1 - on) * int(random.integers(1, 5)),
                "startup": [{"lag": down + k, "cost": 20 + 150 * k * k} for k in range(3)],
                "piecewise_production": [{"mw": x, "cost": y} for x, y in zip(mw, cost, strict=True)],
            }
            | more
        )

    free = {f"ramp_{way}_limit": 300 for way in ("up", "down", "startup", "shutdown")}
    running = {"must_run": 1, "unit_on_t0": 1, "time_up_t0": 9, "time_down_t0": 0, "power_output_t0": 5}
    demand = random.choice([25, 35, 90, 150], PERIODS)
    wind = {
        "power_output_minimum": [1] * PERIODS,
        "power_output_maximum": random.uniform(1, 15, PERIODS).tolist(),
    }
    return {
        "time_periods": PERIODS,
        "demand": demand.tolist(),
        "reserves": (170 - demand + random.uniform(0, 12, PERIODS)).tolist(),
        "thermal_generators": {
            "A": unit(40, 100, 10),
            "B": unit(15, 60, 20),
            "C": unit(5, 180, 60, **free | running),
        },
        "renewable_generators": {"W": wind},
    }


def optimum(case):
    units = list(case["thermal_generators"].values())
    plans = [
        [(on, cost) for on in product([0, 1], repeat=PERIODS) if (cost := _fixed_cost(u, on)) < np.inf]
        for u in units
    ]
    least = [u["power_output_minimum"] for u in units]
    return min(
        sum(cost for _, cost in chosen) + _dispatch_cost(case, units, [on for on, _ in chosen])
        for chosen in product(*plans)
        if (least @ np.array([on for on, _ in chosen]) < case["demand"]).all()
    )


def _fixed_cost(unit, on):
    before = [1] * unit["time_up_t0"] + [0] * unit["time_down_t0"]
    ended = [(status, len(list(spell))) for status, spell in groupby([*before, *on])][:-1]
    too_short = any(length < unit["time_up_minimum" if up else "time_down_minimum"] for up, length in ended)
    stops_too_high = before[-1] > on[0] and unit["power_output_t0"] > unit["ramp_shutdown_limit"]
    if too_short or stops_too_high or min(on) < unit["must_run"]:
        return np.inf
    starts = (max(s["cost"] for s in unit["startup"] if s["lag"] <= length) for up, length in ended if not up)
    return sum(starts) + sum(on) * unit["piecewise_production"][0]["cost"]


def _dispatch_cost(case, units, statuses):
    """The library's rows, on the output above the minimum."""
    h = highspy.Highs()
    h.silent()
    (wind,) = case["renewable_generators"].values()
    supply = [1 * h.addVariable(*bounds) for bounds in zip(*wind.values(), strict=True)]
    reserve = [0] * PERIODS
    for unit, on in zip(units, statuses, strict=True):
        least, most = unit["power_output_minimum"], unit["power_output_maximum"]
        mw, cost = (np.diff([point[key] for point in unit["piecewise_production"]]) for key in ("mw", "cost"))
        before, was_on = unit["unit_on_t0"] * (unit["power_output_t0"] - least), unit["unit_on_t0"]
        for t in range(PERIODS):
            p, r = sum(h.addVariable(0, x, y / x) for x, y in zip(mw, cost, strict=True)), h.addVariable()
            limits = [
                most,
                *[unit["ramp_startup_limit"]] * (not was_on),
                *[unit["ramp_shutdown_limit"]] * (on[t + 1 : t + 2] == (0,)),
            ]
            h.addConstr(p + r <= on[t] * (min(limits) - least))
            h.addConstr(p + r - before <= unit["ramp_up_limit"])
            h.addConstr(before - p <= unit["ramp_down_limit"])
            supply[t], reserve[t], before, was_on = supply[t] + p + least * on[t], reserve[t] + r, p, on[t]
    for t in range(PERIODS):
        h.addConstr(supply[t] == case["demand"][t])
        h.addConstr(reserve[t] >= case["reserves"][t])
    h.run()
    return h.getObjectiveValue() if h.getModelStatus() == highspy.HighsModelStatus.kOptimal else np.inf
