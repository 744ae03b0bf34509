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
from ..sizing.exposure import Exposure


class Stress(NamedTuple):
    wind: pd.DataFrame
    load: pd.DataFrame | None = None
    outages: pd.DataFrame | None = None


class Outlook(NamedTuple):
    """All that a policy may know the day before. Wind is per unit."""

    forecast: pd.DataFrame
    scenarios: Scenarios
    past_errors: pd.DataFrame  # actual less forecast, at each time that is learnt from
    past_load_errors: pd.DataFrame | None = None  # likewise, in MW
    exposure: Exposure | None = None  # of the day as it clears without reserve, where outages are drawn

    def extremes(self) -> dict[str, Stress]:
        """For each direction of reserve, a day that calls for about all of it."""

        def quantile(table: pd.DataFrame | None, share: float) -> pd.DataFrame | None:
            return None if table is None else table.T.groupby(level="name", sort=False).quantile(share).T

        wind, load, trip = self.scenarios.p_max_pu, self.scenarios.load, None
        if self.exposure is not None and (outputs := self.exposure.outputs):
            largest = max(outputs, key=lambda asset: outputs[asset].mw.sum())
            trip = pd.DataFrame([largest], columns=["component", "name"])
        return {
            "up": Stress(quantile(wind, 0.01), quantile(load, 0.99), trip),
            "down": Stress(quantile(wind, 0.99)),
        }


class Day(NamedTuple):
    date: pd.Timestamp
    window: Window  # its network has the mean of the scenarios as its only one
    outlook: Outlook
    fresh: Scenarios  # further draws, which no policy sees


