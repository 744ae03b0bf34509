"""Turn the limits over a whole year into prices, which are added to one day's marginal costs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion, warn
from ...market.checks.as_pypsa import ON_CAPACITY, ON_SUMS
from ...market.data.market import Market
from ...market.data.sectors import CYCLIC
from ...market.data.storage import INITIAL, LEVEL
from ...market.network import replace_series
from ...market.values import number

_COUNTED = ("Generator", "StorageUnit", "Store")
_CLOSE = 1e-5  # of a limit, within which it binds
_ON_ATMOSPHERE = "co2_atmosphere"  # PyPSA-Eur's cap, which shows in the price at the atmosphere's bus


def price_limits(year: Market, day: pypsa.Network, at: np.ndarray, given: dict[str, float]) -> None:
    """`at` are the day's positions in the year."""
    limits = year.table("GlobalConstraint")
    summing = limits[limits["type"].isin(ON_SUMS)]
    for name in given.keys() - set(summing.index):
        raise InputError(
            f"There is no global constraint {name!r} on a sum. {suggestion(name, summing.index)}"
        )
    weight = year.weight.where(year.weight > 0, np.inf).values[:, None]
    own, changes = ({c: _zeros(year, c) for c in _COUNTED} for _ in range(2))  # by the year, and by the user
    for name, limit in summing.iterrows():
        shadow = _shadow_price(year, name, limit, is_needed=name not in given)
        price = number(given[name], f"The price of {name!r}") if name in given else shadow
        for component, rates in _counted(year, limit):
            own[component][rates.columns] += shadow * rates / weight
            changes[component][rates.columns] += (price - shadow) * rates / weight
    added = {component: own[component] + changes[component] for component in _COUNTED}
    added["Generator"] += _budget_prices(year, own["Generator"])
    # The price at a sink's bus is what the year's limits on it are worth, however they are written.
    if len(names := sinks(year, at)) and _has_duals(year):
        price = _bus_prices(year, "Store", names) * year.array("Store", "sign", names)[0]
        added["Store"][names] = (
            price - year.array("Store", "marginal_cost", names)[0] + changes["Store"][names]
        )
    for component, table in added.items():
        _add_to_costs(day, component, table.iloc[at])
    hooked = ~limits["type"].isin([*ON_SUMS, *ON_CAPACITY, _ON_ATMOSPHERE])
    for name in limits.index[hooked & (limits["mu"].fillna(0) != 0)]:
        warn(
            f"Global constraint {name!r} binds in the year, and is of a type that only your own hook knows. "
            "So the day has no price for it. Add that to the marginal costs yourself."
        )
    day.remove("GlobalConstraint", day.components["GlobalConstraint"].static.index)
    day.components["Generator"].static[["e_sum_min", "e_sum_max"]] = -np.inf, np.inf


def sinks(year: Market, at: np.ndarray) -> pd.Index:
    """The stores that take up what nobody wants, such as the atmosphere. More in them is not better."""
    stores, carriers = year.table("Store"), year.table("Carrier")
    is_counter = stores["carrier"].isin(carriers.index[carriers["co2_emissions"] < 0])
    is_unwanted = (_bus_prices(year, "Store", stores.index)[at] < -1e-6).all(axis=0)
    gives_none = (np.nan_to_num(year.array("Store", "p", stores.index)[0]) <= 1e-6).all(axis=0)
    return stores.index[
        ~stores["e_cyclic"] & ~stores["bus"].isin(year.buses) & (is_counter | (is_unwanted & gives_none))
    ]


def _zeros(year: Market, component: str) -> pd.DataFrame:
    return pd.DataFrame(0.0, year.snapshots, year.table(component).index)


def _bus_prices(year: Market, component: str, names: pd.Index) -> np.ndarray:
    return np.nan_to_num(
        year.array("Bus", "marginal_price", pd.Index(year.table(component)["bus"][names]))[0]
    )


def _has_duals(year: Market) -> bool:
    return bool(np.nan_to_num(year.compact("Bus", "marginal_price", year.table("Bus").index)).any())


def _rates(year: Market, limit: pd.Series, component: str) -> pd.Series:
    """What a MWh of each one's primary energy counts toward the limit. Cyclic storage does not count."""
    table, what = year.table(component), limit["carrier_attribute"]
    if limit["type"] == "primary_energy":
        rates = table["carrier"].map(year.table("Carrier")[what]).fillna(0)
    else:
        rates = 1.0 * (table["carrier"] == what)
    return rates[(rates != 0) & (~table[CYCLIC[component]] if component in CYCLIC else True)]


