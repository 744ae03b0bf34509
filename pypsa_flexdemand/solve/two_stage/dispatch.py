"""Dispatch all scenarios under one first stage, on workers that keep their model between rounds."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...milp.problem import Problem, Role, indicator
from ...parallel.pool import Crashed, Pool, Workers
from .recourse import Recourse, held

_BATCH = 20


class FirstStage(NamedTuple):
    x: np.ndarray  # of which the first stage is held
    allowance: float  # by which a scenario's cost may miss its optimum
    typical: np.ndarray  # the patch from whose basis each solve starts


class Dispatched(NamedTuple):
    """A row for each scenario. One that is infeasible costs infinitely much, and has zeros elsewhere."""

    costs: np.ndarray
    x: np.ndarray
    slopes: np.ndarray  # of the cost, in each input
    nodal_duals: np.ndarray  # of the problem's nodal rows, in their order


class Dispatcher:
    """A worker's state: the problem, and what is left of it under the latest first stage."""

    def __init__(self, problem: Problem) -> None:
        self.problem = replace(problem, rows=problem.rows.copy())
        self.problem.rows["origin"] = np.arange(len(problem.rows))
        self.first_stage: FirstStage | None = None

    def _hold(self, first_stage: FirstStage) -> None:
        last = self.first_stage
        if (
            last is None
            or last.allowance != first_stage.allowance
            or not np.array_equal(last.x, first_stage.x)
        ):
            self.first_stage, self.reduction = first_stage, held(self.problem, first_stage.x)
            self.recourse = Recourse(self.reduction.problem, first_stage.allowance, first_stage.typical)

    def dispatch(self, task: tuple[int, FirstStage, np.ndarray]) -> Dispatched:
        _, first_stage, patches = task
        self._hold(first_stage)
        rest, inputs = self.reduction.problem, self.recourse.inputs
        costs, x = np.full(len(patches), np.inf), np.zeros((len(patches), len(self.problem.cost)))
        duals = np.zeros((len(patches), len(rest.rows)))
        for k, answer in enumerate(map(self.recourse.solve, patches)):
            if answer.x is not None:
                costs[k], x[k], duals[k] = rest.value(answer.x), self.reduction.expand(answer.x), answer.duals
        slopes = (rest.cost[inputs] - duals @ rest.matrix[:, inputs]) * np.isfinite(costs)[:, None]
        by_origin = indicator(rest.rows["origin"], len(self.problem.rows))
        return Dispatched(costs, x, slopes, duals @ by_origin[:, self.problem.rows["role"] == Role.NODAL])


def dispatching_pool(problem: Problem, workers: Workers) -> Pool:
    return Pool(Dispatcher.dispatch, problem, setup=Dispatcher, workers=workers)


def dispatch_all(
    pool: Pool, first_stage: FirstStage, patches: np.ndarray, stop: Callable[[int], bool]
) -> Dispatched | None:
    """`stop` gets the number of scenarios that are done. If it says so before the end, there is no answer."""
    tasks = (
        (first, first_stage, patches[first : first + _BATCH]) for first in range(0, len(patches), _BATCH)
    )
    batches, done = {}, 0
    with closing(pool.run(tasks)) as answers:
        for (first, _, batch), answer in answers:
            if isinstance(answer, Crashed):
                raise RuntimeError(f"Scenarios {first + 1} to {first + len(batch)}: {answer.reason}")
            batches[first], done = answer, done + len(batch)
            if stop(done) and done < len(patches):
                return None
    return Dispatched(*map(np.concatenate, zip(*(batches[first] for first in sorted(batches)), strict=True)))