class _Series(NamedTuple):
    wind: pd.DataFrame  # per unit
    load: pd.DataFrame | None  # MW

    def at(self, times: pd.Index) -> _Series:
        return _Series(*(None if x is None else x.reindex(times) for x in self))

    def joined(self, scale: LoadScale | None) -> pd.DataFrame:
        return self.wind if scale is None else scale.join(self.wind, self.load)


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
        """`load` is its forecast and its actual MW. With `outages`, the actual ones, others are drawn.

        If `days` is None, any whole day may be asked for. All are then learnt from, so only draws may judge.
        """
        self.n, market = n, Market(n)
        hours, first = market.hours.values, market.snapshots[0]
        self.length = round(24 / hours[0]) if hours[0] > 0 else 0
        if not 0 < self.length <= len(hours) or not np.allclose(hours * self.length, 24):
            raise InputError(
                "A study of past days needs snapshots of one length that make up whole days, and by its "
                f"weighting 'stores' the network has {len(hours)} that last {hours.sum():g} hours in all. "
                "Correct that."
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
        scale = None if load[0] is None and load[1] is None else LoadScale(*load)
        if scale is not None:
            # This scale knows the test days. A power of two leaves no trace once it is undone below.
            scale.mw = 2 ** np.ceil(np.log2(scale.mw))
            forecast, actual = scale.join(forecast, load[0]), scale.join(actual, load[1])
            farms = forecast.columns
        self.like = pd.DataFrame(0.0, self._snapshots(pd.Timestamp(0)), farms)
        forecast, actual = aligned_history(self.like, forecast, actual, ("forecast", "actual"))
        self.is_whole, self.dates = actual.notna().all(axis=1), (actual.index - self.start).normalize()
        self.forecast, self.actual = (
            _Series(table, None) if scale is None else _Series(*scale.split(table))
            for table in (forecast, actual)
        )
        self.tested = self._whole_days(self.dates.unique()) if days is None else _dates(days, "days")
        if len(self.tested) < 4 and days is None:
            raise InputError(
                f"The history and the network share {len(self.tested)} whole days, and at least 4 are "
                "needed. Give the history the network's dates, or give a network of one day."
            )
        for date in self.tested:
            if (gap := self._first_gap(date)) is not None:
                raise InputError(
                    f"The test day {date:%Y-%m-%d} lacks a forecast or the actual output at {gap}. Fill the "
                    "gap, or test another day."
                )
        self.only_earlier = training_days is None and days is not None
        self.training = self.dates.unique().difference([] if days is None else self.tested)
        if training_days is not None:
            self.training = _dates(training_days, "training_days")
            if len(both := self.training.intersection(self.tested)):
                raise InputError(
                    f"{listed(both.date)} would be learnt from and tested. Take it out of training_days."
                )
        warn_of_gaps(actual[self._learnt_for(self.tested[-1])])
        self._model: tuple[Any, ErrorModel] | None = None

    def _snapshots(self, date: pd.Timestamp) -> pd.DatetimeIndex:
        return pd.date_range(date + self.start, periods=self.length, freq=pd.Timedelta(days=1) / self.length)

    def _first_gap(self, date: pd.Timestamp) -> pd.Timestamp | None:
        missing = ~self.is_whole.reindex(self._snapshots(date), fill_value=False)
        return missing.idxmax() if missing.any() else None

    def _learnt_for(self, date: pd.Timestamp) -> np.ndarray:
        return self.dates.isin(self.training) & ((self.dates < date) | (not self.only_earlier))

    def _whole_days(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those that both the network and the history have in full."""
        repeats = len(self.n.snapshots) == self.length
        covered = [d for d in dates if repeats or self._snapshots(d).isin(self.n.snapshots).all()]
        return pd.DatetimeIndex([date for date in covered if self._first_gap(date) is None])

    def tuning_dates(self, most: int) -> pd.DatetimeIndex:
        """Training days that every test day may know of, from the calmest forecast to the windiest."""
        whole = self._whole_days(self.dates[self._learnt_for(self.tested[0])].unique())
        if whole.empty:
            raise InputError(
                "No whole training day is left to tune the rules on. Give the history and the network days "
                f"before {self.tested[0]:%Y-%m-%d}, or name training_days."
            )
        by_wind = (
            self.forecast.wind.mean(axis=1).groupby(self.dates).mean()[whole].sort_values(kind="stable").index
        )
        return by_wind[((np.arange(most) + 0.5) * len(whole) / most).astype(int)].unique().sort_values()

    def day(
        self, date: pd.Timestamp, scenarios: int, fresh_draws: int, seed: int, n: pypsa.Network | None = None
    ) -> Day:
        """`n` takes the place of the history's own network."""
        learnt = self._learnt_for(date if date in self.tested else self.tested[0])
        then, came = (series.at(self.is_whole.index[learnt]) for series in (self.forecast, self.actual))
        snapshots = self._snapshots(date)
        forecast = self.forecast.at(snapshots)
        scale = None
        if forecast.load is not None:
            scale = LoadScale(*(x for x in (forecast.load, then.load, came.load) if x is not None and len(x)))
        model = self._learn(then, came, scale, date)
        seen, fresh = (
            model.draw(forecast.joined(scale), count, np.random.default_rng([seed, date.toordinal(), stream]))
            for stream, count in enumerate((scenarios, fresh_draws))
        )
        mean = pd.concat({"expected": seen.p_max_pu.T.groupby(level="name", sort=False).mean().T}, axis=1)
        expected = Scenarios(mean, pd.Series({"expected": 1.0}))
        if scale is not None:
            seen, fresh, expected = map(scale.scenarios, (seen, fresh, expected))
        errors = [None if x is None else y - x for x, y in zip(then, came, strict=True)]
        (actual, load), outages = self.actual.at(snapshots), None
        if self.out is not None:
            outages = as_outage_rows(self.out.sort_index().reindex(snapshots, method="ffill")).drop(
                columns="scenario"
            )
        window = Calendar(
            self.n if n is None else n, actual, expected, None, self.length, 0, load, outages
        ).window(snapshots)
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
        return Day(date, window, Outlook(forecast.wind, seen, *errors), fresh)

    def _learn(self, then: _Series, came: _Series, scale: LoadScale | None, date: pd.Timestamp) -> ErrorModel:
        """The model sees the training days and nothing else, not even how long the history goes on."""
        times = then.wind.index
        key = times.to_numpy().tobytes(), None if scale is None else scale.mw.tolist()
        if self._model is None or self._model[0] != key:
            # Days that are held out are gaps, and so is the day after the last.
            span = self.is_whole.index[self.is_whole.index <= times.max() + pd.Timedelta(days=1)]
            try:
                if times.empty:
                    raise InputError("No training day is in the history.")
                past = (series.at(span).joined(scale) for series in (then, came))
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The history has gaps")
                    self._model = key, ErrorModel(self.like, *past)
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
