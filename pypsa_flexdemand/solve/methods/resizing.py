"""Size the reserve again, with storage and processes doing what they did in some dispatches.

A master can overrate those, since its scenarios share their energy and blocks. Once they are held the
snapshots stand apart, and bands of what is left to balance hide little.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...milp.links import carrying_columns
from ...milp.presolve import presolve
from ...milp.problem import NONE, Role, indicator
from ..pricing.optimum import PricedSolution, price_and_break_ties
from ..two_stage.risk import operating_costs
from .by_snapshot import solve_by_snapshot
from .incumbents import Incumbents
from .master import Master
from .partition import Partition


class ReserveAround:
    """`x` has a row for each scenario, and `by_rank` makes bands from their surplus and their costs."""

    def __init__(
        self,
        solutions: Incumbents,
        surplus: np.ndarray,
        by_rank: Callable[[np.ndarray, np.ndarray], Partition],
        x: np.ndarray,
    ) -> None:
        two_stage, problem, self.budget = solutions.two_stage, solutions.instance.problem, solutions.budget
        solutions.progress.step = "fitting the reserve to storage and processes"
        held, is_own = carrying_columns(problem), ~problem.columns["first_stage"]
        surplus, mw = surplus.copy(), (problem.rows["role"] == Role.NODAL) @ problem.matrix
        feeding = indicator(np.where(held & is_own, problem.columns["snapshot"], NONE), surplus.shape[1], mw)
        for k, members, columns in two_stage.each_template():
            surplus[members] += two_stage.of_template(x, k) @ feeding[columns]
        # Their reserve must stay as it is, for the mean of a band does not show how much they need.
        entries = abs(problem.matrix)
        own_rows = (entries @ (held & is_own) > 0) & (entries @ (~held & is_own) == 0) & ~two_stage.coupling
        held |= own_rows @ entries > 0
        costs = operating_costs(two_stage, x) if solutions.instance.risk else np.zeros(len(x))
        self.master = master = Master(two_stage, by_rank(surplus, costs))
        self.instance, self.start = master.instance(solutions.instance), master.from_scenarios(x)
        self.fixed = self.instance.problem.fixed(held[master.columns.source], self.start)

    def solution(
        self, margin: np.ndarray | None = None, *, by_snapshot: bool = False
    ) -> PricedSolution | None:
        """`margin` lowers the upper limits of the templates' rows."""
        lowered = 0 if margin is None else margin[self.master.rows.source]
        fixed = replace(self.fixed, row_upper=self.fixed.row_upper - lowered)
        if by_snapshot:
            guess = PricedSolution(self.start, np.zeros(len(fixed.rows)))
            return solve_by_snapshot(replace(self.instance, problem=fixed), guess, self.budget, 0)[0]
        rest = presolve(fixed)
        return price_and_break_ties(self.instance, rest, rest.restrict(self.start), self.budget)
