"""Safe edits to a PyPSA network, with or without scenarios."""

from __future__ import annotations

import copy
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from ..errors import InputError, suggestion
from .attributes import OUTPUTS, PASSIVE_BRANCHES, PROVIDERS, describe, numbers_of
from .kinds import DECLARATIONS

FORMAT_VERSION = 3
META_KEY = "flexdemand"
IDLE = "idle_snapshots"
WRITTEN_BY_SOLVE = ("solved", IDLE)  # among our entries in `n.meta`


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back the log lines and deprecation notices that our calls draw from PyPSA and linopy."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            for category in (FutureWarning, DeprecationWarning, pd.errors.PerformanceWarning):
                warnings.simplefilter("ignore", category)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def unchanged_on_error(n: pypsa.Network) -> Iterator[None]:
    """Put the network back as it was if the block raises."""

    def copies(tables: dict[str, Any]) -> dict[str, Any]:
        # pandas copies on write, so shallow copies are safe and cost next to nothing.
        return {k: v.copy(deep=False) if isinstance(v, pd.DataFrame) else v for k, v in tables.items()}

    def saved_series(c: Any) -> dict[str, Any]:
        """Most are empty, and their axes are all there is to save."""
        return {
            k: v.copy(deep=False) if len(v.columns) else (v.index, v.columns) for k, v in c.dynamic.items()
        }

    state, meta = copies(vars(n)), copy.deepcopy(n.meta)
    saved = [(c, c.static.copy(), saved_series(c), copies(c.piecewise)) for c in n.components.values()]
    try:
        yield
    except BaseException:
        vars(n).clear()
        vars(n).update(state)
        n.meta = meta
        for c, static, dynamic, piecewise in saved:
            c.static = static
            for tables, old in ((c.dynamic, dynamic), (c.piecewise, piecewise)):
                tables.clear()
                tables.update(
                    {
                        k: pd.DataFrame(None, *v, dtype=float) if isinstance(v, tuple) else v
                        for k, v in old.items()
                    }
                )
        raise


@contextmanager
def editing(n: pypsa.Network) -> Iterator[None]:
    """A change to the market: quiet, all or nothing, and the end of any earlier solution."""
    with quiet(), unchanged_on_error(n):
        update_meta(n, solved=None)
        yield


def read_meta(n: pypsa.Network) -> dict[str, Any]:
    meta = n.meta.get(META_KEY, {})
    if meta.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(
            f"The network holds a market in format {meta['format_version']}, and this version reads "
            f"formats up to {FORMAT_VERSION}. Upgrade pypsa-flexdemand."
        )
    return meta


def update_meta(n: pypsa.Network, **entries: Any) -> None:
    """Set our entries in `n.meta`; None removes one."""
    merged = read_meta(n) | entries | {"format_version": FORMAT_VERSION}
    n.meta[META_KEY] = {key: value for key, value in merged.items() if value is not None}


def attached_model(n: pypsa.Network) -> linopy.Model | None:
    with quiet():
        return n.model


def copy_network(n: pypsa.Network) -> pypsa.Network:
    """A copy without the linopy model, which `n.copy()` refuses once a solver is attached."""
    # pandas copies on write, so shallow copies of the tables are safe and cost next to nothing.
    tables = [table for c in n.components.values() for table in (c.static, *c.dynamic.values())]
    return copy.deepcopy(n, {id(attached_model(n)): None} | {id(t): t.copy(deep=False) for t in tables})


def names_of(n: pypsa.Network, component: str) -> pd.Index:
    return n.components[component].static.index.unique("name")


def table_of(n: pypsa.Network, component: str) -> pd.DataFrame:
    """A component's static table by name: that of the first scenario, where there are scenarios."""
    static = n.components[component].static
    if static.index.nlevels == 1:
        return static
    return static[static.index.get_level_values(0) == n.scenarios[0]].droplevel(0)


def text_column(table: pd.DataFrame, column: str) -> pd.Series:
    """A column of our own as text, where components that PyPSA added later have NaN."""
    if column not in table:
        return pd.Series("", index=table.index, dtype=object)
    cells = table[column].to_numpy(object)
    texts = [str(cell) for cell in np.where(pd.isna(cells), "", cells)]
    return pd.Series(texts, table.index, dtype=object, name=column)


def known_names(n: pypsa.Network, component: str, names: Any) -> pd.Index:
    """One name or several as an index, all of which exist."""
    if isinstance(names, pd.MultiIndex):
        names = names.get_level_values(-1)
    several = isinstance(names, Iterable) and not isinstance(names, str)
    wanted = pd.Index([str(name) for name in (names if several else [names])], dtype=object, name="name")
    existing = names_of(n, component)
    for name in wanted.difference(existing):
        raise InputError(f"There is no {component} {name!r}. {suggestion(name, existing)}")
    return wanted.unique()


def columns_for(n: pypsa.Network, names: Iterable[str]) -> pd.Index:
    """The labels that these components have in the network's series."""
    index = pd.Index(list(names), dtype=object, name="name")
    if n.has_scenarios:
        return pd.MultiIndex.from_product([n.scenarios, index], names=["scenario", "name"])
    return index


