"""Take a bound and a commitment from ever finer bands, chosen by the prices of the last dispatch."""

from __future__ import annotations

import numpy as np

from ...market.data.market import Market
from ...milp.lazy import LazySolver
from ...milp.plans import nearest_plans
from ..compiled import CompiledModel
from .band_relaxation import banded
from .clustering import bands_by_price, bands_by_rank
from .search import Dispatch, Search
from .whole import dive

LARGE = 60_000  # columns, from which the scenarios are first taken in bands
BAND_COUNTS = (5, 8, 12, 18, 27, 40)
_HUGE = 150_000  # columns, from which a dispatch with fractional plans takes longer than it is worth


def search_in_bands(search: Search, compiled: CompiledModel) -> None:
    market, probability = compiled.market, compiled.market.probability.values
    if len(search.problem.cost) <= LARGE or len(probability) <= 3 or not search.commitment.any():
        return
    surplus, balances = _surplus(market), compiled.nodal_rows.sel(name=list(market.buses)).values
    duals: np.ndarray = np.zeros(len(compiled.problem.rows) + 1)  # the last serves buses without a balance
    for count in (3, *(count for count in BAND_COUNTS if count < len(probability))):
        if search.over:
            return
        search.progress.step = f"bounding on {count} bands of scenarios"
        prices = duals[balances] / probability[:, None, None]
        band = bands_by_rank(surplus) if count == 3 else bands_by_price(surplus, prices, probability, count)
        small = banded(search.problem.relaxed(search.plans), band, probability)
        if small is None:
            return
        solver = LazySolver(small.problem, search.budget)
        if search.x is not None:
            solver.add_binding_rows(small.mean @ search.x)
        relaxed = solver.solve(small.problem.relaxed())
        if relaxed.status == "unbounded":
            return
        search.record_proof(relaxed)
        if relaxed.x is None or search.over:
            return
        search.progress.step = f"committing units on {count} bands of scenarios"
        # Later dives may also start small units in place of a fraction of a large one, which costs less.
        x = dive(search, small.problem, relaxed.x, keep_whole=search.x is None)
        if x is not None and (dispatch := _dispatch_all_scenarios(search, x[small.column])):
            duals = np.bincount(dispatch.rows, dispatch.duals, len(duals))


def _surplus(market: Market) -> np.ndarray:
    """MW of wind less load, over (scenario, snapshot, bus)."""
    farms = market.table("Generator").loc[market.farms]
    available = market.values("Generator", "p_max_pu", market.farms) * farms["p_nom"].to_numpy()
    return (market.by_bus(available, farms["bus"]) - market.load_by_bus).values


def _dispatch_all_scenarios(search: Search, x: np.ndarray) -> Dispatch | None:
    """Solve the whole problem with the commitment in x, and with whole plans near its own."""
    search.progress.step = "dispatching all scenarios"
    budget = search.completion_budget
    if search.plans.any() and len(x) < _HUGE and (relaxed := search.dispatch(x, budget, search.commitment)):
        x = relaxed.x
    return search.dispatch(nearest_plans(search.problem, x, budget), budget)
