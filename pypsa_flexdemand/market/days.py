"""Put a network's data on other snapshots."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from ..errors import InputError
from .data.market import CONVERTERS, Market
from .data.requirements import move_requirements
from .network import copy_network, drop_output_series, update_meta


def network_on(n: pypsa.Network, snapshots: pd.Index, sources: np.ndarray) -> pypsa.Network:
    """A copy with these snapshots, each with the data of the snapshot of `n` at that position."""
    part = copy_network(n)
    drop_output_series(part)
    part.set_snapshots(snapshots)

    def taken(table: pd.DataFrame) -> pd.DataFrame:
        return table.reindex(n.snapshots).iloc[sources].set_axis(part.snapshots)

    part.snapshot_weightings = taken(n.snapshot_weightings)
    for c in part.components.values():
        for attr, series in list(c.dynamic.items()):
            if len(series.columns):
                c.dynamic[attr] = taken(n.components[c.name].dynamic[attr])
    move_requirements(part, sources)
    update_meta(part, solved=None)
    return part


def moved_to(n: pypsa.Network, times: pd.Index, source: str) -> pypsa.Network:
    """A copy on another day, in which every value keeps its time of day. `source` has these times."""
    old = n.snapshots
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"{source} has neither the case's snapshots nor times. Give it one or the other.")
    if len(times) != len(old):
        cure = "Give it as many."
        if len(times) > 1 and (len(old) - len(times)) * (times[1] - times[0]) == pd.Timedelta(hours=1):
            cure += (
                " If the clocks go forward on that day, the next day's first hour is needed too: give a "
                "file with both days, and --timezone and --start."
            )
        raise InputError(
            f"{source} has {len(times)} snapshots, from {times[0]} to {times[-1]}, and the case has "
            f"{len(old)}. {cure}"
        )
    is_dated = isinstance(old, pd.DatetimeIndex)
    due = np.diff(old) / np.timedelta64(1, "h") if is_dated else Market(n).hours.values[:-1]
    for k in np.flatnonzero(~np.isclose(np.diff(times) / np.timedelta64(1, "h"), due)):
        raise InputError(
            f"{source} goes from {times[k]} to {times[k + 1]}, where the case has a step of {due[k]:g} h. "
            "Give it the case's steps, without gaps."
        )
    if is_dated and times[0].time() != old[0].time():
        raise InputError(
            f"{source} starts at {times[0]:%H:%M}, and the case's day at {old[0]:%H:%M}. Start both at the "
            "same time of day, in the same time zone."
        )
    return network_on(n, times, np.arange(len(old)))


def refuse_maintenance_and_delays(market: Market, component: str, cure: str = "") -> None:
    """Neither can be handed from one day to the next. `cure` ends the message about a delay."""
    table = market.table(component)
    for name in table.index[table["maintainable"]] if "maintainable" in table else ():
        raise InputError(f"{component} {name!r} is maintainable. Put its outage in p_max_pu instead.")
    delays = table.filter(regex=r"^delay\d*$") if component in CONVERTERS else table[[]]
    for name in table.index[(delays > 0).any(axis=1)]:
        raise InputError(
            f"{component} {name!r} has a delay, and energy on its way is not carried overnight.{cure}"
        )
