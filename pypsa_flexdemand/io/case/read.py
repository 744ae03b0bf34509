"""From a case's tables to a network."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed, suggestion
from ...market.checks.market import check_probabilities
from ...market.data.market import Market
from ...market.data.settings import Settings
from ...market.declare.draws import OUTAGE_COLUMNS, checked_outages
from ...market.declare.rules import configure, require_reserve
from ...market.declare.scenarios import set_wind_scenarios
from ...market.network import META_KEY, columns_for, copy_network, names_of, replace_series
from ..tables.series import wind_table
from ..tables.sheets import Sheet
from ..tables.table import Table, key_of
from .entries import located, named_table, read_series, series_of
from .files import read_sheets
from .layout import FORMAT_VERSION, blank_network
from .read_grid import ScenarioSeries, read_components, read_snapshots
from .read_market import MarketTables, declare_load_shedding, declare_market, declare_requirements

_DEFAULT_SETTINGS = asdict(Settings())
_SETTINGS = (
    "format_version",
    "name",
    *_DEFAULT_SETTINGS,
    "load_shedding_cost",
    "risk_alpha",
    "risk_omega",
    "meta",
)


def read_network(path: Path) -> pypsa.Network:
    sheets = read_sheets(path, check_version)
    settings = _settings(sheets["settings"])
    for name in ("snapshots", "buses"):
        if name not in sheets:
            raise InputError(f"{path} has no table {name!r}. Every case needs one.")
    n = copy_network(blank_network())  # ten times as quick as a new one
    read_snapshots(n, sheets["snapshots"])
    _configure(n, settings)
    market = MarketTables(n, sheets)
    by_scenario = read_components(n, sheets, [entry.name for entry in market.entries["cost_blocks"]])
    declare_market(n, market)
    shedding = settings.get("load_shedding_cost")
    cost, place = (_number(shedding), shedding.place(0)) if shedding else (None, str(path))
    declare_load_shedding(n, cost, place, market.entries["load_shedding"])
    if "reserve_requirement" in sheets:
        _require_reserve(n, sheets["reserve_requirement"])
    declare_requirements(n, market.entries["requirements"])
    # Scenarios come last, since every edit after them is repeated for each.
    _set_scenarios(n, sheets)
    _set_scenario_series(n, by_scenario)
    _set_outages(n, sheets)
    _set_risk(n, settings)
    return n


def _setting_rows(sheet: Sheet) -> dict[str, Table]:
    table = named_table({"settings": sheet}, "settings", ["value"])
    table.require(["value"])
    keys = [key_of(name) for name in table.texts("name")]
    table.check_unique(keys, "name")
    return {key: table.row(row) for row, key in enumerate(keys)}


def check_version(sheet: Sheet) -> None:
    """Comes before all else, since a later format may have tables and settings that this one lacks."""
    row = _setting_rows(sheet).get("format_version")
    if row is None:
        raise InputError(
            f"{sheet.source} has no format_version. Add that row, with the value {FORMAT_VERSION}."
        )
    if _number(row) not in range(1, FORMAT_VERSION + 1):
        cure = "Upgrade pypsa-flexdemand." if _number(row) > FORMAT_VERSION else "Correct it."
        problem = (
            f"the case has format {_number(row):g}, and this version reads formats 1 to {FORMAT_VERSION}."
        )
        raise row.error(f"{problem} {cure}", 0, "value")


def _settings(sheet: Sheet) -> dict[str, Table]:
    rows = _setting_rows(sheet)
    for key, row in rows.items():
        if key not in _SETTINGS:
            raise row.error(f"there is no setting {key!r}. {suggestion(key, _SETTINGS)}", 0, "name")
    return rows


def shedding_setting(sheet: Sheet) -> float | None:
    row = _settings(sheet).get("load_shedding_cost")
    return _number(row) if row else None


def _number(row: Table) -> float:
    return float(row.numbers("value")[0])


def _configure(n: pypsa.Network, settings: Mapping[str, Table]) -> None:
    if "name" in settings:
        n.name = settings["name"].texts("value", "")[0]
    if row := settings.get("meta"):
        try:
            n.meta = {
                key: value for key, value in json.loads(row.texts("value")[0]).items() if key != META_KEY
            }
        except (ValueError, AttributeError, RecursionError):
            raise row.error(
                'meta is no JSON object, such as {"a": 1}. Mend it, or remove the row.', 0, "value"
            ) from None
    for key, default in _DEFAULT_SETTINGS.items():
        if row := settings.get(key):
            is_text = key in ("currency", "transmission_losses")
            value: Any = row.texts("value", "")[0] if is_text else _rule(row, default)
            with located(row.place(0)):
                configure(n, **{key: value})


def _rule(row: Table, default: Any) -> Any:
    if isinstance(default, bool):
        return row.flags("value")[0]
    if isinstance(default, int | float):
        return _number(row)
    text = row.texts("value")[0]
    return text.lower() if isinstance(default, str) else [part.strip() for part in text.split(",")]


def _require_reserve(n: pypsa.Network, sheet: Sheet) -> None:
    table = read_series(sheet, ["up", "down", "shortfall_cost"], n.snapshots)
    with located(sheet.source):
        require_reserve(
            n, **{key: column.iloc[0] if column.nunique() == 1 else column for key, column in table.items()}
        )


def _set_scenarios(n: pypsa.Network, sheets: Mapping[str, Sheet]) -> None:
    weights = _probabilities(sheets) if "scenarios" in sheets else None
    if "wind" not in sheets:
        if weights is not None:
            n.set_scenarios(weights)
        return
    source = sheets["wind"].source
    wind, own = wind_table(sheets["wind"], names_of(n, "Generator"))
    for farm in wind.columns.unique("name").intersection(
        n.components["Generator"].dynamic["p_max_pu"].columns
    ):
        other = series_of(sheets, "generators").get("p_max_pu")
        if other:
            raise InputError(f"{source}: {farm!r} has a column in {other.source} too. Remove one.")
    if weights is None and own is None:
        raise InputError(f"{source}: the scenarios have no probabilities. Add the table scenarios.")
    if weights is not None:
        if own is not None and (
            set(own.index) != set(weights.index)
            or not np.allclose(own[weights.index], weights, rtol=0, atol=1e-9)
        ):
            listing = sheets["scenarios"].source
            raise InputError(
                f"{source}: its scenarios or their probabilities differ from those in {listing}. "
                f"To use these, remove {listing}."
            )
        _check_same_scenarios(source, wind, weights.index)
        wind = wind[list(weights.index)]
    for snapshot in n.snapshots[~n.snapshots.isin(wind.index)]:
        raise InputError(f"{source}: there is no row for snapshot {snapshot}. Add it to every scenario.")
    with located(source):
        set_wind_scenarios(n, wind, probabilities=own if weights is None else weights)


def _probabilities(sheets: Mapping[str, Sheet]) -> pd.Series:
    table = named_table(sheets, "scenarios", ["probability"])
    weights = pd.Series(table.numbers("probability"), index=table.names("name"))
    wrong = np.flatnonzero(weights <= 0)
    with located(table.place(int(wrong[0]) if len(wrong) else None, "probability")):
        check_probabilities(weights)
    return weights


def _check_same_scenarios(source: str, frame: pd.DataFrame, scenarios: pd.Index) -> None:
    given = frame.columns.unique("scenario")
    for name in given.difference(scenarios):
        raise InputError(f"{source}: the table scenarios has no {name!r}. {suggestion(name, scenarios)}")
    if len(missing := scenarios.difference(given)):
        raise InputError(f"{source}: there are no rows for scenario {listed(missing)}. Add them.")


def _set_scenario_series(n: pypsa.Network, by_scenario: ScenarioSeries) -> None:
    for (component, attr), (source, frame) in by_scenario.items():
        _check_same_scenarios(source, frame, n.scenarios)
        columns = columns_for(n, frame.columns.unique("name"))
        replace_series(n, component, attr, frame[columns].set_axis(columns, axis=1))


def _set_outages(n: pypsa.Network, sheets: Mapping[str, Sheet]) -> None:
    """An outage without a scenario is one in all of them."""
    table, market = named_table(sheets, "outages", OUTAGE_COLUMNS), Market(n)
    if not len(table):
        return
    texts = {
        "scenario": table.texts("scenario", ""),
        "component": table.texts("component"),
        "name": table.texts("name"),
    }
    rows = pd.DataFrame(texts | {key: table.numbers(key, gaps=True) for key in ("start", "end")})
    for row, scenario in rows["scenario"][~rows["scenario"].isin([*n.scenarios, ""])].items():
        raise table.error(
            f"the table scenarios has no {scenario!r}. {suggestion(scenario, n.scenarios)}", row, "scenario"
        )
    rows = rows.assign(scenario=[s or list(market.scenarios) for s in rows["scenario"]]).explode("scenario")
    try:
        found = checked_outages(market, rows, market.scenarios)
    except InputError:
        for row in range(len(table)):  # only to name the row
            with located(table.place(row)):
                checked_outages(market, rows.loc[[row]], market.scenarios)
        raise
    for key, out in found.items():
        replace_series(
            n,
            *key,
            pd.DataFrame(np.hstack(list(out.values)), n.snapshots, columns_for(n, out.get_index("name"))),
        )


def _set_risk(n: pypsa.Network, settings: Mapping[str, Table]) -> None:
    rows = [settings[key] for key in ("risk_alpha", "risk_omega") if key in settings]
    if not rows:
        return
    if len(rows) == 1 or not n.has_scenarios:
        raise rows[0].error(
            "a risk preference needs risk_alpha, risk_omega and scenarios. Add what is missing.", 0
        )
    alpha, omega = map(_number, rows)
    try:
        n.set_risk_preference(alpha=alpha, omega=omega)
    except ValueError as error:
        raise rows[0 if not 0 < alpha < 1 else 1].error(str(error), 0, "value") from None
