"""With the whole-number decisions fixed: the best dispatch, its prices, and a choice among ties."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..market.attributes import PROCESS, PRODUCTS
from ..market.fleet import WIND
from ..model.balance import BALANCE
from ..model.builder import PREFIX
from ..model.storage import SCHEDULED_CHARGE
from .highs import Control, Highs
from .lazy import LazySolver
from .matrices import Matrices
from .presolve import Reduction, presolve
from .problem import Problem, Role, indicator
from .rare import magnifications, magnified

_NO_PRICE = 1e-7  # a dual under this is taken for 0
_LEEWAY = 1e-5  # MW
_REGULARIZATION = 1e-7  # HiGHS's qp_regularization_value


class Finished(NamedTuple):
    x: np.ndarray  # of the full problem
    duals: np.ndarray


class _Optimum(NamedTuple):
    x: np.ndarray
    duals: np.ndarray
    prices: np.ndarray  # the optimal duals that we prefer


def finish(matrices: Matrices, reduction: Reduction, x: np.ndarray, control: Control) -> Finished | None:
    """None if the whole-number decisions in x, once rounded, leave no dispatch."""
    fixed, market = presolve(reduction.problem.fixed(reduction.problem.integer, x)), matrices.market
    reduction, problem = reduction.then(fixed), fixed.problem
    optimum = _priced_optimum(matrices, problem, fixed.restrict(x), control)
    if optimum is None:
        return None
    settled, scale = np.zeros(len(problem.rows)), 1.0
    for factor in magnifications(market.probability.values, market.weight.values):
        finer, kept = magnified(problem, optimum.x, optimum.prices, factor)
        if (better := _priced_optimum(matrices, finer, optimum.x, control)) is None:
            break
        problem, optimum, settled, scale = finer, better, settled + kept / scale, scale * factor
    duals = np.zeros(len(matrices.problem.rows))
    duals[problem.rows["origin"]] = settled + optimum.prices / scale
    x = _break_ties(matrices, reduction, _optimal_face(problem, optimum, control), optimum.x, control)
    return Finished(reduction.expand(x), duals)


def _priced_optimum(
    matrices: Matrices, problem: Problem, near: np.ndarray, control: Control
) -> _Optimum | None:
    if problem.hessian is not None:  # HiGHS pulls a QP toward 0, so centre that pull on the answer
        problem = replace(problem, cost=problem.cost - _REGULARIZATION * near)
    solver = LazySolver(problem, control)
    solver.expect(near)
    for tolerance in (1e-7, 1e-5):  # rounding a status can leave a large unit just outside its limits
        highs = solver.load(problem, {"primal_feasibility_tolerance": tolerance})
        answer = solver.resume(highs)
        if answer.x is not None and answer.duals is not None:
            priced = _closest_prices(matrices, solver, highs)
            return _Optimum(answer.x, answer.duals, answer.duals if priced is None else priced)
    return None


def _closest_prices(matrices: Matrices, solver: LazySolver, highs: Highs) -> np.ndarray | None:
    """Of all optimal duals, those that put the day-ahead price closest to the expected real-time price.

    Where nobody can deviate, the day-ahead balance repeats the nodal ones and the split between their duals
    is arbitrary. A little leeway in a row charges the dual problem for the size of that row's dual.
    """
    is_balance = np.isin(solver.problem.rows["origin"], matrices.rows(PREFIX + BALANCE).values)
    rows = np.flatnonzero(solver.sources @ is_balance)
    rhs = solver.core(solver.problem).row_lower[rows]
    highs.change_rows(rows, rhs - _LEEWAY, rhs + _LEEWAY)
    return solver.resume(highs).duals


def _optimal_face(problem: Problem, optimum: _Optimum, control: Control) -> Problem:
    """The solutions as good as this: by complementary slackness, whatever has a price stays where it is."""
    x, duals = optimum.x, optimum.duals
    if problem.hessian is not None:  # a QP's duals are too rough to tell a price from none
        problem = replace(problem.fixed(problem.hessian.diagonal() != 0, x), hessian=None)
        answer = LazySolver(problem, control).solve(problem)
        if answer.x is not None and answer.duals is not None:
            x, duals = answer.x, answer.duals
    held = abs(problem.cost - duals @ problem.matrix) > _NO_PRICE
    return problem.fixed(held, x).with_tight_rows(abs(duals) > _NO_PRICE, x)


def _break_ties(
    matrices: Matrices, reduction: Reduction, face: Problem, x: np.ndarray, control: Control
) -> np.ndarray:
    size = len(x)
    deviations = _schedule_less_expected_dispatch(matrices)
    count, shift = deviations.shape[0], deviations @ reduction.constant
    face = face.with_more_rows(deviations @ reduction.expansion, -shift, -shift)
    above = sp.eye_array(len(face.rows), count, k=count - len(face.rows))
    face = face.with_more_columns(sp.hstack([-above, above]), np.zeros(2 * count))
    x = np.concatenate([x, np.zeros(2 * count)])
    for wish, on_distance in _wishes(matrices):
        cost = np.concatenate([wish @ reduction.expansion, np.full(2 * count, on_distance)])
        face = replace(face, cost=cost)
        solver = LazySolver(face, control)
        solver.expect(x)
        answer = solver.resume(Highs(solver.core(face), control))  # cold, as presolve leaves little of a face
        if answer.x is None or answer.duals is None:
            break  # x is optimal as it is
        x, face = answer.x, _optimal_face(face, _Optimum(answer.x, answer.duals, answer.duals), control)
    return x[:size]


def _wishes(matrices: Matrices) -> Iterator[tuple[np.ndarray, float]]:
    """What to minimise among ties, in order: costs of the columns, and of the schedule's distance."""
    market, problem = matrices.market, matrices.problem
    if market.risk:  # the CVaR alone does not care what the cheaper scenarios cost
        rows = [int(matrices.rows(f"CVaR-excess-{scenario}")) for scenario in market.scenarios]
        omega = market.risk["omega"]
        expected = problem.cost - omega * (market.probability.values @ problem.matrix[rows]) / matrices.money
        for name in ("CVaR", "CVaR-a", "CVaR-theta"):
            expected[matrices.columns(name).values] = 0
        yield expected, 0.0
    if market.round_trips:  # burning energy must not be a tie
        yield _charging(matrices), 0.0
    yield 1.0 * (problem.columns["role"] == Role.SWITCH), 1.0
    reserve, free = np.zeros(len(problem.cost)), bool(market.requirement)
    for fleet in market.fleets.values():
        for product in PRODUCTS:
            reserve[matrices.columns(f"{fleet.component}-reserve_{product}").values] = 1
            free |= bool((fleet.offers[product] * market.weight < 1e-3 * matrices.money).any())
    if free:  # reserve with a price is already as small as it can be
        yield reserve, 0.0


