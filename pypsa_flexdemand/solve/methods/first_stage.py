"""The cheapest first stage under which the scenarios can do what they did in some dispatches.

A master sees only means, so its first stage may hold reserve that no scenario uses, and its expectations are
not quite those of the dispatches. This puts both right. Where one dispatch cannot meet the coupling rows,
it is mixed with others that were made at other prices (Dantzig-Wolfe).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...milp.budget import SolveBudget
from ...milp.lazy import LazySolver
from ...milp.presolve import Reduction, substitute
from ...milp.problem import NONE, Role, indicator, untagged
from ..instance import Instance
from ..progress import Progress
from ..two_stage.problem import TwoStageProblem
from .rounds import Rounds
from .search import Unsolvable
from .tree_search import search_by_tree

_MIXTURES = 50  # sets of scenarios, each of which mixes the dispatches in its own shares


class FirstStageFit:
    """The dispatches share their first stage and their whole numbers.

    The columns are the first stage's, and for each set of scenarios the share of each later dispatch.
    """

    def __init__(self, two_stage: TwoStageProblem, dispatches: list[np.ndarray]) -> None:
        self.two_stage, self.dispatches, whole = two_stage, dispatches, two_stage.problem
        first, base, count = two_stage.first_stage, dispatches[0], min(len(dispatches[0]), _MIXTURES)
        self.sets = np.arange(len(base)) % count
        changes = [
            sp.csr_array(two_stage.mean((other - base) * (self.sets == k)[:, None])[:, None])
            for other in dispatches[1:]
            for k in range(count)
        ]
        expansion = sp.hstack([indicator(first, len(whole.cost)).T, *changes], format="csr")
        constant, shares = two_stage.mean(base), np.zeros(len(changes))
        constant[first] = 0
        self.start = np.concatenate([base[0, : len(first)], shares])
        self.shared = np.flatnonzero(whole.rows["scenario"] == NONE)
        problem = substitute(
            replace(whole, hessian=None, security=None).with_rows(self.shared),
            expansion,
            constant,
            lower=np.concatenate([whole.lower[first], shares]),
            upper=np.concatenate([whole.upper[first], shares + 1]),
            integer=np.concatenate([whole.integer[first], shares > 0]),
            columns=np.concatenate([whole.columns[first], untagged(len(shares))]),
        ).problem
        problem = problem.with_more_rows(*self._room())
        if len(shares):
            total = indicator(np.append(0 * first + NONE, np.arange(len(shares)) % count), count)
            problem = problem.with_more_rows(sp.csr_array(total.T), np.zeros(count), np.ones(count))
        problem.rows["origin"], role = np.arange(len(problem.rows)), problem.columns["role"]
        held = (problem.integer & (role != Role.MODE)) | (role == Role.FLOW)
        held |= (role == Role.RISK) & (problem.cost == 0)  # the CVaR's threshold, which is set afterwards
        if whole.hessian is not None:
            held[: len(first)] |= whole.hessian.diagonal()[first] != 0
        self.reduction = Reduction(problem.fixed(held, self.start), expansion, constant)

    def _room(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The scenarios' rows, as limits on the first stage that the most demanding scenario sets."""
        two_stage, size, found = self.two_stage, len(self.two_stage.first_stage), []
        for k, rows in enumerate(two_stage.rows):
            own = two_stage.problem.with_rows(rows).with_columns(two_stage.columns[k])
            own = own.with_rows((np.diff(own.matrix[:, :size].indptr) > 0) & (own.rows["role"] != Role.RISK))
            taken = np.vstack(
                [two_stage.of_template(x, k)[:, size:] @ own.matrix[:, size:].T for x in self.dispatches]
            )
            now = own.matrix[:, :size] @ self.start[:size]  # which fits, but for the solver's tolerance
            lower, upper = own.row_lower - taken.min(axis=0), own.row_upper - taken.max(axis=0)
            found.append((own.matrix[:, :size], np.minimum(lower, now), np.maximum(upper, now)))
        matrices, lower, upper = zip(*found, strict=True)
        matrix = sp.vstack(matrices, format="csr")
        matrix.resize(matrix.shape[0], len(self.start))
        return matrix, np.concatenate(lower), np.concatenate(upper)

    def solution(self, instance: Instance, budget: SolveBudget) -> np.ndarray | None:
        """With a row for each scenario, and its ties broken. None if the coupling rows cannot be met."""
        fit = replace(instance, probability=np.ones(1)).reduced(self.reduction)
        rounds = Rounds(fit, budget, Progress(), 0)
        try:
            rounds.run(search_by_tree)
        except Unsolvable:
            return None
        if rounds.best is None:
            return None
        size, (base, *others) = len(self.two_stage.first_stage), self.dispatches
        shares, x = rounds.best.x[size:].reshape(len(others), self.sets.max() + 1)[:, self.sets], base.copy()
        for share, other in zip(shares, others, strict=True):
            x += share[:, None] * (other - base)
        x[:, :size] = rounds.best.x[:size]
        return x

    def prices(self, penalty: float, budget: SolveBudget) -> np.ndarray | None:
        """The duals of the coupling rows, if each unit by which one is missed costs a penalty."""
        problem, coupling = self.reduction.problem.relaxed(), self.two_stage.coupling[self.shared]
        slack = indicator(np.flatnonzero(coupling), len(problem.rows)).T
        elastic = problem.with_more_columns(sp.hstack([slack, -slack]), np.full(2 * slack.shape[1], penalty))
        duals = LazySolver(elastic, budget).solve(elastic).duals
        count = len(self.two_stage.coupling)
        return None if duals is None else np.bincount(self.shared, duals[: len(coupling)] * coupling, count)


def with_room_to_start(two_stage: TwoStageProblem, x: np.ndarray) -> np.ndarray:
    """A master's mean x, with enough reserve for a whole start wherever it has a fraction of one.

    That fraction needs only a fraction of the unit's minimum output as reserve, and no scenario can use that.
    """
    problem, is_own = two_stage.problem, two_stage.problem.columns["scenario"] != NONE
    is_status = is_own & problem.integer & (problem.columns["role"] == Role.OTHER)
    is_reserve, entries = ~is_own & ~problem.integer & (problem.cost > 0), 1.0 * (problem.matrix != 0)
    needs = problem.with_rows(
        (entries @ is_own == 1) & (entries @ is_status == 1) & (entries @ is_reserve == 1)
    )
    short = needs.row_violations(np.where(is_status, np.ceil(x - 1e-6), x)).clip(min=0)
    reserve, raised = needs.matrix[:, is_reserve], x.copy()
    columns = np.flatnonzero(is_reserve)[reserve.indices]
    np.maximum.at(raised, columns, x[columns] + short / abs(reserve.data))
    is_broken = problem.row_violations(raised) > problem.row_violations(x).clip(min=0) + 1e-9
    return np.where((is_broken @ entries > 0) | (raised > problem.upper), x, raised)
