"""One investment period of a solved network, as a solved year of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...market.data.market import NOMINAL, Market
from ...market.data.requirements import move_requirements
from ...market.data.sectors import CYCLIC
from ...market.data.storage import INITIAL, LEVEL
from ...market.network import copy_network
from ..rolling.state import start_from


def one_period(
    n: pypsa.Network, date: pd.Timestamp, period: int | None
) -> tuple[pypsa.Network, pd.Timestamp]:
    """The year, and the date in it. Its shadow prices are in that period's money, and not discounted."""
    if not isinstance(n.snapshots, pd.MultiIndex):
        if period is not None:
            raise InputError("The network has no investment periods. Leave out the period.")
        return n, date
    period, date = _chosen(n, date, period)
    at, year = np.flatnonzero(n.snapshots.get_level_values(0) == period), copy_network(n)
    times = n.snapshots.get_level_values(1)[at].rename("snapshot")
    # PyPSA has no way to take periods off a network.
    year._snapshots_data = n.snapshot_weightings.iloc[at].set_axis(times)
    year._investment_periods_data = n.investment_period_weightings.iloc[:0]
    year._multi_invest = False
    for c in year.components.values():
        c.dynamic.update(
            {a: table.reindex(n.snapshots).iloc[at].set_axis(times) for a, table in c.dynamic.items()}
        )
    move_requirements(year, at)
    for component in NOMINAL:
        year.components[component].static["active"] = n.components[component].get_active_assets(period)
    limits = year.components["GlobalConstraint"].static
    limits["mu"] *= (
        n.investment_period_weightings.at[period, "years"]
        / n.investment_period_weightings.at[period, "objective"]
    )
    year.remove("GlobalConstraint", limits.index[limits["investment_period"].fillna(period) != period])
    _enter_period(n, year, at)
    return year, date


def _chosen(n: pypsa.Network, date: pd.Timestamp, period: int | None) -> tuple[int, pd.Timestamp]:
    """Periods often share one weather year. A date in the period's own year then means that day of it."""
    periods, times = (n.snapshots.get_level_values(k) for k in (0, 1))
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("The network's timesteps are not times, so it has no days. Give it times.")
    having = list(periods[times.normalize() == date].unique())
    if period is None:
        found = having or list(n.investment_periods.intersection([date.year]))
        if len(found) != 1:
            where = "several" if found else "none"
            raise InputError(
                f"{date:%Y-%m-%d} lies in {where} of the investment periods {listed(n.investment_periods)}. "
                "Choose one as the period."
            )
        period = found[0]
    if period not in n.investment_periods:
        raise InputError(
            f"There is no investment period {period!r}. Choose from {listed(n.investment_periods)}."
        )
    alike = (
        times[(periods == period) & (times.month == date.month) & (times.day == date.day)]
        .normalize()
        .unique()
    )
    return period, alike[0] if period not in having and date.year == period and len(alike) == 1 else date


def _enter_period(n: pypsa.Network, year: pypsa.Network, at: np.ndarray) -> None:
    """Storage that does not start anew in each period carries on from the last snapshot in which it stood."""
    periods = n.snapshots.get_level_values(0)
    for component, cyclic in CYCLIC.items():
        c, static = n.components[component], year.components[component].static
        if static.empty:
            continue
        levels = c.dynamic[LEVEL[component]].reindex(n.snapshots, columns=static.index).fillna(0)
        is_active = pd.DataFrame({period: c.get_active_assets(period) for period in n.investment_periods}).T
        levels = levels.where(is_active.loc[periods].to_numpy()).ffill()
        before = levels.iloc[at[0] - 1] if at[0] else levels.iloc[0] * np.nan
        before = before.fillna(levels.iloc[-1].where(static[cyclic]))
        anew = static[f"{cyclic}_per_period"] | static[f"{INITIAL[component]}_per_period"]
        static[cyclic] = static[f"{cyclic}_per_period"]
        carried = before[~anew].dropna().reindex(Market(year).table(component).index).dropna()
        start_from(year, {component: {"level": carried.to_dict()}})
