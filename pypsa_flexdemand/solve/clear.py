"""Clear a market: build it, solve it, price it and audit it."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ..errors import InfeasibleError, InputError, warn
from ..market.network import quiet, read_meta, unchanged_on_error, update_meta
from ..milp.budget import SolveBudget
from ..milp.highs import allow_threads
from ..milp.presolve import presolve
from ..results.audit import audit
from ..results.read import read_result
from ..results.result import Result
from .compiled import CompiledModel, Hook, build
from .diagnosis import diagnose
from .gap import gap_criterion
from .methods.bands import search_in_bands
from .methods.other_solvers import search_with
from .methods.search import Search, Unsolvable
from .methods.whole import search_whole
from .options import checked_options
from .pricing.optimum import PricedSolution
from .pricing.prices import write_prices
from .progress import showing_progress
from .rounds import Rounds


def clear(
    n: pypsa.Network,
    gap: float = 1e-4,
    time_limit: float | None = None,
    solver_name: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    extra_functionality: Hook | None = None,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    progress: bool | None = None,
) -> Result:
    """Clear the market, write the solution and prices to the network, and return the audited result.

    At the time limit, or on Ctrl-C, it returns the best solution so far, and `result.status` says so.
    Among equally good solutions it takes the schedule closest to the expected dispatch, and no more
    reserve than is deployed or required. If it raises, the network is as it was.

    Args:
        n: The network.
        gap: Stop when the cost is proven to be within this share of the optimum. The share is of the
            cost with the utility of demand left out.
        time_limit: Seconds for the whole call. With no solution yet the search uses all of them, and prices
            and the audit then take a little longer.
        solver_name: HiGHS, or another solver that linopy finds, which then gets the full model.
        solver_options: The solver's own options, which win over ours.
        extra_functionality: Your own hook, called after the market's with the network and the snapshots.
        snapshots: The snapshots to clear. By default all.
        progress: Whether to show time, cost and gap on standard error. By default, if that is a terminal.

    Raises:
        InputError: The data is wrong, or not covered.
        InfeasibleError: The market cannot clear.
        TimeoutError: The limit came before any solution.
    """
    started = time.monotonic()
    options = checked_options(gap, time_limit, solver_name, solver_options)

    with quiet(), unchanged_on_error(n), showing_progress(progress) as shown:
        compiled = build(n, snapshots, extra_functionality)
        reduction = presolve(compiled.problem)
        budget = SolveBudget(options.for_highs_in(compiled.money), started + options.seconds)
        allow_threads(budget.options)
        criterion = gap_criterion(compiled, reduction, options.relative_gap, options.absolute_gap)
        finishing, shown.money = _time_to_finish(compiled, time.monotonic() - started), compiled.money
        rounds = Rounds(compiled, reduction, criterion, budget, shown, finishing)

        def method(search: Search) -> None:
            if solver_name == "highs":
                search_in_bands(search, compiled)
                search_whole(search)
            else:
                search_with(solver_name, options.for_solver, search, compiled, reduction)

        with budget.catching_interrupts():
            with _explaining_failure(compiled, budget):
                rounds.run(method, with_all_modes=solver_name != "highs")
            _write_solution(compiled, *_best_of(rounds, options.seconds), rounds.proven)
            return _audited_result(n, has_own_hook=extra_functionality is not None)


def _time_to_finish(compiled: CompiledModel, building: float) -> float:
    """Seconds to keep for prices, ties and the audit. The build tells how fast this machine is.

    They take a third of the building time on 24 nodes, and three quarters on 73 with 50 scenarios.
    """
    return building * (0.6 + len(compiled.problem.cost) / 1_000_000)


@contextmanager
def _explaining_failure(compiled: CompiledModel, budget: SolveBudget) -> Iterator[None]:
    try:
        yield
    except Unsolvable as failure:
        if failure.args[0] == "infeasible":
            raise InfeasibleError(diagnose(compiled, budget.remaining())) from None
        raise InputError(
            "The cost has no lower limit. Look for a negative cost on something unlimited or extendable, and "
            "give it a finite p_nom or p_nom_max."
        ) from None


def _best_of(rounds: Rounds, limit: float) -> tuple[PricedSolution, str]:
    """The best solution and its status. A Ctrl-C is never hidden, so that a loop over `clear` can stop."""
    budget = rounds.budget
    short = "time_limit" if budget.remaining() <= 0 else "stopped"
    status = "interrupted" if budget.interrupted else "optimal" if rounds.done else short
    if rounds.best is not None:
        return rounds.best, status
    if status == "interrupted":
        raise KeyboardInterrupt
    if status == "time_limit":
        raise TimeoutError(
            f"No solution was found within {limit:g} s. Raise time_limit, or use fewer scenarios."
        )
    said = f" ({budget.last_stop})" if budget.last_stop else ""
    raise RuntimeError(
        f"The solver stopped without a solution{said}. Check solver_options for a limit, and look for sizes "
        "or costs that lie many orders of magnitude apart."
    )


def _write_solution(compiled: CompiledModel, priced: PricedSolution, status: str, bound: float) -> None:
    n = compiled.market.n
    compiled.store(priced.x, {"optimal": "optimal", "time_limit": "time_limit"}.get(status, "suboptimal"))
    noted = {"status": status, "reserve_prices": write_prices(compiled, priced)}
    update_meta(
        n, solved=read_meta(n)["solved"] | noted | ({"bound": float(bound)} if np.isfinite(bound) else {})
    )


def _audited_result(n: pypsa.Network, *, has_own_hook: bool) -> Result:
    result = read_result(n)
    faults = [str(violation) for violation in audit(n, result)]
    if result.costs["other"] and not has_own_hook:
        faults.append(f"the solver's cost is {result.costs['other']:g} above that of the tables")
    if faults and has_own_hook:
        warn(
            f"The result fails the audit, which does not know what your hook changed: {'; '.join(faults[:3])}"
        )
    elif faults:
        raise RuntimeError(f"The solution fails the audit, so it is withheld: {'; '.join(faults[:5])}")
    return replace(result, violations=tuple(faults))
