"""How well scenarios foretell the held-out days of the RTS-GMLC wind.

    FLEXDEMAND_DATA=... python -m tests.scenarios.skill

Every fourth week is held out. Both methods learn from the other weeks alone.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from pypsa_flexdemand import scenarios


def read_wind(data):
    """Hourly forecasts and real-time output per unit, without the week that repeats the one before."""
    folder = Path(data, "rts-gmlc/RTS_Data")
    capacity = pd.read_csv(folder / "SourceData/gen.csv", index_col="GEN UID")["PMax MW"]
    for name, step in (("DAY_AHEAD", "1h"), ("REAL_TIME", "5min")):
        table = pd.read_csv(folder / f"timeseries_data_files/WIND/{name}_wind.csv")
        times = pd.to_datetime(table[["Year", "Month", "Day"]]) + (table["Period"] - 1) * pd.Timedelta(step)
        mw = table.filter(like="WIND").set_axis(times).resample("h").mean()
        yield (mw / capacity[mw.columns]).drop(mw.loc["2020-03-01":"2020-03-07"].index)


def scores(made, actual):
    """The share of outcomes in the 80% band, of each farm and of their daily total, and the energy score."""
    draws = made.p_max_pu.to_numpy().reshape(len(actual), -1, actual.shape[1]).swapaxes(0, 1)
    draws, outcome = draws.reshape(len(draws), -1), actual.to_numpy().ravel()

    def covered(values, truth):
        low, high = np.quantile(values, [0.1, 0.9], axis=0)
        return np.mean((low <= truth) & (truth <= high))

    return {
        "coverage": covered(draws, outcome),
        "coverage_of_daily_total": covered(draws.sum(axis=1), outcome.sum()),
        "energy_score": np.linalg.norm(draws - outcome, axis=1).mean() - pdist(draws).mean() / 2,
    }


def by_day(data, count=200):
    forecasts, actuals = read_wind(data)
    held_out = (forecasts.index.day_of_year - 1) // 7 % 4 == 3
    history = {"past_forecast": forecasts[~held_out], "past_actual": actuals[~held_out]}
    sigma = (actuals - forecasts)[~held_out].std()
    rows = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The history has gaps")
        for seed, (day, forecast) in enumerate(forecasts[held_out].groupby(lambda time: time.date())):
            actual = actuals.loc[forecast.index]
            rows["history", day] = scores(
                scenarios.from_history(forecast, count, **history, seed=seed), actual
            )
            rows["wheel", day] = scores(
                scenarios.roulette_wheel(forecast, count, sigma=sigma, seed=seed), actual
            )
    return pd.DataFrame.from_dict(rows, orient="index").sort_index()


if __name__ == "__main__":
    days = by_day(os.environ["FLEXDEMAND_DATA"])
    print(days.groupby(level=0).mean().round(3).to_string())
    lead = days.loc["wheel", "energy_score"] - days.loc["history", "energy_score"]
    print(f"History wins on {(lead > 0).sum()} of {len(lead)} days, by {lead.mean():.3f} ± {lead.sem():.3f}")
