"""Spare a master its search once the commitment has settled.

Finer masters often search the same tree, and end on the same commitment. With that held, a master is one
small LP. It proves nothing, but it leads to the same solutions and the same finer bands. So the search waits
until the bands are fine enough for its bound to meet the gap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...milp.budget import SolveBudget
from ...milp.problem import Problem, Role
from ..instance import Instance
from .master import Master
from .partition import Partition
from .rounds import Rounds

_MOST_GROWTH = 4  # of the masters since the last bound
_LAST_CHANCE = 3  # times the last search, scaled by size: with less time left, a bound is due


class SettledCommitment:
    """`problem` is that of the templates."""

    def __init__(self, problem: Problem) -> None:
        tags = problem.columns
        self.is_whole = problem.integer & tags["first_stage"] & (tags["role"] != Role.MODE)
        self.commits = self.is_whole & (tags["role"] == Role.OTHER)
        self.partition: Partition | None = None  # of the latest master
        self.has_settled, self.is_wanted = False, True
        self.x: np.ndarray | None = None  # the solution of the latest one that was searched
        # Of the latest one that raised the bound: its columns, its seconds, and its cost less that bound.
        self.size, self.seconds, self.slack = 1, 0.0, np.inf

    def note(self, master: Master, rounds: Rounds, seconds: float, *, has_proven: bool) -> None:
        before, self.x = self.x, None if rounds.best is None else master.reduction.expand(rounds.best.x)
        if has_proven:
            self.size, self.seconds = len(master.problem.cost), seconds
            self.slack = rounds.value - rounds.bound
        self.has_settled = (
            before is not None
            and self.x is not None
            and bool(self.commits.any())
            and np.allclose(before[self.commits], self.x[self.commits], atol=1e-4)
        )

    def may_hold(self, master: Master) -> bool:
        is_finer, self.partition = master.partition is not self.partition, master.partition
        return self.is_wanted and self.has_settled and is_finer and not master.partition.exact.all()

    def held(self, master: Master, instance: Instance) -> Instance:
        assert self.x is not None
        source = master.columns.source
        return replace(
            instance, problem=instance.problem.fixed(self.is_whole[source], self.x[source].round())
        )

    def is_due(self, master: Master, budget: SolveBudget) -> bool:
        """Whether the bound must catch up, although it cannot meet the gap yet."""
        growth = len(master.problem.cost) / self.size
        return growth > _MOST_GROWTH or budget.remaining() < _LAST_CHANCE * growth * self.seconds
