"""Solve a large LP by participants that each answer the prices alone (a Lagrangian relaxation).

Few rows join the participants: balances, requirements and full lines. With those priced, each is a small LP,
and their costs add up to a bound. Near the right prices most columns keep their value from one answer to the
next. With those fixed the whole is a small LP too, which gives a solution and better prices.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .highs import Highs
from .lazy import LazySolver
from .presolve import drop_columns
from .problem import PRICED, indicator
from .threads import run_all

_BATCH_COLUMNS = 4000  # of the participants that share one LP, which saves calls
_FIRST_STEP, _LAST_STEP, _FIRST_REACH = 0.1, 0.005, 0.05  # of a price, as shares of the usual cost
_MOST_ROUNDS, _RECENT = 40, 6
_MOVED = 1e-6


class Estimate(NamedTuple):
    x: np.ndarray  # a solution of the LP
    has_moved: np.ndarray  # the columns that differ between the recent answers


def joining_rows(solver: LazySolver) -> np.ndarray:
    return abs(solver.sources) @ np.isin(solver.problem.rows["role"], PRICED) > 0


class Participants:
    """`bound` is the best that any prices have proven. `prices` are those of the solver's rows."""

    def __init__(self, solver: LazySolver) -> None:
        self.solver, self.core = solver, solver.core(solver.problem.relaxed())
        self.joins = joining_rows(solver)
        own, batches = self.core.with_rows(~self.joins), len(self.core.cost) // _BATCH_COLUMNS + 1
        owner = connected_components(sp.block_array([[None, own.matrix], [own.matrix.T, None]]))[1]
        of_row, of_column = np.split(owner % batches, [len(own.rows)])
        self.columns = [np.flatnonzero(of_column == k) for k in np.unique(of_column)]
        self.lps = [
            Highs(own.with_rows(of_row == of_column[columns[0]]).with_columns(columns), solver.budget)
            for columns in self.columns
        ]
        self.bound, self.prices = -np.inf, np.zeros(len(self.joins))
        costs = abs(own.cost[self.core.matrix[self.joins].indices])
        self.usual_cost = np.median(costs[costs > 0]) if costs.any() else 1

    def solve(self, share: float) -> Estimate | None:
        """To within a share of the bound. None if this way fails, or the time runs out."""
        if not (answers := self._answers_near_balance()):
            return None
        has_moved, reach = np.ptp(answers, axis=0) > _MOVED, _FIRST_REACH * self.usual_cost
        for _ in range(_MOST_ROUNDS):
            if (x := self._join(has_moved, answers[-1], reach)) is None or (answer := self._answer()) is None:
                break
            has_moved |= abs(answer - answers[-1]) > _MOVED
            if self.core.row_violations(x).max() > _MOVED:
                reach *= 2
            elif not self.solver.holds(x := self.solver.with_flows(x)):
                added = len(self.solver.add_binding_rows(x)[1])
                self.core, self.prices = (
                    self.solver.core(self.solver.problem.relaxed()),
                    np.pad(self.prices, (0, added)),
                )
                self.joins = np.pad(self.joins, (0, added), constant_values=True)
            elif self.core.value(x) - self.bound <= share * abs(self.bound):
                return Estimate(x, has_moved)
        return None

    def _answer(self) -> np.ndarray | None:
        core = self.core
        side = np.where(self.prices > 0, core.row_lower, core.row_upper)
        self.prices = np.where(self.joins & np.isfinite(side), self.prices, 0)
        cost, x = core.cost - self.prices @ core.matrix, np.zeros(len(core.cost))
        for lp, columns in zip(self.lps, self.columns, strict=True):
            lp.set_costs(cost[columns])
        for answer, columns in zip(run_all(self.lps, self.solver.budget), self.columns, strict=True):
            if answer.x is None:
                return None
            x[columns] = answer.x
        self.bound = max(self.bound, core.offset + cost @ x + self.prices @ np.where(self.prices, side, 0))
        return x

    def _answers_near_balance(self) -> list[np.ndarray]:
        """Each price moves against its row's excess, in steps that halve when it turns (Rprop)."""
        rows, answers = self.core.with_rows(self.joins), deque[np.ndarray](maxlen=_RECENT)
        way, step = np.zeros(len(rows.rows)), np.full(len(rows.rows), _FIRST_STEP)
        for _ in range(_MOST_ROUNDS):
            if (x := self._answer()) is None:
                return []
            answers.append(x)
            prices, activity = self.prices[self.joins], rows.matrix @ x
            within = activity.clip(rows.row_lower, rows.row_upper)
            wanted = np.select([prices > 0, prices < 0], [rows.row_lower, rows.row_upper], within)
            way, before = np.sign(wanted - activity), way
            step *= np.select([way * before > 0, way * before < 0], [1.2, 0.5], 1)
            if not way.any() or np.median(step[way != 0]) < _LAST_STEP:
                break
            self.prices[self.joins] += way * step * self.usual_cost
        return list(answers)

    def _join(self, free: np.ndarray, x: np.ndarray, reach: float) -> np.ndarray | None:
        """The LP over some columns. Its rows may be missed, which keeps their new prices within reach."""
        slack, prices = indicator(np.flatnonzero(self.joins), len(self.joins)).T, self.prices[self.joins]
        used = self.joins | (abs(self.core.matrix) @ free > 0)
        elastic = self.core.fixed(~free, x).with_more_columns(
            sp.hstack([slack, -slack]), np.concatenate([reach + prices, reach - prices])
        )
        small = drop_columns(elastic.with_rows(used), elastic.lower == elastic.upper)
        answer = Highs(small.problem, self.solver.budget).run()
        if answer.x is None or answer.duals is None:
            return None
        self.prices[used] = answer.duals
        return small.expand(answer.x)[: len(x)]
