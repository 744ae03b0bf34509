"""When a solution is good enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..market.attributes import LSE, PROCESS
from .matrices import Matrices
from .presolve import Reduction

_EXACT = 1e-5  # currency; HiGHS proves no less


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


def goal_for(matrices: Matrices, reduction: Reduction, relative: float, absolute: float) -> Goal:
    market = matrices.market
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
    return Goal(relative, absolute, utility @ reduction.expansion, fixed)
