"""Find the level at which a rule costs least on training days."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from .policies import Level

_START = Level(2.0, 1.0)  # some up reserve is always out of reach, behind a full line or a ramp
FARTHEST = 32


def tuned(mean_cost: Callable[[Level], float]) -> pd.DataFrame:
    """Double or halve the level in one direction while that saves, then in the other.

    Returns each level that was tried, with its cost and whether it is `chosen`.
    """
    costs, best = {_START: mean_cost(_START)}, _START
    for way in Level._fields:
        for factor in (2.0, 0.5):
            while 1 / FARTHEST <= (value := getattr(best, way) * factor) <= FARTHEST:
                if (level := best._replace(**{way: value})) in costs:
                    break
                costs[level] = mean_cost(level)
                if not costs[level] < costs[best] and np.isfinite(costs[best]):
                    break
                best = level
    best = min(costs, key=costs.__getitem__)
    rows = [(*level, cost, level == best) for level, cost in costs.items()]
    return pd.DataFrame(rows, columns=[*Level._fields, "cost", "chosen"])
