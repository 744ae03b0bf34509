"""Clear the two-stage market: build it, solve it, price it and audit it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ..errors import warn
from ..market.checks.market import check_market
from ..market.data.market import Market
from ..market.network import quiet, read_meta, unchanged_on_error, update_meta
from ..milp.budget import SolveBudget
from ..parallel.pool import Workers
from ..results.audit import audit
from ..results.present.caveats import delivery_warnings, price_warnings
from ..results.read import read_result
from ..results.result import Result
from .compiled import Hook
from .engine import Engine
from .methods.choice import refuse_if_too_large
from .options import Options
from .pricing.make_whole import with_make_whole
from .pricing.prices import write_prices
from .progress import showing_progress
from .writing import write_solution


def clear_two_stage(
    n: pypsa.Network,
    options: Options,
    hook: Hook | None,
    snapshots: Sequence[Any] | pd.Index | None,
    progress: bool | None,
    where: Workers,
    own_hook: Hook | None = None,
) -> Result:
    """`hook` is the user's. `own_hook` is ours, and leaves all that the audit knows as it is."""
    with quiet(), unchanged_on_error(n), showing_progress(progress) as shown:
        market, deadline = Market(n, snapshots), shown.started + options.seconds
        refuse_if_too_large(market)
        check_market(market, deadline=deadline)
        engine = Engine(market, _both(hook, own_hook), options, shown)
        compiled, budget = engine.compiled, engine.budget
        with budget.catching_interrupts():
            outcome = engine.solve(where)
            status = _status(budget, outcome is not None and outcome.is_optimal)
            if outcome is None:
                raise _no_solution(status, engine, options.seconds)
            shown.step = "pricing and auditing"
            ending = status if status in ("optimal", "time_limit") else "suboptimal"
            write_solution(market, compiled, outcome.real_time, outcome.value, ending)
            solved = {
                "status": status,
                **write_prices(market, compiled, outcome.real_time, outcome.day_ahead, outcome.second),
                "solver": f"HiGHS {version('highspy')}" if engine.solver == "highs" else engine.solver,
            } | ({"bound": float(outcome.bound * compiled.cost_unit)} if np.isfinite(outcome.bound) else {})
            update_meta(n, solved=read_meta(n)["solved"] | solved)
            result = _audited_result(n, has_own_hook=hook is not None)
            result = with_make_whole(result, market, compiled, engine.stand_in, budget.deadline)
            for warning in (*delivery_warnings(result), *price_warnings(result)):
                warn(warning)
            return replace(result, history=shown.table())


def _both(first: Hook | None, second: Hook | None) -> Hook | None:
    if first is None or second is None:
        return first or second

    def both(n: pypsa.Network, snapshots: pd.Index) -> None:
        first(n, snapshots)
        second(n, snapshots)

    return both


def _status(budget: SolveBudget, done: bool) -> str:
    """A Ctrl-C is never hidden, so that a loop over `clear` can stop."""
    short = "stalled" if budget.is_stalled() else "time_limit" if budget.remaining() <= 0 else "stopped"
    return "interrupted" if budget.interrupted else "optimal" if done else short


def _no_solution(status: str, engine: Engine, limit: float) -> BaseException:
    budget = engine.budget
    if status == "interrupted":
        return KeyboardInterrupt()
    if status == "time_limit":
        is_late = engine.building > limit / 2
        where = (
            f"building took {engine.building:.0f} s" if is_late else f"it was still {engine.progress.step}"
        )
        raise_limit = (
            "Raise time_limit." if is_late else "Raise time_limit, or clear fewer snapshots at once."
        )
        return TimeoutError(f"No solution was found within {limit:g} s: {where}. {raise_limit}")
    said = f" ({budget.last_stop})" if budget.last_stop else ""
    return RuntimeError(
        f"The solver stopped without a solution{said}. Check solver_options for a limit, and look for sizes "
        "or costs that lie many orders of magnitude apart."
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
