"""Does industrial reserve pay in the long run? rts24, day after day, on the wind of one RTS-GMLC farm.

Each day's scenarios come from that day's forecast and from the errors of the half year before the study.
FLEXDEMAND_DATA names the folder that holds rts-gmlc/. By default this is a sketch of six hours. --full runs
the two weeks in the manual, and keeps finished days in two-weeks/, so that it resumes.
"""

import os
import sys
import warnings
from pathlib import Path

import pandas as pd

import pypsa_flexdemand as fd

FULL = "--full" in sys.argv
DAYS, HOURS, LOOK_AHEAD, KEPT, GAP = (14, 24, 6, 10, 1e-4) if FULL else (1, 6, 0, 2, 1e-4)
FARM, CAPACITY, START = "309_WIND_1", 148.3, pd.Timestamp("2020-07-01")
folder = Path(os.environ["FLEXDEMAND_DATA"], "rts-gmlc/RTS_Data/timeseries_data_files/WIND")


def read_wind(name, step):
    table = pd.read_csv(folder / name)
    times = pd.to_datetime(table[["Year", "Month", "Day"]]) + (table["Period"] - 1) * pd.Timedelta(step)
    hourly = pd.DataFrame({"Wind": table[FARM].to_numpy() / CAPACITY}, times).resample("h").mean()
    return hourly.drop(hourly.loc["2020-03-01":"2020-03-07"].index)  # these repeat the week before


forecasts, actuals = read_wind("DAY_AHEAD_wind.csv", "1h"), read_wind("REAL_TIME_wind.csv", "5min")
past = forecasts.index < START
history = {"past_forecast": forecasts[past], "past_actual": actuals[past]}
warnings.filterwarnings("ignore", "The history has gaps")  # the week that was dropped


def foresee(snapshots):
    many = fd.scenarios.from_history(forecasts.loc[snapshots], 1000, **history, seed=snapshots[0].dayofyear)
    return fd.scenarios.reduce(many, KEPT, keep_extremes=True)


def roll(way):
    n = fd.read_case("rts24")
    n.set_snapshots(n.snapshots[:HOURS])
    if way == "without":
        fd.offer_reserve(n, "Plant")  # no offers; the market still places the processes a day ahead
    out = Path("two-weeks", way) if FULL else None
    actual = actuals[~past][: DAYS * HOURS]
    return fd.clear_rolling(n, actual, foresee, look_ahead=LOOK_AHEAD, day_length=HOURS, gap=GAP, out=out)


ways = {way: roll(way) for way in ("with", "without")}
columns = {"cost": "Cost", "cost_unit_reserve": "Units' reserve", "shedding_mwh": "MWh shed"}
table = pd.DataFrame({f"{title}, {way}": ways[way][name] for name, title in columns.items() for way in ways})
table.insert(2, "Saving", ways["without"]["cost"] - ways["with"]["cost"])
table.insert(3, "Expected saving", ways["without"]["expected_cost"] - ways["with"]["expected_cost"])
table.insert(4, "Gaps", ways["without"]["gap_cost"] + ways["with"]["gap_cost"])
table.index = table.index.strftime("%d %b")
table.loc["All"] = table.sum()

print("| Day |", " | ".join(table.columns), "|")
print("|---|" + "--:|" * len(table.columns))
for day, row in table.iterrows():
    print(f"| {day} |", " | ".join(f"{value:,.1f}" for value in row), "|")
