"""Clear a market of many scenarios without building them all.

Each round solves a small master problem, which gives a bound and a first stage. All scenarios are then
dispatched under that first stage, which gives a solution and its true cost. Where the two are too far apart,
the slopes of those dispatches show which of the master's bands to split.
"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...milp.budget import SolveBudget
from ...milp.links import carrying_columns, injections, linking_rows
from ...milp.presolve import presolve
from ...milp.problem import Role
from ...parallel.pool import Pool
from ..gap import GapCriterion
from ..instance import Instance
from ..pricing.optimum import PricedSolution, price_and_break_ties
from ..pricing.prices import with_shedding, write_bus_prices
from ..progress import Progress
from ..two_stage.dispatch import Dispatched, FirstStage, dispatch_all
from ..two_stage.template import Template
from .by_snapshot import solve_by_snapshot, suits_snapshots
from .master import Master
from .partition import Links, Partition
from .rounds import Rounds
from .whole import search_whole

MOST_COLUMNS = 1_000_000  # of a master problem
_FIRST_COLUMNS, _FIRST_GAP = 50_000, 0.003  # of the first one, so that a solution comes early
LARGE_GRID = 25_000  # variables of a scenario, from which the master is solved by snapshot
_GRID_BANDS = 10  # in the first such master


class Incumbent(NamedTuple):
    value: float
    mean: np.ndarray  # of the scenarios' solutions
    dispatched: Dispatched
    master: Master  # the finest one whose solution has the same commitment and plans
    duals: np.ndarray  # the master's


class Decomposition:
    def __init__(
        self,
        template: Template,
        instance: Instance,
        pool: Pool,
        budget: SolveBudget,
        progress: Progress,
        finishing: float,
    ) -> None:
        """`instance` is that of the template's problem."""
        self.template, self.instance, self.budget, self.progress = template, instance, budget, progress
        self.pool, self.finishing, self.probability = pool, finishing, template.market.probability.values
        self.surplus = (template.patches * template.surplus).sum(axis=2)
        columns = np.count_nonzero(~instance.problem.columns["first_stage"])
        self.by_snapshot = columns >= LARGE_GRID and suits_snapshots(instance.problem)
        self.first_bands = _GRID_BANDS if self.by_snapshot else int(_FIRST_COLUMNS // columns)
        self.partition = self._by_rank(self.surplus)
        self.best: Incumbent | None = None
        self.mean_day: PricedSolution | None = None  # over the template's columns and rows
        self.bound = -np.inf

    @property
    def value(self) -> float:
        return np.inf if self.best is None else self.best.value

    @property
    def done(self) -> bool:
        return self.best is not None and self.instance.criterion.is_met(
            self.value, self.best.mean, self.bound
        )

    def _by_rank(self, surplus: np.ndarray) -> Partition:
        partition = Partition.by_rank(self.probability, self.template.patches, surplus, self.first_bands)
        all_exact = self.by_snapshot and len(surplus) <= self.first_bands
        return replace(partition, group=np.arange(len(surplus))) if all_exact else partition

    def run(self) -> None:
        criterion = self.instance.criterion
        least = 0 if self.partition.exact.all() else _FIRST_GAP
        asked = replace(
            criterion, relative=max(0.6 * criterion.relative, least), absolute=0.6 * criterion.absolute
        )
        while not self.done and self.budget.remaining() > 0:
            master = Master(self.instance.problem, self.partition)
            if len(master.source) > MOST_COLUMNS and self.best is not None:
                return
            until = time.monotonic() + max(self.budget.remaining() / 2, 1)
            solution = self._solve(master, asked, until)
            ran_out = time.monotonic() >= until
            if solution is None and ran_out:
                continue
            if solution is None or (hidden := self._try(master, solution)) is None:
                return
            value, x = master.problem.value(solution.x), master.reduction.expand(solution.x)
            allowance = criterion.allowance(value, x)
            # The master need be no more exact than its bands are.
            tolerance = (
                0.9 * (allowance - hidden) if hidden <= allowance / 2 else max(0.4 * allowance, hidden / 3)
            )
            is_solved = (
                np.isinf(hidden) or tolerance >= value - self.bound or not asked.is_met(value, x, self.bound)
            )
            if self.partition is master.partition and is_solved and not ran_out:
                if not self.by_snapshot:
                    return
                self.by_snapshot = False  # its rounding leaves a gap that only a search can close
            asked = asked if np.isinf(hidden) else replace(criterion, relative=0, absolute=tolerance)

    def _solve(self, master: Master, criterion: GapCriterion, until: float) -> PricedSolution | None:
        """A master's solution, if there is one by the time `until`. The bound rises to the master's."""
        partition, budget, solution = self.partition, self.budget, None
        self.progress.step = f"bounding on {partition.bands:.0f} bands in {partition.group.max() + 1} groups"
        instance = master.instance(replace(self.instance, criterion=criterion))
        if self.by_snapshot:
            solution, bound = solve_by_snapshot(instance, self._guess(master), budget, until)
            self.bound = max(self.bound, bound)
        if solution is None and budget.remaining() > 0:
            rounds = Rounds(instance, budget, Progress(), budget.kept)
            # A finer partition is a tighter relaxation, so the earlier bound holds for this master too.
            rounds.bound = self.bound
            if self.best is not None:
                rounds.pricing_budget = SolveBudget(deadline=budget.deadline, kept=budget.kept)
            with budget.until(until):
                rounds.run(
                    partial(search_whole, dive_first=True),
                    start=None if self.best is None else master.from_scenarios(self.best.dispatched.x),
                )
            solution, self.bound = rounds.best, max(self.bound, rounds.bound)
        self._record()
        return solution

    def _guess(self, master: Master) -> PricedSolution | None:
        """Every band does what is best in the mean of the scenarios."""
        if self.mean_day is None:
            zeros = np.zeros_like(self.partition.band)
            mean = Master(
                self.instance.problem.relaxed(), replace(self.partition, group=zeros[:, 0], band=zeros)
            )
            rough = replace(self.instance, criterion=replace(self.instance.criterion, relative=_FIRST_GAP))
            if (solution := solve_by_snapshot(mean.instance(rough), None, self.budget, np.inf)[0]) is None:
                return None
            duals = np.bincount(mean.row_source, solution.duals, len(self.instance.problem.rows))
            self.mean_day = PricedSolution(mean.reduction.expand(solution.x), duals)
        return PricedSolution(
            self.mean_day.x[master.source], self.mean_day.duals[master.row_source] * master.row_share
        )

    def _try(self, master: Master, solution: PricedSolution) -> float | None:
        """Dispatch a master's first stage, and refine the partition. Returns the cost that the master hid."""
        problem, before = self.instance.problem, self.partition
        x, whole = master.reduction.expand(solution.x), problem.integer & master.is_first
        if self.best and np.allclose(x[whole], self.best.mean[whole], atol=1e-4):
            self.best = self.best._replace(master=master, duals=solution.duals)  # finer, for prices
        value = master.problem.value(solution.x)
        allowance = self.instance.criterion.allowance(value, x)
        if self.by_snapshot and self.best is None and (rounded := self._dispatch(x, allowance=np.inf)):
            self._keep(rounded, master, solution.duals)  # early, for one scenario's search can take minutes
        # On a large grid the LP takes most of a dispatch, so whole blocks are chosen in the same one.
        searched = allowance / 5 if self.by_snapshot else None
        if self.done or (relaxed := self._dispatch(x, allowance=searched)) is None:
            return None
        least = relaxed.costs @ self.probability
        short = least - self.bound - allowance
        is_promising = least < self.value and (short <= 0 or 3 * least <= 2 * self.value + self.bound)
        # The further a plan is from just meeting the gap, the less exact its dispatch need be.
        if is_promising and not self._make_whole(x, relaxed, max(allowance / 10, abs(short))):
            return None
        is_best = relaxed.is_whole.all() and self._keep(relaxed, master, solution.duals)
        hidden = float(relaxed.costs @ self.probability - value)
        if np.isinf(hidden):
            self.partition = before.with_more_exact(np.isinf(relaxed.costs))
        elif hidden > allowance / 2 and not self.done:
            priced = relaxed.link_duals.any(axis=0)
            activity = master.activity(solution.x, np.flatnonzero(linking_rows(problem))[priced])
            bands = before.split_bands(relaxed.slopes)
            groups = before.split_groups(Links(activity, relaxed.link_duals[:, priced]))
            if is_best and groups.uncovered + self.value - least > bands.uncovered / 3:
                self._polish(allowance)
                hidden = min(hidden, max(self.value - value, 0))
            finer, uncovered = max(
                bands, groups, key=lambda s: s.uncovered / max(s.finer.bands - before.bands, 0.1)
            )
            # What no split explains lies in whole numbers, which only exact scenarios have.
            finer = finer if uncovered > hidden / 10 else finer.with_more_exact(~finer.exact)
            self.partition = before if np.array_equal(finer.slot, before.slot) else finer
        return hidden

    def _polish(self, allowance: float) -> None:
        """Fit the first stage to what storage and processes really do in the best solution.

        A master trusts them too far, since its scenarios share their energy and their blocks. With them held,
        the snapshots stand apart, and bands of what is then left to balance hide little.
        """
        assert self.best is not None
        self.progress.step = "fitting the reserve to storage and processes"
        problem, solutions = self.instance.problem, self.best.dispatched.x
        held, is_first = carrying_columns(problem), problem.columns["first_stage"]
        surplus = self.surplus + solutions @ injections(problem, held & ~is_first, self.surplus.shape[1])
        # Their reserve must stay as it is, for the mean of a band does not show how much they need.
        entries = abs(problem.matrix)
        own_rows = (entries @ (held & ~is_first) > 0) & (entries @ (~held & ~is_first) == 0)
        held |= own_rows @ entries > 0
        master = Master(problem, self._by_rank(surplus))
        instance, start = master.instance(self.instance), master.from_scenarios(solutions)
        fixed = instance.problem.fixed(held[master.source], start)
        if self.by_snapshot:
            guess = PricedSolution(start, np.zeros(len(fixed.rows)))
            fitted = solve_by_snapshot(replace(instance, problem=fixed), guess, self.budget, 0)[0]
        else:
            rest = presolve(fixed)
            fitted = price_and_break_ties(instance, rest, rest.restrict(start), self.budget)
        if fitted is None or master.problem.value(fitted.x) >= self.value - allowance / 20:
            return
        if (dispatched := self._dispatch(master.reduction.expand(fitted.x), whole=solutions)) is not None:
            self._keep(dispatched, self.best.master, self.best.duals)

    def _dispatch(
        self,
        x: np.ndarray,
        chosen: np.ndarray | slice = slice(None),
        allowance: float | None = None,
        whole: np.ndarray | None = None,
    ) -> Dispatched | None:
        """Some scenarios under the first stage in x, or None if the time runs out."""
        patches = self.template.patches[chosen]

        def stop(done: int) -> bool:
            self.progress.step = f"dispatching scenarios: {done} of {len(patches)}"
            # After Ctrl-C the first solution is still owed.
            return self.budget.remaining() <= 0 and not (self.best is None and self.budget.interrupted)

        first_stage = FirstStage(x, np.tensordot(self.probability, self.template.patches, 1))
        if stop(0):
            return None
        return dispatch_all(self.pool, first_stage, patches, allowance, whole, stop, self.budget.remaining)

    def _make_whole(self, x: np.ndarray, relaxed: Dispatched, allowance: float) -> bool:
        """In place, but for the slopes, since those of the relaxation say more."""
        if len(rest := np.flatnonzero(~relaxed.is_whole)):
            if (whole := self._dispatch(x, rest, allowance)) is None:
                return False
            for table in ("costs", "x", "is_whole", "nodal_duals"):
                getattr(relaxed, table)[rest] = getattr(whole, table)
        return True

    def _keep(self, dispatched: Dispatched, master: Master, duals: np.ndarray) -> bool:
        """Whether it is the best solution so far."""
        if (value := float(dispatched.costs @ self.probability)) >= self.value:
            return False
        self.best = Incumbent(value, self.probability @ dispatched.x, dispatched, master, duals)
        self.budget.kept, self.progress.step = self.finishing, "dispatching all scenarios"
        self._record()
        return True

    def _record(self) -> None:
        value, x = self.best[:2] if self.best else (np.inf, None)
        self.progress.record(
            value, min(self.bound, value), 0 if x is None else self.instance.criterion.gross(value, x)
        )

    def suspects(self) -> np.ndarray:
        """A few scenarios that are likely to show why the market is infeasible."""
        surplus, exact = self.partition.surplus, np.flatnonzero(self.partition.exact)
        return np.unique(np.concatenate([exact[:20], surplus.argmin(axis=0), surplus.argmax(axis=0)]))

    def write(self) -> None:
        """Real-time prices are the duals of each scenario's dispatch, and day-ahead prices the master's."""
        assert self.best is not None
        template, (value, _, dispatched, master, duals) = self.template, self.best
        compiled, market, rows = template.compiled, template.market, template.problem.rows
        template.store(dispatched.x, value * compiled.money)
        nodal = np.flatnonzero(rows["role"] == Role.NODAL)
        buses = compiled.nodal_rows.isel(scenario=0, drop=True).expand_dims(scenario=market.scenarios)
        position = pd.Index(rows["origin"][nodal]).get_indexer(buses.values[0].ravel())

        def at_buses(certain: np.ndarray) -> xr.DataArray:
            nu = buses.copy(data=np.where(position >= 0, certain[:, position], 0).reshape(buses.shape))
            nu, names = nu * market.probability * compiled.money, market.shedding.index
            if names.empty:
                return nu
            price = market.values("Generator", "marginal_cost", names) * market.probability * market.weight
            reduced_cost = price - market.shedding_to_mw * nu.sel(name=list(market.shedding)).values
            return with_shedding(market, nu, reduced_cost.values, market.array("Generator", "p", names))

        by_origin = np.bincount(rows["origin"][master.row_source], duals, len(compiled.problem.rows) + 1)
        balance = compiled.rows(*compiled.constraints_with(Role.BALANCE))
        total_nu = at_buses(master.duals_by_scenario(duals, nodal)).sum("scenario")
        mu = balance.copy(data=by_origin[balance.values] * compiled.money)
        write_bus_prices(market, at_buses(dispatched.nodal_duals), total_nu, mu)
