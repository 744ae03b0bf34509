"""A small relaxation of a market of many scenarios, built from the matrices of its templates.

Each row of the master is the mean of one row over a cell of scenarios, and each column likewise. A mean of
rows holds wherever the rows do, so the optimum is a true bound. The cells are the bands of the row's
snapshot. A row that joins snapshots, whose bands differ, holds as a mean over a group. Only an exact
scenario, which is a group of its own, has such rows and its whole numbers for itself.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...milp.presolve import Reduction
from ...milp.problem import NONE, Problem, Role, indicator
from ..instance import Instance
from ..pricing.optimum import PricedSolution
from ..two_stage.problem import TwoStageProblem
from .cuts import Cuts
from .partition import GROUPS, Cells, Evidence, Partition


class Copies(NamedTuple):
    """The master's rows, or its columns: one for each of the templates' and each of its cells."""

    source: np.ndarray
    cell: np.ndarray  # NONE in the first stage
    way: np.ndarray  # of grouping, for each of the templates'
    offset: np.ndarray  # likewise: the number of a copy, less that of its cell

    @classmethod
    def of(cls, template: np.ndarray, way: np.ndarray, cells: Cells) -> Copies:
        count = np.where(template == NONE, 1, cells.number[template, way])
        offset = np.cumsum(count) - count - np.where(template == NONE, NONE, cells.first[template, way])
        source = np.repeat(np.arange(len(count)), count)
        return cls(source, np.arange(len(source)) - offset[source], way, offset)

    def serving(self, scenarios: np.ndarray, sources: np.ndarray, cells: Cells) -> np.ndarray:
        """The copies that some scenarios have. The two arrays broadcast."""
        is_shared = self.cell[self.source.searchsorted(sources)] == NONE
        return self.offset[sources] + np.where(is_shared, NONE, cells.of[scenarios, self.way[sources]])


class Master:
    """`reduction` holds the problem, and takes its solution to the mean of each template's scenarios."""

    def __init__(self, two_stage: TwoStageProblem, partition: Partition, cuts: Cuts | None = None) -> None:
        self.two_stage, self.partition, self.cells = two_stage, partition, partition.cells
        whole, cells = two_stage.problem, partition.cells
        first, last = two_stage.row_span
        self.rows = Copies.of(
            whole.rows["scenario"], np.where((first == last) & (first >= 0), last, GROUPS), cells
        )
        self.columns = Copies.of(whole.columns["scenario"], whole.columns["snapshot"], cells)
        # A cell's part of its template's probability. The last entries serve the first stage.
        self.share = np.append(cells.weight / two_stage.weight[two_stage.template[cells.member]], 1)
        member, source = np.append(cells.member, NONE), self.columns.source
        share, is_whole = (
            self.share[self.columns.cell],
            np.append(partition.exact, True)[member[self.columns.cell]],
        )

        columns, rows = whole.columns[source], whole.rows[self.rows.source]
        columns["scenario"], rows["scenario"] = member[self.columns.cell], member[self.rows.cell]
        is_input = columns["role"] == Role.INPUT
        # The mean of several scenarios may well charge and discharge at once.
        columns["role"][is_input | ((columns["role"] == Role.MODE) & ~is_whole)] = Role.OTHER
        squares = None if whole.hessian is None else sp.diags_array(whole.hessian.diagonal()[source] * share)
        problem = Problem(
            cost=whole.cost[source] * share,
            offset=whole.offset,
            lower=whole.lower[source],
            upper=whole.upper[source],
            integer=whole.integer[source] & is_whole,
            matrix=self._matrix(),
            row_lower=whole.row_lower[self.rows.source],
            row_upper=whole.row_upper[self.rows.source],
            columns=columns,
            rows=rows,
            hessian=None if squares is None else sp.csc_array(squares),
            security=whole.security and whole.security.of_scenarios(two_stage.template),
        )
        has_input = whole.columns["role"] == Role.INPUT
        inputs = [columns[has_input[columns]] for columns in two_stage.columns]
        self.problem = problem.fixed(is_input, self._means(two_stage.patches, inputs))
        mean = sp.csr_array(indicator(source, len(whole.cost), share).T)
        self.cuts = cuts and cuts.recent()
        if self.cuts is not None:
            self.problem = self.cuts.under(self.problem, mean)
            mean.resize(len(whole.cost), len(self.problem.cost))
        self.problem.rows["origin"] = np.arange(len(self.problem.rows))
        self.reduction = Reduction(self.problem, mean, np.zeros(len(whole.cost)))

    def _matrix(self) -> sp.csr_array:
        matrix, (source, cell, *_) = self.two_stage.problem.matrix, self.columns
        shared, own = np.flatnonzero(cell == NONE), np.flatnonzero(cell != NONE)
        first_stage = matrix[:, source[shared]][self.rows.source] @ indicator(shared, len(source))
        entries = sp.coo_array(sp.csc_array(matrix)[:, source[own]])
        column = own[entries.col]
        row = self.rows.serving(self.cells.member[cell[column]], entries.row, self.cells)
        values = entries.data * self.share[cell[column]] / self.share[self.rows.cell[row]]
        return sp.csr_array(first_stage + sp.csr_array((values, (row, column)), first_stage.shape))

    def _means(self, values: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
        """Over the master's columns, from values over (scenario, some of its template's columns)."""
        position, means = np.full(len(self.columns.way), NONE), np.zeros(len(self.columns.source))
        for own in columns:
            position[own] = np.arange(len(own))
        position, way, cell = (
            position[self.columns.source],
            self.columns.way[self.columns.source],
            self.columns.cell,
        )
        for used in np.unique(way[position != NONE]):
            at, of = (way == used) & (position != NONE) & (cell != NONE), self.cells.of[:, used]
            wanted, place = np.unique(position[at], return_inverse=True)
            share = self.two_stage.probability / self.cells.weight[of]
            table = indicator(of - of.min(), np.ptp(of) + 1, share).T @ values[:, wanted]
            means[at] = table[cell[at] - of.min(), place]
        return means

    def instance(self, of_templates: Instance) -> Instance:
        """Its ties stay unbroken, since the first stage is fitted to the dispatches later."""
        ones, ties = np.ones(len(self.partition.group)), of_templates.ties._replace(objectives=[])
        return replace(of_templates, probability=ones, ties=ties).reduced(self.reduction)

    def from_scenarios(self, x: np.ndarray) -> np.ndarray:
        """The master's solution that one of all scenarios gives, at no higher cost."""
        means = self._means(x, self.two_stage.columns)
        means[self.columns.cell == NONE] = x[0, : len(self.two_stage.first_stage)]
        return means if self.cuts is None else self.cuts.completed(means, self.problem)

    def to_scenarios(self, x: np.ndarray) -> np.ndarray:
        """Each scenario does what its cells do. That is a solution if all are exact."""
        found = np.zeros((len(self.partition.group), max(map(len, self.two_stage.columns))))
        for _, members, columns in self.two_stage.each_template():
            found[members, : len(columns)] = x[self.columns.serving(members[:, None], columns, self.cells)]
        return found

    def near(self, other: Master, solution: PricedSolution) -> PricedSolution:
        """A guess from another master's solution: each cell does what its first scenario does there."""
        member = np.append(self.cells.member, 0)
        columns = other.columns.serving(member[self.columns.cell], self.columns.source, other.cells)
        rows = other.rows.serving(member[self.rows.cell], self.rows.source, other.cells)
        shares = self.share[self.rows.cell] / other.share[other.rows.cell[rows]]
        return PricedSolution(solution.x[columns], solution.duals[rows] * shares)

    def evidence(self, x: np.ndarray, duals: np.ndarray) -> Evidence:
        """From the master's solution, and the duals of each scenario's dispatch under its first stage."""
        two_stage = self.two_stage
        width = max(two_stage.telling[rows].sum() for rows in two_stage.priced)
        shape, way = (len(duals), width), np.full((len(two_stage.weight), width), GROUPS)
        found = Evidence(np.zeros(shape), np.zeros(shape), way)
        is_input = two_stage.problem.columns["role"] == Role.INPUT
        for k, members, columns in two_stage.each_template():
            telling = np.flatnonzero(two_stage.telling[two_stage.priced[k]])
            rows, inputs = two_stage.priced[k][telling], columns[is_input[columns]]
            matrix = two_stage.problem.matrix[rows]
            used = np.setdiff1d(matrix.indices, np.append(inputs, two_stage.first_stage))
            followed = x[self.columns.serving(members[:, None], used, self.cells)]
            patches = two_stage.patches[members, : len(inputs)]
            found.misses[members, : len(rows)] = followed @ matrix[:, used].T + patches @ matrix[:, inputs].T
            found.duals[members, : len(rows)] = duals[np.ix_(members, telling)]
            found.way[k, : len(rows)] = self.rows.way[rows]
        return found

    def duals_by_scenario(self, duals: np.ndarray) -> np.ndarray:
        """Of the priced rows, as a dispatch gives them: for a scenario that is certain."""
        two_stage = self.two_stage
        found = np.zeros((len(two_stage.template), max(map(len, two_stage.priced))))
        for members, rows in zip(two_stage.members, two_stage.priced, strict=True):
            copies = self.rows.serving(members[:, None], rows, self.cells)
            found[members, : len(rows)] = duals[copies] / self.cells.weight[self.rows.cell[copies]]
        return (
            found if self.cuts is None else found + self.cuts.scenario_duals(duals[len(self.rows.cell) : -1])
        )

    def first_stage_duals(self, duals: np.ndarray) -> np.ndarray:
        """Over the templates' rows, with 0 for their own."""
        return np.bincount(
            self.rows.source, duals[: len(self.rows.cell)] * (self.rows.cell == NONE), len(self.rows.way)
        )
