"""One day of a solved year, as a network of its own."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed, warn
from ...market.attributes import PASSIVE_BRANCHES, PROVIDERS
from ...market.data.initial import solved_snapshots
from ...market.data.market import NOMINAL, Market
from ...market.data.sectors import CYCLIC
from ...market.data.storage import INITIAL, LEVEL, storage_data
from ...market.days import network_on, refuse_maintenance_and_delays
from ...market.declare.levels import end_with_at_least
from ...market.kinds import LSE, SHEDDING
from ...market.network import assign, is_output, quiet
from ..rolling.state import start_from, units_state
from .limits import price_limits, sinks
from .periods import one_period


def cut_day(
    solved: pypsa.Network, day: Any, *, period: int | None = None, prices: Mapping[str, float] | None = None
) -> pypsa.Network:
    """Make a network of one day from a solved year. Without scenarios it costs what the year's day does.

    Capacities are those that were built. Each store starts at the year's level, and ends with at least the
    year's level. Units start as the year left them. A limit over the whole year, such as a CO2 cap, becomes
    its shadow price, which is added to the marginal costs. The snapshots keep their weightings.

    Args:
        solved: A network without scenarios that `n.optimize` has solved. It is not changed.
        day: The date, such as "2030-02-05". The snapshots that start on it are taken.
        period: The investment period, where there are several and the date does not tell which.
        prices: The price of a global constraint by its name, in place of the year's shadow price: for
            example per tonne of CO2. A year with whole-number decisions has no shadow prices.

    Raises:
        InputError: The network is not solved, lacks the day, or has something that cannot be cut.
    """
    with quiet():
        if solved.has_scenarios:
            raise InputError(
                "The year has scenarios, each with its own levels in store. Take one with n.get_scenario."
            )
        year, date = one_period(solved, _checked_date(day), period)
        return day_of(Market(year), date, prices)


def day_of(
    year: Market,
    date: pd.Timestamp,
    prices: Mapping[str, float] | None = None,
    edit: Callable[[pypsa.Network], pypsa.Network] | None = None,
) -> pypsa.Network:
    """An `edit` sees the year's own costs and storage. Prices and levels then apply to what it leaves."""
    at = _snapshots_on(year, date)
    _refuse_what_cannot_be_cut(year)
    _warn_of_losses(year, at)
    day = network_on(year.n, year.snapshots[at], at)
    _fix_capacities(day)
    _hand_over_units(year, day, at[0])
    day.remove("GlobalConstraint", day.components["GlobalConstraint"].static.index)
    day.components["Generator"].static[["e_sum_min", "e_sum_max"]] = -np.inf, np.inf
    for c in day.components.values():
        for attr in (attr for attr in c.static.columns.intersection(c.defaults.index) if is_output(c, attr)):
            c.static[attr] = c.defaults.at[attr, "default"]
    day._objective = day._objective_constant = None
    built, day = Market(day), day if edit is None else edit(day)
    sizes = {component: _most_in_store(built, component) for component in CYCLIC}
    price_limits(year, day, at, dict(prices or {}))
    for component, mwh in sizes.items():
        _hold_levels(year, day, at, component, mwh, is_edited=edit is not None)
    return day


def _hand_over_units(year: Market, day: pypsa.Network, first: int) -> None:
    if not first:
        return
    before = Market(year.n, year.snapshots[:first])

    def ran(component: str, attr: str, names: pd.Index) -> np.ndarray:
        attr = "p0" if (component, attr) == ("Link", "p") else attr
        return np.nan_to_num(before.array(component, attr, names)[0])

    state = units_state(before, ran)
    for name in year.with_role("Generator", SHEDDING).union(year.with_role("Generator", LSE)):
        del state["Generator"]["p_init"][name]  # a case has no cell for it
    start_from(day, state)


def _warn_of_losses(year: Market, at: np.ndarray) -> None:
    for component in () if year.settings.transmission_losses else PASSIVE_BRANCHES:
        ends = (year.array(component, end, year.table(component).index)[0, at] for end in ("p0", "p1"))
        if (
            len(year.table(component))
            and (mwh := year.hours.values[at] @ np.nansum([*ends], axis=(0, 2))) > 1e-3
        ):
            warn(
                f"In the year, lines lose {mwh:,.1f} MWh on this day. The day has no losses, so it costs "
                "less. To keep them, give the year the setting transmission_losses."
            )


def _checked_date(day: Any) -> pd.Timestamp:
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d([ T]00:00(:00)?)?", str(day)):
            return pd.Timestamp(str(day))
    except ValueError:
        pass
    raise InputError(f"The day is {day!r}. Give a date, such as '2030-02-05'.")


