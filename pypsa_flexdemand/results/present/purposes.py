"""What the reserve is held for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...market.kinds import IN_PLANT, WIND
from .. import totals
from . import facts

if TYPE_CHECKING:
    from ..result import Result

ERRORS, OUTAGES, SCHEDULE, REQUIRED, BLOCKS, SHIFTS = (
    *("forecast errors", "outages", "a schedule off the mean forecast"),
    *("requirements", "starts and whole blocks", "moving output between providers"),
)
NOTE = (
    "Each MW counts once, for the first of these that it serves. Forecast errors are the most by which a "
    "scenario leaves the mean. A unit starts at its least output and a process moves in whole blocks, so "
    "others must make room. Requirements are the MW that no scenario deploys."
)


def held_for(result: Result, way: str) -> pd.DataFrame:
    """MW in each snapshot, with a column for each purpose. They add up to the reserve held."""
    who, sign = result.participants, 1 if way == "up" else -1
    held = result.reserves.loc[:, totals.is_down(who, result.reserves) == (way == "down")]
    if not held.any(axis=None):
        return pd.DataFrame(0.0, held.index, [ERRORS])
    names, farms = result.schedule.columns, totals.of_kind(result, WIND)
    count, is_wind = len(result.probabilities), names.isin(farms)
    columns = pd.MultiIndex.from_product([result.probabilities.index, names])
    dispatch = result.dispatch.reindex(columns=columns).to_numpy().reshape(len(held), count, len(names))
    moved = (dispatch - result.schedule.to_numpy()[:, None]) * who["sign"][names].to_numpy() * sign
    moved *= ~is_wind
    is_out = np.zeros(moved.shape, dtype=bool)
    if not result.outages.empty:
        assets = who.loc[names, ["component", "name"]].to_numpy()
        keys = [(scenario, *asset) for scenario in result.probabilities.index for asset in assets]
        is_out = result.outages.reindex(columns=keys).to_numpy().reshape(moved.shape) > 0.5
    lost, moved = -(moved * is_out).sum(axis=2), moved * ~is_out
    surplus = (totals.wind_available(result, farms) - totals.by_scenario(result, result.load)).to_numpy()
    error = sign * ((surplus @ result.probabilities.to_numpy())[:, None] - surplus)
    called, deployed = moved.sum(axis=2), moved.clip(min=0).max(axis=1)
    product, holder = (held.columns.get_level_values(level) for level in ("product", "name"))
    in_blocks = held.loc[:, (product == "non_spinning") | who["kind"][holder].isin(IN_PLANT).to_numpy()]
    total = held.sum(axis=1).to_numpy()
    wanted = {
        ERRORS: np.minimum(error, called).max(axis=1),
        OUTAGES: np.minimum(error + lost, called).max(axis=1),
        SCHEDULE: called.max(axis=1),
    }
    is_required = way in result.counted_reserve.columns.get_level_values(0)
    wanted[REQUIRED] = wanted[SCHEDULE].clip(min=0) + (total - deployed.sum(axis=1)) * is_required
    # What makes room for a block is in the other direction than the block.
    opposite = result.reserves.drop(columns=held.columns).filter(like="non_spinning").sum(axis=1)
    wanted[BLOCKS] = wanted[REQUIRED] + (in_blocks.sum(axis=1) + opposite).to_numpy()
    so_far = np.maximum.accumulate(np.clip([*wanted.values(), total], 0, total))
    return pd.DataFrame(np.diff(so_far, axis=0, prepend=0).T, held.index, [*wanted, SHIFTS])


def at_peak(result: Result, way: str) -> pd.Series:
    """The purposes of the most that is held, the largest first."""
    mw = held_for(result, way).iloc[facts.reserve(result)[way].round(6).argmax()]
    return mw[mw >= 0.05].sort_values(ascending=False, kind="stable")


def table(result: Result) -> pd.DataFrame:
    columns = {}
    for way, held in facts.reserve(result).items():
        mw = held_for(result, way)
        columns[f"{way.title()}, at its peak"] = mw.iloc[held.round(6).argmax()]
        columns[f"{way.title()}, mean"] = totals.mean_over_time(result, mw)
    order = [ERRORS, OUTAGES, SCHEDULE, REQUIRED, BLOCKS, SHIFTS]
    found = pd.DataFrame(columns).reindex(order).fillna(0.0).rename(str.capitalize)
    return pd.concat([found[(found >= 0.05).any(axis=1)], found.sum().to_frame("All").T])
