"""A result's tables are complete and agree with each other, and its costs are those of its decisions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...market.checks.scenario_data import never_covered, not_covered_here, scenario_differences
from ..costs import Accounts
from ..derived import derived_tables
from .findings import TOLERANCE, Findings

if TYPE_CHECKING:
    from ..result import Result


def check_complete(found: Findings) -> None:
    decisions = found.decisions
    for slot in decisions.slots:
        values = decisions.get(slot.component, slot.attr, slot.names)
        values = values if slot.by_scenario else values.isel(scenario=0, drop=True)
        found.at_most(f"a number in {slot.table}", 1.0 * ~np.isfinite(values), 0)
    for (_, name), size in decisions.capacities.items():
        if not np.isfinite(size):
            found.add("a number in capacities", name, 1.0)


def check_data_is_covered(found: Findings) -> None:
    """The other checks read such data from the first scenario, so they say nothing of the rest."""
    differences = scenario_differences(found.market)
    for _, name, attr, _ in (*never_covered(differences), *not_covered_here(found.market, differences)):
        found.add(f"the same {attr} in every scenario", name, 1.0)


def check_derived_tables(found: Findings, result: Result) -> None:
    for name, wanted in derived_tables(found.decisions).items():
        if wanted.empty:
            continue
        given = getattr(result, name).reindex(index=wanted.index, columns=wanted.columns)
        error = np.nan_to_num(abs(given.to_numpy(float) - wanted.to_numpy()), nan=np.inf, posinf=np.inf)
        for row, column in np.argwhere(error > TOLERANCE):
            label = wanted.columns[column]
            scenario, who = (label[0], label[-1]) if isinstance(label, tuple) else (None, label)
            found.add(
                f"{name} follows from the decisions", who, error[row, column], wanted.index[row], scenario
            )


def check_costs(found: Findings, result: Result) -> None:
    accounts = Accounts(found.decisions)
    tolerance = 1e-7 * accounts.parts.abs().sum() + 1e-4
    parts = accounts.parts.copy()
    given = result.costs.reindex(parts.index)
    parts["other"] = given["other"]  # a user's own terms, which are not on the network
    if abs(given["capital"] - parts["capital"] - accounts.standing_capital) <= tolerance:
        parts["capital"] += accounts.standing_capital  # PyPSA can be told to count it
    beyond = (parts - accounts.parts).sum(skipna=False)
    totals = pd.Series({"expected_cost": parts.sum(skipna=False), "objective": accounts.objective + beyond})
    for rule, errors in (
        ("cost (1)", given - parts),
        ("cost (1)", pd.Series({name: getattr(result, name) for name in totals.index}) - totals),
        ("bound under the cost", pd.Series({"bound": np.fmax(result.bound - totals["objective"], 0)})),
    ):
        for name, error in errors[~(errors.abs() <= tolerance)].items():
            found.add(rule, name, abs(error))
    errors = (result.scenario_costs.reindex(found.market.scenarios) - accounts.by_scenario - beyond).abs()
    for scenario, error in errors[~(errors <= tolerance)].items():
        found.add("cost (1)", "scenario_costs", error, scenario=scenario)
