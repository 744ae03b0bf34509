"""The days of a backtest, and what may be learnt for each from the others."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed, warn
from ...market.attributes import ASSETS
from ...market.data.market import Market
from ...market.declare.draws import as_outage_rows, outage_rows
from ...market.declare.participants import allow_spillage, wind_farms
from ...scenarios import Scenarios
from ...scenarios._history import ErrorModel
from ...scenarios._load import LoadScale
from ...scenarios._outages import outages_in
from ...scenarios._past import aligned_history, warn_of_gaps
from ...scenarios._tables import per_unit
from ..rolling.days import Calendar, Window, outages_over


class Outlook(NamedTuple):
    """All that a policy may know the day before. Wind is per unit."""

    forecast: pd.DataFrame
    scenarios: Scenarios
    past_errors: pd.DataFrame  # actual less forecast, at each time that is learnt from
    past_load_errors: pd.DataFrame | None = None  # likewise, in MW

    def extremes(self) -> dict[str, pd.DataFrame]:
        """For each direction of reserve, a wind that calls for about all of it."""
        by_farm = self.scenarios.p_max_pu.T.groupby(level="name", sort=False)
        return {"up": by_farm.quantile(0.01).T, "down": by_farm.quantile(0.99).T}


class Day(NamedTuple):
    date: pd.Timestamp
    window: Window  # its network has the mean of the scenarios as its only one
    outlook: Outlook
    fresh: Scenarios  # further draws, which no policy sees


class History:
    """Forecasts and actual output in the network's time step. No test day is ever learnt from."""

    def __init__(
        self,
        n: pypsa.Network,
        forecast: Any,
        actual: Any,
        days: Any,
        training_days: Any,
        load: tuple[Any, Any] = (None, None),
        outages: Any = None,
    ) -> None:
        """`load` is its forecast and its actual MW. With `outages`, the actual ones, others are drawn."""
        self.n, market = n, Market(n)
        hours, first = market.hours.values, market.snapshots[0]
        self.length = round(24 / hours[0]) if hours[0] > 0 else 0
        if not 0 < self.length <= len(hours) or not np.allclose(hours * self.length, 24):
            raise InputError(
                "A backtest needs snapshots of one length that make up whole days, and by its weighting "
                f"'stores' the network has {len(hours)} that last {hours.sum():g} hours in all. Correct that."
            )
        self.start = first - first.normalize() if isinstance(first, pd.Timestamp) else pd.Timedelta(0)
        farms = per_unit(forecast, "forecast", gaps=True).columns
        for table, what in ((forecast, "forecast"), (actual, "actual")):
            if not isinstance(times := getattr(table, "index", None), pd.DatetimeIndex) or times.tz:
                raise InputError(
                    f"{what} needs times as its rows, without a time zone. Use tz_convert(None) for UTC."
                )
        _check_farms(market, farms, getattr(actual, "columns", farms))
        self.out = (
            None
            if outages is None
            else outages_over(market, outage_rows(outages, scenario="actual"), actual.index)
        )
        self.scale = None if load[0] is None and load[1] is None else LoadScale(*load)
        if self.scale is not None:
            forecast, actual = self.scale.join(forecast, load[0]), self.scale.join(actual, load[1])
            farms = forecast.columns
        self.like = pd.DataFrame(0.0, self._snapshots(pd.Timestamp(0)), farms)
        self.forecast, self.actual = aligned_history(self.like, forecast, actual, ("forecast", "actual"))
        self.dates = (self.actual.index - self.start).normalize()
        self.tested = _dates(days, "days")
        for date in self.tested:
            if (gap := self._first_gap(date)) is not None:
                raise InputError(
                    f"The test day {date:%Y-%m-%d} lacks a forecast or the actual output at {gap}. Fill the "
                    "gap, or test another day."
                )
        self.only_earlier = training_days is None
        self.training = self.dates.unique().difference(self.tested)
        if training_days is not None:
            self.training = _dates(training_days, "training_days")
            if len(both := self.training.intersection(self.tested)):
                raise InputError(
                    f"{listed(both.date)} would be learnt from and tested. Take it out of training_days."
                )
        warn_of_gaps(self.actual[self._learnt_for(self.tested[-1])])
        self._model: tuple[bytes, ErrorModel] | None = None

    def _snapshots(self, date: pd.Timestamp) -> pd.DatetimeIndex:
        return pd.date_range(date + self.start, periods=self.length, freq=pd.Timedelta(days=1) / self.length)

    def _first_gap(self, date: pd.Timestamp) -> pd.Timestamp | None:
        missing = self.actual.reindex(self._snapshots(date)).isna().any(axis=1)
        return missing.idxmax() if missing.any() else None

    def _learnt_for(self, date: pd.Timestamp) -> np.ndarray:
        return self.dates.isin(self.training) & ((self.dates < date) | (not self.only_earlier))

    def tuning_dates(self, most: int) -> pd.DatetimeIndex:
        """Training days that every test day may know of, from the calmest forecast to the windiest."""
        dates = self.dates[self._learnt_for(self.tested[0])].unique()
        repeats = len(self.n.snapshots) == self.length
        covered = [d for d in dates if repeats or self._snapshots(d).isin(self.n.snapshots).all()]
        whole = pd.DatetimeIndex([date for date in covered if self._first_gap(date) is None])
        if whole.empty:
            raise InputError(
                "No whole training day is left to tune the rules on. Give the history and the network days "
                f"before {self.tested[0]:%Y-%m-%d}, or name training_days."
            )
        by_wind = (
            self.forecast.mean(axis=1).groupby(self.dates).mean()[whole].sort_values(kind="stable").index
        )
        return by_wind[((np.arange(most) + 0.5) * len(whole) / most).astype(int)].unique().sort_values()

    def day(self, date: pd.Timestamp, scenarios: int, fresh_draws: int, seed: int) -> Day:
        learnt = self._learnt_for(date if date in self.tested else self.tested[0])
        model, snapshots = self._learn(learnt, date), self._snapshots(date)
        forecast = self.forecast.loc[snapshots].set_axis(snapshots)
        seen, fresh = (
            model.draw(forecast, count, np.random.default_rng([seed, date.toordinal(), stream]))
            for stream, count in enumerate((scenarios, fresh_draws))
        )
        mean = pd.concat({"expected": seen.p_max_pu.T.groupby(level="name", sort=False).mean().T}, axis=1)
        expected, errors = (
            Scenarios(mean, pd.Series({"expected": 1.0})),
            (self.actual - self.forecast)[learnt],
        )
        actual, load, load_errors, outages = self.actual.loc[snapshots].set_axis(snapshots), None, None, None
        if self.scale is not None:
            seen, fresh, expected = map(self.scale.scenarios, (seen, fresh, expected))
            (forecast, _), (actual, load), (errors, load_errors) = map(
                self.scale.split, (forecast, actual, errors)
            )
        if self.out is not None:
            outages = as_outage_rows(self.out.sort_index().reindex(snapshots, method="ffill")).drop(
                columns="scenario"
            )
        window = Calendar(self.n, actual, expected, None, self.length, 0, load, outages).window(snapshots)
        if self.out is not None:
            seen, fresh = (
                replace(
                    own,
                    outages=outages_in(
                        Market(window.n),
                        own.probabilities.index,
                        ASSETS,
                        np.random.default_rng([seed, date.toordinal(), stream]),
                    ),
                )
                for stream, own in enumerate((seen, fresh), start=2)
            )
        farms = window.wind.columns
        undeclared = np.isnan(Market(window.n).array("Generator", "spillage_cost", farms)).all(axis=(0, 1))
        allow_spillage(window.n, farms[undeclared], cost=0)  # so that they stay wind when they are certain
        return Day(date, window, Outlook(forecast, seen, errors, load_errors), fresh)

    def _learn(self, learnt: np.ndarray, date: pd.Timestamp) -> ErrorModel:
        if self._model is None or self._model[0] != learnt.tobytes():
            known = pd.Series(learnt, self.actual.index)
            past = (table.where(known, axis=0) for table in (self.forecast, self.actual))
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The history has gaps")  # the days that are held out
                    self._model = learnt.tobytes(), ErrorModel(self.like, *past)
            except InputError as error:
                raise InputError(
                    f"There is too little to learn from for {date:%Y-%m-%d}: test later days, or name "
                    f"training_days. {error}"
                ) from None
        return self._model[1]


