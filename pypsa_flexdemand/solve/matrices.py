"""Take a linopy model apart into a tagged `Problem`, and put a solution back into it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy.constants import Result, Solution, Status

from ..errors import InputError
from ..market.attributes import PRODUCTS
from ..market.view import PASSIVE_BRANCHES, Market
from ..model.balance import BALANCE
from ..model.builder import PREFIX
from ..model.commitment import same_status
from ..model.objective import TOKEN_COST
from ..model.sensitivity import CYCLES, is_nodal_balance
from .problem import NONE, TAG, Problem, Role


class Matrices:
    """The model of a market, as it stands after all hooks."""

    def __init__(self, market: Market, *, plain_switches: bool = False) -> None:
        self.market = market
        self.model: linopy.Model = market.n.model
        _refuse_special_structure(self.model)
        for _, constraint in self.model.constraints.items():
            if np.isinf(constraint.rhs.values).any():
                constraint.sanitize_infinities()
        data = self.model.matrices
        self._variable_labels, self._constraint_labels = data.vlabels, data.clabels
        self._column_of, self._row_of = _inverse(data.vlabels), _inverse(data.clabels)
        self._labels = {name: constraint.labels for name, constraint in self.model.constraints.items()}
        columns = self._tags(len(data.vlabels), map(self.columns, self.model.variables))
        rows = self._tags(len(data.clabels), map(self.rows, self._labels))
        self._give_roles(columns["role"], rows["role"])
        # linopy's matrices carry a user's scaling, and all that reads these needs MW.
        matrix, rhs, self._column_scale = sp.csr_array(data.A), data.b, data.var_scaling
        row_scale = self._row_scale(len(rhs))
        to_columns = sp.diags_array(self._column_scale)
        if (row_scale != 1).any() or (self._column_scale != 1).any():
            matrix, rhs = sp.csr_array(sp.diags_array(1 / row_scale) @ matrix @ to_columns), rhs / row_scale
        cost = data.c * self._column_scale / self.model.objective.scaling
        self.money = _unit_of_money(cost / np.append(market.probability.values, 1)[columns["scenario"]])
        """The currency in one unit of the problem's cost."""
        squares = None if data.Q is None else to_columns @ data.Q @ to_columns / self.model.objective.scaling
        self.problem = Problem(
            cost=cost / self.money,
            offset=0.0,
            lower=data.lb / self._column_scale,
            upper=data.ub / self._column_scale,
            # Lowering a start-up or shut-down to the change in status breaks none of PyPSA's rows or ours,
            # so where no other row has them they need not be declared whole.
            integer=(data.vtypes != "C") & ~(plain_switches & (columns["role"] == Role.SWITCH)),
            matrix=matrix,
            row_lower=np.where(data.sense == "<", -np.inf, rhs),
            row_upper=np.where(data.sense == ">", np.inf, rhs),
            columns=columns,
            rows=rows,
            hessian=None if squares is None else sp.csc_array(squares / self.money),
        )

    def _row_scale(self, count: int) -> np.ndarray:
        scale = np.ones(count + 1)  # the last entry takes the masked rows
        for name, constraint in self.model.constraints.items():
            if (constraint.scaling.values != 1).any():
                rows = self.rows(name)
                scale[rows.values] = constraint.scaling.broadcast_like(rows).values
        return scale[:-1]

    def columns(self, variable: str) -> xr.DataArray:
        """The column of each entry of a variable; -1 where it is masked."""
        labels = self.model.variables[variable].labels
        return labels.copy(data=self._column_of[labels.values])

    def rows(self, constraint: str) -> xr.DataArray:
        labels = self._labels[constraint]
        return labels.copy(data=self._row_of[labels.values.clip(max=len(self._row_of) - 1)])

    def by_scenario(self, positions: xr.DataArray) -> xr.DataArray:
        """Rows or columns with a leading scenario dimension, even if the network has no scenarios."""
        if "scenario" not in positions.dims:
            positions = positions.expand_dims(scenario=self.market.scenarios)
        return positions.transpose("scenario", "snapshot", ...)

    def nodal_balances(self) -> list[str]:
        return [name for name in self._labels if is_nodal_balance(name)]

    def store(self, x: np.ndarray, termination_condition: str) -> None:
        """Give the model a solution, as a solver would."""
        size = max(variable.range[1] for _, variable in self.model.variables.items())
        primal = np.full(size, np.nan)
        primal[self._variable_labels] = x * self._column_scale
        objective = self.problem.value(x) * self.money * self.model.objective.scaling
        status = Status.process("ok", termination_condition)
        self.model.reset_solution()
        self.model.assign_result(Result(status, Solution(primal=primal, objective=objective)))

    def _tags(self, count: int, families: Iterable[xr.DataArray]) -> np.ndarray:
        tags = np.zeros(count, dtype=TAG)
        tags["origin"] = np.arange(count)
        first_series = 0
        for positions in families:
            axes = [dim for dim in ("scenario", "snapshot") if dim in positions.dims]
            values = positions.transpose(*axes, ...).values
            values = values.reshape(*values.shape[: len(axes)], int(np.prod(values.shape[len(axes) :])))
            place = np.nonzero(values >= 0)
            where = values[place]
            tags["series"][where] = first_series + place[-1]
            first_series += values.shape[-1]
            for dim, index in (("scenario", self.market.scenarios), ("snapshot", self.market.snapshots)):
                known = (
                    index.get_indexer(positions.get_index(dim))[place[axes.index(dim)]]
                    if dim in axes
                    else NONE
                )
                tags[dim][where] = known
        return tags

    def _give_roles(self, columns: np.ndarray, rows: np.ndarray) -> None:
        def give(roles: np.ndarray, positions: xr.DataArray, role: Role, where: Any = True) -> None:
            chosen = positions.where(where, NONE).values if where is not True else positions.values
            roles[chosen[chosen >= 0]] = role

        for name in self.model.variables:
            if name in (f"{component}-s" for component in PASSIVE_BRANCHES):
                give(columns, self.columns(name), Role.FLOW)
            elif name.startswith(PREFIX) and "_plan-" in name:
                give(columns, self.columns(name), Role.PLAN)
            elif name.startswith(PREFIX) and name.endswith("_mode"):
                give(columns, self.columns(name), Role.MODE)
            elif name.endswith(("-start_up", "-shut_down")):
                give(columns, self.columns(name), Role.SWITCH)
        for attr in (
            ("p", "schedule", *(f"reserve_{product}" for product in PRODUCTS))
            if self.market.processes
            else ()
        ):
            give(columns, self.columns(f"Generator-{attr}").sel(name=list(self.market.processes)), Role.PLAN)
        for name in self._labels:
            if name == CYCLES:
                give(rows, self.rows(name), Role.CYCLE)
            elif name == PREFIX + BALANCE or name.startswith(PREFIX + "requirement_"):
                give(rows, self.rows(name), Role.PRICED)
        for name in self.nodal_balances():
            give(rows, self.rows(name), Role.NODAL)
        for name, spare in self._spare_rows().items():
            if name in self._labels:
                positions = self.rows(name)
                give(
                    rows,
                    positions,
                    Role.SPARE,
                    spare.reindex(name=positions.indexes["name"], fill_value=False),
                )

    def _spare_rows(self) -> dict[str, xr.DataArray]:
        spare = {}
        for component, fleet in self.market.fleets.items():
            if fleet.stores:
                continue
            # The schedule and its reserve keep such a unit within its limits in every scenario.
            covered = fleet.committable & fleet.offering & same_status(fleet)
            spare[f"{component}-com-p-lower"] = spare[f"{component}-com-p-upper"] = covered
            for way, switch in (("up", "start_up"), ("down", "shut_down")):
                unlimited = ~(fleet.ramps[way] < 1) & ~(fleet.ramps[switch] < 1)
                spare[f"{component}-p-ramp_limit_{way}"] = spare[f"{PREFIX}{component}-ramp_{way}"] = (
                    unlimited
                )
        return spare


def _unit_of_money(prices: np.ndarray) -> float:
    """A solver's tolerances are absolute, and suit prices from 1 to 10,000. A power of two loses no digit."""
    sizes = abs(prices[abs(prices) > TOKEN_COST * 1e10])
    typical = np.median(sizes) if len(sizes) else 1
    return 1.0 if 1 <= typical <= 1e4 else float(2 ** np.round(np.log2(typical / 32)))


def _inverse(labels: np.ndarray) -> np.ndarray:
    """Each label's position; the last entry serves the label -1."""
    positions = np.full(labels.max() + 2, NONE)
    positions[labels] = np.arange(len(labels))
    return positions


def _refuse_special_structure(model: linopy.Model) -> None:
    special = [
        *model.variables.sos,
        *model.variables.semi_continuous,
        *(name for name, constraint in model.constraints.items() if constraint.is_indicator),
        *(["the objective"] if model.objective.sense != "min" else []),
    ]
    if special:
        raise InputError(
            f"clear minimises a mixed-integer problem, and {special[0]} is an SOS, semi-continuous or "
            "indicator term, or is maximised. Solve with n.optimize(extra_functionality=extra_functionality) "
            "instead."
        )
