"""Clear a market, for scenarios that know their whole day or for an operator who does not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import pypsa

from ..market.data.settings import under_losses
from ..market.losses import GivenLosses
from ..market.values import checked_foresight
from ..parallel.pool import chosen_workers
from ..results.result import Result
from ..solve.clear import clear_two_stage
from ..solve.compiled import Hook
from ..solve.options import PATIENCE, checked_options
from .careful_plan import CarefulClearing

if TYPE_CHECKING:
    from distributed import Client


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
    workers: int | None = None,
    client: Client | None = None,
    method: str | None = None,
    foresight: int | None = None,
    patience: float | None = PATIENCE,
    transmission_losses: GivenLosses | None = None,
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
            and the audit then take a little longer. So may operating the plan, with `foresight`.
        solver_name: HiGHS, or another solver that linopy finds, which then gets the full model.
        solver_options: The solver's own options, which win over ours.
        extra_functionality: Your own hook, called after the market's with the network and the snapshots.
        snapshots: The snapshots to clear. By default all.
        progress: Whether to show time, cost and gap on standard error. By default, if that is a terminal.
        workers: The number of local processes that dispatch the scenarios, where those are too many for
            one model. By default one for each core.
        client: A Dask client, to dispatch them on its cluster instead.
        method: How to solve: "whole", "counts", "plans", "starts", "bands", "apart" or "snapshots". All
            solve the same model. By default one is chosen from the market, and the log says why.
        foresight: Clear a plan for an operator who knows only so many snapshots beyond the present one.
            `result.operated` then has its cost. By default each scenario is taken to know its whole day.
        patience: Without a time limit, stop as "stalled" once the gap has not narrowed by a tenth for so
            many seconds, nor for as long as it took to reach that gap. With None the search goes on.
        transmission_losses: Losses on lines and transformers, as for `n.optimize`: True for secants, a
            number of tangents, a dict with a "mode" and its options, or False. It holds for this call. By
            default as set by `configure`, which studies follow too.

    Raises:
        InputError: The data is wrong, or not covered.
        InfeasibleError: The market cannot clear.
        TimeoutError: The limit came before any solution.
    """
    options = checked_options(gap, time_limit, solver_name, solver_options, method, patience)
    arguments = options, extra_functionality, snapshots, progress, chosen_workers(workers, client)
    with under_losses(n, transmission_losses):
        if (known := checked_foresight(foresight)) is None:
            return clear_two_stage(n, *arguments)
        return CarefulClearing(n, known, *arguments).clear()
