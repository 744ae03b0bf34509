"""What is read off a scenario's dispatch. A worker needs no PyPSA for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...milp.presolve import Affine
from ...milp.problem import Role
from ...solve.operation.operator import Operator
from ...solve.two_stage.subproblem import Subproblem
from .causes import CauseFinder, Causes
from .sharing import NOTHING, shared_by_load

MEASURES = ("cost", "shedding", "shedding_hours", "spillage", "up", "down", "non_spinning", "surplus")
BY_BUS = ("shedding", "spillage", "up", "down", "non_spinning")


class Dispatch(NamedTuple):
    x: np.ndarray
    surplus: np.ndarray  # MW that nothing could take, by snapshot
    surplus_cost: np.ndarray  # by snapshot, in the problem's unit
    duals: np.ndarray


class Dispatcher(NamedTuple):
    """Dispatches a scenario knowing its whole day, or as the operator would."""

    subproblem: Subproblem
    dearest: np.ndarray  # what a MW of the dearest energy costs in each snapshot
    operator: Operator | None = None

    def dispatch(self, patch: np.ndarray) -> Dispatch | None:
        if self.operator is None:
            answer, none = self.subproblem.solve(patch), np.zeros(len(patch))
            return (
                None
                if answer.x is None or answer.duals is None
                else Dispatch(answer.x, none, none, answer.duals)
            )
        if (found := self.operator.run(patch)) is None:
            return None
        x, surplus, duals = found
        cost, value = surplus * self.dearest, self.subproblem.problem.value
        if surplus.any():
            # One that even foresight cannot avoid is the plan's fault, and makes the scenario infeasible.
            if (avoiding := self.subproblem.solve(patch).x) is None:
                return None
            # Leaving a surplus must not be a way to beat foresight.
            cost += max(value(avoiding) - value(x) - cost.sum(), 0) * surplus / surplus.sum()
            duals = duals.clip(min=-self.dearest.max())  # and not the operator's own penalty
        return Dispatch(x, surplus, cost, duals)


class Measured(NamedTuple):
    """Without a dispatch the cost is infinite, the other figures are NaN, and the rest is None."""

    figures: list[float]  # the `MEASURES`
    x: np.ndarray | None = None
    by_bus: np.ndarray | None = None  # MW over (snapshot, bus, measure of `BY_BUS`)
    causes: Causes | None = None
    duals: np.ndarray | None = None  # of the buses' balances
    excess_loss: np.ndarray | None = None  # MW over (snapshot, branch)


class LossMeter(NamedTuple):
    """Of all lines and transformers, over (snapshot, branch)."""

    flow: Affine
    loss: Affine
    left: Affine  # the share that is in service
    slopes: np.ndarray  # of each segment of the loss curve, like the offsets
    offsets: np.ndarray

    def excess(self, x: np.ndarray) -> np.ndarray:
        mw = self.loss(x) - (self.slopes * abs(self.flow(x)) + self.offsets * self.left(x)).max(axis=0)
        return np.where(mw > NOTHING, mw, 0)


@dataclass(frozen=True, eq=False)
class Meters:
    """Arrays are MW over (snapshot, name)."""

    dispatcher: Dispatcher
    cost_unit: float
    steering_price: float  # of a MWh shed: it guides the dispatch, and nobody pays it
    hours: np.ndarray
    shedding: Affine
    spillage: Affine  # of all wind, if the patched farms had none available
    to_mw: np.ndarray  # of those farms, whose availability leads a patch
    patched: sp.csr_array  # takes them to their places among all farms
    deviation: Affine  # of each provider: its injection above the schedule
    starts: np.ndarray  # the direction of its start
    unused: Affine  # of its up reserve
    to_buses: Sequence[sp.csr_array]  # from those that shed, from the farms and from the providers
    cause_finder: CauseFinder | None
    losses: LossMeter | None

    def measure(self, patch: np.ndarray) -> Measured:
        if (found := self.dispatcher.dispatch(patch)) is None:
            return Measured([np.inf, *[np.nan] * (len(MEASURES) - 1)])
        (x, surplus, surplus_cost, duals), (of_shedding, of_farms, of_providers) = found, self.to_buses
        started = (self.deviation(x) * self.starts).clip(min=0)
        more = self.deviation(x) - started * self.starts
        spills = self.spillage(x) + (patch[:, : self.to_mw.shape[1]] * self.to_mw) @ self.patched
        shed, spilled = (
            np.where(mw > NOTHING, mw, 0) for mw in (self.shedding(x) @ of_shedding, spills @ of_farms)
        )
        finder = self.cause_finder
        causes = None if finder is None else finder.causes(x, shed, np.hstack([self.unused(x), spills]))
        if shed.any():  # after the causes, since sharing may fill a line that was not at fault
            problem = self.dispatcher.subproblem.limits.patched(patch)
            x = shared_by_load(problem, self.shedding.matrix.sum(axis=0), x)
            shed = (self.shedding(x) @ of_shedding).round(6).clip(min=0) * shed.any(axis=1, keepdims=True)
        deployed = (mw.clip(min=0) @ of_providers for mw in (more, -more, started))
        by_bus = np.stack([shed, spilled, *deployed], axis=2)
        mwh_shed, *energies = (self.hours @ by_bus.sum(axis=1)).tolist()
        cost = (self.dispatcher.subproblem.problem.value(x) + surplus_cost.sum()) * self.cost_unit
        figures = [cost - self.steering_price * mwh_shed, mwh_shed, self.hours @ shed.any(axis=1), *energies]
        balances = duals[self.dispatcher.subproblem.problem.rows["role"] == Role.NODAL]
        excess = None if self.losses is None else self.losses.excess(x)
        return Measured([*figures, self.hours @ surplus], x, by_bus, causes, balances, excess)


class Task(NamedTuple):
    """A scenario to dispatch: its position, the model with its other data, and its own data."""

    position: int
    model: int
    patch: np.ndarray
    keeps_dispatch: bool


def measure_all(models: Mapping[int, Meters], tasks: Sequence[Task]) -> list[Measured]:
    answers = ((models[task.model].measure(task.patch), task.keeps_dispatch) for task in tasks)
    return [measured if is_kept else measured._replace(x=None, duals=None) for measured, is_kept in answers]
