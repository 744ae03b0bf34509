"""Fast forward selection (Heitsch and Römisch, 2003), without a matrix of all distances."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..market.values import flag, number
from ._tables import Scenarios, per_unit, whole

_BLOCK = 1_000_000  # distances held at once


def reduce(
    scenarios: Scenarios | pd.DataFrame,
    count: int,
    *,
    keep_extremes: bool = False,
    capacities: Mapping[str, float] | pd.Series | None = None,
) -> Scenarios:
    """Keep the scenarios that best stand for all, and give each the probability of those nearest to it.

    Each step adds the scenario that most lowers the expected Euclidean distance to the nearest one kept.
    Those kept keep their names and order.

    Args:
        scenarios: The scenarios, or a table with columns (scenario, name) of equally likely ones.
        count: How many to keep. If there are no more than that, all are kept.
        keep_extremes: Whether to start with the two that have the least and the most energy. They size the
            reserve, and the selection by itself favours the middle.
        capacities: Each farm's MW, so that a large farm counts for more. By default all count alike.
    """
    table, probabilities = checked_scenarios(scenarios)
    count, names, weights = whole(count, "count"), probabilities.index, probabilities.to_numpy()
    if flag(keep_extremes, "keep_extremes") and count < 2:
        raise InputError("keep_extremes keeps two scenarios. Give a count of at least 2.")
    sizes = farm_sizes(capacities, table.columns.unique(1))
    points = table.to_numpy().reshape(len(table), len(names), -1).swapaxes(0, 1) * sizes
    points = points.reshape(len(names), -1)
    if count >= len(names):
        return Scenarios(table, probabilities)
    energy = points.sum(axis=1)
    extremes = list(dict.fromkeys([int(energy.argmin()), int(energy.argmax())])) if keep_extremes else []
    nearest = _select(points - weights @ points, weights, count, extremes)
    shares = probabilities.groupby(nearest).sum()
    kept = names[shares.index]
    table = table.loc[:, table.columns.get_level_values(0).isin(kept)]
    return Scenarios(table.set_axis(table.columns.remove_unused_levels(), axis=1), shares.set_axis(kept))


def _select(points: np.ndarray, weights: np.ndarray, count: int, first: list[int]) -> np.ndarray:
    """For each point, the nearest of those selected."""
    reach = np.linalg.norm(points, axis=1).max()
    distance, nearest = np.full(len(points), 3 * reach + 1e-12), np.zeros(len(points), dtype=int)
    # What the expected distance would be with each point added. A selection changes it only through the
    # points that come nearer, and those get fewer with every step.
    left = np.sum([weights[rows] @ block for rows, block in _distances(points, np.arange(len(points)))], 0)
    selected: list[int] = []
    while len(selected) < count:
        left[selected] = np.inf
        # Ties are common, and rounding must not decide them.
        best = (
            first[len(selected)]
            if first[len(selected) :]
            else int((left <= left.min() + 1e-7 * reach).argmax())
        )
        selected.append(best)
        new = np.linalg.norm(points - points[best], axis=1)
        nearer = np.flatnonzero(new < distance - 1e-12 * reach)
        for rows, block in _distances(points, nearer):
            left -= weights[rows] @ (block.clip(new[rows, None], distance[rows, None]) - new[rows, None])
        distance[nearer], nearest[nearer] = new[nearer], best
    nearest[selected] = selected  # one that repeats another keeps its own probability
    return nearest


def _distances(points: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """From some points to all, a block of rows at a time."""
    squares, size = (points**2).sum(axis=1), max(_BLOCK // len(points), 1)
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        yield part, np.sqrt((squares[part, None] + squares - 2 * points[part] @ points.T).clip(min=0))


def checked_scenarios(scenarios: Scenarios | pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The table with the farms in the same order in each scenario, and the probabilities in its order."""
    if isinstance(scenarios, Scenarios) and not (scenarios.load is None and scenarios.outages is None):
        raise InputError(
            "Only scenarios of wind can be reduced or put in bands, and these have load or outages too. "
            "Clear them all, or draw fewer."
        )
    given = scenarios.probabilities if isinstance(scenarios, Scenarios) else None
    table = scenarios.p_max_pu if isinstance(scenarios, Scenarios) else scenarios
    if not isinstance(table, pd.DataFrame) or table.columns.nlevels != 2:
        raise InputError("Give Scenarios, or a table with two levels of columns, (scenario, generator).")
    table = per_unit(table, "The scenarios")
    names, farms = table.columns.unique(0).rename("scenario"), table.columns.unique(1)
    columns = pd.MultiIndex.from_product([names, farms], names=["scenario", "name"])
    for scenario, farm in columns.difference(table.columns):
        raise InputError(f"Scenario {scenario!r} lacks {farm!r}. Give every farm in every scenario.")
    weights = (
        pd.Series(1 / len(names), names) if given is None else pd.Series(given, dtype=float).reindex(names)
    )
    for scenario in names[~(weights > 0)]:
        raise InputError(f"Scenario {scenario!r} needs a positive probability. Give it one, or drop it.")
    if abs(weights.sum() - 1) > 1e-5:
        raise InputError(f"The scenarios' probabilities sum to {weights.sum():.8g}, not 1. Scale them to 1.")
    return table.reindex(columns=columns), (weights / weights.sum()).rename("probability")


def farm_sizes(capacities: Mapping[str, float] | pd.Series | None, farms: pd.Index) -> np.ndarray:
    if capacities is None:
        return np.ones(len(farms))
    if len(missing := farms.difference(list(capacities.keys()))):
        raise InputError(f"capacities has no value for {listed(missing)}. Give one for each farm.")
    return np.array([number(capacities[farm], f"The capacity of {farm!r}", least=0) for farm in farms])
