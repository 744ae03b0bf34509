"""The state of units before the first cleared snapshot, read as PyPSA reads it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...errors import InputError
from ..attributes import OUT_BEFORE, OUTAGE, PROVIDERS
from ..network import IDLE, read_meta, update_meta
from .fleet import Fleet
from .market import Market


class InitialState(NamedTuple):
    on: xr.DataArray  # (name); 1 for a unit that is not committable
    p: xr.DataArray  # (scenario, name); NaN where unknown, so that no ramp holds into the first snapshot
    held_on: xr.DataArray  # (snapshot, name); 1 while an earlier start-up binds
    held_off: xr.DataArray
    off_for: xr.DataArray  # (name); snapshots since it last ran, or inf if that is too long ago to matter
    out: xr.DataArray  # (scenario, name), or just False; `on` and `p` are then as if it were in service


def solved_snapshots(market: Market) -> np.ndarray:
    """For each of the network's snapshots, whether it has been solved.

    After a solve of some snapshots PyPSA fills the others with zeros, which are no history. One without
    load may truly be all zeros, so the market notes those that it has cleared.
    """
    solved = np.zeros(len(market.n.snapshots), dtype=bool)
    for component in ("Generator", "Load", "StorageUnit", "Store"):
        if not (table := market.n.components[component].dynamic["p"]).empty:
            solved |= np.nan_to_num(table.reindex(market.n.snapshots).to_numpy(float)).any(axis=1)
            solved |= np.isin(np.arange(len(solved)), read_meta(market.n).get(IDLE, []))
    return solved


def note_idle_snapshots(market: Market) -> None:
    loads = market.array("Load", "p_set", market.table("Load").index)
    idle = market.positions[~np.nan_to_num(loads).any(axis=(0, 2))].tolist()
    update_meta(market.n, **{IDLE: sorted({*read_meta(market.n).get(IDLE, []), *idle}) or None})


def follows_solved_snapshot(market: Market) -> bool:
    """Whether the snapshot before the cleared ones has been solved."""
    return bool(market.positions[0] > 0 and solved_snapshots(market)[market.positions[0] - 1])


@contextmanager
def without_false_history(market: Market) -> Iterator[None]:
    """Hide earlier results while a model is built, unless they reach up to its first snapshot."""
    series = [] if follows_solved_snapshot(market) else [market.n.components[c].dynamic for c in PROVIDERS]
    hidden = [
        (tables, attr, tables[attr]) for tables in series for attr in ("p", "p0", "status") if attr in tables
    ]
    for tables, attr, table in hidden:
        tables[attr] = table.iloc[:, :0]
    try:
        yield
    finally:
        for tables, attr, table in hidden:
            tables[attr] = table


def initial_state(fleet: Fleet, *, continued: bool) -> InitialState:
    """With `continued`, results that are on the network come before the declared state."""
    market, start = fleet.market, int(fleet.market.positions[0])
    series = market.n.components[fleet.component].dynamic

    def solved(attr: str) -> np.ndarray | None:
        if not continued or start == 0 or series[attr].empty:
            return None
        return market.array(fleet.component, attr, fleet.names, all_snapshots=True)[:, :start]

    min_up, min_down = (fleet.table[f"min_{way}_time"].to_numpy() for way in ("up", "down"))
    memory = max(min_up.max(), min_down.max(), 1, *(int(after.max()) for after, _ in fleet.cold_starts))
    history = _status_history(fleet, solved("status"), memory + 1)
    output = solved("p" if fleet.component == "Generator" else "p0")
    if output is None:
        p = np.where(history[0] > 0, market.array(fleet.component, "p_init", fleet.names)[:, 0], 0)
    else:
        p = output[:, -1]

    switched_on = history[:-1] - history[1:]
    since = np.arange(1, len(history))[:, None, None] + np.arange(len(market.snapshots))[None, :, None]

    def held(switches: np.ndarray, min_time: np.ndarray) -> xr.DataArray:
        binding = (switches.clip(min=0)[:, None, :] * (since < min_time)).sum(0)
        return xr.DataArray(binding, coords=[market.snapshots, fleet.names])

    out, off_for = xr.DataArray(False), fleet.by_name(_time_off(history))
    if fleet.may_be_out.any():
        axes, was_out = [market.scenarios, fleet.names], np.zeros((len(market.scenarios), *history.shape))
        if output is None:
            before = np.nan_to_num(market.array(fleet.component, OUT_BEFORE, fleet.names)[:, :1])
            was_out += np.arange(len(history))[:, None] < before
        else:
            outages, schedule = (
                market.array(fleet.component, attr, fleet.names, all_snapshots=True)[:, start - 1 :: -1]
                for attr in (OUTAGE, "schedule")
            )
            was_out[:, :start] = outages[:, : len(history)]
            p = np.where(was_out[:, 0] > 0.5, schedule[:, 0], p)
        out = xr.DataArray(was_out[:, 0] > 0.5, axes)
        off_for = xr.DataArray(_time_off(history * (was_out < 0.5)), axes)
    return InitialState(
        fleet.by_name(history[0]),
        xr.DataArray(p, coords=[market.scenarios, fleet.names]),
        held(switched_on, min_up),
        held(-switched_on, min_down),
        off_for,
        out,
    )


def _time_off(history: np.ndarray) -> np.ndarray:
    return np.where(history.any(axis=-2), (history > 0).argmax(axis=-2), np.inf)


def _status_history(fleet: Fleet, solved: np.ndarray | None, length: int) -> np.ndarray:
    """Status over (snapshots ago, name), the latest first."""
    up, down = (fleet.table[f"{way}_time_before"].to_numpy() for way in ("up", "down"))
    ago = np.arange(1, length + 1)[:, None]
    history = np.where(down > 0, ago > down, ago <= up).astype(float)
    if solved is not None:
        recent = np.nan_to_num(solved[:, ::-1][:, :length]).round(6)
        for name in fleet.names[(recent != recent[0]).any(axis=(0, 1)) & fleet.committable.values]:
            raise InputError(
                f"{fleet.component} {name!r}: its status before snapshot {fleet.market.snapshots[0]} differs "
                "between scenarios, so the day-ahead stage has no initial state. Use fixed_commitment=True, "
                "or clear day after day with clear_rolling."
            )
        history = np.concatenate([recent[0], history])[:length]
    return np.where(fleet.committable.values, history, 1.0)
