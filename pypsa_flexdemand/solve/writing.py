"""Write a solution to the network, as `n.optimize` would, in place of whatever an earlier solve left."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ..market.attributes import AS_DISPATCHED, AS_SCHEDULED
from ..market.data.initial import note_idle_snapshots
from ..market.data.market import Market
from ..market.network import columns_for, is_output, post_process, read_meta, update_meta
from ..market.plants.counting import batch_numbers
from ..market.plants.processes import Process
from ..model.builder import PREFIX
from .compiled import CompiledModel
from .solution import Solution


class _SolvedModel(SimpleNamespace):
    """As much of a linopy model as PyPSA reads to write a solution."""

    def __getitem__(self, variable: str) -> Any:
        return self.variables[variable]


def write_solution(
    market: Market, compiled: CompiledModel, solution: Solution, value: float, ending: str
) -> None:
    _forget_results(market)
    _write(market, compiled, solution, value, ending)
    for names in compiled.builder.counted_batches:
        _name_batches(market, names)


def _name_batches(market: Market, names: list[str]) -> None:
    """Give each batch its own part of what the first has done for them all."""
    process, series = market.plant_members[names[0]], market.n.components["Generator"].dynamic
    assert isinstance(process, Process)
    solved, first = Market(market.n, market.snapshots), pd.Index(names[:1])
    records = [] if process.is_plain else ["running", "throughput"]
    attrs = ["schedule", "p", *(f"{s}_{record}" for record in records for s in (AS_SCHEDULED, AS_DISPATCHED))]
    done = {attr: solved.array("Generator", attr, first)[0, :, 0] for attr in attrs}
    blocks = done["schedule"] / process.block_mw if process.is_plain else done[f"{AS_SCHEDULED}_running"]
    is_own = batch_numbers(blocks.round(), process)[:, None] == np.arange(len(names))
    for attr, values in done.items():
        parts = np.tile(values[:, None] * is_own, len(market.scenarios))
        series[attr].loc[market.snapshots, columns_for(market.n, names)] = parts


def _write(market: Market, compiled: CompiledModel, solution: Solution, value: float, ending: str) -> None:
    if compiled.market is market:
        x = np.zeros(len(compiled.problem.cost) + 1)  # the last entry takes the masked columns
        for columns in map(compiled.columns, compiled.variables):
            x[columns.values] = solution.values(columns).transpose(*columns.dims).values
        compiled.store(x[:-1], ending)
        return
    # PyPSA writes from a model. Only the stand-ins have one, so this takes its place for a moment.
    n, small = market.n, compiled.market.n
    values = {
        name: solution.values(compiled.columns(name))
        for name in compiled.variables
        if not name.startswith(PREFIX)
    }
    model: Any = _SolvedModel(
        variables={name: SimpleNamespace(solution=x, dims=x.dims) for name, x in values.items()},
        objective=SimpleNamespace(value=value * compiled.cost_unit),
    )
    market.apply_branch_types()
    n._model, n._optimize_window, n._objective_constant = (
        model,
        small._optimize_window,
        small.objective_constant,
    )
    n.optimize.assign_solution()
    post_process(n)
    n._model = None
    note_idle_snapshots(market)
    update_meta(n, solved=read_meta(small)["solved"])


def _forget_results(market: Market) -> None:
    """Those of other snapshots stay, for a window of snapshots goes on from them."""
    n, is_whole_horizon = market.n, len(market.snapshots) == len(market.n.snapshots)
    for c in n.components.values():
        for attr, series in list(c.dynamic.items()):
            if len(series.columns) and is_output(c, attr):
                cleared = series.index.isin(market.snapshots)[:, None].repeat(series.shape[1], axis=1)
                c.dynamic[attr] = series.iloc[:, :0] if is_whole_horizon else series.mask(cleared, 0.0)
        for attr in c.static.columns.intersection(c.defaults.index):
            if is_output(c, attr) and (attr.endswith("_nom_opt") or attr == "mu"):
                c.static[attr] = float(c.defaults.at[attr, "default"])