def _counted(year: Market, limit: pd.Series) -> Iterator[tuple[str, pd.DataFrame]]:
    """By how much a unit of the power that `marginal_cost` prices adds to the sum, in each snapshot."""
    for component in _COUNTED:
        rates = _rates(year, limit, component)
        if component == "StorageUnit":  # charging earns nothing back, so one that can is left to its level
            rates = rates[(year.array(component, "p_min_pu", rates.index)[0] >= 0).all(axis=0)]
        amounts = (year.generator_hours if component == "Generator" else year.hours).values[
            :, None
        ] * rates.to_numpy()
        if component == "StorageUnit":
            amounts = amounts / year.array(component, "efficiency_dispatch", rates.index)[0]
        elif component == "Generator" and limit["type"] == "primary_energy":
            _refuse_curves(year.n, "Generator", "efficiency", rates.index)
            amounts = amounts / year.array(component, "efficiency", rates.index)[0]
        yield component, pd.DataFrame(amounts, year.snapshots, rates.index)


def _shadow_price(year: Market, name: str, limit: pd.Series, *, is_needed: bool) -> float:
    if _has_duals(year):
        return -float(np.nan_to_num(limit["mu"]))
    rates = next(_counted(year, limit))[1]
    total = float((rates * np.nan_to_num(year.array("Generator", "p", rates.columns)[0])).sum(axis=None))
    for component, attr in LEVEL.items():
        if len(own := _rates(year, limit, component)):
            left = np.nan_to_num(year.array(component, attr, own.index)[0, -1])
            total += own @ (year.table(component)[INITIAL[component]][own.index] - left)
    # Whole numbers may leave a little room under a limit that decides them.
    if is_needed and abs(total - limit["constant"]) <= 0.01 * abs(limit["constant"]) + _CLOSE:
        raise InputError(
            f"Global constraint {name!r} binds, and the year has no shadow prices, as after a solve with "
            "whole numbers. Give its price in prices."
        )
    return 0.0


def _budget_prices(year: Market, added: pd.DataFrame) -> pd.DataFrame:
    """PyPSA keeps no dual of `e_sum_max` or `e_sum_min`. It is the margin that a generator left unearned."""
    table, found = year.table("Generator"), _zeros(year, "Generator")
    hours = year.generator_hours.values
    per_mwh = np.divide(year.weight.values, hours, out=np.zeros(len(hours)), where=hours > 0)
    for attr, sign, limit in (("e_sum_max", 1, "p_max_pu"), ("e_sum_min", -1, "p_min_pu")):
        for name in table.index[np.isfinite(table[attr])]:
            names = pd.Index([name])
            p, cost, squares, to_mw, per_unit = (
                np.nan_to_num(year.array("Generator", a, names)[0, :, 0])
                for a in ("p", "marginal_cost", "marginal_cost_quadratic", "sign", limit)
            )
            if sign * (table.at[name, attr] - hours @ p) > _CLOSE * max(abs(table.at[name, attr]), 1):
                continue
            if not _has_duals(year):
                raise InputError(
                    f"Generator {name!r}: {attr} binds, and the year has no shadow prices, as after a solve "
                    "with whole numbers. Put its worth in marginal_cost instead."
                )
            size = table.at[name, "p_nom_opt" if table.at[name, "p_nom_extendable"] else "p_nom"]
            has_room = sign * (per_unit * np.where(per_unit == 0, 0, size) - p) > _CLOSE * max(
                abs(p).max(), 1
            )
            margin = (
                _bus_prices(year, "Generator", names)[:, 0] * to_mw - cost - 2 * squares * p - added[name]
            )
            price = sign * (sign * margin.to_numpy() * per_mwh)[has_room].max(initial=0)
            found[name] += np.divide(price, per_mwh, out=np.zeros(len(hours)), where=per_mwh > 0)
    return found


def _add_to_costs(day: pypsa.Network, component: str, added: pd.DataFrame) -> None:
    added = added.loc[:, added.any()]
    _refuse_curves(day, component, "marginal_cost", added.columns)
    costs = day.get_switchable_as_dense(component, "marginal_cost")[added.columns] + added.to_numpy()
    c = day.components[component]
    is_steady = np.isclose(costs, costs.iloc[:1], rtol=1e-9).all(axis=0) & ~costs.columns.isin(
        c.dynamic["marginal_cost"]
    )
    c.static.loc[costs.columns[is_steady], "marginal_cost"] = costs.iloc[0][is_steady]
    replace_series(day, component, "marginal_cost", costs.loc[:, ~is_steady])


def _refuse_curves(n: pypsa.Network, component: str, attr: str, names: pd.Index) -> None:
    curves = n.components[component].piecewise.get(attr, pd.DataFrame())
    for name in names.intersection(curves.columns.get_level_values(0)):
        raise InputError(
            f"{component} {name!r} has a piecewise {attr}, to which a yearly limit's price cannot be added. "
            "Give it one value."
        )
