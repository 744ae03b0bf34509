"""Confidence intervals for means over draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ...errors import InputError
from ...market.values import number


def mean_interval(
    values: np.ndarray, weights: np.ndarray, confidence: float, draws: Sequence[np.ndarray] = ()
) -> tuple[float, float, float]:
    """The weighted mean and its Student interval.

    `draws` numbers the draw behind each value, for each of the samples that are crossed. The variance is
    then the multiway cluster one of Cameron, Gelbach and Miller (2011).
    """
    mean, draws = float(weights @ values), draws or [np.arange(len(values))]
    fewest = min(effective_count(np.bincount(k, weights)) for k in draws)
    if not np.isfinite(mean) or fewest < 1 + 1e-9:
        return mean, np.nan, np.nan

    def variance(draw: np.ndarray) -> float:
        count = effective_count(np.bincount(draw, weights))
        return (np.bincount(draw, weights * (values - mean)) ** 2).sum() * count / (count - 1)

    each = [variance(draw) for draw in draws]
    cell = np.unique(draws, axis=1, return_inverse=True)[1].ravel()
    total = max(sum(each) - (len(each) - 1) * variance(cell), *each)
    half = float(stdtrit(fewest - 1, (1 + confidence) / 2) * np.sqrt(total))
    return mean, mean - half, mean + half


def effective_count(weights: np.ndarray) -> float:
    """Kish's number of equally likely draws that are worth as much."""
    return float(1 / (weights @ weights))


def share_interval(share: Any, draws: float, confidence: float) -> tuple[Any, Any, Any]:
    """Wilson's interval, which does not shrink to nothing when no scenario sheds. It takes arrays too."""
    pull = stdtrit(np.inf, (1 + confidence) / 2) ** 2 / draws
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * np.maximum(share * (1 - share), 0) + pull**2 / 4) / (1 + pull)
    return share, np.maximum(centre - half, 0), np.minimum(centre + half, 1)


def share_of_hours_interval(
    shares: np.ndarray, weights: np.ndarray, draws: float, confidence: float
) -> tuple[float, float, float]:
    """For the mean of each draw's share of hours, in which the hours of a day do not fail independently.

    It is Wilson's interval on the count of independent hours that would vary as much (Korn and Graubard,
    1998). That count allows for one more draw that fails all day, since so rare a day may not be drawn.
    """
    mean = float(np.clip(weights @ shares, 0, 1))
    count = draws * (draws * mean * (1 - mean) + 1) / (draws * weights @ (shares - mean) ** 2 + 1)
    _, low, high = share_interval(mean, count, confidence)
    return mean, float(low), float(high)


def checked_share(value: float, what: str) -> float:
    if not 0 <= number(value, what) < 1:
        raise InputError(f"{what} is {value:g}. Give a share from 0 to under 1, such as 0.95.")
    return float(value)
