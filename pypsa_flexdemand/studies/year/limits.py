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
_NEARLY = 0.99  # whole numbers may leave a little room under a limit that decides them
_ON_ATMOSPHERE = "co2_atmosphere"  # PyPSA-Eur's cap, which shows in the price at the atmosphere's bus


def price_limits(year: Market, n: pypsa.Network, at: np.ndarray, given: dict[str, float]) -> None:
    """Add them to the costs of the day `n`, whose positions in the year are `at`."""
    day, limits = Market(n), year.table("GlobalConstraint")
    summing = limits[limits["type"].isin([*ON_SUMS, _ON_ATMOSPHERE])]
    for name in given.keys() - set(summing.index):
        raise InputError(
            f"There is no global constraint {name!r} on a sum. {suggestion(name, summing.index)}"
        )
    added, by_user = ({component: _zeros(day, component) for component in _COUNTED} for _ in range(2))
    in_year = _zeros(year, "Generator")
    for name, limit in summing.iterrows():
        shadow = _shadow_price(year, name, limit, is_needed=name not in given)
        price = number(given[name], f"The price of {name!r}") if name in given else shadow
        for component, rates in _counted(day, limit):
            added[component][rates.columns] += price * _per_weight(day, rates)
            by_user[component][rates.columns] += (price - shadow) * _per_weight(day, rates)
        rates = next(_counted(year, limit))[1]
        in_year[rates.columns] += shadow * _per_weight(year, rates)
    budgets = _budget_prices(year, in_year).iloc[at]
    added["Generator"] += budgets.reindex(columns=added["Generator"].columns, fill_value=0).to_numpy()
    if len(names := sinks(year, at).intersection(added["Store"].columns)) and _has_duals(year):
        # The price at a sink's bus is what the year's limits on it are worth, however they are written.
        price = _bus_prices(year, "Store", names) * year.array("Store", "sign", names)[0]
        added["Store"][names] = (price - year.array("Store", "marginal_cost", names)[0])[at] + by_user[
            "Store"
        ][names]
    for name in () if _has_duals(year) else names:
        size, level = (
            np.nan_to_num(year.array("Store", a, pd.Index([name]))).max() for a in ("e_nom_opt", "e")
        )
        if level >= _NEARLY * size > 0:
            raise InputError(
                f"Store {name!r} fills up, and the year has no shadow prices, as after a solve with whole "
                "numbers. Write its limit as a global constraint, and give that a price."
            )
    for component, table in added.items():
        _add_to_costs(n, component, table)
    is_unknown = ~limits["type"].isin([*ON_SUMS, *ON_CAPACITY, _ON_ATMOSPHERE])
    for name in limits.index[is_unknown & (limits["mu"].fillna(0) != 0)]:
        warn(
            f"Global constraint {name!r} binds in the year, and is of a type that only your own code builds. "
            "So the day has no price for it. Add that to the marginal costs yourself."
        )


def _per_weight(market: Market, rates: pd.DataFrame) -> pd.DataFrame:
    return rates / market.weight.where(market.weight > 0, np.inf).values[:, None]


def sinks(year: Market, at: np.ndarray) -> pd.Index:
    """The stores that take up what nobody wants, such as the atmosphere. More in them is not better."""
    stores, carriers = year.table("Store"), year.table("Carrier")
    is_counter = stores["carrier"].isin(carriers.index[carriers["co2_emissions"] < 0])
    is_unwanted = (_bus_prices(year, "Store", stores.index)[at] < -1e-6).all(axis=0)
    gives_none = (np.nan_to_num(year.array("Store", "p", stores.index)[0]) <= 1e-6).all(axis=0)
    return stores.index[
        ~stores["e_cyclic"] & ~stores["bus"].isin(year.buses) & (is_counter | (is_unwanted & gives_none))
    ]


def _zeros(market: Market, component: str) -> pd.DataFrame:
    return pd.DataFrame(0.0, market.snapshots, market.table(component).index)


def _bus_prices(year: Market, component: str, names: pd.Index) -> np.ndarray:
    return np.nan_to_num(
        year.array("Bus", "marginal_price", pd.Index(year.table(component)["bus"][names]))[0]
    )


def _has_duals(year: Market) -> bool:
    return bool(np.nan_to_num(year.compact("Bus", "marginal_price", year.table("Bus").index)).any())


