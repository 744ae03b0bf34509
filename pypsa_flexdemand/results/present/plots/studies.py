"""Pictures of studies: several results, many scenarios or many days."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import facts
from .canvas import COLOURS, INK, Chart, literal

if TYPE_CHECKING:
    from ...result import Result


def bars(chart: Chart, table: pd.DataFrame, title: str, unit: str) -> Axes:
    if table.empty:
        return chart.blank(title, f"{title}: there is nothing to show.")
    chart.bars(table.astype(float), unit)
    chart.ax.axvline(0, color=INK, linewidth=0.8)
    return chart.finish(title)


def daily(chart: Chart, table: pd.DataFrame, title: str, unit: str) -> Axes:
    """A marker for each day (rows) and series (columns). An infinite value has none."""
    if not np.isfinite(table.astype(float)).any(axis=None):
        return chart.blank(title, f"{title}: there is nothing to show.")
    at, size = np.arange(len(table)), 6 if len(table) <= 31 else 3
    for (name, values), colour, marker in zip(table.astype(float).items(), cycle(COLOURS), cycle("os^Dv")):
        style = {"marker": marker, "markersize": size, "color": colour, "linewidth": 0.6, "fillstyle": "none"}
        chart.key(chart.ax.plot(at, values.where(np.isfinite(values)).to_numpy(), **style)[0], name)  # type: ignore[arg-type]
    chart.ax.axhline(0, color=INK, linewidth=0.8)
    chart.ax.set_xlim(-0.5, len(table) - 0.5)
    chart.label_steps(at, table.index)
    chart.label_values(unit)
    return chart.finish(title)


def intervals(chart: Chart, tables: Mapping[str, pd.DataFrame], title: str, unit: str) -> Axes:
    """Each table has the same rows, with a `mean` and its interval from `low` to `high`."""
    rows = next(iter(tables.values())).index
    chart.height, at = 1.4 + 0.55 * len(rows), np.arange(len(rows))
    for k, (label, table) in enumerate(tables.items()):
        ends = table[["mean", "low", "high"]].astype(float).replace([np.inf, -np.inf], np.nan)
        level = at + 0.26 * (k - (len(tables) - 1) / 2)
        chart.ax.hlines(level, ends["low"], ends["high"], color=COLOURS[k], linewidth=2)
        chart.key(chart.ax.plot(ends["mean"].to_numpy(), level, "os"[k], color=COLOURS[k])[0], label)
    chart.ax.axvline(0, color=INK, linewidth=0.8)
    chart.ax.set_ylim(len(rows) - 0.5, -0.5)
    chart.label_rows(at, rows)
    chart.label_values(unit, "x")
    return chart.finish(title)


def worth_by_size(
    chart: Chart, tables: Mapping[str, pd.DataFrame], costs: pd.Series, sizes: pd.Series
) -> Axes:
    """Each table has a row for each option, with its worth and the ends of its interval."""
    is_sized = bool(sizes.notna().all() and sizes.is_unique)
    at = sizes.sort_values() if is_sized else pd.Series(np.arange(len(sizes), dtype=float), sizes.index)
    chart.height, line = 3.0, "-" if is_sized else ""
    for k, (label, table) in enumerate(tables.items()):
        (mean, low, high), x = (
            table.loc[at.index].to_numpy().T,
            at.to_numpy() + (k - 0.5) * 0.012 * (np.ptp(at) or 1),
        )
        chart.ax.vlines(x, low, high, color=COLOURS[k], linewidth=2, alpha=0.6)
        chart.key(chart.ax.plot(x, mean, "os"[k] + line, color=COLOURS[k])[0], label)
    (drawn,) = chart.ax.plot(
        at.to_numpy(), costs[at.index].to_numpy(), "_" + line * 2, color=INK, markersize=14
    )
    chart.key(drawn, "What it must earn")
    chart.ax.axhline(0, color=INK, linewidth=0.8)
    chart.ax.set_xticks(
        at,
        [
            literal(name, 16) + f"\n{size:,.6g}" * (is_sized and f"{size:g}" not in name)
            for name, size in at.items()
        ],
    )
    chart.ax.set_xlabel("Size" if is_sized else "Option")
    chart.ax.margins(x=0.1)
    chart.label_values("A year")
    return chart.finish(f"Worth {'against size' if is_sized else 'of each option'}, with 95% intervals")


def exceedance(chart: Chart, outcomes: Mapping[str, tuple[pd.Series, pd.Series]], unit: str) -> Axes:
    """Each outcome is costs with their probabilities. Infinite ones keep its curve from reaching zero."""
    for (label, (costs, weights)), colour in zip(outcomes.items(), COLOURS, strict=False):
        if len(finite := costs[np.isfinite(costs)].sort_values()):
            above = 100 * (1 - np.cumsum([0, *weights[finite.index]]))
            (line,) = chart.ax.step([finite.iloc[0], *finite], above, where="post", color=colour)
            chart.key(line, label)
    chart.ax.set_ylim(-2, 102)
    chart.label_values("Chance, %")
    chart.label_values(unit, "x")
    return chart.finish("The chance that a scenario costs more")


def reserves(chart: Chart, results: Mapping[str, Result]) -> Axes:
    for (name, result), colour, dashes in zip(results.items(), COLOURS, ("-", "--"), strict=False):
        held, edges = facts.reserve(result), np.cumsum([0, *result.weightings["hours"]])
        for mw, label in ((held["up"], name), (-held["down"], None)):
            steps = chart.ax.stairs(mw, edges, baseline=None, color=colour, linestyle=dashes, linewidth=1.6)
            chart.key(steps, label)
    chart.ax.axhline(0, color=INK, linewidth=0.6)
    chart.ax.set_xlabel("Hours from the start")
    chart.label_values("MW (down below zero)")
    return chart.finish("Reserve held")
