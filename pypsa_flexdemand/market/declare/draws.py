"""New scenarios of wind, load and outages, checked and in one form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ...errors import InputError, listed, suggestion, warn
from ..attributes import ASSETS, OUTAGE
from ..checks.market import check_probabilities
from ..checks.outages import check_can_fail
from ..data.market import Market
from ..network import known_names
from ..scenarios import AVAILABILITY, DEMAND, Input
from ..values import checked_availability, number, on_snapshots, varying
from .participants import wind_farms

Table: TypeAlias = pd.DataFrame | Mapping[str, Any]
Probabilities: TypeAlias = Mapping[str, float] | pd.Series | Sequence[float] | None
OUTAGE_COLUMNS = ["scenario", "component", "name", "start", "end"]


class Draws(NamedTuple):
    """Each input's values are over (scenario, snapshot, name)."""

    values: dict[Input, xr.DataArray]
    probabilities: pd.Series

    @property
    def names(self) -> dict[Input, pd.Index]:
        return {key: values.get_index("name") for key, values in self.values.items()}

    def take(self, positions: np.ndarray, probabilities: pd.Series) -> Draws:
        values = {
            key: x[positions].assign_coords(scenario=probabilities.index.rename("scenario"))
            for key, x in self.values.items()
        }
        return Draws(values, probabilities)


class _Kind(NamedTuple):
    what: str
    component: str
    noun: str
    known: Callable[[pypsa.Network, Any], pd.Index]
    checked: Callable[[Any, pd.Index, str], Any]


_KINDS = {
    AVAILABILITY: _Kind(
        "The wind scenarios' p_max_pu", "generator", "farm", wind_farms, checked_availability
    ),
    DEMAND: _Kind("The scenarios' load", "load", "load", lambda n, x: known_names(n, "Load", x), varying),
}


def checked_draws(
    market: Market, p_max_pu: Any, load: Any, outages: Any, probabilities: Any, known: pd.Series | None
) -> Draws:
    """Over the market's snapshots. `known` are the probabilities that scenarios of those names keep."""
    given = {AVAILABILITY: p_max_pu, DEMAND: load}
    values = {key: _checked_series(market, key, table) for key, table in given.items() if table is not None}
    rows = None if outages is None else outage_rows(outages)
    named = [x.get_index("scenario") for x in values.values()]
    struck = pd.Index([] if rows is None else rows["scenario"].unique(), dtype=object)
    if isinstance(probabilities, Mapping | pd.Series):
        keys = pd.Index([str(name) for name, _ in probabilities.items()], dtype=object)
        scenarios = named[0] if named and set(named[0]) == set(keys) else keys
    elif named:
        scenarios = named[0]
    elif rows is not None and known is not None and struck.isin(known.index).all():
        scenarios = known.index
    else:
        scenarios = struck
    if scenarios.empty:
        raise InputError("There are no scenarios. Give p_max_pu, load, outages or probabilities.")
    for own in named:
        if set(own) != set(scenarios) and not (
            isinstance(probabilities, Mapping | pd.Series) and own.isin(scenarios).all()
        ):
            raise _mismatch(scenarios, own, probabilities)
    if not struck.isin(scenarios).all():
        raise _mismatch(scenarios, struck, probabilities)
    if probabilities is None and known is not None and set(scenarios) == set(known.index):
        probabilities = known
    weights = _checked_probabilities(scenarios.rename("scenario"), probabilities)
    for key, own in values.items():
        if not own.get_index("scenario").equals(weights.index):
            as_it_stands = market.values(*key, own.get_index("name"))
            values[key] = own.reindex(scenario=weights.index)
            for usual in (as_it_stands.reindex(scenario=weights.index), market.expectation(as_it_stands)):
                values[key] = values[key].fillna(usual)
    if p_max_pu is None and (load is not None or rows is not None):
        _warn_of_reweighted_wind(market, weights)
    return Draws(values | ({} if rows is None else checked_outages(market, rows, weights.index)), weights)


