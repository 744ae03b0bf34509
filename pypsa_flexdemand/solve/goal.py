"""When a solution is good enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..market.attributes import LSE, PROCESS
from .matrices import Matrices
from .presolve import Reduction

_EXACT = 1e-5  # in the problem's units of cost; HiGHS proves no less


@dataclass(frozen=True, eq=False)
class Goal:
    """The gap, relative to the cost with the utility of demand left out; or an absolute one if larger."""

    relative: float
    absolute: float
    utility: np.ndarray  # of each column
    fixed_utility: float

    def gross(self, value: float, x: np.ndarray) -> float:
        return abs(value + self.utility @ x + self.fixed_utility)

    def allowance(self, value: float, x: np.ndarray) -> float:
        """How far the solution x of this value may be above the bound."""
        gross = self.gross(value, x)
        return max(self.relative * gross, self.absolute, _EXACT, 1e-9 * gross)

    def is_met(self, value: float, x: np.ndarray, bound: float) -> bool:
        """For a final solution, whose cost may have risen by rounding since the search ended."""
        return value - bound <= self.allowance(value, x) + 1e-8 * self.gross(value, x)


def goal_for(matrices: Matrices, reduction: Reduction, relative: float, absolute: float) -> Goal:
    market, money = matrices.market, matrices.money
    weight = market.probability * market.weight
    utility = np.zeros(len(matrices.problem.cost))
    base_load = market.load.sel(name=market.industries) * market.values("Load", "utility", market.industries)
    if "Generator" in market.fleets:
        demand = market.fleets["Generator"].of_kind(LSE, PROCESS)
        value = -market.values("Generator", "marginal_cost", demand.names)
        processes = demand.of_kind(PROCESS)
        if len(processes.names):
            plants = pd.Index(processes.table["industry"])
            value.loc[{"name": processes.names}] += market.array("Load", "utility", plants)
        columns = matrices.by_scenario(matrices.columns("Generator-p")).sel(name=demand.names)
        utility[columns.values] = (weight * value).values
    fixed = float((weight * base_load).sum()) + utility @ reduction.constant
    return Goal(relative, absolute / money, utility @ reduction.expansion / money, fixed / money)
