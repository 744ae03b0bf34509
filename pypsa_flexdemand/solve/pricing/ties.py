"""A choice among equally good solutions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...market.attributes import PASSIVE_BRANCHES
from ...market.kinds import WIND
from ...market.linear import Linear, total
from ...market.products import PRODUCTS
from ...milp.budget import SolveBudget
from ...milp.face import most_in_store, optimal_face
from ...milp.highs import Highs
from ...milp.lazy import LazySolver
from ...milp.presolve import Affine, Reduction
from ...milp.problem import Problem, Role
from ...model.round_trips import charging
from ..compiled import CompiledModel


class Ties(NamedTuple):
    distance: Affine  # MW by which the schedules lie from the expected dispatch
    objectives: list[
        tuple[np.ndarray, float]
    ]  # to minimise in order: costs of the columns and of that distance

    def reduced(self, reduction: Reduction) -> Ties:
        objectives = [(cost @ reduction.expansion, on_distance) for cost, on_distance in self.objectives]
        return Ties(reduction.reduce(self.distance), objectives)


def ties_of(compiled: CompiledModel) -> Ties:
    parts = list(map(compiled.affine, _schedule_less_expected_dispatch(compiled)))
    matrix = sp.vstack([part.matrix for part in parts], format="csr")
    return Ties(Affine(matrix, np.zeros(matrix.shape[0])), list(_tie_objectives(compiled)))


def break_ties(ties: Ties, face: Problem, x: np.ndarray, budget: SolveBudget) -> np.ndarray:
    if not ties.objectives:
        return x
    size, count = len(x), len(ties.distance.constant)
    face = face.with_more_rows(ties.distance.matrix, -ties.distance.constant, -ties.distance.constant)
    above = sp.eye_array(len(face.rows), count, k=count - len(face.rows))
    face = face.with_more_columns(sp.hstack([-above, above]), np.zeros(2 * count))
    x = np.concatenate([x, np.zeros(2 * count)])
    for objective, on_distance in ties.objectives:
        cost = np.concatenate([objective, np.full(2 * count, on_distance)])
        face = replace(face, cost=cost)
        solver = LazySolver(face, budget)
        solver.add_binding_rows(x)
        answer = solver.resume(Highs(solver.core(face), budget))  # cold, as presolve leaves little of a face
        if answer.x is None or answer.duals is None:
            continue  # x is optimal as it is
        x, face = answer.x, optimal_face(face, answer.x, answer.duals, budget)
    return x[:size]


def _tie_objectives(compiled: CompiledModel) -> Iterator[tuple[np.ndarray, float]]:
    b, market, problem = compiled.builder, compiled.market, compiled.problem

    def sum_of(terms: Iterable[Linear]) -> np.ndarray:
        return compiled.affine(total(term.sum() for term in terms)).matrix.toarray()[0]

    if market.risk:  # the CVaR alone does not care what the cheaper scenarios cost
        excess = market.probability.values @ problem.matrix[problem.rows["role"] == Role.RISK]
        expected = problem.cost - market.risk["omega"] * excess / compiled.cost_unit
        yield expected * (problem.columns["role"] != Role.RISK), 0.0
    if (in_store := most_in_store(problem)).any():
        yield in_store, 0.0
    if market.round_trips:  # burning energy must not be a tie
        yield sum_of(charge for trips in market.round_trips for charge in charging(b, trips)), 0.0
    if b.has_losses:  # nor on a line, where it could pass for a way to come closer to the schedule
        losses = [name for c in PASSIVE_BRANCHES if (name := f"{c}-loss") in compiled.variables]
        yield sum_of(Linear.of(b.m[name]) for name in losses), 0.0
    yield 1.0 * (problem.columns["role"] == Role.SWITCH), 1.0
    offers = [(fleet, product) for fleet in market.fleets.values() for product in PRODUCTS]
    is_free = any(
        (f.offers[product] * market.weight < 1e-3 * compiled.cost_unit).any() for f, product in offers
    )
    if is_free or market.requirements:  # other reserve is already as small as it can be
        yield sum_of(b.first_stage(fleet, product.held) for fleet, product in offers), 0.0


def _schedule_less_expected_dispatch(compiled: CompiledModel) -> Iterator[Linear]:
    """In MW, for each participant whose schedule is free to move."""
    b = compiled.builder
    for component, fleet in compiled.market.fleets.items():
        free = fleet.only((fleet.offers_reserve & ~fleet.in_plant) | fleet.is_a(WIND) | fleet.may_be_out)
        expected = b.expected(b.second_stage(component, "p", free.names))
        yield (b.first_stage(free, "schedule") - expected) * abs(free.injection)
