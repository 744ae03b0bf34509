"""Set or replace a network's wind scenarios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ..checks.as_pypsa import refuse_curves
from ..checks.market import check_probabilities
from ..checks.scenario_data import scenario_differences
from ..data.curves import piecewise_curves
from ..data.initial import follows_solved_snapshot, initial_state
from ..data.market import Market
from ..network import (
    IDLE,
    columns_for,
    drop_output_series,
    drop_scenarios,
    editing,
    is_output,
    read_meta,
    replace_series,
    table_of,
    update_meta,
)
from ..scenarios import AVAILABILITY
from ..values import checked_availability, number, on_snapshots
from .participants import store_cost_blocks, wind_farms


def set_wind_scenarios(
    n: pypsa.Network,
    p_max_pu: pd.DataFrame | Mapping[str, Any],
    *,
    probabilities: Mapping[str, float] | pd.Series | Sequence[float] | None = None,
) -> None:
    """Give the network wind scenarios, in place of any that it has.

    Where the network already has scenarios of the same names, all its other data stays as it is in each.
    PyPSA's piecewise marginal costs, which it refuses with scenarios, become cost blocks.

    The scenarios may cover only the snapshots that are to be cleared. The others keep what earlier scenarios
    of the same names gave them, or else cannot be cleared. Results that lead up to the first snapshot stay,
    as the state that it starts from: in each scenario, or as their mean if the names are new.

    Args:
        n: The network.
        p_max_pu: Available output per unit of `p_nom`, with the snapshots as rows and (scenario,
            generator) as columns. Or a mapping from each scenario to its values by generator.
        probabilities: Each scenario's probability. By default they are equal, or stay as they are where
            the network already has these scenarios.
    """
    with editing(n):
        table = checked_wind(n, p_max_pu, _covered_snapshots(n, p_max_pu))
        scenarios, farms = table.columns.unique("scenario"), table.columns.unique("name")
        same = set(scenarios) == set(n.scenarios)
        if same and probabilities is None:
            probabilities = n.scenario_weightings["weight"]
        weights = checked_probabilities(scenarios, probabilities)
        _keep_only_history(n, table.index[0], by_scenario=same)
        table = table.reindex(n.snapshots)
        if same:
            n.scenario_weightings["weight"] = weights
            table = table.fillna(_earlier_scenarios(n, farms)) if table.isna().any(axis=None) else table
        else:
            if n.has_scenarios:
                _refuse_to_lose_data(n, farms)
                drop_scenarios(n)
            _turn_curves_into_blocks(n)
            n.set_scenarios(weights)
        replace_series(n, *AVAILABILITY, table.reindex(columns=columns_for(n, farms)))


def checked_wind(n: pypsa.Network, p_max_pu: Any, snapshots: pd.Index | None = None) -> pd.DataFrame:
    """The scenarios as floats over some snapshots, by default all, with columns (scenario, name)."""
    snapshots = n.snapshots if snapshots is None else snapshots
    what = "The wind scenarios' p_max_pu"
    if isinstance(p_max_pu, Mapping) and all(
        isinstance(v, Mapping | pd.DataFrame) for v in p_max_pu.values()
    ):
        given = [((s, farm), values) for s, farms in p_max_pu.items() for farm, values in farms.items()]
    elif isinstance(p_max_pu, pd.DataFrame) and p_max_pu.columns.nlevels == 2:
        aligned = on_snapshots(p_max_pu, snapshots, what)
        given = list(zip(aligned.columns, aligned.to_numpy().T, strict=True))
    else:
        raise InputError(
            f"{what} needs two levels of columns, (scenario, generator). "
            "Build it with pd.concat({'high': table, 'low': other_table}, axis=1)."
        )
    if not given:
        raise InputError(f"{what} is empty. Give at least one scenario of one generator.")
    columns = pd.MultiIndex.from_tuples([(str(s), str(g)) for (s, g), _ in given], names=["scenario", "name"])
    for scenario, farm in columns[columns.duplicated()]:
        raise InputError(f"{what} has {farm!r} twice in scenario {scenario!r}. Remove one.")
    farms = wind_farms(n, columns.unique("name"))
    for scenario, farm in pd.MultiIndex.from_product([columns.unique("scenario"), farms]).difference(columns):
        raise InputError(
            f"{what} lacks {farm!r} in scenario {scenario!r}. Give every farm in every scenario."
        )
    data = np.empty((len(snapshots), len(columns)))
    for k, ((scenario, farm), (_, values)) in enumerate(zip(columns, given, strict=True)):
        data[:, k] = checked_availability(
            values, snapshots, f"Generator {farm!r} in scenario {scenario!r}: p_max_pu"
        )
    return pd.DataFrame(data, index=snapshots, columns=columns)


def checked_probabilities(scenarios: pd.Index, probabilities: Any) -> pd.Series:
    if probabilities is None:
        return pd.Series(1 / len(scenarios), index=scenarios)
    if isinstance(probabilities, Mapping | pd.Series):
        given = {str(name): value for name, value in probabilities.items()}
    elif pd.api.types.is_list_like(probabilities) and len(probabilities) == len(scenarios):
        given = dict(zip(scenarios, probabilities, strict=True))
    else:
        raise InputError(f"Give the probabilities as a mapping, with one for each of {listed(scenarios)}.")
    if given.keys() != set(scenarios):
        raise InputError(
            f"The probabilities are for {listed(given)}, and the scenarios are {listed(scenarios)}. "
            "Give one probability for each scenario."
        )
    weights = pd.Series(
        [number(given[s], f"The probability of scenario {s!r}") for s in scenarios], scenarios
    )
    check_probabilities(weights)
    return weights / weights.sum()


def _covered_snapshots(n: pypsa.Network, p_max_pu: Any) -> pd.Index:
    """The snapshots of the first table or series given, if it has just some of the network's. Else all."""
    parts = [p_max_pu]
    for _ in ("scenario", "farm"):
        parts = [v for part in parts for v in (part.values() if isinstance(part, Mapping) else [part])]
    rows = next((part.index for part in parts if isinstance(part, pd.DataFrame | pd.Series)), n.snapshots)
    covered = n.snapshots[n.snapshots.isin(rows)]
    return covered if 0 < len(covered) == len(rows) else n.snapshots


