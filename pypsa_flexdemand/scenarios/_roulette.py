"""The paper's roulette wheel."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..errors import InputError, listed
from ..market.values import number, on_snapshots
from ._tables import Scenarios, checked_forecast, dealt, drawn, generator, per_unit, whole

_REACH = 3.5  # standard deviations, so that each of seven levels is one wide


def roulette_wheel(
    forecast: pd.DataFrame | pd.Series,
    count: int,
    *,
    sigma: float | pd.Series | pd.DataFrame = 0.1,
    levels: int = 7,
    weights: Literal["equal", "likelihood"] = "equal",
    seed: int = 0,
) -> Scenarios:
    """Draw a discretised normal forecast error for each snapshot and farm, each on its own.

    Args:
        forecast: Per unit, with the snapshots as rows and a column for each farm.
        count: How many scenarios.
        sigma: The error's standard deviation, per unit of capacity: a number, a Series by farm, or a table
            like the forecast. `0.1 * forecast` is a tenth of the forecast.
        levels: The odd number of equal intervals that the error from -3.5 to 3.5 sigma is cut into.
        weights: "equal", or "likelihood" for probabilities in proportion to the product of those of a
            scenario's levels. Likely levels are also drawn more often, so this narrows the distribution.
        seed: The same seed gives the same scenarios.
    """
    if isinstance(forecast, pd.Series) and isinstance(sigma, pd.Series) and forecast.name not in sigma.index:
        sigma = sigma.to_frame(forecast.name)
    forecast, count, levels = checked_forecast(forecast), whole(count, "count"), whole(levels, "levels", 3)
    if levels % 2 == 0:
        raise InputError(f"levels is {levels}. Give an odd number, so that one level is the forecast itself.")
    if weights not in ("equal", "likelihood"):
        raise InputError(f"weights is {weights!r}. Give 'equal' or 'likelihood'.")
    edges = np.linspace(-_REACH, _REACH, levels + 1)
    chances = np.diff(ndtr(edges)) / (ndtr(_REACH) - ndtr(-_REACH))
    spins = dealt(generator(seed).choice(levels, (count, *forecast.shape), p=chances), forecast)
    values = forecast.to_numpy() + (spins - levels // 2) * (edges[1] - edges[0]) * _spread(sigma, forecast)
    if weights == "equal":
        return drawn(values, forecast)
    logs = np.log(chances)[spins].sum(axis=(1, 2))
    return drawn(values, forecast, np.exp((logs - logs.max()).clip(min=-600)))  # none may round to 0


def _spread(sigma: Any, forecast: pd.DataFrame) -> np.ndarray:
    if isinstance(sigma, pd.Series):
        table = pd.DataFrame([sigma] * len(forecast), forecast.index)
    elif isinstance(sigma, pd.DataFrame):
        table = on_snapshots(sigma, forecast.index, "sigma")
    elif number(sigma, "sigma", least=0) > 1:
        raise InputError(f"sigma is {sigma:g}, but it is per unit of capacity. For 10%, give 0.1.")
    else:
        return np.full(forecast.shape, sigma)
    if len(missing := forecast.columns.difference(table.columns)):
        raise InputError(f"sigma has no value for {listed(missing)}. Give one for each farm.")
    return per_unit(table[forecast.columns], "sigma").to_numpy()
