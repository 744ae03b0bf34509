"""Choose the days that stand for a year, and work out a yearly mean from them.

Days are put into groups of like days, and two are drawn by lot from each. A day that is chosen as its group's
most typical, as clustering does, gives no interval, and misses the extremes that flexibility lives on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

DAYS_A_YEAR = 365


def chosen_days(features: pd.DataFrame, count: int, seed: int) -> pd.DataFrame:
    """Each chosen day's `group` and `weight` in days a year. The first of the `features` is the wind."""
    groups = [features.index] if count >= len(features) else _groups(features, count // 2)
    taken = np.minimum([len(group) for group in groups], count if len(groups) == 1 else 2)
    while taken.sum() < min(count, len(features)):
        taken[np.argmax([len(group) / k for group, k in zip(groups, taken, strict=True)])] += 1
    # One lot for each day, so that a larger sample keeps most days of a smaller one.
    lots = pd.Series(np.random.default_rng(seed).random(len(features)), features.index)
    rows = {
        date: (k, DAYS_A_YEAR * len(group) / len(features) / size, size / len(group))
        for k, (group, size) in enumerate(zip(groups, taken, strict=True), 1)
        for date in lots[group].nsmallest(size).index
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["group", "weight", "share_of_group"])
    return table.sort_index().rename_axis("day")


def _groups(features: pd.DataFrame, count: int) -> list[pd.Index]:
    """Calm, middling and windy days first. Then the largest group is halved, by what varies most in it."""
    scaled = ((features - features.mean()) / (features.std() + 1e-9 * features.abs().max())).fillna(0)

    def parted(days: pd.Index, feature: pd.Series, parts: int) -> list[pd.Index]:
        order = feature[days].sort_values(kind="stable").index
        return [order[part] for part in np.array_split(np.arange(len(order)), parts)]

    groups = parted(features.index, features.iloc[:, 0], min(count, 3))
    while len(groups) < count and len(groups[k := int(np.argmax([*map(len, groups)]))]) >= 4:
        groups[k : k + 1] = parted(groups[k], scaled[scaled.loc[groups[k]].var().idxmax()], 2)
    return groups


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float


def yearly(days: pd.DataFrame, values: np.ndarray, confidence: float = 0.95) -> Estimate:
    """The sum over a year, from values over (chosen day, draw), with an interval for both choices.

    The variance is that of stratified sampling in two stages, and its degrees of freedom are Satterthwaite's
    (Cochran, Sampling Techniques, 1977, sections 10.9 and 5.4).
    """
    means, noise, count = values.mean(axis=1), values.var(axis=1, ddof=1) / values.shape[1], values.shape[1]
    parts = []
    for at in days.groupby("group").indices.values():
        weight, share = days[["weight", "share_of_group"]].iloc[at[0]]
        if share < 1:  # the spread between days has the noise of their draws in it
            parts.append((weight**2 * len(at) * (1 - share) * means[at].var(ddof=1), len(at) - 1))
        parts.append((weight**2 * share * noise[at].sum(), len(at) * (count - 1)))
    (variance, freedom), total = np.transpose(parts), float(days["weight"].to_numpy() @ means)
    if not variance.any():
        return Estimate(total, total, total)
    freedom = variance.sum() ** 2 / (variance**2 / freedom).sum()
    half = float(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance.sum()))
    return Estimate(total, total - half, total + half)
