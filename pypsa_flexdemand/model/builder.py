"""What every part of the model works with: the market's data, the linopy model, and the costs so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from ..market.fleet import Fleet
from ..market.view import PASSIVE_BRANCHES, Market
from .linear import Constant, Linear, Relation

PREFIX = "Market-"
CONSTANT = PREFIX + "constant"


class Builder:
    def __init__(self, market: Market) -> None:
        self.market = market
        self.m = market.n.model
        self.position = xr.DataArray(np.arange(len(market.snapshots)), coords=[market.snapshots])
        self.has_losses = any(f"{component}-loss" in self.m.variables for component in PASSIVE_BRANCHES)
        self.first_stage_costs: list[Linear] = []
        self.scenario_costs: list[Linear] = []  # each over (scenario)
        # linopy's objective takes no constant, so a variable that is fixed at 1 carries it.
        self.one = Linear.of(self.m.add_variables(1, 1, name=CONSTANT))

    def variable(
        self,
        name: str,
        axes: Sequence[pd.Index],
        lower: Constant = 0,
        upper: Constant = np.inf,
        **options: Any,
    ) -> Linear:
        """Add a variable of our own, which PyPSA does not write to the network."""
        return self._add_variable(PREFIX + name, axes, lower, upper, **options)

    def output(
        self, fleet: Fleet, attr: str, lower: Constant = -np.inf, upper: Constant = np.inf, **options: Any
    ) -> Linear:
        """Add a first-stage variable, which PyPSA writes to the component's series `attr`."""
        axes = [self.market.snapshots, fleet.names]
        return self._add_variable(f"{fleet.component}-{attr}", axes, lower, upper, **options)

    def _add_variable(
        self, name: str, indexes: Sequence[pd.Index], lower: Constant, upper: Constant, **options: Any
    ) -> Linear:
        axes = {index.name: index for index in indexes}
        low, high = (
            xr.DataArray(np.array(Linear.of(bound).over(axes).constant), coords=list(indexes))
            for bound in (lower, upper)
        )
        return Linear.of(self.m.add_variables(low, high, name=name, **options))

    def require(self, name: str, relation: Relation, where: xr.DataArray | None = None) -> None:
        expression = relation.expression
        wanted = Linear.of(1 if where is None else where).over(expression.axes).constant > 0
        # linopy drops a row without variables, even one that cannot hold. Keep such a row in sight.
        empty = ~(expression.coefficients != 0).any(axis=-1)
        holds = {"<=": np.less_equal, ">=": np.greater_equal, "=": np.equal}[relation.sign]
        broken = wanted & empty & ~holds(expression.constant.round(9), 0)
        if broken.any():
            moved = xr.DataArray(np.where(broken, expression.constant, 0), coords=expression.axes)
            expression = expression - moved + self.one * moved
        wanted = wanted & (broken | ~empty)
        if wanted.any():
            data = expression.terms()
            data["sign"] = tuple(expression.axes), np.full(wanted.shape, relation.sign)
            data["rhs"] = tuple(expression.axes), np.where(wanted, -expression.constant, 0)
            mask = None if wanted.all() else xr.DataArray(wanted, coords=expression.axes)
            constraint = linopy.Constraint(data, self.m, skip_broadcast=True)
            self.m.add_constraints(constraint, name=PREFIX + name, mask=mask)

    def planned(self, fleet: Fleet, attr: str) -> Linear:
        """A first-stage variable, with nothing for participants that do not have it."""
        name = f"{fleet.component}-{attr}"
        if name not in self.m.variables:
            return Linear.of(fleet.by_name(np.zeros(len(fleet.names))))
        return Linear.of(self.m[name]).for_names(fleet.names)

    def actual(self, component: str, attr: str, names: pd.Index) -> Linear:
        """One of PyPSA's variables, over (scenario, snapshot, name) even if the network has no scenarios."""
        if (component, attr) == ("StorageUnit", "p"):
            return self.actual(component, "p_dispatch", names) - self.actual(component, "p_store", names)
        variable = Linear.of(self.m[f"{component}-{attr}"]).for_names(names)
        return variable.over(
            {"scenario": self.market.scenarios, "snapshot": self.market.snapshots, "name": names}
        )

    def add_first_stage_cost(self, term: Linear, hourly_price: xr.DataArray) -> None:
        self.first_stage_costs.append((term * hourly_price * self.market.weight).sum())

    def add_scenario_cost(self, term: Linear, hourly_price: xr.DataArray) -> None:
        cost = term * hourly_price * self.market.weight
        self.scenario_costs.append(cost.sum(*(dim for dim in cost.axes if dim != "scenario")))
