"""Build a market's linopy model, take it apart into a tagged `Problem`, and put a solution back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr
from linopy.constants import Result, Solution, Status

from ..errors import InputError
from ..market.attributes import EMERGENCY_RATING, PASSIVE_BRANCHES
from ..market.checks.market import check_market
from ..market.data.initial import without_false_history
from ..market.data.market import Market
from ..market.data.security import Branches
from ..market.data.storage import LEVEL, worth_filling
from ..market.linear import Linear
from ..market.network import names_of, post_process
from ..milp.presolve import Affine
from ..milp.problem import NONE, TAG, Problem, Role
from ..milp.security import Security
from ..model.builder import Builder
from ..model.families import USERS_OWN, Family, Stage, users_own
from ..model.hook import define_market
from ..model.objective import TOKEN_COST, create_pypsa_model
from ..model.round_trips import define_storage_modes
from ..model.security import define_security

Hook = Callable[[pypsa.Network, pd.Index], None]


def build(
    n: pypsa.Network, snapshots: Any = None, hook: Hook | None = None, *, tighten: bool = True
) -> CompiledModel:
    """Check the network, and build PyPSA's model, the market's and the user's."""
    market = Market(n, snapshots)
    check_market(market)
    return compile_market(market, hook, tighten=tighten)


def compile_market(
    market: Market, hook: Hook | None = None, *, tighten: bool = True, all_rows: bool = False
) -> CompiledModel:
    """For a market that has been checked. With `all_rows` linopy's model is whole, for another solver."""
    market.apply_branch_types()
    with without_false_history(market):
        create_pypsa_model(market)
        builder = define_market(market, market.settings.transmission_losses, tighten=tighten and hook is None)
        define_storage_modes(builder)
        is_listed = all_rows or any(market.table(c)["s_nom_extendable"].any() for c in PASSIVE_BRANCHES)
        if is_listed:
            define_security(builder)
    if hook is not None:
        hook(market.n, market.snapshots)
    compiled = CompiledModel(builder, plain_switches=hook is None)
    if market.has_contingencies and not is_listed:
        compiled.problem = replace(compiled.problem, security=_security(compiled))
    return compiled


def _security(compiled: CompiledModel) -> Security:
    market, branches = compiled.market, Branches(compiled.market)
    flows = [
        compiled.by_scenario(compiled.columns(f"{component}-s")).sel(name=names).values[0, 0]
        for component, names in branches.names.items()
        if len(names)
    ]
    size, per_unit, emergency = (
        branches.stacked(market.values, a) for a in ("s_nom", "s_max_pu", EMERGENCY_RATING)
    )
    factors, topology = branches.outage_factors()
    per_unit = per_unit * branches.in_service()
    limits = np.where(per_unit > 0, size, 0) * per_unit * emergency
    shared = (array[:1] if (array == array[0]).all() else array for array in (topology, limits))
    return Security(
        compiled.problem.columns["series"][np.concatenate(flows)], branches.listed(), factors, *shared
    )


