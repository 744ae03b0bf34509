"""Solve the master problems of a decomposition, each of which gives a bound and a first stage."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...milp.budget import SolveBudget
from ..gap import GapCriterion
from ..instance import Instance
from ..pricing.optimum import PricedSolution
from ..progress import Progress
from .by_snapshot import solve_by_snapshot
from .incumbents import Incumbent, Incumbents, Pricing
from .master import Master
from .partition import Partition
from .rounds import Rounds
from .search import Search, Unsolvable
from .settled import SettledCommitment

ROUGH_GAP = 0.003  # of a first master, so that a solution comes early
_PRICING_GAP = 0.0005  # within which the turns by snapshot give prices to a few per cent

Start = PricedSolution | np.ndarray | None


class Bounded(NamedTuple):
    master: Master
    solution: PricedSolution | None
    bound: float
    second: Pricing | None = None  # another estimate of its prices, if those are rough
    promise: float | None = None  # the bound to expect of a search, if the commitment was held instead

    @property
    def pricing(self) -> Pricing:
        assert self.solution is not None
        return Pricing(self.master, self.solution.duals, self.second)


class Bounding:
    def __init__(
        self,
        solutions: Incumbents,
        surplus: np.ndarray,
        search: Callable[[Search], None],
        *,
        by_snapshot: bool,
    ) -> None:
        self.solutions, self.surplus, self.search, self.by_snapshot = solutions, surplus, search, by_snapshot
        self.latest: Bounded | None = None  # of those that were solved by snapshot
        self.settled = SettledCommitment(solutions.instance.problem)

    @cached_property
    def mean_day(self) -> Bounded:
        """All scenarios as one band."""
        two_stage, instance = self.solutions.two_stage, self.solutions.instance
        master = Master(
            two_stage, Partition.by_rank(two_stage.template, two_stage.probability, self.surplus, 1)
        )
        rough = replace(instance, criterion=replace(instance.criterion, relative=ROUGH_GAP))
        return Bounded(
            master, *solve_by_snapshot(master.instance(rough), None, self.solutions.budget, np.inf)[:2]
        )

    def task(self, master: Master, criterion: GapCriterion, until: float) -> Callable[[SolveBudget], Bounded]:
        """To solve a master by the time `until`. It reads no later solution, so it may run beside them."""
        solutions, partition = self.solutions, master.partition
        solutions.progress.step = f"bounding on {partition.bands:.0f} bands in {partition.groups} groups"
        return partial(self._solve, master, criterion, until, solutions.best, solutions.bound)

    def _solve(
        self,
        master: Master,
        criterion: GapCriterion,
        until: float,
        best: Incumbent | None,
        bound: float,
        budget: SolveBudget,
    ) -> Bounded:
        rough = self._by_snapshot(master, criterion, budget, until) if self.by_snapshot else None
        if rough is not None and (rough.solution is not None or budget.remaining() <= 0):
            return rough
        instance = master.instance(replace(self.solutions.instance, criterion=criterion))
        bound, start, found = max(bound, rough.bound if rough else bound), None, None
        if best is not None:
            start = master.from_scenarios(best.x)
            if self.settled.may_hold(master):
                with suppress(Unsolvable):
                    found = self._rounds(
                        self.settled.held(master, instance), budget, until, -np.inf, None
                    ).best
        if not (is_held := found is not None):
            found, bound = self._search(master, instance, budget, until, bound, start)
        if best is None or found is None:
            return Bounded(master, found, bound)
        enough = best.value - self.solutions.instance.criterion.allowance(best.value, best.mean)
        value = master.problem.value(found.x)
        if bound < enough <= value - self.settled.slack:
            exact = replace(instance.criterion, relative=0, absolute=value - enough)
            instance = replace(instance, criterion=exact)
        elif not (is_held and self.settled.is_due(master, budget)):
            return Bounded(master, found, bound, promise=value - self.settled.slack if is_held else None)
        return Bounded(master, *self._search(master, instance, budget, np.inf, bound, found))

    def _search(
        self,
        master: Master,
        instance: Instance,
        budget: SolveBudget,
        until: float,
        bound: float,
        start: Start,
    ) -> tuple[PricedSolution | None, float]:
        started, rounds = time.monotonic(), self._rounds(instance, budget, until, bound, start)
        self.settled.note(master, rounds, time.monotonic() - started, has_proven=rounds.bound > bound)
        return rounds.best, rounds.bound

    def _rounds(
        self, instance: Instance, budget: SolveBudget, until: float, bound: float, start: Start
    ) -> Rounds:
        """`bound` need not be proven again."""
        rounds = Rounds(instance, budget, Progress(), budget.kept)
        rounds.bound = bound
        if start is not None:
            rounds.pricing_budget = SolveBudget(
                deadline=budget.deadline, kept=budget.kept, is_stalled=budget.is_stalled
            )
        if isinstance(start, PricedSolution):
            rounds.best, start = start, None
        if not rounds.solve_as_lp():  # an LP is worth nothing until it is solved, so it has all the time
            with budget.until(until):
                rounds.run(self.search, start=start)
        return rounds

    def _by_snapshot(
        self, master: Master, criterion: GapCriterion, budget: SolveBudget, until: float
    ) -> Bounded:
        """The second estimate of prices in bands is the master before, and of others the turn before."""
        near, is_exact = self.latest or self.mean_day, master.partition.exact.all()
        if is_exact:
            criterion = replace(criterion, relative=min(criterion.relative, _PRICING_GAP))
        instance = master.instance(replace(self.solutions.instance, criterion=criterion))
        guess = None if near.solution is None else master.near(near.master, near.solution)
        solution, bound, earlier = solve_by_snapshot(instance, guess, budget, until)
        if solution is None:
            return Bounded(master, None, bound)
        second = Pricing(master, earlier if is_exact else np.nan * earlier)
        if not is_exact and self.latest is not None:
            second = self.latest.pricing._replace(second=None)
        self.latest = Bounded(master, solution, bound, second)
        return self.latest
