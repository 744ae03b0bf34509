"""What a method is given: a problem, when a solution is good enough, and how to choose among equal ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..market.kinds import MACHINE
from ..market.linear import total
from ..market.products import PRODUCTS
from ..milp.presolve import Reduction
from ..milp.problem import Problem
from .compiled import CompiledModel
from .gap import GapCriterion, gap_criterion
from .pricing.ties import Ties, ties_of


@dataclass(frozen=True, eq=False)
class Instance:
    problem: Problem
    criterion: GapCriterion
    ties: Ties
    probability: np.ndarray  # of the scenarios that the problem's tags name
    weight: np.ndarray  # of the snapshots
    risk: dict[str, float]
    machine_reserve: np.ndarray  # which columns are that

    @classmethod
    def of(cls, compiled: CompiledModel, relative_gap: float, absolute_gap: float) -> Instance:
        criterion, market = gap_criterion(compiled, relative_gap, absolute_gap), compiled.market
        return cls(
            compiled.problem,
            criterion,
            ties_of(compiled),
            market.probability.values,
            market.weight.values,
            market.risk,
            _machine_reserve(compiled),
        )

    def reduced(self, reduction: Reduction) -> Instance:
        criterion = replace(self.criterion, utility=reduction.reduce(self.criterion.utility))
        ties, reserve = self.ties.reduced(reduction), self.machine_reserve @ abs(reduction.expansion) > 0
        return replace(
            self, problem=reduction.problem, criterion=criterion, ties=ties, machine_reserve=reserve
        )


def _machine_reserve(compiled: CompiledModel) -> np.ndarray:
    if compiled.market.with_role("Generator", MACHINE).empty:
        return np.zeros(len(compiled.problem.cost), dtype=bool)
    machines = compiled.market.fleets["Generator"].of_kind(MACHINE)
    held = total(compiled.builder.first_stage(machines, product.held).sum() for product in PRODUCTS)
    return compiled.affine(held).matrix.toarray()[0] != 0
