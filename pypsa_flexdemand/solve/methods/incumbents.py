"""Solutions of all scenarios: dispatch them under a first stage, and keep the best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.modes import Modes
from ...milp.problem import Role
from ...parallel.pool import Pool
from ..instance import Instance
from ..pricing.optimum import PricedSolution
from ..progress import Progress
from ..two_stage.dispatch import Dispatches, Order, dispatch_all
from ..two_stage.problem import TwoStageProblem
from ..two_stage.risk import minding_all_scenarios, with_true_cvar
from .first_stage import FirstStageFit
from .master import Master

_STEERINGS = 4  # further dispatches at other prices, to meet the coupling rows


class Pricing(NamedTuple):
    master: Master
    duals: np.ndarray
    second: Pricing | None = (
        None  # another estimate, if this one is rough; its duals are NaN if none is known
    )

    @property
    def of_coupling_rows(self) -> np.ndarray:
        return self.master.first_stage_duals(self.duals) * self.master.two_stage.coupling


class Incumbent(NamedTuple):
    value: float
    x: np.ndarray  # a row for each scenario
    mean: np.ndarray
    duals: np.ndarray  # of the dispatches
    pricing: Pricing  # of the last master with the same commitment and plans
    has_ties: bool  # that are still to be broken


class Incumbents:
    """`instance` is that of the templates' problem, and `prices` are always those of its coupling rows."""

    pricing: Pricing  # of the latest master

    def __init__(
        self,
        two_stage: TwoStageProblem,
        instance: Instance,
        pool: Pool,
        budget: SolveBudget,
        progress: Progress,
        finishing: float,
    ) -> None:
        self.two_stage, self.instance, self.pool = two_stage, instance, pool
        self.budget, self.progress, self.finishing = budget, progress, finishing
        self.best: Incumbent | None = None
        self.bound, self.modes = -np.inf, Modes(two_stage.problem)

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.best.value

    @property
    def done(self) -> bool:
        return self.best is not None and self.instance.criterion.is_met(
            self.value, self.best.mean, self.bound
        )

    def note_master(self, x: np.ndarray, pricing: Pricing) -> None:
        """A later master is tighter, so its prices are truer, if they are for the same whole numbers."""
        problem, self.pricing = self.instance.problem, pricing
        whole = problem.integer & problem.columns["first_stage"] & (problem.columns["role"] != Role.MODE)
        is_open = self.best and not self.best.pricing.master.partition.exact.all()
        if self.best and is_open and np.allclose(x[whole], self.best.mean[whole], atol=1e-4):
            self.best = self.best._replace(pricing=self.pricing)

    def order(self, x: np.ndarray, prices: np.ndarray) -> Order:
        """To dispatch under the first stage in x."""
        problem, risk, unit = self.instance.problem, self.instance.risk, self.progress.cost_unit
        cost = minding_all_scenarios(self.two_stage, problem.cost - prices @ problem.matrix, risk, unit)
        return Order(x[self.two_stage.first_stage], cost)

    def dispatch(self, order: Order, chosen: np.ndarray | None = None) -> Dispatches | None:
        """All scenarios, or the chosen ones. None if the time runs out."""
        chosen = np.ones(len(self.two_stage.template), dtype=bool) if chosen is None else chosen

        def seconds_left(done: int) -> float | None:
            self.progress.step = f"dispatching scenarios: {done} of {chosen.sum()}"
            is_owed = self.best is None and self.budget.interrupted  # a first solution, even after Ctrl-C
            return self.budget.remaining() if is_owed else self.budget.remaining() or None

        return dispatch_all(self.pool, self.two_stage, order, chosen, seconds_left)

    def keep(
        self, found: Dispatches, prices: np.ndarray, allowance: float = 0, known: Dispatches | None = None
    ) -> float:
        """Make a solution of some dispatches, and keep it if it is the best. Returns its cost.

        Those with fractions are dispatched again, each to within the allowance. They may be mixed with
        `known` dispatches, of the same first stage and whole numbers.
        """
        if found.is_feasible.all() and (rest := ~found.is_whole).any():
            order = self.order(self.two_stage.mean(found.x), prices)._replace(allowance=allowance)
            if (again := self.dispatch(order, rest)) is None:
                return np.inf
            for table, part in zip(found[:-1], again, strict=False):  # all but the slopes
                table[rest] = part[rest]
        if (
            not found.is_feasible.all()
            or (x := self.fitted(found.x, prices, steering=True, known=known)) is None
        ):
            return np.inf
        self.record(x, found.duals, has_ties=bool(found.slopes.size))
        return self.two_stage.value(x)

    def keep_solved(self, whole: Master, solution: PricedSolution) -> None:
        """The solution of a master in which all scenarios are exact. Its prices need no other."""
        x = with_true_cvar(self.two_stage, whole.to_scenarios(solution.x), self.instance.risk)
        self.pricing = Pricing(whole, solution.duals)
        self.record(x, whole.duals_by_scenario(solution.duals), has_ties=True)

    def fitted(
        self, x: np.ndarray, prices: np.ndarray, *, steering: bool, known: Dispatches | None = None
    ) -> np.ndarray | None:
        """The dispatches in x under a first stage that is fitted to them, if there is one."""
        two_stage, dispatches, budget, cost = self.two_stage, [x], SolveBudget(), self.two_stage.problem.cost
        dispatches += [] if known is None else [known.x]
        penalty = 2 * max(abs(prices).max(), np.median(abs(cost[cost != 0])) if cost.any() else 1)
        while True:
            fit = FirstStageFit(two_stage, dispatches)
            if (fitted := fit.solution(self.instance, budget)) is not None:
                return with_true_cvar(two_stage, fitted, self.instance.risk)
            if not two_stage.coupling.any():
                return None if self.burns_in_schedule(x) else x
            if len(dispatches) > _STEERINGS * steering or (higher := fit.prices(penalty, budget)) is None:
                return None
            other = self.dispatch(self.order(two_stage.mean(x), higher)._replace(whole=x))
            if other is None or not other.is_feasible.all():
                return None
            dispatches, penalty = [*dispatches, other.x], 4 * penalty

    def burns_in_schedule(self, x: np.ndarray) -> bool:
        """Whether the first stage has storage charge and discharge at once, which a step by cuts allows."""
        burning = self.modes.chosen(self.two_stage.mean(x))[1]
        return bool(burning[self.two_stage.first_stage].any())

    def record(self, x: np.ndarray, duals: np.ndarray, *, has_ties: bool) -> None:
        if (value := self.two_stage.value(x)) < self.value:
            self.best = Incumbent(value, x, self.two_stage.mean(x), duals, self.pricing, has_ties)
            self.progress.step = "dispatching all scenarios"
            self.raise_bound(self.bound)

    def raise_bound(self, bound: float) -> None:
        self.bound, self.budget.kept = max(self.bound, bound), self.finishing * (self.best is not None)
        gross = 0 if self.best is None else self.instance.criterion.gross(self.value, self.best.mean)
        self.progress.record(self.value, min(self.bound, self.value), gross)

    def break_ties(self) -> None:
        """Masters and dispatches for cuts leave that undone, to save time."""
        if (best := self.best) is None or not best.has_ties:
            return
        prices, candidates = best.pricing.of_coupling_rows, [best.x]
        if (self.instance.problem.columns["role"] == Role.LEVEL).any() or self.instance.risk:
            found = self.dispatch(self.order(best.mean, prices)._replace(whole=best.x))
            candidates = [found.x, best.x] if found is not None and found.is_feasible.all() else candidates
        for x in (self.fitted(x, prices, steering=False) for x in candidates):
            if x is not None and (value := self.two_stage.value(x)) <= best.value + 1e-9 * abs(best.value):
                self.best = best._replace(value=value, x=x, mean=self.two_stage.mean(x), has_ties=False)
                return
