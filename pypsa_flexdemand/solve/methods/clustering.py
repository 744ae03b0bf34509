"""Which scenarios share a band in each snapshot. Any choice gives a true bound; a good one, a tight one."""

from __future__ import annotations

import numpy as np

_SMOOTHING = 0.3  # weight of plain distance, in units of the spread of prices over that of the surplus


def bands_by_rank(surplus: np.ndarray) -> np.ndarray:
    """Three bands: the extremes of total wind, which size the reserve, and all between.

    `surplus` is wind less load over (scenario, snapshot, bus), and bands are over (scenario, snapshot).
    """
    rank = surplus.sum(axis=-1).argsort(axis=0, kind="stable").argsort(axis=0, kind="stable")
    return (rank > 0).astype(int) + (rank == len(rank) - 1)


def bands_by_price(
    surplus: np.ndarray, prices: np.ndarray, probability: np.ndarray, count: float
) -> np.ndarray:
    """`count` bands for each snapshot on average, merged so as to hide the least cost.

    A snapshot's cost is convex in the surplus, and the prices are its slope. So taking the mean of two
    bands hides about their difference in price times their difference in surplus.
    """
    scenarios, snapshots, _ = surplus.shape
    varying = (surplus != surplus[0]).any(axis=(0, 1))
    merges = [_merges(surplus[:, t, varying], prices[:, t, varying], probability) for t in range(snapshots)]
    losses = np.maximum.accumulate([[loss for loss, _ in own] for own in merges], axis=1)
    cheapest = np.argsort(losses, axis=None, kind="stable")[: max(round((scenarios - count) * snapshots), 0)]
    done = np.bincount(cheapest // (scenarios - 1), minlength=snapshots)
    alone = np.arange(scenarios)
    return np.column_stack([own[k - 1][1] if k else alone for own, k in zip(merges, done, strict=True)])


def _merges(
    surplus: np.ndarray, prices: np.ndarray, probability: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """Merge the cheapest pair until one band is left: each merge's loss, and the bands after it."""
    surplus, prices, weight = surplus.copy(), prices.copy(), probability.copy()
    band, alive = np.arange(len(weight)), np.ones(len(weight), dtype=bool)
    # Prices are only those of one commitment, so scenarios that lie far apart never merge for nothing.
    curvature = _SMOOTHING * prices.std() / (surplus.std(axis=0).sum() or 1) + 1e-9

    def losses(k: int) -> np.ndarray:
        apart = surplus - surplus[k]
        hidden = abs(((prices - prices[k]) * apart).sum(axis=1)) + curvature * (apart**2).sum(axis=1)
        others = alive & (np.arange(len(weight)) != k)
        return np.where(others, hidden * weight * weight[k] / (weight + weight[k]), np.inf)

    table, merges = np.array([losses(k) for k in range(len(weight))]), []
    for _ in range(len(weight) - 1):
        kept, gone = np.unravel_index(table.argmin(), table.shape)
        band = np.where(band == gone, kept, band)
        merges.append((float(table[kept, gone]), band))
        share = weight[gone] / (weight[kept] + weight[gone])
        for means in (surplus, prices):
            means[kept] += share * (means[gone] - means[kept])
        weight[kept] += weight[gone]
        alive[gone] = False
        table[gone] = table[:, gone] = np.inf
        table[kept] = table[:, kept] = losses(int(kept))
    return merges