def _warn_of_reweighted_wind(market: Market, weights: pd.Series) -> None:
    """Drawn scenarios are all named s1, s2 and so on, so they pair with the network's unasked."""
    own = market.probability.to_series().reindex(weights.index)
    if len(market.uncertain_generators) and own.notna().all() and not np.allclose(own / own.sum(), weights):
        warn(
            f"The scenarios {listed(weights.index)} take the wind of the network's scenarios of those names, "
            "but not its probabilities. Leave the probabilities out, or rename the scenarios to cross them."
        )


def _mismatch(scenarios: pd.Index, others: pd.Index, probabilities: Any) -> InputError:
    if isinstance(probabilities, Mapping | pd.Series):
        return InputError(
            f"The probabilities are for {listed(scenarios)}, and the scenarios are {listed(others)}. "
            "Give one probability for each scenario."
        )
    return InputError(
        f"One table has the scenarios {listed(scenarios)}, and another {listed(others)}. Name them alike, or "
        "give probabilities for all of them. To cross the two, set one after the other."
    )


def covered_snapshots(n: pypsa.Network, table: Any) -> pd.Index:
    """The snapshots of the first table or series given, if it has just some of the network's. Else all."""
    parts = [table]
    for _ in ("scenario", "name"):
        parts = [v for part in parts for v in (part.values() if isinstance(part, Mapping) else [part])]
    rows = next((part.index for part in parts if isinstance(part, pd.DataFrame | pd.Series)), n.snapshots)
    covered = n.snapshots[n.snapshots.isin(rows)]
    return covered if 0 < len(covered) == len(rows) else n.snapshots


def _checked_series(market: Market, key: Input, table: Any) -> xr.DataArray:
    (what, component, noun, known, checked), n = _KINDS[key], market.n
    snapshots = covered_snapshots(n, table)
    snapshots = snapshots if market.snapshots.isin(snapshots).all() else n.snapshots
    if isinstance(table, Mapping) and all(isinstance(v, Mapping | pd.DataFrame) for v in table.values()):
        given = [((s, name), values) for s, own in table.items() for name, values in own.items()]
    elif isinstance(table, pd.DataFrame) and table.columns.nlevels == 2:
        aligned = on_snapshots(table, snapshots, what)
        given = list(zip(aligned.columns, aligned.to_numpy().T, strict=True))
    else:
        raise InputError(
            f"{what} needs two levels of columns, (scenario, {component}). "
            "Build it with pd.concat({'high': table, 'low': other_table}, axis=1)."
        )
    if not given:
        raise InputError(f"{what} is empty. Give at least one scenario of one {component}.")
    columns = pd.MultiIndex.from_tuples([(str(s), str(name)) for (s, name), _ in given])
    for scenario, name in columns[columns.duplicated()]:
        raise InputError(f"{what} has {name!r} twice in scenario {scenario!r}. Remove one.")
    scenarios, names = columns.unique(0).rename("scenario"), known(n, columns.unique(1))
    wanted = pd.MultiIndex.from_product([scenarios, names])
    for scenario, name in wanted.difference(columns):
        raise InputError(
            f"{what} lacks {name!r} in scenario {scenario!r}. Give every {noun} in every scenario."
        )
    data = np.empty((len(columns), len(snapshots)))
    for k, (scenario, name), (_, values) in zip(wanted.get_indexer(columns), columns, given, strict=True):
        data[k] = checked(values, snapshots, f"{key[0]} {name!r} in scenario {scenario!r}: {key[1]}")
    data = data.reshape(len(scenarios), len(names), -1)[:, :, snapshots.get_indexer(market.snapshots)]
    return xr.DataArray(data.transpose(0, 2, 1), coords=[scenarios, market.snapshots, names])


def _checked_probabilities(scenarios: pd.Index, probabilities: Any) -> pd.Series:
    if probabilities is None:
        return pd.Series(1 / len(scenarios), index=scenarios)
    if isinstance(probabilities, Mapping | pd.Series):
        given = {str(name): value for name, value in probabilities.items()}
    elif pd.api.types.is_list_like(probabilities) and len(probabilities) == len(scenarios):
        given = dict(zip(scenarios, probabilities, strict=True))
    else:
        raise InputError(f"Give the probabilities as a mapping, with one for each of {listed(scenarios)}.")
    for scenario in scenarios[scenarios.duplicated()]:
        raise InputError(f"The probabilities name {scenario!r} twice. Remove one.")
    weights = pd.Series(
        [number(given[s], f"The probability of scenario {s!r}") for s in scenarios], scenarios
    )
    check_probabilities(weights)
    return weights / weights.sum()


