"""How a scenario's own data enters the matrices, so that another scenario is only a patch to them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...market.scenarios import AVAILABILITY
from ...milp.problem import NONE, Problem, Role, indicator
from ..compiled import CompiledModel


class Effect(NamedTuple):
    """What one unit more of an input does. Arrays are over (snapshot, name)."""

    rows: np.ndarray  # whose limits it moves
    shift: np.ndarray  # by how much
    cost: np.ndarray  # in currency


def _availability(compiled: CompiledModel, farms: pd.Index, capacity: np.ndarray) -> Effect:
    market, rows = compiled.market, np.full(capacity.shape, NONE)
    for name in {"Generator-fix-p-upper", "Generator-ext-p-upper"} & compiled.constraints.keys():
        limits = compiled.by_scenario(compiled.rows(name)).reindex(name=farms, fill_value=NONE)
        rows = np.maximum(rows, limits.values[0])
    price = market.values("Generator", "spillage_cost", farms) * market.net_injection("Generator", farms)
    return Effect(rows, capacity, np.nan_to_num((abs(price) * market.weight).values[0] * capacity))


def with_inputs(compiled: CompiledModel, farms: pd.Index, capacity: np.ndarray) -> Problem:
    """The model of one scenario, with further columns for the farms' availability per unit.

    A patch gives those columns their values, over (snapshot, farm).
    """
    problem, effect = compiled.problem, _availability(compiled, farms, capacity)
    built_for, cost = (
        compiled.market.array(*AVAILABILITY, farms).ravel(),
        effect.cost.ravel() / compiled.money,
    )
    shift = indicator(effect.rows.ravel(), len(problem.rows), effect.shift.ravel()).T
    problem = replace(
        problem,
        offset=problem.offset - cost @ built_for,
        row_lower=problem.row_lower - shift @ built_for,
        row_upper=problem.row_upper - shift @ built_for,
    ).with_more_columns(-shift, cost, lower=-np.inf)
    problem.columns["role"][len(compiled.problem.cost) :] = Role.INPUT
    return problem