def _snapshots_on(year: Market, date: pd.Timestamp) -> np.ndarray:
    snapshots = year.snapshots
    if not isinstance(snapshots, pd.DatetimeIndex):
        raise InputError("The network's snapshots are not times, so it has no days. Give it times.")
    at = np.flatnonzero(snapshots.normalize() == date)
    if not len(at):
        raise InputError(
            f"No snapshot starts on {date:%Y-%m-%d}. They run from {snapshots[0]} to {snapshots[-1]}, and "
            f"the nearest is {snapshots[abs(snapshots - date).argmin()]}."
        )
    if (np.diff(at) > 1).any():
        raise InputError(f"The snapshots of {date:%Y-%m-%d} do not follow each other. Sort them, and solve.")
    if not year.n.is_solved or not solved_snapshots(year)[max(at[0] - 1, 0) : at[-1] + 1].any():
        raise InputError(
            f"The network holds no solution for {date:%Y-%m-%d}. Solve it with n.optimize() first."
        )
    if not np.isclose(hours := year.hours.values[at].sum(), 24):
        warn(
            f"By their weighting 'stores', the snapshots that start on {date:%Y-%m-%d} last {hours:g} hours."
        )
    return at


def _refuse_what_cannot_be_cut(year: Market) -> None:
    if len(year.snapshots.normalize().unique()) == 1:
        return
    generators = year.fleets.get("Generator")
    windows = [window.name for window in generators.energy_windows] if generators else []
    if names := [*year.plant_members, *windows]:
        raise InputError(
            f"{listed(names)} has work to do over the whole horizon, and it is unknown how much of that is "
            "one day's. Add it to the day that is cut, and not to the year."
        )
    if year.settings.max_expected_shedding < np.inf:
        raise InputError("max_expected_shedding holds for the whole year. Give lost load a price instead.")
    for component in PROVIDERS:
        refuse_maintenance_and_delays(year, component, cure=" Solve the year without the delay.")


def _fix_capacities(day: pypsa.Network) -> None:
    for component, size in NOMINAL.items():
        table = day.components[component].static
        built = table.index[table[f"{size}_extendable"] & table["active"]]
        mw = table.loc[built, f"{size}_opt"].clip(lower=0)
        if component == "Transformer":  # its impedance is per unit of its size, which the year took as it was
            assign(day, component, built[mw == 0], s_max_pu=0.0)
            built = built[mw > 0]
            for name in built[table.loc[built, "type"] != ""]:  # the type says its size
                room = (
                    day.get_switchable_as_dense(component, "s_max_pu")[name] * mw[name] / table.at[name, size]
                )
                assign(day, component, [name], s_max_pu=room.to_numpy())
            built = built[table.loc[built, "type"] == ""]
            table.loc[built, ["x", "r"]] = table.loc[built, ["x", "r"]].mul(
                mw[built] / table[size][built], axis=0
            )
        table.loc[built, size] = mw[built]
        table[f"{size}_extendable"], table[f"{size}_set"] = False, np.nan
    buses = day.components["Bus"].static
    buses.drop(columns=buses.filter(regex="^nom_(min|max)_").columns, inplace=True)


def _most_in_store(day: Market, component: str) -> pd.Series:
    if (names := day.table(component).index).empty:
        return pd.Series(index=names, dtype=float)
    data = storage_data(day, component, names)
    return pd.Series((data.size * data.most_pu).values[0, 0], names)


def _hold_levels(
    year: Market, day: pypsa.Network, at: np.ndarray, component: str, built: pd.Series, *, is_edited: bool
) -> None:
    """A store that was resized starts as full as the year's, and gains or loses the year's MWh."""
    sizes, cyclic = _most_in_store(Market(day), component), CYCLIC[component]
    if (names := built.index.intersection(sizes.index, sort=False)).empty:
        return
    levels = pd.DataFrame(np.nan_to_num(year.array(component, LEVEL[component], names)[0]), columns=names)
    is_cyclic = year.table(component)[cyclic][names]
    if is_edited:  # the year says nothing of one that it never used, so that may choose its own level
        names = names[~is_cyclic | (levels.abs().max() > 1e-6)]
    carried = names if at[0] else names[is_cyclic[names]]
    start, end = levels.iloc[at[0] - 1][carried], levels.iloc[at[-1]][names]
    added = (start * (sizes / built.where(built > 0) - 1)[carried]).fillna(0)
    start_from(day, {component: {"level": (start + added).to_dict()}})
    static = day.components[component].static
    static.loc[names, [cyclic, f"{cyclic}_per_period", f"{INITIAL[component]}_per_period"]] = False
    if component == "Store":
        # A least level is a share of the size, so that must be finite.
        unlimited = names[np.isinf(static["e_nom"][names])]
        static.loc[unlimited, "e_nom"] = (10 * levels[unlimited].abs().max()).clip(lower=1e7)
        names = names.difference(sinks(year, at), sort=False)
    end_with_at_least(day, component, end.add(added, fill_value=0)[names])
