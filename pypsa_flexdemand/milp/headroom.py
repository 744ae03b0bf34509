"""State a unit's up reserve by its available power: its output plus that reserve.

This is only a change of variables. But the unit's limit then bounds one variable by its status, and HiGHS
finds far better cuts in a requirement over such variables (Knueven, Ostrowski and Watson, INFORMS Journal on
Computing 32(4), 2020). It applies to reserve that only meets a requirement, and that no scenario deploys.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .presolve import Reduction, drop_columns, substitute
from .problem import Problem, Role, indicator


def in_available_power(problem: Problem) -> tuple[Reduction, sp.csr_array]:
    """The new problem, which has the same optimum, and the matrix that takes a solution to it."""
    size, (firm, reserve, output) = len(problem.cost), _columns(problem)

    def moved(to: np.ndarray, source: np.ndarray) -> sp.csr_array:
        return indicator(to, size).T @ indicator(source, size)

    is_reserve, identity = np.isin(np.arange(size), reserve), sp.eye_array(size)
    most = np.minimum(problem.upper[firm], problem.upper[reserve])
    bounded = problem.with_more_rows(indicator(firm, size), problem.lower[firm], most)
    lower, upper = (np.where(is_reserve, 0, bound) for bound in (problem.lower, problem.upper))
    lower[firm], upper[firm] = lower[firm] + lower[output], most + upper[output]
    expansion = sp.csr_array((identity + moved(reserve, firm)) @ (identity - moved(firm, output)))
    own = {"lower": lower, "upper": upper, "integer": problem.integer, "columns": problem.columns}
    changed = substitute(bounded, expansion, np.zeros(size), **own)
    return changed.then(drop_columns(changed.problem, is_reserve)), (identity + moved(firm, output)).tocsr()[
        ~is_reserve
    ]


def _columns(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Firm reserve, the reserve that holds it and is good for nothing else, and the unit's output."""
    is_open = np.isinf(problem.row_lower) | np.isinf(problem.row_upper)
    rows = sp.diags_array(np.where(np.isinf(problem.row_upper), -1.0, 1)) @ problem.matrix  # as `<=`
    limit = np.where(np.isinf(problem.row_upper), -problem.row_lower, problem.row_upper)

    def in_rows(chosen: np.ndarray, entries: sp.csr_array = problem.matrix != 0) -> np.ndarray:
        return chosen.astype(float) @ entries

    is_plain = ~problem.integer & (problem.lower == 0) & (problem.hessian is None)
    is_firm = is_plain & (in_rows(problem.rows["role"] == Role.REQUIREMENT) > 0)
    is_reserve = (
        is_plain & ~is_firm & (problem.cost >= 0) & (in_rows(~is_open) + in_rows(is_open, rows < 0) == 1)
    )
    is_pair = is_open & (np.diff(rows.indptr) == 2) & (limit == 0)
    pairs = rows[is_pair & ((rows == 1) @ (1.0 * is_firm) == 1) & ((rows == -1) @ (1.0 * is_reserve) == 1)]
    firm, reserve = ((pairs == sign).indices for sign in (1, -1))
    is_output = ~problem.integer & ~is_firm & (in_rows(problem.rows["role"] == Role.BALANCE) > 0)
    together = 1.0 * (rows[is_open] == 1)
    shared = together[:, reserve].T @ together @ sp.diags_array(1.0 * is_output)
    kept = (shared.sum(axis=1) > 0) & (np.bincount(firm, minlength=1)[firm] == 1)
    return firm[kept], reserve[kept], shared[kept].argmax(axis=1) if kept.any() else firm[kept]
