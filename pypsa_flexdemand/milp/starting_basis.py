"""A starting basis for a large LP, from solving each snapshot on its own.

Few rows link snapshots. Without them the LP falls into small ones, which together take a fraction of the
time. Their bases form a dual feasible one for the whole, from which the simplex method has little left to do.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import highspy
import numpy as np

from .highs import Basis, Highs
from .links import row_snapshots
from .problem import Problem

if TYPE_CHECKING:
    from .lazy import LazySolver

_ROUNDS = 4  # of adding line limits; the whole LP adds any that are still missing


def basis_by_snapshot(solver: LazySolver, variant: Problem) -> Basis | None:
    core, snapshot = solver.core(variant), variant.columns["snapshot"]
    owner = row_snapshots(core.matrix, snapshot)
    columns = {t: np.flatnonzero(snapshot == t) for t in np.unique(snapshot)}
    blocks = {t: Highs(_block(core, owner == t, own), solver.budget) for t, own in columns.items()}
    x, changed = np.zeros(len(snapshot)), list(blocks)
    for round_ in range(_ROUNDS):
        for t in changed:
            answer = blocks[t].run()
            if answer.x is None:
                return None
            x[columns[t]] = answer.x
        if round_ == _ROUNDS - 1:
            break
        matrix, lower, upper = solver.add_limits(solver.with_flows(x))
        added = row_snapshots(matrix, snapshot)
        owner, changed = np.concatenate([owner, added]), [t for t in blocks if (added == t).any()]
        for t in changed:
            blocks[t].add_rows(matrix[added == t][:, columns[t]], lower[added == t], upper[added == t])
    column_status = np.empty(len(snapshot), dtype=object)
    row_status = np.full(len(owner), highspy.HighsBasisStatus.kBasic, dtype=object)
    for t, highs in blocks.items():
        own = highs.basis().statuses
        column_status[columns[t]], row_status[owner == t] = own.col_status, own.row_status
    whole = highspy.HighsBasis()
    whole.col_status, whole.row_status, whole.alien = list(column_status), list(row_status), False
    whole.valid = True
    return Basis(whole, len(owner))


def _block(core: Problem, rows: np.ndarray, columns: np.ndarray) -> Problem:
    part = core.with_rows(rows)
    by_column = {
        name: getattr(core, name)[columns] for name in ("cost", "lower", "upper", "integer", "columns")
    }
    return replace(part, matrix=part.matrix[:, columns], **by_column)
