"""A small relaxation of a market with many scenarios.

In each snapshot the scenarios are grouped into bands of similar wind. Each second-stage variable is
replaced by its mean over the band, and each row by the same mean of rows. A mean of rows holds wherever the
rows do, so this is a relaxation provided that the mean row can be written in the mean variables. That is
checked row by row, on the matrix. A row that fails, such as a ramp between two snapshots whose bands
differ, is tried as a mean over all scenarios, and else left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...milp.problem import NONE, Problem, indicator


@dataclass(frozen=True, eq=False)
class Banded:
    problem: Problem
    column: np.ndarray  # for each column of the original, the one that stands for it
    mean: sp.csr_array  # takes a solution of the original to one of the relaxation


def banded(problem: Problem, band: np.ndarray, probability: np.ndarray) -> Banded | None:
    """The relaxation, or None if the cost cannot be written in the mean variables."""
    if problem.hessian is not None:
        return None
    second_stage = (problem.columns["scenario"] != NONE) & (problem.columns["snapshot"] != NONE)
    mean, columns = _means(problem.columns, second_stage, band, probability)
    column = mean.tocsc().indices
    back = indicator(column, len(columns), 1 / mean.sum(axis=1)[column])  # mean @ back is the identity

    def in_mean_variables(rows: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
        short = rows @ back
        return short, abs(short @ mean - rows).sum(axis=1) <= 1e-12 * abs(rows).sum(axis=1)

    cost, is_exact = in_mean_variables(sp.csr_array(problem.cost[None]))
    if not is_exact.all():
        return None

    left, parts = problem, []
    for grouping in (band, np.zeros_like(band)):
        weights, tags = _means(left.rows, left.rows["scenario"] != NONE, grouping, probability)
        matrix, fits = in_mean_variables(weights @ left.matrix)
        parts.append(
            (matrix[fits], (weights @ left.row_lower)[fits], (weights @ left.row_upper)[fits], tags[fits])
        )
        left = left.with_rows(~fits @ weights > 0)
    blocks, row_lower, row_upper, rows = zip(*parts, strict=True)
    relaxation = Problem(
        cost=cost.toarray()[0],
        offset=problem.offset,
        lower=mean @ problem.lower,
        upper=mean @ problem.upper,
        integer=mean @ (problem.integer & ~second_stage) > 0,
        matrix=sp.vstack(blocks, format="csr"),
        row_lower=np.concatenate(row_lower),
        row_upper=np.concatenate(row_upper),
        columns=columns,
        rows=np.concatenate(rows),
        security=problem.security if problem.security and problem.security.is_uniform else None,
    )
    return Banded(relaxation, column, mean)


def _means(
    tags: np.ndarray, merged: np.ndarray, band: np.ndarray, probability: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    """The weights that average the `merged` rows or columns over each band, and the tags of the means."""
    scenario, snapshot = tags["scenario"], tags["snapshot"]
    band = np.column_stack([band, np.zeros(len(band), dtype=int)])  # one band for the snapshot NONE
    share = np.stack([probability / np.bincount(own, probability)[own] for own in band.T], axis=1)
    own_band = band[scenario, snapshot]
    key = np.ravel_multi_index(
        (tags["series"], snapshot % band.shape[1], own_band), (2**31, *band.shape[::-1])
    )
    key = np.where(merged, key, -1 - np.arange(len(tags)))
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    means = tags[first]
    means["scenario"] = np.where(merged, own_band, scenario)[first]
    weights = indicator(group, len(first), np.where(merged, share[scenario, snapshot], 1))
    return sp.csr_array(weights.T), means