class CompiledModel:
    """The model of a market as it stands after all hooks, with what each of its families is."""

    def __init__(self, builder: Builder, *, plain_switches: bool) -> None:
        self.builder, self.market = builder, builder.market
        market, self.model = builder.market, builder.m
        self.variables = {name: builder.variables.get(name, USERS_OWN) for name in self.model.variables}
        self.constraints = {
            name: builder.constraints.get(name) or users_own(name) for name in self.model.constraints
        }
        _refuse_special_structure(self.model)
        for _, constraint in self.model.constraints.items():
            if np.isinf(constraint.rhs.values).any():
                constraint.sanitize_infinities()
        data = self.model.matrices
        self._variable_labels = data.vlabels
        self._column_of, self._row_of = _inverse(data.vlabels), _inverse(data.clabels)
        self._labels = {name: constraint.labels for name, constraint in self.model.constraints.items()}
        columns = self._tags(len(data.vlabels), self.variables, self.columns)
        rows = self._tags(len(data.clabels), self.constraints, self.rows)
        self._tag_pypsas_own(columns, rows)
        # linopy's matrices carry a user's scaling, and all that reads these needs MW.
        matrix, rhs, self._column_scale = sp.csr_array(data.A), data.b, data.var_scaling
        row_scale = self._row_scale(len(rhs))
        to_columns = sp.diags_array(self._column_scale)
        if (row_scale != 1).any() or (self._column_scale != 1).any():
            matrix, rhs = sp.csr_array(sp.diags_array(1 / row_scale) @ matrix @ to_columns), rhs / row_scale
        cost = data.c * self._column_scale / self.model.objective.scaling
        self.cost_unit = _cost_unit(cost / np.append(market.probability.values, 1)[columns["scenario"]])
        """The currency in one unit of the problem's cost."""
        squares = None if data.Q is None else to_columns @ data.Q @ to_columns / self.model.objective.scaling
        self.problem = Problem(
            cost=cost / self.cost_unit,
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
            hessian=None if squares is None else sp.csc_array(squares / self.cost_unit),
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

    def constraints_with(self, role: Role) -> list[str]:
        return [name for name, family in self.constraints.items() if family.role == role]

    @cached_property
    def nodal_rows(self) -> xr.DataArray:
        """The balance of each bus over (scenario, snapshot, name); -1 where it has none."""
        families = [self.by_scenario(self.rows(name)) for name in self.constraints_with(Role.NODAL)]
        return xr.concat(families, "name", join="exact").reindex(
            name=names_of(self.market.n, "Bus"), fill_value=NONE
        )

    def affine(self, expression: Linear) -> Affine:
        """An expression of the builder's, as a function of the columns."""
        columns, size = self._column_of[expression.labels], expression.constant.size
        present = (columns >= 0) & (expression.coefficients != 0)
        entries = np.flatnonzero(present) // max(present.shape[-1], 1), columns[present]
        matrix = sp.csr_array((expression.coefficients[present], entries), (size, len(self.problem.cost)))
        return Affine(matrix, np.array(expression.constant))

    def store(self, x: np.ndarray, termination_condition: str) -> None:
        """Give the model a solution, as a solver would, and write it to the network."""
        size = max(variable.range[1] for _, variable in self.model.variables.items())
        primal = np.full(size, np.nan)
        primal[self._variable_labels] = x * self._column_scale
        objective = self.problem.value(x) * self.cost_unit * self.model.objective.scaling
        status = Status.process("ok", termination_condition)
        self.model.reset_solution()
        self.model.assign_result(Result(status, Solution(primal=primal, objective=objective)))
        self.market.n.optimize.assign_solution()
        post_process(self.market.n)

    def _tag_pypsas_own(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """The roles that only some names of a family have, or that only its name shows."""
        market = self.market
        chosen = [("Generator-p", market.shedding.index, Role.SHEDDING)]
        chosen += [(f"{c}-{attr}", worth_filling(market, c), Role.LEVEL) for c, attr in LEVEL.items()]
        for variable, names, role in chosen:
            if len(names):
                at = self.columns(variable).sel(name=names).values
                columns["role"][at[at >= 0]] = role
        for k, scenario in enumerate(market.scenarios) if market.risk else ():
            at = self.rows(f"CVaR-excess-{scenario}").values
            rows["role"][at], rows["scenario"][at] = Role.RISK, k
        for name in ("CVaR", "CVaR-a", "CVaR-theta") if market.risk else ():
            columns["role"][self.columns(name).values] = Role.RISK

    def _tags(
        self, count: int, families: dict[str, Family], positions_of: Callable[[str], xr.DataArray]
    ) -> np.ndarray:
        tags = np.zeros(count, dtype=TAG)
        tags["origin"] = np.arange(count)
        first_series = 0
        for name, family in families.items():
            positions = positions_of(name)
            masks = (m.reindex(name=positions.indexes["name"], fill_value=False) for m in family.having_role)
            for chosen in [positions.where(mask, NONE).values for mask in masks] or [positions.values]:
                tags["role"][chosen[chosen >= 0]] = family.role
            tags["first_stage"][positions.values[positions.values >= 0]] = family.stage is Stage.FIRST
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


def _cost_unit(prices: np.ndarray) -> float:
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
