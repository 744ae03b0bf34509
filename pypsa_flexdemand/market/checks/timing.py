"""Checks of the snapshots that are cleared, and of ramps from one to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import InputError, listed, warn
from ..data.fleet import Fleet
from ..data.market import CONVERTERS, Market
from ..data.sectors import CYCLIC
from .as_pypsa import ON_SUMS


def check_weightings(market: Market) -> None:
    for column in ("objective", "stores", "generators"):
        weights = market.n.snapshot_weightings[column].to_numpy(float)[market.positions]
        for snapshot in market.snapshots[~(np.isfinite(weights) & (weights >= 0))]:
            raise InputError(
                f"n.snapshot_weightings.{column} at snapshot {snapshot} must be a positive number or 0."
            )


def warn_of_spacing(market: Market) -> None:
    """Weightings left at 1, or under the time that passes. Larger ones stand for other days too."""
    snapshots = market.n.snapshots
    if not isinstance(snapshots, pd.DatetimeIndex) or len(snapshots) < 2:
        return
    steps = ((snapshots[1:] - snapshots[:-1]) / pd.Timedelta(hours=1)).to_numpy()
    step = np.sort(steps)[(len(steps) - 1) // 2]
    usual = np.isclose(steps, step)
    are_samples = step > 24 or (step > 1 and usual.mean() <= 0.5)
    if step <= 0 or are_samples:
        return
    weights = market.n.snapshot_weightings[["objective", "stores"]].iloc[:-1][usual].max()
    left_at_one = (weights == 1) & (step != 1)
    if step > 1 and market.table("StorageUnit").empty and market.table("Store").empty:
        left_at_one["stores"] &= left_at_one["objective"]  # one hour may stand for several
    too_short = 0 < weights.max() < 0.99 * step
    for column in weights.index[left_at_one | too_short][:1]:
        warn(
            f"The snapshots are {step * 60:g} minutes apart, and n.snapshot_weightings.{column} counts each "
            f"as {weights[column]:g} h. Unless that is meant, set the weightings objective, stores and "
            f"generators to {step:g} (in a case, as columns of the table snapshots)."
        )


def warn_of_whole_horizon(market: Market) -> None:
    """PyPSA applies what is meant for all snapshots to those that are solved."""
    if len(market.snapshots) == len(market.n.snapshots):
        return
    limits, generators = market.table("GlobalConstraint"), market.table("Generator")
    has_budget = np.isfinite(generators[["e_sum_min", "e_sum_max"]]).any(axis=1)
    cyclic = [name for c, attr in CYCLIC.items() for name in market.table(c).query(attr).index]
    found = {
        "the whole limit of the global constraint {}": limits.index[limits["type"].isin(ON_SUMS)],
        "the whole energy budget of {}": generators.index[has_budget],
        "a whole cycle of the storage {}": cyclic,
    }
    if parts := [text.format(listed(names)) for text, names in found.items() if len(names)]:
        warn(
            f"Only {len(market.snapshots):,} of the network's {len(market.n.snapshots):,} snapshots are "
            f"cleared, and they get {' and '.join(parts)}. To clear one day of a year, solve the year and "
            "use cut_day."
        )


def warn_of_ramps(market: Market) -> None:
    for component in ("Generator", *CONVERTERS):
        table = market.table(component)
        if table["committable"].any():
            units = Fleet(market, component, table.index[table["committable"]])
            _warn_of_switch(units, "start_up", "start at", opposite="shut_down", ramp="down")
            _warn_of_switch(units, "shut_down", "shut down from", opposite="start_up", ramp="up")


def _warn_of_switch(units: Fleet, switch: str, words: str, *, opposite: str, ramp: str) -> None:
    """PyPSA's row for the opposite direction also holds in a switch, and there it is a least output.

    A start reaches at least shut_down - down, and a stop comes from at least start_up - up. Where only one
    limit of such a pair is set, the other is 1.
    """
    (lower, upper), ramps = units.bounds_pu, units.ramps
    has_row = ramps[opposite].notnull() | ramps[ramp].notnull()
    least = (ramps[opposite].fillna(1) - ramps[ramp].fillna(1)).where(has_row)
    can_run = (lower <= upper) & (upper > 0)

    def always(holds: xr.DataArray) -> xr.DataArray:
        return (holds | ~can_run).all("snapshot") & can_run.any("snapshot")

    under_minimum = always(ramps[switch] < lower - 1e-9)
    trapped = always((least > np.fmin(upper, ramps[switch]) + 1e-9) | (ramps[switch] < lower - 1e-9))
    hindered = (can_run & (least > lower + 1e-9)).any("snapshot")
    never = f"so it can never {switch.replace('_', ' ')}"
    cause = (
        f"PyPSA does not let it {words} low output, under ramp_limit_{opposite} (1 if NaN) less "
        f"ramp_limit_{ramp}"
    )
    cure = f"Set ramp_limit_{opposite} to at most p_min_pu plus ramp_limit_{ramp}."
    for concerned, problem in (
        (under_minimum, f"ramp_limit_{switch} is under p_min_pu, {never}."),
        (
            trapped & ~under_minimum,
            f"{cause}. That is above ramp_limit_{switch} or p_max_pu, {never}. {cure}",
        ),
        (hindered & ~trapped, f"{cause}. {cure}"),
    ):
        if concerned.any():
            warn(f"{units.component} {listed(units.names[concerned.values])}: {problem}")
