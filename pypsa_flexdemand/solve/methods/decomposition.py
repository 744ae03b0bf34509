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
from ...milp.problem import Role
from ...parallel.pool import Pool
from ..gap import GapCriterion
from ..instance import Instance
from ..pricing.optimum import PricedSolution
from ..pricing.prices import with_shedding, write_bus_prices
from ..progress import Progress
from ..rounds import Rounds
from ..two_stage.dispatch import Dispatched, FirstStage, dispatch_all
from ..two_stage.template import Template
from .master import Master
from .partition import Partition
from .whole import search_whole

MOST_COLUMNS = 1_000_000  # of a master problem
_FIRST_COLUMNS, _FIRST_GAP = 50_000, 0.02  # of the first one, so that a solution comes early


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
        budget: SolveBudget,
        progress: Progress,
        finishing: float,
    ) -> None:
        """`instance` is that of the template's problem."""
        self.template, self.instance, self.budget, self.progress = template, instance, budget, progress
        self.finishing, self.probability = finishing, template.market.probability.values
        surplus = (template.patches * template.surplus).sum(axis=2)
        bands = _FIRST_COLUMNS // np.count_nonzero(~instance.problem.columns["first_stage"])
        self.partition = Partition.by_rank(self.probability, template.patches, surplus, int(bands))
        self.best: Incumbent | None = None
        self.bound = -np.inf

    @property
    def done(self) -> bool:
        return self.best is not None and self.instance.criterion.is_met(
            self.best.value, self.best.mean, self.bound
        )

    def run(self, pool: Pool) -> None:
        criterion = self.instance.criterion
        asked = replace(
            criterion, relative=max(0.6 * criterion.relative, _FIRST_GAP), absolute=0.6 * criterion.absolute
        )
        while not self.done and self.budget.remaining() > 0:
            master = Master(self.instance.problem, self.partition)
            if len(master.source) > MOST_COLUMNS and self.best is not None:
                return
            rounds, ran_out = self._solve(master, asked)
            if rounds.best is None and ran_out:
                continue
            if rounds.best is None:
                return
            x, template = master.reduction.expand(rounds.best.x), self.instance.problem
            whole = template.integer & master.is_first
            if self.best and np.allclose(x[whole], self.best.mean[whole], atol=1e-4):
                self.best = self.best._replace(master=master, duals=rounds.best.duals)  # finer, for prices
            if self.done:
                return
            allowance = criterion.allowance(rounds.value, x)
            if (dispatched := self._dispatch(pool, master, rounds.best, x, allowance / 10)) is None:
                return
            hidden, before = dispatched.costs @ self.probability - rounds.value, self.partition
            if np.isinf(hidden):
                self.partition = before.with_more_exact(np.isinf(dispatched.costs))
            elif hidden > allowance / 2:
                self.partition = before.refined(dispatched.slopes, hidden)
            is_same = (
                np.array_equal(self.partition.slot, before.slot)
                and (self.partition.exact == before.exact).all()
            )
            # The master need be no more exact than its bands are.
            tolerance = (
                0.9 * (allowance - hidden) if hidden <= allowance / 2 else max(0.4 * allowance, hidden / 3)
            )
            if (
                is_same
                and not ran_out
                and (np.isinf(hidden) or tolerance >= rounds.value - rounds.bound or not rounds.done)
            ):
                return
            asked = asked if np.isinf(hidden) else replace(criterion, relative=0, absolute=tolerance)

    def _solve(self, master: Master, criterion: GapCriterion) -> tuple[Rounds, bool]:
        """The master's rounds, and whether its share of the time ran out."""
        partition, budget = self.partition, self.budget
        bands = np.count_nonzero(partition.weight[~master.is_exact, :-1]) / partition.band.shape[1]
        self.progress.step = f"bounding on {bands:.0f} bands and {partition.exact.sum()} exact scenarios"
        instance = replace(self.instance, criterion=criterion, probability=np.ones(len(partition.weight)))
        rounds = Rounds(instance.reduced(master.reduction), budget, Progress(), budget.kept)
        rounds.bound, until = self.bound, time.monotonic() + max(budget.remaining() / 2, 1)
        # A finer partition is a tighter relaxation, so the earlier bound holds for this master too.
        with budget.until(until):
            rounds.run(
                partial(search_whole, dive_first=True),
                start=None if self.best is None else master.from_scenarios(self.best.dispatched.x),
            )
        self.bound = max(self.bound, rounds.bound)
        self._record()
        return rounds, time.monotonic() >= until

    def _dispatch(
        self, pool: Pool, master: Master, priced: PricedSolution, x: np.ndarray, allowance: float
    ) -> Dispatched | None:
        def stop(done: int) -> bool:
            self.progress.step = f"dispatching scenarios: {done} of {len(self.probability)}"
            # After Ctrl-C the first solution is still owed.
            return self.budget.remaining() <= 0 and not (self.best is None and self.budget.interrupted)

        first_stage = FirstStage(x, allowance, np.tensordot(self.probability, self.template.patches, 1))
        dispatched = None if stop(0) else dispatch_all(pool, first_stage, self.template.patches, stop)
        if dispatched is not None:
            value = float(dispatched.costs @ self.probability)
            if value < (self.best.value if self.best else np.inf):
                self.best = Incumbent(
                    value, self.probability @ dispatched.x, dispatched, master, priced.duals
                )
                self.budget.kept, self.progress.step = self.finishing, "dispatching all scenarios"
                self._record()
        return dispatched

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
