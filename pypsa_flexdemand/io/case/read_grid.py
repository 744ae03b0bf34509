"""Read the snapshots and PyPSA's own tables."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion, warn
from ...market.network import names_of
from ..tables.series import series_table
from ..tables.sheets import Sheet
from ..tables.table import Table
from .entries import named_table, read_series, series_of, store_own_columns
from .layout import COMPONENTS, UNSET, Column, pypsa_columns, table_name

ScenarioSeries = dict[tuple[str, str], tuple[str, pd.DataFrame]]
"""The file and the values of each (component, attribute) that differs between scenarios."""

# Where PyPSA's default of 0 would hide a forgotten value.
ESSENTIAL = {
    **dict.fromkeys(("Generator", "StorageUnit", "Link", "Process"), ("p_nom",)),
    **dict.fromkeys(("Line", "Transformer"), ("s_nom", "x")),
    "Store": ("e_nom",),
    "Load": ("p_set",),
}


def read_snapshots(n: pypsa.Network, sheet: Sheet) -> None:
    weightings = list(n.snapshot_weightings.columns)
    table = series_table(sheet, weightings)
    table.allow_only(["snapshot", *weightings])
    if not len(table):
        raise table.error("there are no snapshots. Give a row for each.")
    snapshots = table.snapshots("snapshot")
    if isinstance(snapshots, pd.DatetimeIndex):
        for row in np.flatnonzero(snapshots[1:] < snapshots[:-1]) + 1:
            raise table.error(f"{snapshots[row]} is before the row above. Sort them.", int(row), "snapshot")
        snapshots = pd.DatetimeIndex(snapshots, freq="infer")
    n.set_snapshots(snapshots)
    for column in weightings:
        n.snapshot_weightings[column] = table.numbers(column) if column in table else 1.0


def read_components(n: pypsa.Network, sheets: Mapping[str, Sheet], priced: Collection[str]) -> ScenarioSeries:
    """Add every component. `priced` are the generators whose cost is given in blocks."""
    by_scenario: ScenarioSeries = {}
    for component in COMPONENTS:
        name, columns = table_name(component), pypsa_columns(component)
        if name not in sheets and not series_of(sheets, name):
            continue
        table = named_table(sheets, name, columns, own=True)
        names, series = table.names("name"), {}
        for attr, sheet in series_of(sheets, name).items():
            nan = UNSET if pd.isna(columns[attr].default) else ""
            frame = read_series(sheet, names, n.snapshots, by_scenario=True, nan=nan)
            if frame.columns.nlevels > 1:
                by_scenario[component, attr] = sheet.source, frame
                frame = frame[frame.columns[0][0]]
            series[attr] = frame
        if not names:
            continue
        static = {attr: _column(table, attr, columns[attr]) for attr in table.columns if attr in columns}
        given = pd.DataFrame(static, index=pd.Index(names, dtype=object))
        _check_references(n, component, table, given)
        _check_filled(component, table, given, series, priced if component == "Generator" else ())
        n.add(component, names, overwrite=True, **dict(given.items()))
        for attr, frame in series.items():
            labels = frame.columns.astype(object)
            n.components[component].dynamic[attr] = frame.set_axis(labels, axis=1).set_axis(n.snapshots)
        store_own_columns(n, component, table, {name: row for row, name in enumerate(names)})
    return by_scenario


def _column(table: Table, attr: str, column: Column) -> Any:
    if column.type is str:
        return table.texts(attr, column.default)
    if column.type is bool:
        return table.flags(attr, bool(column.default))
    values = table.numbers(attr, column.default, nan="nan" if pd.isna(column.default) else "")
    if column.type is not int:
        return values
    for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 1e15)):
        raise table.error(f"{values[row]:g} is not a whole number. Round it.", int(row), attr)
    return values.astype(int)


def _check_references(n: pypsa.Network, component: str, table: Table, given: pd.DataFrame) -> None:
    required = [attr for attr in ("bus", "bus0", "bus1") if attr in pypsa_columns(component)]
    for attr in required if component != "GlobalConstraint" else ():
        table.texts(attr)
    targets = {attr: "Bus" for attr in given if re.fullmatch(r"bus\d*", attr)}
    if "type" in given and component in ("Line", "Transformer"):
        targets["type"] = f"{component}Type"
    for attr, target in targets.items():
        known = names_of(n, target)
        for row in np.flatnonzero(~given[attr].isin([*known, ""])):
            name = given[attr].iloc[row]
            raise table.error(f"there is no {target} {name!r}. {suggestion(name, known)}", int(row), attr)
    if "carrier" in given:
        warn_of_misspelt_carriers(n, table)


def warn_of_misspelt_carriers(n: pypsa.Network, table: Table) -> None:
    """PyPSA needs no carrier to be listed, so only one that is nearly a listed one is suspect."""
    known = {*names_of(n, "Carrier"), "AC", "DC", "load"}  # add_load_shedding lists "Load" for "load"
    lowered = [name.lower() for name in known - {"load"}]
    carriers = pd.Series(table.texts("carrier", "")).drop_duplicates()
    for row, name in carriers[~carriers.isin([*known, ""])].items():
        if difflib.get_close_matches(name.lower(), lowered, cutoff=0.75):
            warn(f"{table.place(row, 'carrier')}: there is no carrier {name!r}. {suggestion(name, known)}")


def _check_filled(
    component: str,
    table: Table,
    given: pd.DataFrame,
    series: Mapping[str, pd.DataFrame],
    priced: Collection[str],
) -> None:
    """Refuse an empty cell where the default is a zero that nobody would mean."""
    has_blocks = given.index.isin(list(priced))
    costs = ["marginal_cost"] if component == "Generator" and "marginal_cost" in table else []
    for attr in (*ESSENTIAL.get(component, ()), *costs):
        excused = given.index.isin(series.get(attr, pd.DataFrame()).columns)
        if f"{attr}_extendable" in given:
            excused |= given[f"{attr}_extendable"].to_numpy()
        if "type" in given and (attr == "x" or component == "Transformer"):
            excused |= (given["type"] != "").to_numpy()
        if attr == "marginal_cost":
            excused |= has_blocks
        for row in np.flatnonzero(_empty(table, attr) & ~excused):
            raise table.error(
                f"{given.index[row]!r} has no {attr}. Fill it in, with 0 if that is meant.", int(row), attr
            )
    varies = given.index.isin(series.get("marginal_cost", pd.DataFrame()).columns)
    for row in np.flatnonzero(has_blocks & (varies | ~_empty(table, "marginal_cost"))):
        raise InputError(
            f"{table.place(int(row), 'marginal_cost')}: {given.index[row]!r} has both a marginal_cost and "
            "cost blocks, whose prices are absolute. Remove one of them."
        )


def _empty(table: Table, attr: str) -> np.ndarray:
    return np.array([cell == "" for cell in table.cells(attr)])