def assign(n: pypsa.Network, component: str, names: Iterable[str], **values: Any) -> None:
    """Give components, in every scenario, a number, a text or an array over the snapshots."""
    c, names = n.components[component], list(names)
    rows = c.static.index.get_level_values("name").isin(names)
    for attr, value in values.items():
        series = c.dynamic.get(attr)
        if series is not None and len(series.columns):
            series = c.dynamic[attr] = series.loc[:, ~series.columns.get_level_values(-1).isin(names)]
        if isinstance(value, np.ndarray):
            columns = columns_for(n, names)
            added = pd.DataFrame(np.tile(value[:, None], len(columns)), index=n.snapshots, columns=columns)
            c.dynamic[attr] = added if series is None or series.empty else pd.concat([series, added], axis=1)
            if describe(component, attr) is None:
                continue
            value = np.nan
        if isinstance(value, str):
            c.static[attr] = text_column(c.static, attr).mask(rows, value)
        elif attr in c.static or not np.isnan(value):
            old = c.static[attr].to_numpy(float) if attr in c.static else np.nan
            c.static[attr] = np.where(rows, value, old)


def assign_each(n: pypsa.Network, component: str, attr: str, values: dict[str, Any]) -> None:
    """Give components, in every scenario, a number or a text each. It is as quick as `assign` is for one."""
    static, given = n.components[component].static, pd.Series(values, dtype=object)
    names = static.index.get_level_values("name")
    rows, new = names.isin(given.index), given.reindex(names).to_numpy()
    if isinstance(given.iloc[0], str):
        static[attr] = text_column(static, attr).mask(rows, new)
    elif attr in static or given.notna().any():
        static[attr] = np.where(rows, new, static.get(attr, np.nan)).astype(float)


def replace_series(n: pypsa.Network, component: str, attr: str, table: pd.DataFrame) -> None:
    """Put a table in the place of the series that its components have."""
    series = n.components[component].dynamic
    others = series.get(attr, table)
    others = others.loc[:, ~others.columns.get_level_values(-1).isin(table.columns.unique(-1))]
    series[attr] = pd.concat([others, table], axis=1) if len(others.columns) else table


def clear_numbered(n: pypsa.Network, names: Iterable[str], *stems: str) -> None:
    """Empty every column of some numbered attributes, for these generators."""
    c = n.components["Generator"]
    for stem in stems:
        for number in numbers_of(stem, [*c.static.columns, *c.dynamic]):
            assign(n, "Generator", names, **{f"{stem}{number}": np.nan})


def add_with_role(n: pypsa.Network, names: list[str], role: str, **attributes: Any) -> None:
    """Add components that have a role in the market, under that role's carrier."""
    component, carrier = DECLARATIONS[role][:2]
    taken = names_of(n, component).append(pd.Index(names, dtype=object))
    for name in taken[taken.duplicated()]:
        raise InputError(f"There is already a {component} {name!r}. Choose another name, or remove it first.")
    if not all(name.strip() for name in names):
        raise InputError(f"A new {carrier} needs a name that is not empty.")
    if carrier not in names_of(n, "Carrier"):
        n.add("Carrier", carrier)
    n.add(component, names, carrier=carrier, **attributes)
    assign(n, component, names, market_role=role)


def is_output(c: Any, attr: str) -> bool:
    """Whether a solve, rather than the user, writes this attribute of a PyPSA component."""
    if attr in c.defaults.index:
        return bool(c.defaults.at[attr, "status"] == "Output")
    if attr == "loss":  # PyPSA writes it, and does not list it
        return c.name in PASSIVE_BRANCHES
    return re.sub(r"\d+$", "#", attr) in OUTPUTS or attr.startswith("mu_")


def drop_output_series(n: pypsa.Network) -> None:
    n.meta.get(META_KEY, {}).pop(IDLE, None)
    for c in n.components.values():
        for attr, series in list(c.dynamic.items()):
            if len(series.columns) and is_output(c, attr):
                c.dynamic[attr] = series.iloc[:, :0]


def named_like_scenarios(n: pypsa.Network) -> list[tuple[str, str]]:
    """Components that the last step of PyPSA's `post_processing` takes for scenarios, and so fails."""
    components = ("Load", *PROVIDERS)
    return [(c, name) for c in components for name in names_of(n, c) if name in n.scenarios]


def post_process(n: pypsa.Network) -> None:
    """PyPSA's `post_processing`. The step that may fail sums the buses' `p`, which is 0 with scenarios."""
    with suppress(TypeError) if named_like_scenarios(n) else nullcontext():
        n.optimize.post_processing()


def add_scenarios(n: pypsa.Network, probabilities: pd.Series) -> None:
    """`n.set_scenarios`, which takes as long over each of some 150 empty series as over a full one."""
    series = [(c, attr, table) for c in n.components.values() for attr, table in c.dynamic.items()]
    for c, attr, table in series:
        if not len(table.columns):
            del c.dynamic[attr]
    n.set_scenarios(probabilities)
    columns = columns_for(n, [])
    for c, attr, table in series:  # in their earlier order
        made = c.dynamic.pop(attr, None)
        c.dynamic[attr] = table.set_axis(columns, axis=1) if made is None else made


def drop_scenarios(n: pypsa.Network) -> None:
    """Make a stochastic network deterministic, with the data of its first scenario."""
    first = n.scenarios[0]
    for c in n.components.values():
        c.static = table_of(n, c.name).iloc[: 0 if c.name == "SubNetwork" else None]
        for attr, series in list(c.dynamic.items()):
            if series.columns.nlevels > 1:
                c.dynamic[attr] = series.loc[:, series.columns.get_level_values(0) == first].droplevel(0, 1)
    # PyPSA sets scenarios only once; a network whose weightings are empty has none.
    n.scenario_weightings.drop(n.scenarios, inplace=True)