def _check_farms(market: Market, forecast: pd.Index, actual: pd.Index) -> None:
    farms, active = wind_farms(market.n, forecast), market.table("Generator").index
    for name in farms.difference(active):
        raise InputError(f"Generator {name!r} is not active. Leave it out of the forecast.")
    for name in active.intersection(actual.map(str)).difference(farms):
        raise InputError(f"actual has a column {name!r}, and forecast has none. Give both, or neither.")
    others = market.farms.difference(farms)
    if len(full := others[(market.array("Generator", "p_max_pu", others) == 1).all(axis=(0, 1))]):
        warn(f"The wind {listed(full)} has no history, and is taken to be at full output on every day.")


def _dates(given: Any, what: str) -> pd.DatetimeIndex:
    items = list(given) if pd.api.types.is_list_like(given) else [given]
    try:
        if not items or not all(re.match(r"\d{4}-\d\d-\d\d", str(item)) for item in items):
            raise ValueError
        dates = pd.DatetimeIndex(pd.to_datetime([str(item) for item in items], format="ISO8601")).as_unit(
            "ns"
        )
        return dates.tz_localize(None).normalize().unique().sort_values()
    except ValueError:
        raise InputError(f"{what} must be dates, such as ['2020-05-13', '2020-05-14'].") from None
