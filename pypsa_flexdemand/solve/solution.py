"""A solution with its duals, read by the rows and columns of the model. Each method ends in one."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from ..market.data.market import Market
from ..milp.problem import NONE, indicator
from .compiled import CompiledModel
from .two_stage.folding import Folded


class Solution(Protocol):
    """Each answer is over the market's own scenarios. Duals are in currency, weighted by probability."""

    def values(self, columns: xr.DataArray) -> xr.DataArray: ...

    def duals(self, rows: xr.DataArray) -> xr.DataArray: ...

    def reduced_costs(self, columns: xr.DataArray, ignored_rows: np.ndarray) -> xr.DataArray: ...


class WholeSolution(NamedTuple):
    compiled: CompiledModel
    x: np.ndarray
    row_duals: np.ndarray

    def values(self, columns: xr.DataArray) -> xr.DataArray:
        return columns.copy(data=np.append(self.x, np.nan)[columns.values])

    def duals(self, rows: xr.DataArray) -> xr.DataArray:
        return rows.copy(data=np.append(self.row_duals, 0)[rows.values] * self.compiled.cost_unit)

    def reduced_costs(self, columns: xr.DataArray, ignored_rows: np.ndarray) -> xr.DataArray:
        problem, duals = self.compiled.problem, self.row_duals * ~ignored_rows
        reduced = problem.slope(self.x) - duals @ problem.matrix
        return columns.copy(data=reduced[columns.values] * self.compiled.cost_unit)


class SolutionByScenario(NamedTuple):
    """A scenario is read by the rows and columns of the stand-in that its template was made from."""

    compiled: CompiledModel
    market: Market
    folded: Folded
    x: np.ndarray
    own_duals: np.ndarray  # of each template's priced rows, for a scenario that is certain
    shared_duals: np.ndarray  # over the templates' rows

    def _over_scenarios(self, positions: xr.DataArray) -> tuple[np.ndarray, xr.DataArray]:
        """The positions over (stand-in, entry), and an empty answer over the real scenarios."""
        positions = positions.transpose("scenario", ...)
        answer = positions.isel(scenario=0, drop=True).expand_dims(scenario=self.market.scenarios)
        return positions.values.reshape(len(positions), -1), answer.copy(data=np.zeros(answer.shape))

    def values(self, columns: xr.DataArray) -> xr.DataArray:
        two_stage, reduction, source = self.folded

        def read(at: np.ndarray, own: np.ndarray, x: np.ndarray) -> np.ndarray:
            return np.where(
                at >= 0, x[:, : len(own)] @ reduction.expansion[at][:, own].T + reduction.constant[at], np.nan
            )

        if "scenario" not in columns.dims:
            return columns.copy(
                data=read(columns.values.ravel(), two_stage.first_stage, self.x[:1]).reshape(columns.shape)
            )
        at, answer = self._over_scenarios(columns)
        for k, members, own in two_stage.each_template():
            answer.values[members] = read(at[source[k]], own, two_stage.of_template(self.x, k)).reshape(
                len(members), *answer.shape[1:]
            )
        return answer

    def _shared(self) -> np.ndarray:
        origin = self.folded.two_stage.problem.rows["origin"]
        return self.shared_duals @ indicator(origin, len(self.compiled.problem.rows) + 1)

    def _own(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """A template's priced rows in the model, and their duals over (scenario, row)."""
        two_stage = self.folded.two_stage
        origin, members = two_stage.problem.rows["origin"][two_stage.priced[k]], two_stage.members[k]
        duals = self.own_duals[members, : len(origin)] * two_stage.probability[members, None]
        return origin[origin != NONE], duals[:, origin != NONE]

    def duals(self, rows: xr.DataArray) -> xr.DataArray:
        unit = self.compiled.cost_unit
        if "scenario" not in rows.dims:
            return rows.copy(data=self._shared()[rows.values] * unit)
        at, answer = self._over_scenarios(rows)
        for k, members in enumerate(self.folded.two_stage.members):
            (origin, duals), wanted = self._own(k), at[self.folded.source[k]]
            found = duals @ indicator(pd.Index(origin).get_indexer(wanted), len(origin)).T
            answer.values[members] = (found * unit).reshape(len(members), *answer.shape[1:])
        return answer

    def reduced_costs(self, columns: xr.DataArray, ignored_rows: np.ndarray) -> xr.DataArray:
        problem, two_stage = self.compiled.problem, self.folded.two_stage
        (at, answer), shared = (
            self._over_scenarios(columns),
            problem.cost - self._shared()[:-1] @ problem.matrix,
        )
        for k, members in enumerate(two_stage.members):
            (origin, duals), source = self._own(k), self.folded.source[k]
            share = two_stage.probability[members] / self.compiled.market.probability.values[source]
            reduced = (
                share[:, None] * shared[at[source]]
                - duals * ~ignored_rows[origin] @ problem.matrix[origin][:, at[source]]
            )
            answer.values[members] = (reduced * self.compiled.cost_unit).reshape(
                len(members), *answer.shape[1:]
            )
        return answer
