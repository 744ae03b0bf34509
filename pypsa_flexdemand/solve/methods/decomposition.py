"""Clear a market of many scenarios without solving them all at once.

Each round solves a small master problem, which gives a bound and a first stage. All scenarios are then
dispatched under that first stage, which gives a solution and its true cost. Where the two are too far apart,
the master is tightened: by finer bands, chosen from the duals of those dispatches, or by cuts.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...milp.links import carrying_columns
from ...milp.problem import Role
from ...milp.threads import meanwhile
from ..gap import GapCriterion
from ..two_stage.dispatch import Dispatches
from ..two_stage.risk import value_at_risk, with_true_cvar
from .bounding import ROUGH_GAP, Bounded, Bounding
from .by_snapshot import suits_snapshots
from .caps import caps_in, keep_within_caps
from .choice import MANY_SCENARIOS, Method
from .cuts import Cuts
from .descent import descend
from .first_stage import with_room_to_start
from .incumbents import Incumbents
from .master import Master
from .partition import Partition, Split
from .planning import Planning

MOST_COLUMNS = 1_000_000  # of a master problem
_FIRST_COLUMNS = 50_000  # of the first one, so that a solution comes early
_GRID_BANDS = 10  # in the first master that is solved by snapshot
_MANY_BANDS = 12  # where the first master has room for so many, a resizing has room for more
_GROWTH = 0.4  # of the master in a round
_FAR_GAP, _SLOW_COLUMNS = 3, 15_000  # allowances, or a master's columns, from which cuts beat bands


class Decomposition:
    """`surplus` is MW of wind less load, over (scenario, snapshot)."""

    def __init__(self, solutions: Incumbents, surplus: np.ndarray, method: Method) -> None:
        self.solutions, self.surplus = solutions, surplus
        self.two_stage, self.instance, self.budget = solutions.two_stage, solutions.instance, solutions.budget
        by_snapshot = method.by_snapshot and suits_snapshots(self.two_stage)
        self.bounding = Bounding(solutions, surplus, method.search, by_snapshot=by_snapshot)
        tags = self.instance.problem.columns
        # A commitment or a large grid has so many first-stage decisions that cuts take too many steps.
        commits = self.instance.problem.integer & tags["first_stage"] & (tags["role"] == Role.OTHER)
        # And the price of a cap moves in every round, while a cut holds for one price only.
        self.caps = caps_in(self.two_stage)
        self.makes_cuts = not (commits.any() or by_snapshot or self.caps.any())
        self.commits = commits if method.builds_all and len(surplus) < MANY_SCENARIOS else commits & False
        bands = 4 if by_snapshot else max(_FIRST_COLUMNS // max((~tags["first_stage"]).sum(), 1), 4)
        self.planning = Planning(self.bounding, partial(self._by_rank, bands, is_fine=bands >= _MANY_BANDS))
        self.partition = (
            self._for_grid() if by_snapshot else self._by_rank(bands, surplus, -surplus.sum(axis=1))
        )
        self.cuts: Cuts | None = None
        self.unproven: Partition | None = None  # of the latest master, if its commitment was held
        self.put_off: Callable[[], None] | None = None  # work on a solution, for while the next master runs

    def _by_rank(
        self, bands: int, surplus: np.ndarray, costs: np.ndarray, *, is_fine: bool = False
    ) -> Partition:
        """Under a risk preference the scenarios with the highest `costs` are a group, as they weigh more."""
        template, probability, risk = self.two_stage.template, self.two_stage.probability, self.instance.risk
        is_fine |= bool(self.caps.any())  # a cap's price is only as fine as those bands
        partition = Partition.by_rank(template, probability, surplus, bands, fine_low_tail=is_fine)
        in_tail = costs > value_at_risk(costs, probability, risk["alpha"]) if risk else 0
        return replace(partition, group=2 * template + in_tail)

    def _for_grid(self) -> Partition:
        """There is time for few masters, so the first must not overrate storage."""
        partition = self._by_rank(_GRID_BANDS, self.surplus, -self.surplus.sum(axis=1))
        if len(self.surplus) <= _GRID_BANDS:
            return replace(partition, group=np.arange(len(self.surplus)))
        problem = self.instance.problem
        return (
            partition.by_day()
            if (carrying_columns(problem) & ~problem.columns["first_stage"]).any()
            else partition
        )

    def run(self) -> None:
        solutions, criterion = self.solutions, self.instance.criterion
        least = 0 if self.partition.exact.all() else ROUGH_GAP
        asked = replace(
            criterion, relative=max(0.6 * criterion.relative, least), absolute=0.6 * criterion.absolute
        )
        if self.bounding.by_snapshot:
            self.planning.start_from_mean_day()
        elif self.instance.machine_reserve.any() and least:
            self.planning.start_with_rigid_machines(Master(self.two_stage, self.partition), asked)
        asked = self._refine(asked)
        if self.unproven is not None and not solutions.done:
            # The bound stood still because the commitment was held. That is no stall, and no last word.
            self.partition, self.bounding.settled.is_wanted = self.unproven, False
            solutions.progress.wait_again()
            self._refine(asked)
        if self.put_off is not None and not solutions.done:
            self.put_off()
        solutions.break_ties()

    def _refine(self, asked: GapCriterion) -> GapCriterion:
        """Run rounds until the gap is met or none can follow. Returns what to ask of a further master."""
        solutions, criterion, of_bands = self.solutions, self.instance.criterion, -np.inf
        while not solutions.done and self.budget.remaining() > 0:
            # Cuts slow a master down, so they join it only where they know more than its bands.
            has_cuts = (
                self.cuts is not None and self.cuts.floor >= of_bands and not self.partition.exact.all()
            )
            master = Master(self.two_stage, self.partition, self.cuts if has_cuts else None)
            if len(master.problem.cost) > MOST_COLUMNS and solutions.best is not None:
                break
            until = time.monotonic() + max(self.budget.remaining() / 2, 1)
            if (bounded := self._solve(master, asked, until)) is None:
                break
            solution, ran_out = bounded.solution, time.monotonic() >= until
            if solution is None and ran_out:
                continue
            if solution is None or (overlooked := self._try(bounded)) is None:
                break
            value, x = master.problem.value(solution.x), master.reduction.expand(solution.x)
            allowance, of_bands = criterion.allowance(value, x), of_bands if has_cuts else value
            # The master need be no more exact than its bands are.
            is_fine = overlooked <= allowance / 2
            tolerance = 0.9 * (allowance - overlooked) if is_fine else max(0.4 * allowance, overlooked / 3)
            is_solved = tolerance >= value - solutions.bound or not asked.is_met(value, x, solutions.bound)
            if self.partition is master.partition and is_solved and not ran_out and bounded.promise is None:
                if self.bounding.by_snapshot:
                    self.bounding.by_snapshot = (
                        False  # its rounding leaves a gap that only a search can close
                    )
                elif self.partition.exact.all():
                    break
                else:
                    self.partition = self.partition.with_more_exact(~self.partition.exact)
            if np.isfinite(overlooked):
                asked = replace(criterion, relative=0, absolute=tolerance)
        return asked

    def _solve(self, master: Master, criterion: GapCriterion, until: float) -> Bounded | None:
        """None if the work that was put off meets the gap meanwhile."""
        task, put_off, self.put_off = self.bounding.task(master, criterion, until), self.put_off, None
        if put_off is None:
            bounded = task(self.budget)
        else:
            with meanwhile(task, self.budget) as answer:
                put_off()
                if self.solutions.done:
                    return None
                bounded = answer()
        self.solutions.raise_bound(bounded.bound)
        self.planning.promise = -np.inf if bounded.promise is None else bounded.promise
        if bounded.promise is not None:
            self.unproven = master.partition
        elif self.budget.remaining() > 0:
            self.unproven = None
        return bounded

    def _try(self, bounded: Bounded) -> float | None:
        """Dispatch a master's first stage, and tighten the master. Returns the cost that it overlooked."""
        solutions, two_stage, (master, solution, *_) = self.solutions, self.two_stage, bounded
        assert solution is not None
        x, value = master.reduction.expand(solution.x), master.problem.value(solution.x)
        solutions.note_master(x, bounded.pricing)
        allowance, prices = self.instance.criterion.allowance(value, x), bounded.pricing.of_coupling_rows
        if master.cuts is not None and value >= master.cuts.floor - allowance / 4:
            prices = master.cuts.prices  # they serve, and new ones would need new cuts
        if self.partition.exact.all() and not self.bounding.by_snapshot:  # the master is the whole model
            if not solutions.done:
                solutions.keep_solved(master, solution)
            return 0
        if solutions.done or (found := self._dispatch(x, prices, value, allowance)) is None:
            return None
        failed, evidence = ~found.is_feasible, master.evidence(solution.x, found.duals)
        dispatched = with_true_cvar(two_stage, found.x, self.instance.risk)
        moved = self.instance.problem.matrix @ (two_stage.mean(dispatched) - x)
        cost = least = np.inf if failed.any() else two_stage.value(dispatched) - prices @ moved
        is_promising, put_off = self.planning.is_promising(least, allowance), False
        if self.commits.any():
            if solutions.best is None:  # early, for one model of all scenarios can take minutes
                solutions.keep(found, prices, np.inf)
            if value < solutions.value and not solutions.done:
                cost = self.planning.solve_all_under(x, self.commits, self.partition)
            if solutions.best is not None:  # its duals also show which scenarios size the reserve
                evidence = master.evidence(solution.x, solutions.best.duals)
        elif self.caps.any() and not failed.any() and (is_promising or solutions.best is None):
            cost, duals = keep_within_caps(solutions, x, prices, self.caps, allowance, self.planning.around)
            evidence = evidence if duals is None else master.evidence(solution.x, duals)
        elif self._needs_next_master(least - value, allowance):
            put_off = True
            if is_promising and found.is_whole.all():
                solutions.keep(found, prices)
        elif is_promising:
            cost = solutions.keep(found, prices, self.planning.exactness(least, allowance))
        overlooked = max(least, min(cost, solutions.value)) - value
        if solutions.done or overlooked <= allowance / 2:
            return overlooked

        more = self._growth(master)
        bands, groups = (
            self.partition.split_bands(evidence, more),
            self.partition.split_groups(evidence, more),
        )
        overrates = groups.uncovered + cost - least > bands.uncovered / 3 and not self.commits.any()
        if put_off:
            self.put_off = partial(self.planning.improve, found, least, prices, allowance, resizes=overrates)
        elif overrates and solutions.best is not None and cost <= solutions.value:
            self.planning.resize(solutions.best.x, prices, allowance)
            overlooked = min(overlooked, max(solutions.value - value, 0))
        if self._gather_cuts(master, x, allowance):
            self.partition = replace(self.partition)  # the cuts tighten the next master enough
        elif np.isinf(overlooked):
            self.partition = self.partition.with_more_exact(failed | ~found.is_feasible)
        else:
            self._split(bands, groups, overlooked)
        return overlooked

    def _dispatch(
        self, x: np.ndarray, prices: np.ndarray, value: float, allowance: float
    ) -> Dispatches | None:
        solutions = self.solutions
        order = solutions.order(with_room_to_start(self.two_stage, x), prices)
        order = order._replace(with_slopes=self.makes_cuts)
        if self.makes_cuts and (self.cuts is None or not np.allclose(prices, self.cuts.prices)):
            self.cuts = Cuts(self.two_stage, self.surplus, prices, order.cost, self.budget)
        if self.bounding.by_snapshot:
            # The LP takes most of a dispatch here, so whole blocks are chosen in the same one. They are only
            # rounded while much is left to gain, for one scenario's search can take minutes.
            is_last = self.partition.exact.all() and solutions.best is not None
            order = order._replace(allowance=max(allowance / 5, 0 if is_last else solutions.value - value))
        if (found := solutions.dispatch(order)) is not None and self.cuts is not None:
            self.cuts.add(order.first_stage, found)
        return found

    def _needs_next_master(self, overlooked: float, allowance: float) -> bool:
        """Whether that master can start at once, since whole numbers would not change what it needs."""
        is_plain = self.cuts is None and not self.caps.any() and self.solutions.best is not None
        return is_plain and allowance < overlooked < np.inf

    def _growth(self, master: Master) -> float:
        """The further bands of the next master. It grows less if it would then be too large to solve."""
        room = 0.9 * MOST_COLUMNS / len(master.problem.cost) - 1
        return self.partition.bands * (min(_GROWTH, room) if room > _GROWTH / 4 else _GROWTH)

    def _split(self, bands: Split, groups: Split, overlooked: float) -> None:
        size = self.partition.bands
        finer, uncovered = max(bands, groups, key=lambda s: s.uncovered / max(s.finer.bands - size, 0.1))
        # What no split explains lies in whole numbers, which only exact scenarios have.
        self.partition = finer if uncovered > overlooked / 10 else finer.with_more_exact(~finer.exact)

    def _gather_cuts(self, master: Master, x: np.ndarray, allowance: float) -> bool:
        """Unless bands are the quicker way. Returns whether the cuts now promise a higher bound."""
        solutions, known = self.solutions, -np.inf if master.cuts is None else master.cuts.floor
        is_far = solutions.value - solutions.bound > _FAR_GAP * allowance
        if self.cuts is None or not (is_far or master.cuts or len(master.problem.cost) > _SLOW_COLUMNS):
            return False
        descend(solutions, self.cuts, x, allowance)
        gain = self.cuts.floor - max(known, solutions.bound)
        return gain > max(allowance, min(solutions.value - solutions.bound, abs(solutions.bound) / 100)) / 4

    def suspects(self) -> np.ndarray:
        """A few scenarios that are likely to show why the market is infeasible."""
        extremes = self.surplus.argmin(axis=0), self.surplus.argmax(axis=0)
        versions = [members[0] for members in self.two_stage.members[:20]]
        return np.unique(np.concatenate([np.flatnonzero(self.partition.exact)[:20], versions, *extremes]))
