"""Reserve sized for 99% in blocks of four hours, beside stochastic clearing, on `rts24` with three farms.

    python -m tests.benchmark.reliability [DAY ...]

FLEXDEMAND_DATA must name the folder of third-party data. Plans learn from seed 1, and are judged on seed 2.
"""

import logging
import sys
import time
import warnings

import pypsa_flexdemand as fd
from tests.benchmark import many
from tests.benchmark.__main__ import DAYS, header, row

ZONES = {"south": range(1, 11), "east": [11, 12, 13, 14, 19, 20, 23], "west": [15, 16, 17, 18, 21, 22, 24]}
FARMS = {"309_WIND_1": "Wind", "317_WIND_1": "Wind east", "122_WIND_1": "Wind west"}


def three_zones(day):
    """A farm of 200 MW in each zone: on 1,000 scenarios, and on their mean."""
    n = fd.read_case("rts24").get_scenario("s1")
    n.add("Generator", ["Wind east", "Wind west"], bus=["14", "21"], p_nom=200, carrier="wind")
    fd.allow_spillage(n, ["Wind east", "Wind west"], cost=1000)
    fd.configure(n, wind_schedule="expected")
    wind, expected = many.draws(n, FARMS, day, 1000, seed=1), n.copy()
    fd.set_wind_scenarios(n, **wind)
    mean = wind["p_max_pu"].T.groupby(level=-1).mean().T
    expected.generators_t.p_max_pu[list(mean)] = mean
    return n, expected


def _shed(evaluation):
    mean, low, high = 1 - evaluation.reliability()
    return f"{mean:.2%} ({high:.2%} to {low:.2%})"


def _sized(day):
    n, started = three_zones(day)[0], time.monotonic()
    sizing = fd.size_reserve(n, reliability=0.99, zones=ZONES, block_hours=4, progress=True)
    return sizing, time.monotonic() - started


def main(days):
    figures = "sizing, s", "up, MW", "down, MW", "hours that shed", "under stochastic clearing", "extra cost"
    sizings = [_sized(day) for day in days]  # only these are timed
    header("day", *figures, "its gap")
    for day, (sizing, seconds) in zip(days, sizings, strict=True):
        n, expected = three_zones(day)
        fresh = many.draws(n, FARMS, day, 1000, seed=2)
        sizing.apply(expected)
        sized = fd.evaluate(expected, fd.clear(expected, gap=1e-3), **fresh, gap=1e-4)
        plan = fd.clear(n, gap=0.005, time_limit=300)
        stochastic = fd.evaluate(n, plan, **fresh, gap=1e-4)
        gross = stochastic.expected_cost - plan.costs.filter(like="_utility").sum()
        extra = "{:.2%} ({:.2%} to {:.2%})".format(*sized.difference(stochastic).loc["cost"] / gross)
        mw = (f"{x:.0f}" for x in sizing.trade_off.iloc[0][["up_mw", "down_mw"]])
        row(day, f"{seconds:.0f}", *mw, _shed(sized), _shed(stochastic), extra, f"{plan.gap:.2%}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    main(sys.argv[1:] or DAYS)
