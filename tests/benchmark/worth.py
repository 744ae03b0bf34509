"""What flexibility is worth, how sure that is, and how long it takes to find out.

    python -m tests.benchmark.worth plant|battery|coverage [DAY or FOLDER ...]

FLEXDEMAND_DATA must name the folder of third-party data.
"""

import logging
import sys
import time
import warnings

import numpy as np
import pandas as pd

import pypsa_flexdemand as fd
from pypsa_flexdemand.studies.appraisal.sample import chosen_days, yearly
from tests.benchmark import many
from tests.benchmark.__main__ import DAYS, header, row
from tests.scenarios.skill import read_wind

FARM = {"309_WIND_1": "Wind"}


def plant(days):
    header("day", "seconds", "as cleared", "the solver's range", "on 200 fresh draws", "for the owner")
    for day in days or DAYS:
        n = many.rts24(day, 1000)
        fresh, started = many.draws(n, FARM, day, 200, seed=2), time.monotonic()
        worth = fd.value_of_flexibility(n, "Plant", fresh=fresh, time_limit=60)
        ranges = (worth.value, *worth.value_range), (worth.owner.sum(), *worth.owner_range)
        cleared = f"{worth.cleared_value:,.0f}", "{:,.0f} to {:,.0f}".format(*worth.cleared_range)
        row(
            day,
            f"{time.monotonic() - started:.0f}",
            *cleared,
            *("{:,.0f} ({:,.0f} to {:,.0f})".format(*x) for x in ranges),
        )


def _history():
    return [table[list(FARM)].rename(columns=FARM).clip(0, 1) for table in read_wind(many._data())]


def _sized(mw):
    cells = {"storage_units.battery.p_nom": mw, "storage_units.battery.state_of_charge_initial": mw}
    return cells | {"size": mw, "capital_cost": 100_000 * mw, "lifetime": 15}


def battery(folder):
    n, options = many.battery("2020-10-28", 400), {f"{mw} MW": _sized(mw) for mw in (50, 100, 200)}
    started, none = time.monotonic(), {"storage_units.battery.active": False}
    print(
        fd.appraise(n, *_history(), options, baseline=none, out=folder[0] if folder else None, progress=True)
    )
    print(f"{time.monotonic() - started:.0f} s")


def coverage(folder):
    """All days of a year in steps of six hours. Then twelve are chosen again and again, each with half its draws."""
    n = many.battery("2020-10-28", 2).get_scenario("s1")
    n.set_snapshots(n.snapshots[::6])
    n.snapshot_weightings.loc[:, :] = 6.0
    n.storage_units["max_hours"] = 12
    history = [table.resample("6h").mean() for table in _history()]
    options = {"baseline": {"storage_units.battery.active": False}, "battery": _sized(100)}
    sample = {"days": 366, "scenarios": 20, "fresh_draws": 40, "out": folder[0] if folder else None}
    year = fd.appraise(n, *history, options, **sample, progress=True)
    by_day = history[0]["Wind"].groupby(history[0].index.normalize())
    features = pd.DataFrame({"wind": by_day.mean(), "swing": by_day.std(ddof=0)}).loc[year.history]
    header("view", "all days", "days", "intervals that hold it", "their median half-width")
    for view, gains in (
        ("system", year.outcomes.system["battery"]),
        ("owner", year.outcomes.owner["battery"].sum(2)),
    ):
        whole = getattr(year, view).at["battery", "worth"]
        for count in (12, 24, 48):
            found = []
            for seed in range(500):
                days, draws = chosen_days(features, count, seed), np.random.default_rng(seed).choice(40, 20)
                found.append(yearly(days, gains[year.days.index.get_indexer(days.index)][:, draws]))
            _, low, high = np.transpose(found)
            row(
                view,
                f"{whole:,.0f}",
                count,
                f"{np.mean((low <= whole) & (whole <= high)):.0%}",
                f"{np.median(high - low) / 2:,.0f}",
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    {part.__name__: part for part in (plant, battery, coverage)}[sys.argv[1]](sys.argv[2:])
