"""Turn a master's first stage into a solution, where dispatching it is not enough.

A master overrates storage and processes, since its scenarios lend each other energy and work. So the first
solution keeps those to their schedule, and later ones size the reserve again around what they really do.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...milp.budget import SolveBudget
from ..gap import GapCriterion
from ..progress import Progress
from ..two_stage.dispatch import Dispatches, Order
from .bounding import Bounding
from .incumbents import Pricing
from .master import Master
from .partition import Partition
from .resizing import ReserveAround
from .rounds import Rounds
from .search import Unsolvable
from .tree_search import search_by_tree

_FAR = 1e15


class Planning:
    """`by_rank` makes bands from the scenarios' surplus and their costs."""

    def __init__(self, bounding: Bounding, by_rank: Callable[..., Partition]) -> None:
        self.bounding, self.solutions, self.by_rank = bounding, bounding.solutions, by_rank
        self.costs_by_commitment: dict[bytes, float] = {}
        self.promise = -np.inf  # of the latest master
        self.resized: np.ndarray | None = None  # the best solution after the latest resizing

    def around(self, x: np.ndarray) -> ReserveAround:
        return ReserveAround(self.solutions, self.bounding.surplus, self.by_rank, x)

    def start_from_mean_day(self) -> None:
        """On a large grid. With storage held, the snapshots stand apart and a dispatch is far quicker."""
        solutions = self.solutions
        solutions.progress.step = "finding a first solution"
        mean = self.bounding.mean_day
        solutions.raise_bound(mean.bound)
        if mean.solution is not None:
            around = self.around(mean.master.to_scenarios(mean.solution.x))
            if (rigid := around.solution(by_snapshot=True)) is not None:
                unknown = Pricing(around.master, np.nan * rigid.duals)
                self._dispatch_first(rigid.x, Pricing(around.master, rigid.duals, unknown), np.inf)

    def start_with_rigid_machines(self, master: Master, criterion: GapCriterion) -> None:
        """Whole plans for each scenario take far longer than this."""
        solutions, budget = self.solutions, self.solutions.budget
        solutions.progress.step = "finding a first solution"
        instance = master.instance(replace(solutions.instance, criterion=criterion))
        rigid = instance.problem.fixed(instance.machine_reserve, 0 * instance.problem.cost)
        rounds = Rounds(replace(instance, problem=rigid), budget, Progress(), budget.kept)
        with suppress(Unsolvable), budget.until(time.monotonic() + budget.remaining() / 3):
            rounds.run(self.bounding.search)
        if rounds.best is not None:
            x, pricing = rounds.best.x, Pricing(master, rounds.best.duals)
            allowance = solutions.instance.criterion.allowance(rounds.value, master.reduction.expand(x))
            self._dispatch_first(x, pricing, allowance)
            if solutions.best is not None:
                self.resize(solutions.best.x, pricing.of_coupling_rows, allowance)

    def _dispatch_first(self, x: np.ndarray, pricing: Pricing, allowance: float) -> None:
        solutions, x, prices = self.solutions, pricing.master.reduction.expand(x), pricing.of_coupling_rows
        solutions.note_master(x, pricing)
        if (
            found := solutions.dispatch(solutions.order(x, prices)._replace(allowance=allowance))
        ) is not None:
            solutions.keep(found, prices)

    def is_promising(self, cost: float, allowance: float) -> bool:
        """Whether a solution of this cost would meet the gap, or close a third of it."""
        value, bound = self.solutions.value, max(self.solutions.bound, self.promise)
        return cost < value and (cost - bound <= allowance or 3 * cost <= 2 * value + bound)

    def exactness(self, cost: float, allowance: float) -> float:
        """The further a plan is from just meeting the gap, the less exact its dispatch need be."""
        return max(allowance / 10, abs(cost - max(self.solutions.bound, self.promise) - allowance))

    def improve(
        self, found: Dispatches, cost: float, prices: np.ndarray, allowance: float, *, resizes: bool
    ) -> None:
        """From dispatches that may have fractions, and their cost."""
        solutions, better = self.solutions, self._resized(found.x, prices) if resizes else None
        order, cost = better if better is not None and better[1] < cost - allowance / 4 else (None, cost)
        if not self.is_promising(cost, allowance):
            return
        exactness = self.exactness(cost, allowance)
        whole = found if order is None else solutions.dispatch(order._replace(allowance=exactness))
        if whole is not None and solutions.keep(whole, prices, exactness) < np.inf and resizes:
            self.resize(whole.x, prices, allowance)

    def resize(self, x: np.ndarray, prices: np.ndarray, allowance: float) -> None:
        """Around dispatches without fractions, whose whole numbers stay."""
        solutions = self.solutions
        if solutions.done or x is self.resized or (better := self._resized(x, prices)) is None:
            return
        order, cost = better
        if cost < solutions.value - allowance / 20 and (found := solutions.dispatch(order._replace(whole=x))):
            solutions.keep(found, prices)
        self.resized = None if solutions.best is None else solutions.best.x

    def _resized(self, x: np.ndarray, prices: np.ndarray) -> tuple[Order, float] | None:
        around = self.around(x)
        if (fitted := around.solution(by_snapshot=self.bounding.by_snapshot)) is None:
            return None
        master = around.master
        return self.solutions.order(master.reduction.expand(fitted.x), prices), master.problem.value(fitted.x)

    def solve_all_under(self, x: np.ndarray, commits: np.ndarray, partition: Partition) -> float:
        """Solve few scenarios as one model under the commitment in x, which sizes the reserve exactly."""
        solutions, budget, instance = self.solutions, self.solutions.budget, self.solutions.instance
        if (commitment := (x[commits].round() + 0.0).tobytes()) in self.costs_by_commitment:
            return self.costs_by_commitment[commitment]
        solutions.progress.step = "dispatching all scenarios"
        whole = Master(solutions.two_stage, replace(partition, group=np.arange(len(partition.group))))
        source, anything = whole.columns.source, replace(instance.criterion, absolute=_FAR)
        instance = whole.instance(replace(instance, criterion=anything))
        committed = replace(instance, problem=instance.problem.fixed(commits[source], x[source]))
        is_owed = solutions.best is None and budget.interrupted
        rounds = Rounds(committed, SolveBudget() if is_owed else budget, Progress(), budget.kept)
        with suppress(Unsolvable):
            rounds.run(search_by_tree)
        if rounds.best is not None:
            solutions.keep_solved(whole, rounds.best)
        self.costs_by_commitment[commitment] = rounds.value
        return rounds.value
