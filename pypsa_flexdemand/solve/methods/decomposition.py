"""Clear a market of many scenarios without solving them all at once.

Each round solves a small master problem, which gives a bound and a first stage. All scenarios are then
dispatched under that first stage, which gives a solution and its true cost. Where the two are too far apart,
the master is tightened: by finer bands, chosen from the duals of those dispatches, or by cuts.
"""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.problem import Role
from ..gap import GapCriterion
from ..pricing.optimum import PricedSolution
from ..progress import Progress
from ..two_stage.risk import value_at_risk, with_true_cvar
from .by_snapshot import solve_by_snapshot, suits_snapshots
from .caps import caps_in, keep_within_caps
from .choice import MANY_SCENARIOS, Method
from .cuts import Cuts
from .descent import descend
from .incumbents import Incumbents
from .master import Master
from .partition import Partition, Split
from .resizing import ReserveAround
from .rounds import Rounds
from .search import Unsolvable
from .tree_search import search_by_tree

MOST_COLUMNS = 1_000_000  # of a master problem
_FIRST_COLUMNS, _FIRST_GAP = 50_000, 0.003  # of the first one, so that a solution comes early
_GRID_BANDS = 10  # in the first master that is solved by snapshot
_FAR = 1e15
_GROWTH = 0.4  # of the master in a round
_FAR_GAP, _SLOW_COLUMNS = 3, 15_000  # allowances, or a master's columns, from which cuts beat bands