def _earlier_scenarios(n: pypsa.Network, farms: pd.Index) -> pd.DataFrame:
    """What the farms have now, without those whose availability is a forecast that all scenarios share."""
    market = Market(n)
    has_gaps = np.isnan(market.array("Generator", "p_max_pu", farms)).any(axis=(0, 1))
    farms = farms[market.differs("Generator", "p_max_pu", farms) | has_gaps]
    values = np.hstack(list(market.array("Generator", "p_max_pu", farms)))
    return pd.DataFrame(values, n.snapshots, columns_for(n, farms))


def _keep_only_history(n: pypsa.Network, first: Any, *, by_scenario: bool) -> None:
    """Drop all results but those that lead up to a snapshot. PyPSA has 0 where nothing is solved."""
    start = n.snapshots.get_loc(first)
    if start == 0 or not follows_solved_snapshot(Market(n, [first])):
        drop_output_series(n)
        return
    update_meta(n, **{IDLE: [t for t in read_meta(n).get(IDLE, []) if t < start] or None})
    market, merges = Market(n), n.has_scenarios and not by_scenario
    if merges:
        for fleet in Market(n, [first]).fleets.values():
            if fleet.committable.any():
                initial_state(fleet, continued=True)  # refuses a status that has no mean
    for c in n.components:
        for attr, series in list(c.dynamic.items()):
            if len(series.columns) and is_output(c, attr):
                kept = series.reindex(n.snapshots)
                if merges:
                    names = series.columns.unique("name")
                    mean = market.expected(c.name, attr, names).values
                    kept = pd.DataFrame(np.tile(mean, len(n.scenarios)), n.snapshots, columns_for(n, names))
                kept.iloc[start:] = 0.0
                c.dynamic[attr] = kept


def _refuse_to_lose_data(n: pypsa.Network, farms: pd.Index) -> None:
    for component, name, attr, _ in scenario_differences(Market(n), own_columns=True):
        if (component, attr) != AVAILABILITY or name not in farms:
            raise InputError(
                f"{component} {name!r}: {attr} differs between the scenarios {listed(n.scenarios)}, and "
                "other scenarios would lose that. Keep the scenarios' names, or give it the same values "
                "in all of them first (a wind farm may also be given new ones)."
            )


def _turn_curves_into_blocks(n: pypsa.Network) -> None:
    p_nom = table_of(n, "Generator")["p_nom"]
    for name, (edges, prices) in piecewise_curves(n, "Generator", "marginal_cost").items():
        if edges[0] < 0:
            raise InputError(
                f"Generator {name!r}: a piecewise cost of negative output is not covered with scenarios. "
                "Split the generator into one that produces and one that consumes."
            )
        store_cost_blocks(n, name, np.diff(edges) * p_nom[name], prices)
    refuse_curves(n)