def outage_rows(outages: Any, **constants: str) -> pd.DataFrame:
    """The table with all its columns. Those that `constants` name are not for the user to give."""
    wanted = [column for column in OUTAGE_COLUMNS if column not in constants]
    try:
        rows = pd.DataFrame(outages)
    except (TypeError, ValueError):
        raise InputError(f"outages must be a table with the columns {listed(wanted)}.") from None
    for column in (column for column in rows if column not in wanted):
        raise InputError(f"outages has a column {column!r}. {suggestion(column, wanted)}")
    rows = rows.assign(**constants).reindex(columns=OUTAGE_COLUMNS).reset_index(drop=True)
    for row, column in np.argwhere(rows[OUTAGE_COLUMNS[:3]].isna().to_numpy()):
        raise InputError(f"Row {row + 1} of outages has no {OUTAGE_COLUMNS[column]}. Fill it in.")
    return rows.assign(**{column: rows[column].map(str).astype(object) for column in OUTAGE_COLUMNS[:3]})


def checked_outages(market: Market, rows: pd.DataFrame, scenarios: pd.Index) -> dict[Input, xr.DataArray]:
    """They take the place of all the network's outages, so those are in it too, as zeros.

    Rows that overlap take a circuit each, while there are any.
    """
    for component in set(rows["component"]) - set(ASSETS):
        raise InputError(f"A {component!r} cannot be out of service. {suggestion(component, ASSETS)}")
    found = {}
    for component in ASSETS:
        own = rows[rows["component"] == component]
        names = known_names(market.n, component, own["name"].unique())
        for name in names.difference(market.table(component).index):
            raise InputError(f"{component} {name!r} is not active. Leave it out of the outages.")
        check_can_fail(market, component, names)
        names = names.append(market.with_outages(component)).unique().rename("name")
        if names.empty:
            continue
        out = np.zeros((len(scenarios), len(market.snapshots), len(names)))
        for scenario, _, name, start, end in own.itertuples(index=False):
            spell = outage_spell(market.snapshots, start, end, f"The outage of {component} {name!r}")
            out[scenarios.get_loc(scenario), spell, names.get_loc(name)] += 1
        out = out.clip(max=np.ceil(market.circuits(component, names)))
        found[component, OUTAGE] = xr.DataArray(
            out, coords=[scenarios.rename("scenario"), market.snapshots, names]
        )
    return found


def outage_spell(snapshots: pd.Index, start: Any, end: Any, what: str) -> slice:
    first, last = (
        default if pd.isna(given) else int(number(given, f"{what}: its {key}", least=0, whole=True))
        for key, given, default in (("start", start, 0), ("end", end, len(snapshots)))
    )
    if first >= min(last, len(snapshots)):
        raise InputError(
            f"{what}, from {first} to {last}, covers none of the {len(snapshots)} snapshots. Count them from "
            "0, and give as its end the first one after it."
        )
    return slice(first, last)


def as_outage_rows(out: pd.DataFrame) -> pd.DataFrame:
    """From a count of outages, with columns (scenario, component, name), a row for each spell of each."""
    counts = np.nan_to_num(out.to_numpy(float).T)
    is_out = counts[:, None] > np.arange(0.5, counts.max(initial=1))[:, None]
    steps = np.diff(1 * is_out, prepend=0, append=0)
    (column, _, start), (*_, end) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    return pd.DataFrame(list(out.columns[column]), columns=OUTAGE_COLUMNS[:3]).assign(start=start, end=end)


def checked_scenarios(market: Market, given: Any, what: str) -> Draws:
    """Scenarios that come as one argument, such as those that the functions in `scenarios` return."""
    parts = ("p_max_pu", "load", "outages", "probabilities")
    if not hasattr(given, "keys") or isinstance(given, pd.DataFrame) or set(given.keys()) - set(parts):
        raise InputError(f"{what} must be scenarios, or a mapping with some of {listed(parts)}.")
    wind, load, outages, probabilities = map(dict(given).get, parts)
    return checked_draws(market, wind, load, outages, probabilities, None)
