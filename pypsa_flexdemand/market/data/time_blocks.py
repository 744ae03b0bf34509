"""The blocks of hours for which reserve is bought, and the snapshots that a held call lasts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..network import read_meta

if TYPE_CHECKING:
    from .market import Market

LOOKS_AHEAD = "looks_ahead"  # in `n.meta`: the snapshots run past the day, so their count says nothing of it
_SECOND = 1 / 3600


def time_blocks(market: Market, block_hours: float) -> np.ndarray:
    """The number of each snapshot's block, from 0.

    Blocks start at the network's first snapshot, and anew every 24 hours. A network of 23 or 25 hours is a
    day on which the clocks change, so the block that holds its third hour is shorter or longer.
    """
    n, hours = market.n, market.n.snapshot_weightings["stores"].to_numpy(float)
    if isinstance(n.snapshots, pd.DatetimeIndex):
        clock = np.asarray((n.snapshots - n.snapshots[0]) / pd.Timedelta(hours=1)) + _SECOND
    else:
        clock = hours.cumsum() - hours + 10 * _SECOND  # people type a third of an hour as 0.3333
    length = round(clock[-1] + hours[-1], 1)
    if length in (23, 25) and block_hours > 1 and not read_meta(n).get(LOOKS_AHEAD):
        clock = np.where(clock > (2 if length == 23 else 3), clock + 24 - length, clock)
    day, time = np.divmod(clock[market.positions], 24 if block_hours <= 24 else np.inf)
    starts = (np.diff(day) != 0) | (np.diff(time // block_hours) != 0)
    return np.concatenate([[0], starts.cumsum()])


def block_means(market: Market, block_hours: float | None, values: np.ndarray) -> np.ndarray:
    """Values with the snapshots as their first axis, each replaced by the mean of its block."""
    if block_hours is None:
        return values
    blocks, weight, means = time_blocks(market, block_hours), market.weight.values, values.copy()
    for inside in (blocks == block for block in range(blocks[-1] + 1)):
        means[inside] = np.average(values[inside], 0, weight[inside] if weight[inside].any() else None)
    return means


def later_snapshots(market: Market, hold_hours: float | None) -> np.ndarray:
    """For a call in each snapshot, how many more it lasts."""
    ends = market.hours.values.cumsum()
    last = ends.searchsorted(ends - market.hours.values + (hold_hours or 0) - 10 * _SECOND)
    return (last.clip(max=len(ends) - 1) - np.arange(len(ends))).clip(min=0)
