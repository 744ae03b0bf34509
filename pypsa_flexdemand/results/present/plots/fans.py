"""Scenarios as a fan around the day-ahead schedule: wind, and stored energy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ....market.kinds import WIND
from ... import totals
from ..summary import counted
from .canvas import BLUE, COLOURS, SKY, Canvas, chosen

if TYPE_CHECKING:
    from ...result import Result
_MOST_NAMED = 5


def wind(canvas: Canvas, farm: str | None) -> Axes:
    result = canvas.result
    farms = totals.of_kind(result, WIND)
    farms = _uncertain(result, farms) if farm is None else pd.Index([chosen(farm, farms, "wind farm")])
    if farms.empty:
        return canvas.blank("Wind", "The market has no wind.")
    _fan(canvas, totals.wind_available(result, farms), result.schedule[farms].sum(axis=1), "MW")
    carriers = result.participants["carrier"][farms].unique()  # whatever may be spilled counts as wind
    mix = f" ({', '.join(filter(None, carriers))})" if len(carriers) > 1 else ""
    return canvas.finish(f"Wind available and scheduled: {_subject(farms, 'farm')}{mix}")


def storage(canvas: Canvas, name: str | None) -> Axes:
    result = canvas.result
    stores = result.scheduled_storage.columns
    stores = stores if name is None else pd.Index([chosen(name, stores, "storage")])
    if stores.empty:
        return canvas.blank("Stored energy", "The market has no storage.")
    stored = totals.by_scenario(result, totals.only(result.storage, stores))
    _fan(canvas, stored, result.scheduled_storage[stores].sum(axis=1), "MWh")
    return canvas.finish(f"Energy in store at the end of each snapshot: {_subject(stores, 'store')}")


def _subject(names: pd.Index, noun: str) -> str:
    return str(names[0]) if len(names) == 1 else counted(len(names), noun)


def _uncertain(result: Result, farms: pd.Index) -> pd.Index:
    """Those that differ between scenarios, if any: solar that may be spilled would only blur the fan."""
    available = (totals.only(result.dispatch, farms) + result.spillage).T.groupby(level="name")
    spread = (available.max() - available.min()).max(axis=1)
    differing = farms.intersection(spread.index[spread > totals.NEGLIGIBLE], sort=False)
    return differing if len(differing) else farms


def _fan(canvas: Canvas, paths: pd.DataFrame, schedule: pd.Series, unit: str) -> None:
    probabilities = canvas.result.probabilities
    canvas.line(schedule, "Day-ahead schedule", linewidth=2, linestyle=(0, (3, 1)), zorder=4)
    if len(probabilities) <= _MOST_NAMED:
        canvas.band(paths.min(axis=1), paths.max(axis=1), color=SKY, alpha=0.15)
        for scenario, colour in zip(probabilities.index, COLOURS, strict=False):
            canvas.line(paths[scenario], canvas.scenario_title(scenario), color=colour)
    else:
        canvas.line(paths @ probabilities, "Expected", color=BLUE)
        for share, colour in ((0.5, "#7CC4EE"), (0.8, "#B3DDF5")):
            low, high = (_quantile(paths, probabilities, (1 + side * share) / 2) for side in (-1, 1))
            canvas.band(low, high, f"Middle {share:.0%}", color=colour, zorder=2 - share)
        everything = f"All {len(probabilities)} scenarios"
        canvas.band(paths.min(axis=1), paths.max(axis=1), everything, color=SKY, alpha=0.15)
    canvas.ax.set_ylim(bottom=min(0, paths.min(axis=None), schedule.min()))
    canvas.label_time()
    canvas.label_values(unit)


def _quantile(paths: pd.DataFrame, probabilities: pd.Series, level: float) -> np.ndarray:
    weights = probabilities.to_numpy()
    return np.quantile(paths.to_numpy(), level, axis=1, weights=weights, method="inverted_cdf")