def _rates(market: Market, limit: pd.Series, component: str) -> pd.Series:
    """What a MWh of each one's primary energy counts toward the limit. Cyclic storage does not count."""
    table, what = market.table(component), limit["carrier_attribute"]
    if limit["type"] != "operational_limit":
        counts = limit["type"] != _ON_ATMOSPHERE or component == "Store"
        rates = table["carrier"].map(market.table("Carrier")[what]).fillna(0) * counts
    else:
        rates = 1.0 * (table["carrier"] == what)
    return rates[(rates != 0) & (~table[CYCLIC[component]] if component in CYCLIC else True)]


def _counted(market: Market, limit: pd.Series) -> Iterator[tuple[str, pd.DataFrame]]:
    """By how much a unit of the power that `marginal_cost` prices adds to the sum, in each snapshot."""
    for component in _COUNTED:
        rates = _rates(market, limit, component)
        if component == "StorageUnit":  # charging earns nothing back, so one that can is left to its level
            rates = rates[(market.array(component, "p_min_pu", rates.index)[0] >= 0).all(axis=0)]
        hours = market.generator_hours if component == "Generator" else market.hours
        amounts = hours.values[:, None] * rates.to_numpy()
        if component == "StorageUnit":
            amounts = amounts / market.array(component, "efficiency_dispatch", rates.index)[0]
        elif component == "Generator" and limit["type"] == "primary_energy":
            _refuse_curves(market.n, "Generator", "efficiency", rates.index)
            amounts = amounts / market.array(component, "efficiency", rates.index)[0]
        yield component, pd.DataFrame(amounts, market.snapshots, rates.index)


def _shadow_price(year: Market, name: str, limit: pd.Series, *, is_needed: bool) -> float:
    if _has_duals(year):
        return -float(np.nan_to_num(limit["mu"]))
    rates = next(_counted(year, limit))[1]
    total = float((rates * np.nan_to_num(year.array("Generator", "p", rates.columns)[0])).sum(axis=None))
    for component, attr in LEVEL.items():
        if len(own := _rates(year, limit, component)):
            left = np.nan_to_num(year.array(component, attr, own.index)[0, -1])
            total += own @ (year.table(component)[INITIAL[component]][own.index] - left)
    if is_needed and abs(total - limit["constant"]) <= (1 - _NEARLY) * abs(limit["constant"]) + _CLOSE:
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
    for attr, sign in (("e_sum_max", 1), ("e_sum_min", -1)):
        for name in table.index[np.isfinite(table[attr])]:
            names = pd.Index([name])
            p, cost, squares, to_mw, most, least = (
                np.nan_to_num(year.array("Generator", a, names)[0, :, 0])
                for a in ("p", "marginal_cost", "marginal_cost_quadratic", "sign", "p_max_pu", "p_min_pu")
            )
            if sign * (table.at[name, attr] - hours @ p) > _CLOSE * max(abs(table.at[name, attr]), 1):
                continue
            if not _has_duals(year):
                raise InputError(
                    f"Generator {name!r}: {attr} binds, and the year has no shadow prices, as after a solve "
                    "with whole numbers. Put its worth in marginal_cost instead."
                )
            size = table.at[name, "p_nom_opt" if table.at[name, "p_nom_extendable"] else "p_nom"]
            close = _CLOSE * max(abs(p).max(), 1)
            room = [
                way * (pu * np.where(pu == 0, 0, size) - p) > close for way, pu in ((1, most), (-1, least))
            ]
            is_free = ~_is_held_back(year, name, p, size, close)
            if not is_free.all() and not (is_free & room[0] & room[1]).any():
                raise InputError(
                    f"Generator {name!r}: {attr} binds, and its ramps hide what that is worth. Write the "
                    "limit as a global constraint of the type operational_limit, and solve again."
                )
            margin = (
                _bus_prices(year, "Generator", names)[:, 0] * to_mw - cost - 2 * squares * p - added[name]
            )
            price = sign * (sign * margin.to_numpy() * per_mwh)[is_free & room[sign < 0]].max(initial=0)
            found[name] += np.divide(price, per_mwh, out=np.zeros(len(hours)), where=per_mwh > 0)
    return found


def _is_held_back(year: Market, name: str, p: np.ndarray, size: float, close: float) -> np.ndarray:
    """Where a ramp or a set point, and not the margin, may have decided a generator's output."""
    up, down, set_point, before = (
        year.array("Generator", attr, pd.Index([name]))[0, :, 0]
        for attr in ("ramp_limit_up", "ramp_limit_down", "p_set", "p_init")
    )
    rise = np.diff(p, prepend=before[0])
    binds = (rise >= up * size - close) | (-rise >= down * size - close)
    return binds | np.append(binds[1:], False) | ~np.isnan(set_point)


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
