"""Reduce many scenarios to a few bands of similar wind, snapshot by snapshot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import InputError
from ..market.values import number
from ._reduction import checked_scenarios, farm_sizes
from ._tables import Scenarios, drawn


def bands(
    scenarios: Scenarios | pd.DataFrame,
    cuts: Sequence[float] = (0.002, 0.005, 0.01, 0.02, 0.05, 0.15, 0.5),
    *,
    capacities: Mapping[str, float] | pd.Series | None = None,
) -> Scenarios:
    """Sort the scenarios by their total wind in each snapshot, and make each band of them a scenario.

    Unlike `reduce`, this keeps the tails of every snapshot, which size the reserve. It is for `n.optimize`
    and other solvers: `clear` takes all the scenarios as they are. A band is not a day that could happen.
    It has no swings from hour to hour, and evens out farms that differ while their total does not.

    Args:
        scenarios: The scenarios, or a table with columns (scenario, name) of equally likely ones.
        cuts: The shares of probability at which bands part, counted from each end.
        capacities: Each farm's MW, so that a large farm counts for more. By default all count alike.
    """
    table, probabilities = checked_scenarios(scenarios)
    shares = np.array([number(cut, "A cut") for cut in (cuts if pd.api.types.is_list_like(cuts) else [cuts])])
    for cut in shares[(shares <= 0) | (shares > 0.5)]:
        raise InputError(f"A cut is {cut:g}. Give shares of probability above 0 and up to 0.5, such as 0.01.")
    farms, edges = table.columns.unique(1), np.unique(np.concatenate([[0, 1], shares, 1 - shares]))
    means = []
    for wind in table.to_numpy().reshape(len(table), len(probabilities), -1):
        order = np.argsort(wind @ farm_sizes(capacities, farms), kind="stable")
        weight = probabilities.to_numpy()[order]
        # A scenario that lies on a cut gives each band its share.
        below, energy = (
            np.cumsum(np.insert(x, 0, 0, axis=0), axis=0) for x in (weight, weight[:, None] * wind[order])
        )
        means.append([np.diff(np.interp(edges, below, own)) / np.diff(edges) for own in energy.T])
    return drawn(
        np.transpose(means, (2, 0, 1)), pd.DataFrame(index=table.index, columns=farms), np.diff(edges)
    )
