"""A history of forecasts and actual output, checked and brought to the forecast's time step."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion, warn
from ._tables import per_unit

_FEWEST = 100  # usable times of each farm
_MOST_TIMES = 5_000_000


def aligned_history(
    forecast: pd.DataFrame,
    past_forecast: Any,
    past_actual: Any,
    names: tuple[str, str] = ("past_forecast", "past_actual"),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Past forecasts and actual output, at every step from the first to the last; NaN where either lacks."""
    given = past_forecast, past_actual
    tables = [_past(table, what, forecast.columns) for table, what in zip(given, names, strict=True)]
    if len({(isinstance(t.index, pd.DatetimeIndex), getattr(t.index, "tz", None)) for t in tables}) > 1:
        raise InputError(
            "Only one of past_forecast and past_actual has times, or a time zone. Label their rows alike."
        )
    origin, step = tables[0].index[0], usual_step(tables[0].index)
    if isinstance(forecast.index, pd.DatetimeIndex) and len(forecast) > 1:
        steps = forecast.index[1:] - forecast.index[:-1]
        if steps.nunique() > 1 or not forecast.index.is_monotonic_increasing:
            raise InputError("The forecast's snapshots must be in order and evenly spaced. Resample it.")
        if isinstance(origin, pd.Timestamp):
            step = steps[0]
            if usual_step(tables[0].index) < step:  # average over the forecast's own steps
                origin -= pd.Timedelta((origin.value - forecast.index[0].value) % step.value)
    levels, actual = (_in_steps(t, what, origin, step) for t, what in zip(tables, names, strict=True))
    first, last = max(levels.index[0], actual.index[0]), min(levels.index[-1], actual.index[-1])
    if last - first > _MOST_TIMES:
        raise InputError(f"The history spans more than {_MOST_TIMES:,} steps. Look for a mistyped time.")
    levels = levels.reindex(range(first, last + 1))
    actual = actual.reindex(levels.index).where(levels.notna())
    for farm, known in actual.count().items():
        if known < _FEWEST:
            raise InputError(
                f"The history has both a forecast and the actual output of {farm!r} at {known} times, and "
                f"{_FEWEST} are needed. Give a longer one, with the same times in both tables."
            )
    times = pd.Index(origin + levels.index * step)
    return levels.where(actual.notna()).set_axis(times), actual.set_axis(times)


def _past(given: Any, what: str, farms: pd.Index) -> pd.DataFrame:
    if isinstance(given, pd.Series) and len(farms) == 1:
        given = given.rename(farms[0])
    if isinstance(given, pd.DataFrame):
        for farm in farms.difference(given.columns):
            raise InputError(f"{what} has no column {farm!r}. {suggestion(farm, given.columns)}")
        given = given[farms]
    table = per_unit(given, what, gaps=True)
    has_times = isinstance(table.index, pd.DatetimeIndex)
    if not (has_times or pd.api.types.is_integer_dtype(table.index)) or table.index.hasnans or len(table) < 2:
        raise InputError(f"{what} needs many rows, each labelled with a time or a whole number.")
    return (table.tz_convert("UTC") if has_times and table.index.tz else table).sort_index()


def usual_step(times: pd.Index) -> Any:
    """The most common distance between rows, or 1 where they are numbered."""
    return (times[1:] - times[:-1]).to_series().mode()[0] if isinstance(times, pd.DatetimeIndex) else 1


def _in_steps(table: pd.DataFrame, what: str, origin: Any, step: Any) -> pd.DataFrame:
    """The mean within each step, by its number. A step that is known only in part is a gap."""
    own = usual_step(table.index)
    parts, rest = divmod(step, own)
    if rest:
        raise InputError(f"{what} has steps of {own}, which do not make up steps of {step}. Resample it.")
    steps = table.groupby(np.asarray((table.index - origin) // step))
    return steps.mean().where(steps.count() >= parts)


def warn_of_gaps(actual: pd.DataFrame) -> None:
    missing = actual.isna()
    counts = [f"{count:,} for {farm!r}" for farm, count in missing.sum().items() if count]
    if counts:
        more = f" and some for {len(counts) - 6:,} more farms" if counts[6:] else ""
        warn(
            f"The history has gaps, which are left out. Of its {len(actual):,} times, a forecast or the "
            f"actual output is missing at {', '.join(counts[:6])}{more}; the first is "
            f"{missing.any(axis=1).idxmax()}."
        )
