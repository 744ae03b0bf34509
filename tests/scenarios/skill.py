"""How well scenarios foretell the held-out days of the RTS-GMLC wind.

    FLEXDEMAND_DATA=... python -m tests.scenarios.skill

Every fourth week is held out. The methods learn from the other weeks alone.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pypsa.geo import haversine
from scipy.optimize import brentq
from scipy.spatial.distance import pdist

from pypsa_flexdemand import scenarios
from pypsa_flexdemand.scenarios._history import ErrorModel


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
    """The shares of outcomes in the 80% band and beyond the 1% and 99% quantiles, and the energy score."""
    draws = made.p_max_pu.to_numpy().reshape(len(actual), -1, actual.shape[1]).swapaxes(0, 1)
    outcome, found = actual.to_numpy(), {}
    for name, axes in {"": (), "_of_hourly_total": -1, "_of_daily_total": (-2, -1)}.items():
        least, low, high, most = np.quantile(draws.sum(axis=axes), [0.01, 0.1, 0.9, 0.99], axis=0)
        truth = outcome.sum(axis=axes)
        found[f"coverage{name}"] = np.mean((low <= truth) & (truth <= high))
        found[f"below_1%{name}"], found[f"above_99%{name}"] = np.mean(truth < least), np.mean(truth > most)
    flat = draws.reshape(len(draws), -1)
    # Half the mean distance between draws, of which a few hundred are enough.
    return found | {
        "energy_score": np.linalg.norm(flat - outcome.ravel(), axis=1).mean() - pdist(flat[:300]).mean() / 2
    }


def error_statistics(data):
    """The defaults of `correlated`."""
    forecasts, actuals = read_wind(data)
    errors = (actuals - forecasts).asfreq("h")
    buses = pd.read_csv(Path(data, "rts-gmlc/RTS_Data/SourceData/bus.csv"), index_col="Bus ID")
    places = buses.loc[[int(farm[:3]) for farm in errors], ["lng", "lat"]].to_numpy()
    pairs = np.triu_indices(len(places), 1)
    correlation, km = errors.corr().to_numpy()[pairs].mean(), haversine(places, places)[pairs]
    return {
        "sigma": errors.std().mean(),
        "persistence": np.mean(
            [errors.apply(pd.Series.autocorr, lag=k).mean() ** (1 / k) for k in (1, 3, 6)]
        ),
        "correlation": correlation,
        "distance_km": brentq(lambda reach: np.exp(-km / reach).mean() - correlation, 1, 1e4),
    }


def by_day(data, count=1000):
    forecasts, actuals = read_wind(data)
    held_out = (forecasts.index.day_of_year - 1) // 7 % 4 == 3
    sigma, rows = (actuals - forecasts)[~held_out].std(), {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The history has gaps")
        learnt = ErrorModel(forecasts[:24], forecasts[~held_out], actuals[~held_out])  # as from_history, once
    for seed, (day, forecast) in enumerate(forecasts[held_out].groupby(lambda time: time.date())):
        for method, made in {
            "history": learnt.draw(forecast, count, np.random.default_rng(seed)),
            "correlated": scenarios.correlated(forecast, count, sigma=sigma, seed=seed),
            "wheel": scenarios.roulette_wheel(forecast, count, sigma=sigma, seed=seed),
        }.items():
            rows[method, day] = scores(made, actuals.loc[forecast.index])
    return pd.DataFrame.from_dict(rows, orient="index").sort_index()


if __name__ == "__main__":
    print(by_day(os.environ["FLEXDEMAND_DATA"]).groupby(level=0).mean().T.round(3).to_string())
    print(pd.Series(error_statistics(os.environ["FLEXDEMAND_DATA"])).round(2).to_string())
