"""The problem that an operator solves in one step: some snapshots that it knows, between past and future.

The past enters as inputs. Of the future there is its expected cost, as cuts, and the providers' own limits,
so that a plant can still finish its work and a store still reach its level.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...milp.links import row_spans
from ...milp.problem import NONE, Problem, Role, indicator
from ..two_stage.subproblem import Subproblem

_PENALTY = 20  # times the highest cost, for power that is lacking or left over
_TOKEN = 1e-5  # a cost that keeps storage from burning energy in the future
_EXACT = 1e-9  # how far from whole a number may be that the next step takes as given


class Cuts(NamedTuple):
    """The cost from some snapshot on, in each of its outcomes, is at least `constant` + `slopes` state."""

    outcome: np.ndarray
    slopes: np.ndarray
    constant: np.ndarray


class Day:
    """A second stage, with the snapshot in which each column is decided and each row is complete.

    `is_market` marks the rows that balance a bus of the market. `cautious` is a patch with little wind.
    `notice` has the snapshots by which each column is decided ahead of its own.
    """

    def __init__(
        self, problem: Problem, is_market: np.ndarray, cautious: np.ndarray, notice: np.ndarray
    ) -> None:
        is_needed = _may_bind(problem) | np.isin(problem.rows["role"], [Role.NODAL, Role.CYCLE])
        self.is_needed = is_needed
        self.problem = problem = problem.with_rows(is_needed)
        self.entries, self.snapshots, role = abs(problem.matrix), len(cautious), problem.columns["role"]
        self.is_input, self.cautious = role == Role.INPUT, np.zeros(len(role))
        self.cautious[self.is_input] = cautious.ravel()
        self.is_grid = is_market[is_needed] | (self.entries @ (role == Role.FLOW) > 0)
        # What serves several snapshots is decided in the first of them.
        self.decided = np.where(
            problem.columns["snapshot"] == NONE, self.snapshots - 1, problem.columns["snapshot"]
        )
        earliest, entries = row_spans(problem.matrix, self.decided)[0], sp.coo_array(problem.matrix)
        shared = problem.columns["snapshot"][entries.col] == NONE
        np.minimum.at(self.decided, entries.col[shared], earliest[entries.row[shared]])
        self.decided = (self.decided - notice).clip(min=0)
        self.completed = row_spans(problem.matrix, self.decided)[1].clip(min=0)
        self.last_needed = np.zeros(len(role), dtype=int)
        np.maximum.at(self.last_needed, entries.col, self.completed[entries.row])
        self.highest_cost = max(abs(problem.cost).max(), 1)

    def state(self, t: int) -> np.ndarray:
        """The columns from before snapshot t that matter from then on."""
        return np.flatnonzero((self.decided < t) & (self.last_needed >= t))

    @property
    def joins_snapshots(self) -> bool:
        return bool((self.last_needed > self.decided).any())

    def limits_after(self, now: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns of the future that bear on the columns `now`, apart from the grid's."""
        rows, is_later = np.flatnonzero((self.completed > last) & ~self.is_grid), self.decided > last
        links = self.entries[rows] @ sp.diags_array(1.0 * is_later)
        links.eliminate_zeros()
        graph = sp.block_array([[None, links], [sp.csr_array(links.T.shape), None]])
        label = connected_components(graph, directed=False)[1]
        bears = np.isin(label, label[: len(rows)][self.entries[rows] @ now > 0])
        return rows[bears[: len(rows)]], bears[len(rows) :] & is_later


