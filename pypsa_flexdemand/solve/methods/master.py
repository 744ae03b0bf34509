"""A small relaxation of a market of many scenarios, built from the matrices of one.

A band's variables are the means of its scenarios' own, and its rows the means of their rows. A mean of rows
holds wherever the rows do, so the optimum is a true bound. A row that joins snapshots, whose bands differ,
holds as a mean over a group. Only an exact scenario has such rows, and its whole numbers, for itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...milp.links import linking_rows, row_snapshots
from ...milp.presolve import Reduction
from ...milp.problem import NONE, Problem, Role, indicator
from ..instance import Instance
from .partition import Partition


class Master:
    """`reduction` holds the problem, and takes its solution to the template's, as a mean of all scenarios."""

    def __init__(self, template: Problem, partition: Partition) -> None:
        self.template, self.partition = template, partition
        tags, slots = template.columns, len(partition.weight)
        self.is_first, self.snapshot = tags["first_stage"], tags["snapshot"]
        self.is_exact = np.isin(np.arange(slots), partition.slot[partition.exact])
        self.group = np.searchsorted(np.unique(partition.slot[:, -1]), np.arange(slots), side="right") - 1
        weight = np.where(self.is_first, 0, partition.weight[:, self.snapshot])
        slot, self.source = np.nonzero(np.vstack([self.is_first, weight > 0]))
        self.slot = slot - 1  # of each column; NONE for the first stage
        self.column = np.where(self.is_first, np.cumsum(self.is_first) - 1, np.full(weight.shape, NONE))
        self.column[weight > 0] = np.flatnonzero(self.slot != NONE)

        columns, is_input = tags[self.source], tags["role"] == Role.INPUT
        columns["scenario"], columns["role"] = (
            self.slot,
            np.where(is_input[self.source], Role.OTHER, columns["role"]),
        )
        inputs = np.zeros(weight.shape)
        inputs[:, is_input] = partition.means(
            partition.patches.reshape(len(partition.band), -1), self.snapshot[is_input]
        )
        mean, (matrix, self.row_source, row_slot, self.row_share) = (
            self._mean(np.ones(slots, dtype=bool)),
            self._rows(),
        )
        rows = template.rows[self.row_source]
        rows["origin"], rows["scenario"] = np.arange(len(rows)), row_slot
        problem = Problem(
            cost=template.cost @ mean,
            offset=template.offset,
            lower=template.lower[self.source],
            upper=template.upper[self.source],
            integer=template.integer[self.source] & np.append(self.is_exact, True)[self.slot],
            matrix=matrix,
            row_lower=template.row_lower[self.row_source],
            row_upper=template.row_upper[self.row_source],
            columns=columns,
            rows=rows,
            security=template.security,
        )
        self.problem = problem.fixed(is_input[self.source], inputs[self.slot, self.source])
        self.reduction = Reduction(self.problem, mean, np.zeros(len(tags)))

    def _mean(self, slots: np.ndarray) -> sp.csr_array:
        """Takes a solution to the template's columns, as the mean over some slots."""
        weight = np.vstack([self.partition.weight * slots[:, None], np.ones(self.partition.weight.shape[1])])
        weight[:-1] /= weight[:-1, -1].sum()
        return sp.csr_array(
            indicator(self.source, len(self.snapshot), weight[self.slot, self.snapshot[self.source]]).T
        )

    def _rows(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray, np.ndarray]:
        """The matrix, and each row's position in the template, its slot, and its group's probability."""
        matrix, weight, links = self.template.matrix, self.partition.weight, linking_rows(self.template)
        second = matrix[:, ~self.is_first]
        is_second, snapshot = np.diff(second.indptr) > 0, row_snapshots(second, self.snapshot[~self.is_first])
        blocks = [(~is_second, NONE, indicator(self.column[0], len(self.source)))]
        for k, columns in enumerate(self.column):
            rows = is_second & ~links & (weight[k, snapshot.clip(min=NONE)] > 0)
            blocks.append((rows, k, indicator(columns, len(self.source))))
        blocks += [(links, NONE, self._mean(self.group == group)) for group in np.unique(self.group)]
        stacked = sp.vstack([matrix[rows] @ to_columns for rows, _, to_columns in blocks], format="csr")
        stacked.eliminate_zeros()
        sources = np.concatenate([np.flatnonzero(rows) for rows, *_ in blocks])
        of_group, counts = np.bincount(self.group, weight[:, -1]), [rows.sum() for rows, *_ in blocks]
        shares = np.concatenate([[1], of_group[self.group], of_group])
        return stacked, sources, np.repeat([k for _, k, _ in blocks], counts), np.repeat(shares, counts)

    def instance(self, of_template: Instance) -> Instance:
        return replace(of_template, probability=np.ones(len(self.partition.weight))).reduced(self.reduction)

    def from_scenarios(self, x: np.ndarray) -> np.ndarray:
        """The solution that a row of x for each scenario gives, at the same cost."""
        means = np.vstack([self.partition.means(x, self.snapshot), x[0]])
        return means[self.slot, self.source]

    def activity(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Over (scenario, row): the second stage's part in some rows, if each scenario followed its bands."""
        slot, (_, snapshots) = self.partition.slot, self.partition.weight.shape
        cell = np.where(
            self.slot == NONE, NONE, self.slot * snapshots + self.snapshot[self.source] % snapshots
        )
        by_cell = self.template.matrix[rows][:, self.source] @ indicator(cell, self.partition.weight.size, x)
        own = sum(indicator(slot[:, t] * snapshots + t, self.partition.weight.size) for t in range(snapshots))
        return (own @ by_cell.T).toarray()

    def duals_by_scenario(self, duals: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Over (scenario, row), for a scenario that is certain. The template's rows each have a snapshot."""
        slots, at = self.problem.rows["scenario"], np.isin(self.row_source, rows)
        by_slot = np.zeros((len(self.partition.weight) + 1, len(rows)))
        by_slot[slots[at], np.searchsorted(rows, self.row_source[at])] = duals[at]
        snapshot = self.template.rows["snapshot"][rows]
        slot = self.partition.slot[:, snapshot]
        return by_slot[slot, np.arange(len(rows))] / self.partition.weight[slot, snapshot] + by_slot[NONE]
