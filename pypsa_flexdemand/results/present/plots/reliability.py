"""Pictures of how often load is shed."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .canvas import BLUE, Chart


def by_hour_and_zone(chart: Chart, chances: pd.DataFrame) -> Axes:
    """`chances` has the snapshots as rows and the zones as columns."""
    title = "The chance of shedding, by hour and zone"
    if not chances.any(axis=None):
        return chart.blank(title, "No load is shed in any of these scenarios.")
    chart.height = min(1.8 + 0.35 * chances.shape[1], 9)
    cells = chart.ax.imshow(100 * chances.T, cmap="Oranges", vmin=0, aspect="auto", interpolation="none")
    chart.ax.figure.colorbar(cells, ax=chart.ax, label="Chance, %", aspect=10)
    chart.label_steps(np.arange(len(chances)), chances.index)
    chart.label_rows(np.arange(chances.shape[1]), chances.columns)
    return chart.finish(title)


def trade_off(chart: Chart, table: pd.DataFrame) -> Axes:
    """A row for each target, with the `reliability` reached, its interval, and the `cost`."""
    title, table = "Cost against reliability", table[np.isfinite(table["cost"])]
    if table.empty:
        return chart.blank(title, "No plan has a feasible dispatch in all scenarios, so there is no cost.")
    chart.ax.hlines(
        table["cost"], 100 * table["low"], 100 * table["high"], color=BLUE, linewidth=1, alpha=0.5
    )
    chart.ax.plot(100 * table["reliability"].to_numpy(), table["cost"].to_numpy(), "o-", color=BLUE)
    chart.label_values("Expected cost, with lost load")
    chart.label_values("Hours without shedding, %, with 95% intervals", "x")
    return chart.finish(title)
