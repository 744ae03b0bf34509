"""Find what a network would lose as a case."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ...market.attributes import describe
from ...market.data.market import Market
from ...market.kinds import LSE
from ...market.network import (
    META_KEY,
    WRITTEN_BY_SOLVE,
    columns_for,
    names_of,
    read_meta,
    table_of,
    text_column,
)
from .layout import pypsa_columns
from .write import is_input


def unwritable(n: pypsa.Network) -> Iterator[str]:
    """What no table is for."""
    if isinstance(n.snapshots, pd.MultiIndex):
        yield "it has investment periods"
    if not n.components["Shape"].static.empty:
        yield "it has shapes"
    for c in n.components.values():
        for attr, curves in c.piecewise.items():
            if not curves.empty:
                yield f"{c.name} {curves.columns[0][0]!r} has a piecewise {attr}"


def differences(n: pypsa.Network, copy: pypsa.Network) -> Iterator[str]:
    """The inputs of `n` that `copy` does not have. The order of components does not count."""
    first, second = Market(n), Market(copy)
    ours, theirs = _whole(first), _whole(second)
    for what in ours:
        if not _same(ours[what], theirs[what]):
            yield f"its {what} would change"
    for c in n.components.values():
        if c.name == "SubNetwork":
            continue
        names = names_of(n, c.name)
        changed = names.symmetric_difference(names_of(copy, c.name), sort=False)
        if len(changed):
            yield f"{c.name} {changed[0]!r} would be {'lost' if changed[0] in names else 'added'}"
        elif len(names):
            yield from _component_differences(first, second, c.name, names)


def _whole(market: Market) -> dict[str, Any]:
    n = market.n
    compared_otherwise = ("format_version", "settings", "requirement", "requirements", *WRITTEN_BY_SOLVE)
    return {
        "name": n.name,
        "coordinate system": n.crs,
        "snapshots": list(n.snapshots),
        "snapshot weightings": {key: column.to_numpy(float) for key, column in n.snapshot_weightings.items()},
        "scenarios": list(n.scenarios),
        "probabilities": market.probability.values / market.probability.values.sum(),
        "risk preference": n.risk_preference,
        "settings": market.settings,
        "reserve requirements": market.requirements,
        "n.meta": {key: value for key, value in n.meta.items() if key != META_KEY},
        "market's n.meta": {
            key: value for key, value in read_meta(n).items() if key not in compared_otherwise
        },
    }


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, np.ndarray | xr.DataArray) or isinstance(b, np.ndarray):
        return np.shape(a) == np.shape(b) and bool(_close(a, b).all())
    return (a == b) is True or (a == b) is np.True_ or (isinstance(a, float) and a != a and b != b)


def _close(a: np.ndarray, b: np.ndarray, absolute: float = 0) -> np.ndarray:
    return np.isclose(a, b, rtol=1e-12, atol=absolute, equal_nan=True)


def _component_differences(first: Market, second: Market, component: str, names: pd.Index) -> Iterator[str]:
    both = [market.n.components[component] for market in (first, second)]
    aligned = [c.static.reindex(columns_for(first.n, names)) for c in both]
    series = [attr for c in both for attr, table in c.dynamic.items() if len(table.columns)]
    roles = text_column(table_of(first.n, component), "market_role")[names].to_numpy()
    for attr in dict.fromkeys([*both[0].static.columns, *both[1].static.columns, *series]):
        if not is_input(both[0], attr):
            continue
        ours, column = describe(component, attr), pypsa_columns(component).get(attr)
        if attr in series or (
            not isinstance(ours.default, str) if ours else column and column.type is not str
        ):
            a, b = (_numbers(market, component, attr, names, roles) for market in (first, second))
            same = _close(a, b, 1e-9 if "_premium" in attr else 0).all(axis=(0, 1))
        else:
            a, b = (_cells(static, attr).reshape(-1, len(names)) for static in aligned)
            same = (a == b).all(axis=0)
        if component == "Generator" and attr in ("p_nom", "control"):
            same |= roles != ""  # these follow from the declaration, and from a solve
        if component == "Generator" and attr in ("outage_rate", "repair_hours"):
            same |= roles != ""  # demand is never out
        for name in names[~same]:
            yield f"{attr} of {component} {name!r} would change"


def _numbers(market: Market, component: str, attr: str, names: pd.Index, roles: np.ndarray) -> np.ndarray:
    values, column = market.array(component, attr, names), pypsa_columns(component).get(attr)
    if column and attr not in market.n.components[component].static:  # a port that is not in use
        return np.where(np.isnan(values), column.default, values)
    if (roles == "").all():
        return values
    to_mw = np.where(roles != "", abs(market.array(component, "sign", names)), 1)  # declarations are in MW
    if attr in ("p_min_pu", "p_max_pu"):
        return values * np.where(roles == LSE, market.array(component, "p_nom", names) * to_mw, 1)
    return values * to_mw ** {"p_set": 1, "sign": -1, "marginal_cost": -1}.get(attr, 0)


def _cells(static: pd.DataFrame, attr: str) -> np.ndarray:
    """A column with "" for an empty cell."""
    column = static[attr].to_numpy(object) if attr in static else np.full(len(static), "", object)
    return np.where(pd.isna(column), "", column)