def _charging(matrices: Matrices) -> np.ndarray:
    """1 for each column that charges storage with losses, in a scenario or in the schedule."""
    cost = np.zeros(len(matrices.problem.cost))
    for trips in matrices.market.round_trips:
        side = trips.charging
        scheduled = SCHEDULED_CHARGE if side.component == "StorageUnit" else f"{side.component}-schedule"
        for name in (f"{side.component}-{side.attr}", scheduled):
            if name in matrices.model.variables:
                columns = matrices.columns(name)
                cost[columns.sel(name=side.names.intersection(columns.indexes["name"])).values] = 1
    return cost


def _schedule_less_expected_dispatch(matrices: Matrices) -> sp.csr_array:
    """In MW, a row for each snapshot of each participant whose schedule is free to move."""
    market, size = matrices.market, len(matrices.problem.cost)
    blocks = [sp.csr_array((0, size))]
    for component, fleet in market.fleets.items():
        own = fleet.only((fleet.offering & ~fleet.is_a(PROCESS)) | fleet.is_a(WIND))
        to_mw = abs(own.injection).values.ravel()
        block = indicator(
            matrices.columns(f"{component}-schedule").sel(name=own.names).values.ravel(), size, to_mw
        )
        for attr, sign in (
            {"p_dispatch": 1, "p_store": -1} if component == "StorageUnit" else {"p": 1}
        ).items():
            actual = matrices.by_scenario(matrices.columns(f"{component}-{attr}")).sel(name=own.names)
            for columns, probability in zip(actual.values, market.probability.values, strict=True):
                block = block - indicator(columns.ravel(), size, sign * probability * to_mw)
        blocks.append(block)
    return sp.vstack(blocks, format="csr")