class Decomposition:
    """`surplus` is MW of wind less load, over (scenario, snapshot)."""

    def __init__(self, solutions: Incumbents, surplus: np.ndarray, method: Method) -> None:
        self.solutions, self.surplus, self.search = solutions, surplus, method.search
        self.two_stage, self.instance, self.budget = solutions.two_stage, solutions.instance, solutions.budget
        self.by_snapshot = method.by_snapshot and suits_snapshots(self.two_stage)
        tags = self.instance.problem.columns
        # A commitment or a large grid has so many first-stage decisions that cuts take too many steps.
        commits = self.instance.problem.integer & tags["first_stage"] & (tags["role"] == Role.OTHER)
        # And the price of a cap moves in every round, while a cut holds for one price only.
        self.caps = caps_in(self.two_stage)
        self.makes_cuts = not (commits.any() or self.by_snapshot or self.caps.any())
        self.commits = commits if method.builds_all and len(surplus) < MANY_SCENARIOS else commits & False
        affordable = _FIRST_COLUMNS // max((~tags["first_stage"]).sum(), 1)
        self.first_bands = _GRID_BANDS if self.by_snapshot else max(affordable, 4)
        self.partition = self._by_rank(surplus, -surplus.sum(axis=1))
        self.cuts: Cuts | None = None
        self.costs_by_commitment: dict[bytes, float] = {}
        self.mean_day: PricedSolution | None = None  # over the templates' columns and rows

    def _by_rank(self, surplus: np.ndarray, costs: np.ndarray) -> Partition:
        """Under a risk preference the scenarios with the highest `costs` are a group, as they weigh more."""
        template, probability, risk = self.two_stage.template, self.two_stage.probability, self.instance.risk
        partition = Partition.by_rank(
            template, probability, surplus, self.first_bands, is_capped=bool(self.caps.any())
        )
        if self.by_snapshot and len(surplus) <= self.first_bands:
            return replace(partition, group=np.arange(len(surplus)))
        in_tail = costs > value_at_risk(costs, probability, risk["alpha"]) if risk else 0
        return replace(partition, group=2 * template + in_tail)

    def run(self) -> None:
        solutions, criterion, of_bands = self.solutions, self.instance.criterion, -np.inf
        least = 0 if self.partition.exact.all() else _FIRST_GAP
        asked = replace(
            criterion, relative=max(0.6 * criterion.relative, least), absolute=0.6 * criterion.absolute
        )
        if self.instance.machine_reserve.any() and least:
            self._start_with_rigid_machines(asked)
        while not solutions.done and self.budget.remaining() > 0:
            # Cuts slow a master down, so they join it only where they know more than its bands.
            has_cuts = (
                self.cuts is not None and self.cuts.floor >= of_bands and not self.partition.exact.all()
            )
            master = Master(self.two_stage, self.partition, self.cuts if has_cuts else None)
            if len(master.problem.cost) > MOST_COLUMNS and solutions.best is not None:
                break
            until = time.monotonic() + max(self.budget.remaining() / 2, 1)
            solution = self._solve(master, asked, until)
            ran_out = time.monotonic() >= until
            if solution is None and ran_out:
                continue
            if solution is None or (overlooked := self._try(master, solution)) is None:
                break
            value, x = master.problem.value(solution.x), master.reduction.expand(solution.x)
            allowance, of_bands = criterion.allowance(value, x), of_bands if has_cuts else value
            # The master need be no more exact than its bands are.
            is_fine = overlooked <= allowance / 2
            tolerance = 0.9 * (allowance - overlooked) if is_fine else max(0.4 * allowance, overlooked / 3)
            is_solved = tolerance >= value - solutions.bound or not asked.is_met(value, x, solutions.bound)
            if self.partition is master.partition and is_solved and not ran_out:
                if self.by_snapshot:
                    self.by_snapshot = False  # its rounding leaves a gap that only a search can close
                elif self.partition.exact.all():
                    break
                else:
                    self.partition = self.partition.with_more_exact(~self.partition.exact)
            if np.isfinite(overlooked):
                asked = replace(criterion, relative=0, absolute=tolerance)
        solutions.break_ties()

    def _start_with_rigid_machines(self, criterion: GapCriterion) -> None:
        """A first solution in which machines keep to their schedule.

        A master overrates their reserve, since its scenarios share their stocks. And whole plans for each
        scenario take far longer than this.
        """
        solutions, budget, master = self.solutions, self.budget, Master(self.two_stage, self.partition)
        solutions.progress.step = "finding a first solution"
        instance = master.instance(replace(self.instance, criterion=criterion))
        rigid = instance.problem.fixed(instance.machine_reserve, 0 * instance.problem.cost)
        rounds = Rounds(replace(instance, problem=rigid), budget, Progress(), budget.kept)
        with suppress(Unsolvable), budget.until(time.monotonic() + budget.remaining() / 3):
            rounds.run(self.search)
        if rounds.best is None:
            return
        x, duals = master.reduction.expand(rounds.best.x), rounds.best.duals
        solutions.note_master(master, x, duals)
        prices = master.first_stage_duals(duals) * self.two_stage.coupling
        allowance = self.instance.criterion.allowance(rounds.value, x)
        found = solutions.dispatch(solutions.order(x, prices)._replace(allowance=allowance))
        if found is not None and solutions.keep(found, prices) < np.inf:
            self._resize_reserve(prices, allowance)

    def _solve(self, master: Master, criterion: GapCriterion, until: float) -> PricedSolution | None:
        """A master's solution, if there is one by the time `until`. The bound rises to the master's."""
        solutions, partition, budget, solution = self.solutions, self.partition, self.budget, None
        solutions.progress.step = f"bounding on {partition.bands:.0f} bands in {partition.groups} groups"
        instance, best = master.instance(replace(self.instance, criterion=criterion)), solutions.best
        if self.by_snapshot:
            solution, bound = solve_by_snapshot(instance, self._guess(master), budget, until)
            solutions.raise_bound(bound)
        if solution is None and budget.remaining() > 0:
            rounds = Rounds(instance, budget, Progress(), budget.kept)
            rounds.bound = solutions.bound  # a master need not prove again what is known
            if best is not None:
                rounds.pricing_budget = SolveBudget(deadline=budget.deadline, kept=budget.kept)
            if not rounds.solve_as_lp():  # an LP is worth nothing until it is solved, so it has all the time
                with budget.until(until):
                    rounds.run(self.search, start=None if best is None else master.from_scenarios(best.x))
            solution = rounds.best
            solutions.raise_bound(rounds.bound)
        return solution

    def _guess(self, master: Master) -> PricedSolution | None:
        """Every band does what is best in the mean of the scenarios."""
        two_stage, rows = self.two_stage, master.rows
        if self.mean_day is None:
            one_band = Partition.by_rank(two_stage.template, two_stage.probability, self.surplus, 1)
            mean = Master(replace(two_stage, problem=two_stage.problem.relaxed()), one_band)
            rough = replace(self.instance, criterion=replace(self.instance.criterion, relative=_FIRST_GAP))
            self.mean_day = solve_by_snapshot(mean.instance(rough), None, self.budget, np.inf)[0]
        if self.mean_day is None:
            return None
        x, duals = self.mean_day
        return PricedSolution(x[master.columns.source], duals[rows.source] * master.share[rows.cell])

    def _try(self, master: Master, solution: PricedSolution) -> float | None:
        """Dispatch a master's first stage, and tighten the master. Returns the cost that it overlooked."""
        solutions, two_stage, partition = self.solutions, self.two_stage, self.partition
        x, value = master.reduction.expand(solution.x), master.problem.value(solution.x)
        solutions.note_master(master, x, solution.duals)
        allowance = self.instance.criterion.allowance(value, x)
        prices = master.first_stage_duals(solution.duals) * two_stage.coupling
        if master.cuts is not None and value >= master.cuts.floor - allowance / 4:
            prices = master.cuts.prices  # they serve, and new ones would need new cuts
        order = solutions.order(x, prices)._replace(with_slopes=self.makes_cuts)
        if self.makes_cuts and (self.cuts is None or not np.allclose(prices, self.cuts.prices)):
            self.cuts = Cuts(two_stage, self.surplus, prices, order.cost, self.budget)
        if partition.exact.all() and not self.by_snapshot:  # the master is the whole model
            if not solutions.done:
                solutions.keep_solved(master, solution)
            return 0
        if self.by_snapshot:
            if solutions.best is None and (rounded := solutions.dispatch(order._replace(allowance=np.inf))):
                solutions.keep(rounded, prices)  # early, for one scenario's search can take minutes
            # The LP takes most of a dispatch here, so whole blocks are chosen in the same one.
            order = order._replace(allowance=allowance / 5)
        if solutions.done or (found := solutions.dispatch(order)) is None:
            return None
        if self.cuts is not None:
            self.cuts.add(order.first_stage, found)
        failed, evidence = ~found.is_feasible, master.evidence(solution.x, found.duals)
        dispatched = with_true_cvar(two_stage, found.x, self.instance.risk)
        moved = self.instance.problem.matrix @ (two_stage.mean(dispatched) - x)
        least = np.inf if failed.any() else two_stage.value(dispatched) - prices @ moved
        short = least - solutions.bound - allowance
        is_promising = least < solutions.value and (
            short <= 0 or 3 * least <= 2 * solutions.value + solutions.bound
        )
        # The further a plan is from just meeting the gap, the less exact its dispatch need be.
        if self.commits.any():
            if solutions.best is None:  # early, for one model of all scenarios can take minutes
                solutions.keep(found, prices, np.inf)
            cost = self._solve_all_under(x) if value < solutions.value and not solutions.done else least
            if solutions.best is not None:  # its duals also show which scenarios size the reserve
                evidence = master.evidence(solution.x, solutions.best.duals)
        elif self.caps.any() and not failed.any() and (is_promising or solutions.best is None):
            around = partial(ReserveAround, solutions, self.surplus, self._by_rank)
            cost, duals = keep_within_caps(solutions, x, prices, self.caps, allowance, around)
            evidence = evidence if duals is None else master.evidence(solution.x, duals)
        else:
            cost = solutions.keep(found, prices, max(allowance / 10, abs(short))) if is_promising else least
        overlooked = max(least, min(cost, solutions.value)) - value
        if solutions.done or overlooked <= allowance / 2:
            return overlooked

        more = _GROWTH * partition.bands
        bands, groups = partition.split_bands(evidence, more), partition.split_groups(evidence, more)
        overrates = groups.uncovered + cost - least > bands.uncovered / 3 and not self.commits.any()
        if cost <= solutions.value < np.inf and overrates:
            self._resize_reserve(prices, allowance)
            overlooked = min(overlooked, max(solutions.value - value, 0))
        if self._gather_cuts(master, x, allowance):
            self.partition = replace(partition)  # the cuts tighten the next master enough
        elif np.isinf(overlooked):
            self.partition = partition.with_more_exact(failed | ~found.is_feasible)
        else:
            self._split(bands, groups, overlooked)
        return overlooked

    def _split(self, bands: Split, groups: Split, overlooked: float) -> None:
        size = self.partition.bands
        finer, uncovered = max(bands, groups, key=lambda s: s.uncovered / max(s.finer.bands - size, 0.1))
        # What no split explains lies in whole numbers, which only exact scenarios have.
        self.partition = finer if uncovered > overlooked / 10 else finer.with_more_exact(~finer.exact)

    def _solve_all_under(self, x: np.ndarray) -> float:
        """Solve few scenarios as one model under the commitment in x, which sizes the reserve exactly."""
        solutions, budget = self.solutions, self.budget
        if (commitment := (x[self.commits].round() + 0.0).tobytes()) in self.costs_by_commitment:
            return self.costs_by_commitment[commitment]
        solutions.progress.step = "dispatching all scenarios"
        whole = Master(self.two_stage, replace(self.partition, group=np.arange(len(self.surplus))))
        source, anything = whole.columns.source, replace(self.instance.criterion, absolute=_FAR)
        instance = whole.instance(replace(self.instance, criterion=anything))
        committed = replace(instance, problem=instance.problem.fixed(self.commits[source], x[source]))
        rounds = Rounds(
            committed,
            SolveBudget() if solutions.best is None and budget.interrupted else budget,
            Progress(),
            budget.kept,
        )
        with suppress(Unsolvable):
            rounds.run(search_by_tree)
        if rounds.best is not None:
            solutions.keep_solved(whole, rounds.best)
        self.costs_by_commitment[commitment] = rounds.value
        return rounds.value

    def _gather_cuts(self, master: Master, x: np.ndarray, allowance: float) -> bool:
        """Unless bands are the quicker way. Returns whether the cuts now promise a higher bound."""
        solutions, known = self.solutions, -np.inf if master.cuts is None else master.cuts.floor
        is_far = solutions.value - solutions.bound > _FAR_GAP * allowance
        if self.cuts is None or not (is_far or master.cuts or len(master.problem.cost) > _SLOW_COLUMNS):
            return False
        descend(solutions, self.cuts, x, allowance)
        gain = self.cuts.floor - max(known, solutions.bound)
        return gain > max(allowance, min(solutions.value - solutions.bound, abs(solutions.bound) / 100)) / 4

    def _resize_reserve(self, prices: np.ndarray, allowance: float) -> None:
        solutions = self.solutions
        assert solutions.best is not None
        x = solutions.best.x
        around = ReserveAround(solutions, self.surplus, self._by_rank, x)
        fitted = around.solution(by_snapshot=self.by_snapshot)
        if fitted is not None and around.master.problem.value(fitted.x) < solutions.value - allowance / 20:
            order = solutions.order(around.master.reduction.expand(fitted.x), prices)._replace(whole=x)
            if (found := solutions.dispatch(order)) is not None:
                solutions.keep(found, prices)

    def suspects(self) -> np.ndarray:
        """A few scenarios that are likely to show why the market is infeasible."""
        extremes = self.surplus.argmin(axis=0), self.surplus.argmax(axis=0)
        versions = [members[0] for members in self.two_stage.members[:20]]
        return np.unique(np.concatenate([np.flatnonzero(self.partition.exact)[:20], versions, *extremes]))
