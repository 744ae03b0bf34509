"""Scenarios that err as past forecasts did: errors at the forecast's level, joined by a Gaussian copula."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..errors import InputError, suggestion, warn
from ._tables import Scenarios, checked_forecast, dealt, drawn, generator, per_unit, whole

_FEWEST = 100  # usable times of each farm
_FEWEST_PAIRS = 20  # behind one correlation
_MOST_TIMES = 5_000_000
_MOST_VALUES = 10_000  # in one scenario; their correlations are a dense matrix


def from_history(
    forecast: pd.DataFrame | pd.Series,
    count: int,
    *,
    past_forecast: pd.DataFrame | pd.Series,
    past_actual: pd.DataFrame | pd.Series,
    seed: int = 0,
) -> Scenarios:
    """Draw equally likely scenarios that stray from the forecast as actual output has from past forecasts.

    Each error follows the farm's past errors at forecasts of about that level, bias included. Errors keep
    their correlation over time and between farms. Times that either history lacks are left out, with a
    warning that says how many.

    Args:
        forecast: Per unit, with evenly spaced snapshots as rows and a column for each farm.
        count: How many scenarios.
        past_forecast: Earlier forecasts for these farms, per unit, with times or whole numbers as rows. A
            gap is NaN or a missing row. Steps shorter than the forecast's are averaged.
        past_actual: The output that was then available, in the same form.
        seed: The same seed gives the same scenarios.
    """
    forecast, count, random = checked_forecast(forecast), whole(count, "count"), generator(seed)
    if forecast.size > _MOST_VALUES:
        raise InputError(
            f"The forecast has {forecast.size:,} values, and the limit is {_MOST_VALUES:,}. Make scenarios "
            "for fewer snapshots at a time, or join neighbouring farms."
        )
    levels, errors = _history(forecast, past_forecast, past_actual)
    for message in _gaps(errors):
        warn(message)
    scores = np.column_stack([_normal_scores(levels[farm], errors[farm]) for farm in forecast])
    root = _square_root(_correlation(scores, len(forecast)))
    noise = dealt(random.standard_normal((count, *forecast.shape)), forecast)
    ranks = ndtr(noise.reshape(count, -1) @ root).reshape(noise.shape)
    values = np.empty_like(ranks)
    for f, farm in enumerate(forecast):
        past = pd.Series(errors[farm].to_numpy(), levels[farm]).dropna().sort_index(kind="stable")
        for t, level in enumerate(forecast[farm]):
            values[:, t, f] = level + np.quantile(_errors_near(past, level), ranks[:, t, f])
    return drawn(values, forecast)


def _neighbours(known: int) -> int:
    """How many past errors stand for one level: more in a longer history, but a smaller share of it."""
    return max(round(known ** (2 / 3)), 30)


def _errors_near(past: pd.Series, level: float) -> np.ndarray:
    """The errors of the past forecasts next to a level. Equal forecasts count all or not at all."""
    size, levels = _neighbours(len(past)), past.index.to_numpy()
    middle = (levels.searchsorted(level, "left") + levels.searchsorted(level, "right")) // 2
    first = np.clip(middle - size // 2, 0, len(past) - size)
    return past.loc[levels[first] : levels[first + size - 1]].to_numpy()


def _normal_scores(levels: pd.Series, errors: pd.Series) -> np.ndarray:
    """Each error's rank among those at a like level, as a standard normal value; NaN in the gaps."""
    known = errors.count()
    place = (levels.where(errors.notna()).rank() - 1) / known
    like = errors.groupby(np.floor(place * (known // _neighbours(known))))
    scores = ndtri(((like.rank() - 0.5) / like.transform("count")).to_numpy(float))
    return scores / (np.nanstd(scores) or 1)  # ties shrink the spread


def _correlation(scores: np.ndarray, periods: int) -> np.ndarray:
    """Between all (snapshot, farm), from the pairs of times that lie as far apart and are both known."""
    known, filled, farms = 1.0 * ~np.isnan(scores), np.nan_to_num(scores), scores.shape[1]
    matrix = np.zeros((periods, farms, periods, farms))
    for lag in range(periods):
        end = max(len(scores) - lag, 0)
        pairs = known[:end].T @ known[lag:]
        if pairs.min() < _FEWEST_PAIRS:
            raise InputError(
                f"The history has only {pairs.min():.0f} pairs of known values that lie {lag} steps apart, "
                f"and {_FEWEST_PAIRS} are needed. Give longer stretches in which all farms are known."
            )
        block, t = filled[:end].T @ filled[lag:] / pairs, np.arange(periods - lag)
        matrix[t, :, t + lag], matrix[t + lag, :, t] = block, block.T
    square = matrix.reshape(periods * farms, -1)
    np.fill_diagonal(square, 1)
    return square


def _square_root(correlation: np.ndarray) -> np.ndarray:
    """Gaps can make the estimate indefinite. The symmetric root is unique, so a seed means one thing."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values.clip(min=0)) @ vectors.T
    return root / np.linalg.norm(root, axis=0)


def _history(forecast: pd.DataFrame, *given: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The past forecasts and their errors, at every step from the first to the last; NaN in the gaps."""
    names = ("past_forecast", "past_actual")
    tables = [_past(table, what, forecast.columns) for table, what in zip(given, names, strict=True)]
    if len({(isinstance(t.index, pd.DatetimeIndex), getattr(t.index, "tz", None)) for t in tables}) > 1:
        raise InputError(
            "Only one of past_forecast and past_actual has times, or a time zone. Label their rows alike."
        )
    origin, step = tables[0].index[0], _step(tables[0].index)
    if isinstance(forecast.index, pd.DatetimeIndex) and len(forecast) > 1:
        steps = forecast.index[1:] - forecast.index[:-1]
        if steps.nunique() > 1 or not forecast.index.is_monotonic_increasing:
            raise InputError("The forecast's snapshots must be in order and evenly spaced. Resample it.")
        if isinstance(origin, pd.Timestamp):
            step = steps[0]
            origin = origin.floor(step) if _step(tables[0].index) < step else origin
    levels, actual = (_in_steps(t, what, origin, step) for t, what in zip(tables, names, strict=True))
    first, last = max(levels.index[0], actual.index[0]), min(levels.index[-1], actual.index[-1])
    if last - first > _MOST_TIMES:
        raise InputError(f"The history spans more than {_MOST_TIMES:,} steps. Look for a mistyped time.")
    levels = levels.reindex(range(first, last + 1))
    errors = actual.reindex(levels.index) - levels
    for farm, known in errors.count().items():
        if known < _FEWEST:
            raise InputError(
                f"The history has both a forecast and the actual output of {farm!r} at {known} times, and "
                f"{_FEWEST} are needed. Give a longer one, with the same times in both tables."
            )
    times = pd.Index(origin + levels.index * step)
    return levels.set_axis(times), errors.set_axis(times)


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


def _step(times: pd.Index) -> Any:
    """The most common distance between rows, or 1 where they are numbered."""
    return (times[1:] - times[:-1]).to_series().mode()[0] if isinstance(times, pd.DatetimeIndex) else 1


def _in_steps(table: pd.DataFrame, what: str, origin: Any, step: Any) -> pd.DataFrame:
    """The mean within each step, by its number. A step that is known only in part is a gap."""
    own = _step(table.index)
    parts, rest = divmod(step, own)
    if rest:
        raise InputError(f"{what} has steps of {own}, which do not make up steps of {step}. Resample it.")
    steps = table.groupby(np.asarray((table.index - origin) // step))
    return steps.mean().where(steps.count() >= parts)


def _gaps(errors: pd.DataFrame) -> list[str]:
    missing = errors.isna()
    counts = [f"{count:,} for {farm!r}" for farm, count in missing.sum().items() if count]
    if not counts:
        return []
    return [
        f"The history has gaps, which are left out. Of its {len(errors):,} times, a forecast or the actual "
        f"output is missing at {', '.join(counts)}; the first is {missing.any(axis=1).idxmax()}."
    ]
