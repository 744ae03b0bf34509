"""Build a market for the method that suits it, and run that method."""

from __future__ import annotations

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InfeasibleError, InputError, warn
from ..market.data.market import Market
from ..market.variants import with_scenarios, without_input_warnings
from ..milp.budget import SolveBudget
from ..milp.highs import allow_threads
from ..parallel.pool import Workers, worker_count
from .compiled import CompiledModel, Hook, compile_market
from .diagnosis import diagnose
from .instance import Instance
from .methods.choice import choose_method, size_of
from .methods.decomposition import Decomposition
from .methods.incumbents import Incumbents, Pricing
from .methods.other_solvers import search_with
from .methods.rounds import Rounds
from .methods.search import Unsolvable
from .options import Options
from .progress import Progress
from .solution import Solution, SolutionByScenario, WholeSolution
from .two_stage.dispatch import dispatching_pool
from .two_stage.folding import Folded, JoinsScenarios
from .two_stage.patches import surplus_of
from .two_stage.stand_ins import each_for_itself, few_stand_ins

_MANY_COLUMNS, _MANY_VERSIONS = 300_000, 20  # in all templates, and of those


class Outcome(NamedTuple):
    """The solutions differ only in their duals."""

    real_time: Solution
    day_ahead: Solution
    value: float
    bound: float
    is_optimal: bool
    second: Solution | None = None  # another estimate of the day-ahead duals, if those are rough


class Engine:
    """`compiled` has all scenarios or their stand-ins. `folded` has templates, if the method needs them."""

    def __init__(self, market: Market, hook: Hook | None, options: Options, progress: Progress) -> None:
        self.market, self.hook, self.options, self.progress = market, hook, options, progress
        self.solver = options.arguments["solver_name"]
        self.method = choose_method(market, options.method, self.solver, logs=options.logs_method)
        stand_ins = None if self.method.builds_all else few_stand_ins(market, hook)
        stand_ins = stand_ins or each_for_itself(
            compile_market(market, hook, all_rows=self.solver != "highs")
        )
        self.folded: Folded | None = None
        try:
            self.folded = stand_ins.folded(market) if self.method.decomposes else None
        except JoinsScenarios as found:
            _warn_of_joining(stand_ins.compiled, found.args[0], len(market.scenarios))
            if stand_ins.compiled.market is not market:
                stand_ins = each_for_itself(compile_market(market, hook))
        if self.folded is not None and len(self.folded.two_stage.problem.cost) > _MANY_COLUMNS:
            _warn_of_versions(len(self.folded.two_stage.weight))
        self.compiled, self.stand_in = stand_ins.compiled, stand_ins.of_scenario
        self.instance = Instance.of(self.compiled, options.relative_gap, options.absolute_gap)
        self.budget = SolveBudget(
            options.for_highs_in(self.compiled.cost_unit),
            progress.started + options.seconds,
            is_stalled=progress.is_stalled,
        )
        progress.patience = options.patience if np.isinf(options.seconds) else np.inf
        allow_threads(self.budget.options)
        progress.cost_unit, self.building = self.compiled.cost_unit, time.monotonic() - progress.started
        # Prices, ties and the audit take a third of the building time on 24 nodes, and three quarters on 73
        # with 50 scenarios. The build tells how fast this machine is.
        self.finishing = self.building * (0.6 + min(size_of(market) / 700_000, 1))
        self.decomposition: Decomposition | None = None

    def solve(self, workers: Workers) -> Outcome | None:
        """None if there is no solution yet when the time runs out, or at Ctrl-C."""
        self.budget.cores = min(worker_count(workers), worker_count(None))
        try:
            with threadpool_limits(1, "blas"):  # its threads gain nothing here, and wait for busy cores
                return self._solve_whole() if self.folded is None else self._solve_apart(self.folded, workers)
        except Unsolvable as failure:
            if failure.args[0] == "infeasible":
                raise InfeasibleError(diagnose(self._model_to_diagnose(), self.budget.remaining())) from None
            raise InputError(
                "The cost has no lower limit. Look for a negative cost on something unlimited or extendable, "
                "and give it a finite p_nom or p_nom_max."
            ) from None

    def _solve_whole(self) -> Outcome | None:
        rounds, compiled = Rounds(self.instance, self.budget, self.progress, self.finishing), self.compiled
        if self.solver == "highs":
            rounds.run(self.method.search)
        else:
            search = partial(search_with, self.solver, self.options.for_solver, compiled, rounds.reduction)
            rounds.run(search, with_all_modes=True)
        if rounds.best is None:
            return None
        solution = WholeSolution(compiled, *rounds.best)
        bound = self.instance.criterion.proven(rounds.value, rounds.best.x, rounds.bound)
        return Outcome(solution, solution, rounds.value, bound, rounds.done)

    def _solve_apart(self, folded: Folded, workers: Workers) -> Outcome | None:
        """Real-time prices are the duals of each scenario's dispatch, and all others the master's."""
        instance = self.instance.reduced(folded.reduction)
        with dispatching_pool(folded.two_stage, workers, self.budget.deadline) as pool:
            solutions = Incumbents(
                folded.two_stage, instance, pool, self.budget, self.progress, self.finishing
            )
            self.decomposition = Decomposition(solutions, surplus_of(self.market), self.method)
            try:
                self.decomposition.run()
            except TimeoutError:  # a cluster has stopped answering
                if solutions.best is None:
                    raise
        if (best := solutions.best) is None:
            return None

        def priced(pricing: Pricing, own: np.ndarray | None = None) -> Solution:
            master, duals = pricing.master, pricing.duals
            own = master.duals_by_scenario(duals) if own is None else own
            return SolutionByScenario(
                self.compiled, self.market, folded, best.x, own, master.first_stage_duals(duals)
            )

        real_time, day_ahead = priced(best.pricing, best.duals), priced(best.pricing)
        second = None if best.pricing.second is None else priced(best.pricing.second)
        bound = instance.criterion.proven(best.value, best.mean, solutions.bound)
        return Outcome(real_time, day_ahead, best.value, bound, solutions.done, second)

    def _model_to_diagnose(self) -> CompiledModel:
        if self.compiled.market is self.market or self.decomposition is None:
            return self.compiled
        market, few = self.market, self.decomposition.suspects()
        with without_input_warnings():
            n = with_scenarios(market, few, market.probability.values[few])
            return compile_market(Market(n, market.snapshots), self.hook)


def _warn_of_joining(compiled: CompiledModel, row: int, count: int) -> None:
    names = [name for name in compiled.constraints if (compiled.rows(name) == row).any()]
    reason = (
        f"the constraint {names[0]!r} joins them" if names else "the objective has a product of two variables"
    )
    warn(
        f"The {count:,} scenarios cannot be dispatched apart, since {reason}. So they are solved as one "
        "model, which takes far more time and memory. Use fewer if it is slow."
    )


def _warn_of_versions(count: int) -> None:
    if count > _MANY_VERSIONS:
        warn(
            f"The scenarios have {count:,} versions of a price, an efficiency or the like, and "
            "each makes the master problem larger. A few versions, crossed with many winds, are far quicker."
        )
