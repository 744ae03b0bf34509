"""Just enough algebra to write an equation for all periods at once and hand it to HiGHS."""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
}


class Sizes(NamedTuple):
    rows: int
    continuous: int
    integer: int


@dataclass(frozen=True)
class Solution:
    status: str  # "optimal", "infeasible" or "time_limit"
    cost: float | None  # None without a solution
    bound: float
    sizes: Sizes


class Linear:
    """A vector of linear expressions: `columns` and `factors` have a row an entry, a column a term."""

    __array_ufunc__ = None  # so that `array * expression` comes here

    def __init__(self, columns, factors, constant):
        self.columns, self.factors, self.constant = columns, factors, constant

    def __len__(self):
        return len(self.constant)

    def __getitem__(self, entries):
        return Linear(self.columns[entries], self.factors[entries], self.constant[entries])

    def __add__(self, other):
        if not isinstance(other, Linear):
            return Linear(self.columns, self.factors, self.constant + other)
        columns = np.concatenate((self.columns, other.columns), axis=1)
        factors = np.concatenate((self.factors, other.factors), axis=1)
        return Linear(columns, factors, self.constant + other.constant)

    def __mul__(self, factor):
        factor = np.asarray(factor, dtype=float)
        return Linear(self.columns, self.factors * factor[..., None], self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other):
        return self + (-1 * other if isinstance(other, Linear) else np.negative(other))

    def __rsub__(self, other):
        return -1 * self + other

    def __le__(self, other):
        return self - other, -np.inf, 0.0

    def __ge__(self, other):
        return self - other, 0.0, np.inf

    def __eq__(self, other):
        return self - other, 0.0, 0.0

    def sum(self):
        return Linear(
            self.columns.reshape(1, -1), self.factors.reshape(1, -1), self.constant.sum(keepdims=True)
        )

    def lag(self, periods=1, before=0.0):
        """Entry t is this expression at t - periods, or `before` where that precedes the day."""
        source = np.arange(len(self)) - periods
        inside = source >= 0
        return self[np.maximum(source, 0)] * inside + before * ~inside

    def window(self, nearest, farthest):
        """Entry t is the sum over tau from t - farthest to t - nearest, within the day."""
        return sum((self.lag(k) for k in range(nearest, min(farthest + 1, len(self)))), start=0 * self)


class Program:
    """A mixed-integer program, collected as triplets."""

    def __init__(self, periods):
        self.periods = periods
        self._variables, self._triplets, self._limits = [], [], []
        self._columns = self._rows = 0

    def zero(self):
        return Linear(np.empty((self.periods, 0), int), np.empty((self.periods, 0)), np.zeros(self.periods))

    def variable(self, lower=0.0, upper=np.inf, *, integer=False, size=None):
        size = size or self.periods
        self._variables.append([np.full(size, value, dtype=float) for value in (lower, upper, integer)])
        self._columns += size
        columns = np.arange(self._columns - size, self._columns)[:, None]
        return Linear(columns, np.ones((size, 1)), np.zeros(size))

    def free(self, size=None):
        return self.variable(-np.inf, size=size)

    def binary(self, size=None):
        return self.variable(upper=1, integer=True, size=size)

    def add(self, constraint):
        expression, lower, upper = constraint
        used = expression.factors.nonzero()
        self._triplets.append((used[0] + self._rows, expression.columns[used], expression.factors[used]))
        self._limits.append((lower - expression.constant, upper - expression.constant))
        self._rows += len(expression)

    def minimise(self, objective, *, abs_gap=0.0, time_limit=None):
        """Minimise the sum of the objective's entries. Apart from when to stop, HiGHS keeps its defaults."""
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", float(abs_gap))
        if time_limit is not None:
            highs.setOptionValue("time_limit", float(time_limit))
        sizes = self._pass(highs, objective)
        highs.run()
        if highs.getModelStatus() not in STATUS:
            raise RuntimeError(f"HiGHS ended with {highs.getModelStatus()}")
        status, info = STATUS[highs.getModelStatus()], highs.getInfo()
        if status == "infeasible":
            return Solution(status, None, np.inf, sizes)
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        cost = info.objective_function_value if solved else None
        lp_bound = cost if status == "optimal" else -np.inf
        return Solution(status, cost, info.mip_dual_bound if sizes.integer else lp_bound, sizes)

    def _pass(self, highs, objective):
        lower, upper, integer = _joined(self._variables)
        rows, columns, factors = _joined(self._triplets)
        matrix = sparse.csc_array((factors, (rows, columns)), shape=(self._rows, self._columns))
        matrix.eliminate_zeros()
        cost = np.bincount(objective.columns.ravel(), objective.factors.ravel(), self._columns)
        status = highs.passModel(
            *(self._columns, self._rows, matrix.nnz),
            *(highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, objective.constant.sum()),
            *(cost, lower, upper, *_joined(self._limits)),
            *(matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model")
        integers = int(integer.sum())
        return Sizes(self._rows, self._columns - integers, integers)


def _joined(records):
    return [np.concatenate(field) for field in zip(*records, strict=True)]