class Step:
    """The snapshots from `first` to `last`. `cuts` are those of the next one, if there is any."""

    def __init__(
        self,
        day: Day,
        first: int,
        last: int,
        cuts: Cuts | None,
        outcomes: int,
        allowance: float,
        typical: np.ndarray,
    ) -> None:
        """`typical` is a solution of the whole day."""
        whole, self.state, self.snapshots = day.problem, day.state(first), day.snapshots
        is_now = (day.decided >= first) & (day.decided <= last)
        later_rows, is_later = day.limits_after(is_now, last)
        self.rows = rows = np.concatenate(
            [np.flatnonzero((day.completed >= first) & (day.completed <= last)), later_rows]
        )
        is_past = np.isin(np.arange(len(is_now)), self.state)
        self.columns = np.flatnonzero(is_past | is_now | is_later)
        self.now, self.given = is_now[self.columns], (is_past | (is_now & day.is_input))[self.columns]
        is_assumed = is_later & day.is_input
        problem = whole.fixed(is_assumed, day.cautious).with_rows(rows).with_columns(self.columns)
        tags, entries = problem.columns, abs(problem.matrix)
        tags["role"][~self.now & np.isin(tags["role"], [Role.LEVEL, Role.INPUT])] = Role.OTHER
        may_burn = (entries @ (tags["role"] == Role.MODE) > 0) @ entries > 0
        tags["role"][self.given] = Role.INPUT
        squares = None if problem.hessian is None else problem.hessian @ sp.diags_array(1.0 * self.now)
        problem = replace(
            problem,
            cost=np.where(self.now, problem.cost, _TOKEN * (may_burn & ~self.given & ~problem.integer)),
            offset=0.0,
            integer=problem.integer & ~self.given,
            hessian=sp.csc_array(squares) if squares is not None and squares.count_nonzero() else None,
        )
        # A balance may miss, so that the cuts learn what a dead end costs. So may what is only assumed.
        self.is_balance = (problem.rows["role"] == Role.NODAL) & (day.completed[rows] <= last)
        soft = np.flatnonzero(self.is_balance | (entries @ is_assumed[self.columns] > 0))
        self.is_balance, slack = self.is_balance[soft], indicator(soft, len(rows)).T
        self.is_market, self.at = day.is_grid[rows][soft], day.completed[rows][soft]
        penalty = day.highest_cost * np.where(self.is_balance, _PENALTY, _PENALTY / 4)
        problem = problem.with_more_columns(sp.hstack([slack, -slack]), np.tile(penalty, 2))
        self.size = len(problem.cost)
        problem = problem.with_more_columns(
            sp.csr_array((len(rows), outcomes)), np.zeros(outcomes), lower=-np.inf
        )
        self.has_cuts = np.zeros(outcomes, dtype=bool)
        if cuts is not None and len(cuts.outcome):
            self.has_cuts[cuts.outcome] = True
            at = indicator(np.searchsorted(self.columns, day.state(last + 1)), len(problem.cost))
            matrix = indicator(self.size + cuts.outcome, len(problem.cost)) - sp.csr_array(cuts.slopes) @ at
            problem = problem.with_more_rows(matrix, cuts.constant, np.full(len(cuts.constant), np.inf))
            problem.cost[self.size :] = self.has_cuts / self.has_cuts.sum()
        self.subproblem = Subproblem(problem, allowance, typical[self.columns[self.given]])
        self.of_state = sp.csr_array(problem.matrix[:, np.searchsorted(self.columns, self.state)].T)

    def solve(
        self, x: np.ndarray, chances: np.ndarray, *, relaxed: bool = False, fullest: bool = True
    ) -> Decision | None:
        """x has the past and the inputs, and `chances` are those of the next snapshot's outcomes."""
        cost = np.append(self.subproblem.problem.cost[: self.size], chances * self.has_cuts)
        solve = partial(self.subproblem.solve, x[self.columns[self.given]], fullest=fullest, cost=cost)
        answer, is_integer = solve(relaxed=relaxed), self.subproblem.problem.integer
        if (
            not relaxed
            and answer.x is not None
            and (abs(answer.x - answer.x.round())[is_integer] > _EXACT).any()
        ):
            # Rounding alone would leave a running total a hair short, and no later step could mend that.
            exact = solve(answer.x.round())
            answer = answer if exact.x is None else exact
        if answer.x is None or answer.duals is None:
            return None
        own, x = answer.x[: len(self.columns)], x.copy()
        own = own if relaxed else np.where(is_integer[: len(own)], own.round(), own)
        x[self.columns[self.now]] = own[self.now]
        lacking, left_over = answer.x[len(self.columns) : self.size].reshape(2, -1) * self.is_balance
        surplus, missed = (
            np.bincount(self.at, mw, self.snapshots)
            for mw in (left_over * self.is_market, lacking + left_over * ~self.is_market)
        )
        return Decision(
            x, answer.bound, -self.of_state @ answer.duals, surplus, missed, answer.duals[: len(self.rows)]
        )


class Decision(NamedTuple):
    x: np.ndarray  # of the whole day, as far as it is decided
    cost: float  # of this step and, as expected, of all later ones
    slopes: np.ndarray  # of that cost, in the state
    surplus: np.ndarray  # MW on the market that nothing takes, by snapshot
    missed: np.ndarray  # MW by which a balance fails otherwise
    duals: np.ndarray  # of the step's `rows`


def _may_bind(problem: Problem) -> np.ndarray:
    """Within the reserve that is held, most ramps cannot."""
    rising, falling = problem.matrix.maximum(0), problem.matrix.minimum(0)
    lower, upper = problem.lower.clip(min=-1e15), problem.upper.clip(max=1e15)
    least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    return (least < problem.row_lower - 1e-9) | (most > problem.row_upper + 1e-9)
