"""From wind history to a decision: does stochastic clearing beat a fixed reserve rule on unseen days?

The wind farm of rts24 gets the forecasts and the real-time output of one RTS-GMLC farm. Every fourth week
is held out; both ways of clearing learn from the other weeks only. FLEXDEMAND_DATA names the folder that
holds rts-gmlc/. By default this is a one-day sketch. --full clears eight days on 1,000 scenarios each.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pypsa_flexdemand as fd

DAYS, SCENARIOS, DRAWS, GAP = (8, 1000, 200, 6e-3) if "--full" in sys.argv else (1, 3, 10, 1e-2)
FARM, CAPACITY = "309_WIND_1", 148.3
# The share of past hourly errors, each way, that the rule covers. A MWh shed or spilled costs about a
# hundred times a MW of reserve.
COVERED = 0.99
folder = Path(os.environ["FLEXDEMAND_DATA"], "rts-gmlc/RTS_Data/timeseries_data_files/WIND")


def read_wind(name, step):
    table = pd.read_csv(folder / name)
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + (table["Period"] - 1) * pd.Timedelta(step)
    hourly = pd.DataFrame({"Wind": table[FARM].to_numpy() / CAPACITY}, times).resample("h").mean()
    return hourly.drop(hourly.loc["2020-03-01":"2020-03-07"].index)  # these repeat the week before


forecasts, actuals = read_wind("DAY_AHEAD_wind.csv", "1h"), read_wind("REAL_TIME_wind.csv", "5min")
held_out = (forecasts.index.day_of_year - 1) // 7 % 4 == 3
history = {"past_forecast": forecasts[~held_out], "past_actual": actuals[~held_out]}
errors = (actuals - forecasts)["Wind"][~held_out]
warnings.filterwarnings("ignore", "The history has gaps")  # the held-out weeks
rts24 = fd.read_case("rts24")


def clear_stochastic(forecast):
    n = rts24.copy()
    fd.set_wind_scenarios(n, **fd.scenarios.from_history(forecast, SCENARIOS, **history, seed=1))
    return n, fd.clear(n, gap=GAP, time_limit=180)


def clear_by_rule(forecast):
    """The same MW of reserve in every hour, but no more than the wind can fall or rise."""
    n = rts24.copy()
    fd.set_wind_scenarios(n, {"forecast": forecast})
    mw, wind = n.c.generators.static.at[("forecast", "Wind"), "p_nom"], forecast["Wind"]
    fall, rise = -errors.quantile(1 - COVERED), errors.quantile(COVERED)
    fd.require_reserve(n, up=mw * wind.clip(upper=fall), down=mw * (1 - wind).clip(upper=rise))
    return n, fd.clear(n, gap=GAP / 6)


def judge(day, clear_market):
    """How a way of clearing fares in the day's own wind, and on average over fresh draws."""
    forecast, actual = (table.loc[day].set_axis(rts24.snapshots) for table in (forecasts, actuals))
    n, result = clear_market(forecast)
    fresh = fd.scenarios.from_history(forecast, DRAWS, **history, seed=2).p_max_pu
    wind = pd.concat([fresh, pd.concat({"actual": actual}, axis=1)], axis=1)
    table = fd.evaluate(n, result, wind).table[["cost", "shedding", "spillage"]]
    table["reserve cost"] = result.costs.filter(regex="_reserve$").sum()
    return pd.concat(
        {"actual wind": table.loc["actual"], "fresh draws": table.drop("actual").mean(skipna=False)}
    )


unseen = forecasts.index[held_out].strftime("%Y-%m-%d").unique()
days = unseen[((np.arange(DAYS) + 0.5) * len(unseen) / DAYS).astype(int)]
ways = {"stochastic": clear_stochastic, "fixed rule": clear_by_rule}
found = pd.concat({way: pd.DataFrame({day: judge(day, ways[way]) for day in days}).T for way in ways}, axis=1)

pd.options.display.float_format = "{:,.1f}".format
print("Cost by day\n", found.xs("cost", axis=1, level=2).to_string(), sep="")
means = found.mean(skipna=False).unstack(0, sort=False)
difference = found["stochastic"] - found["fixed rule"]
means["difference"], means["standard error"] = difference.mean(skipna=False), difference.sem()
print("\nMean of the days; shedding and spillage in MWh\n", means.to_string(), sep="")
