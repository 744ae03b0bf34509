"""What flexibility is worth, how sure that is, and how long it takes to find out.

    python -m tests.benchmark.worth plant|battery|coverage [DAY or FOLDER ...]

FLEXDEMAND_DATA must name the folder of third-party data.
"""

import logging
import sys
import time
import warnings

import highspy
import numpy as np

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.market import Market
from pypsa_flexdemand.studies.appraisal.run import day_features
from pypsa_flexdemand.studies.appraisal.sample import chosen_days, yearly
from pypsa_flexdemand.studies.backtest.history import History
from tests.benchmark import many
from tests.benchmark.__main__ import DAYS, header, row
from tests.scenarios.skill import read_wind

FARM = {"309_WIND_1": "Wind"}


def plant(days):
    header("day", "seconds", "as cleared", "the solver's range", "on 200 fresh draws", "for the owner")
    for day in days or DAYS:
        n = many.rts24(day, 1000)
        fresh, started = many.draws(n, FARM, day, 200, seed=2), time.monotonic()
        worth = fd.value_of_flexibility(n, "Plant", fresh=fresh, time_limit=110)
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


def _by_hand(n, day, mw):
    """The cost of a one-bus day in each fresh draw, from one LP that shares no code with the package.

    The battery keeps to its schedule, so each draw is a merit order within the reserve that is held.
    """
    units = n.generators.loc[["coal", "gas", "old gas", "oil", "peaker"]]
    price, (wind, fresh) = (
        units["marginal_cost"].to_numpy(),
        (600 * x.p_max_pu.to_numpy() for x in (day.outlook.scenarios, day.fresh)),
    )
    h, steps, count = highspy.Highs(), *wind.shape
    h.silent()
    planned, low, high = (
        h.addVariables(steps, 5, ub=np.tile(units["p_nom"], steps).tolist()) for _ in range(3)
    )
    charge, discharge = h.addVariables(steps, ub=mw), h.addVariables(steps, ub=mw)
    level, cost = mw, 0
    for t in range(steps):
        level = level + 3 * (0.95 * charge[t] - discharge[t] / 0.95)
        h.addConstr(mw * (t == steps - 1) <= level <= 6 * mw)
        rest = 700 + charge[t] - discharge[t]
        h.addConstr(0 <= rest - planned[t].sum() <= 600)
        h.addConstrs([*(low[t] <= planned[t]), *(planned[t] <= high[t])])
        cost += (5 * (high[t] - planned[t]) + 3 * (planned[t] - low[t])).sum() + 2 * discharge[t]
        for available in wind[t]:
            p, shed = h.addVariables(5), h.addVariable()
            h.addConstrs([*(low[t] <= p), *(p <= high[t]), 0 <= rest - p.sum() - shed <= available])
            cost += ((p * price).sum() + 1000 * shed) * (1 / count)
    h.minimize(cost)
    planned, low, high, charge, discharge = map(h.vals, (planned, low, high, charge, discharge))
    lack = ((700 + charge - discharge - low.sum(axis=1))[:, None] - fresh).clip(min=0)
    room = high - low
    used = (lack[..., None] - (room.cumsum(axis=1) - room)[:, None]).clip(0, room[:, None])
    held = (5 * (high - planned) + 3 * (planned - low) + low * price).sum() + 2 * discharge.sum()
    return 3 * (held + (used @ price + 1000 * (lack - used.sum(axis=2))).sum(axis=0))


def coverage(_):
    """A battery without offers, in steps of three hours. Its worth on all days comes from `_by_hand`."""
    n = many.battery("2020-10-28", 2).get_scenario("s1")
    n.set_snapshots(n.snapshots[::3])
    n.snapshot_weightings.loc[:, :] = 3.0
    n.storage_units[["max_hours", "reserve_up_cost", "reserve_down_cost"]] = 6, np.nan, np.nan
    past, counts = [table.resample("3h").mean() for table in _history()], (25, 100)
    history = History(n, *past, None, None)
    days = (history.day(date, *counts, 0) for date in history.tested)
    saved = np.array([_by_hand(n, day, 0) - _by_hand(n, day, 100) for day in days])
    print(f"All {len(saved)} days give {(whole := 365 * saved.mean()):,.0f} a year.")
    options = {"baseline": {"storage_units.battery.active": False}, "battery": _sized(100)}
    answer = fd.appraise(n, *past, options, scenarios=counts[0], fresh_draws=counts[1], gap=1e-7)
    own = yearly(answer.days, saved[history.tested.get_indexer(answer.days.index)])
    print(f"{answer.system.iloc[0, :3].round().to_dict()}\nBy hand, those twelve days give {own.mean:,.0f}.")
    header("days", "intervals that hold it, of 500", "median half-width")
    features = day_features(history, Market(n))
    for count in (12, 24, 48):
        found = []
        for seed in range(500):
            days, draws = chosen_days(features, count, seed), np.random.default_rng(seed).choice(100, 100)
            found.append(yearly(days, saved[history.tested.get_indexer(days.index)][:, draws]))
        _, low, high = np.transpose(found)
        row(
            count,
            f"{np.mean((low <= whole) & (whole <= high)):.0%}",
            f"{np.median(high - low) / 2 / whole:.0%}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    {part.__name__: part for part in (plant, battery, coverage)}[sys.argv[1]](sys.argv[2:])
