"""What every part of the model works with: the market's data, the linopy model, and the costs so far."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable

from ..market.fleet import Fleet
from ..market.view import Market

Term: TypeAlias = Variable | LinearExpression

PREFIX = "Market-"


class Builder:
    def __init__(self, market: Market) -> None:
        self.market = market
        self.m = market.n.model
        self.first_stage_costs: list[LinearExpression] = []
        self.scenario_costs: list[LinearExpression] = []  # each over (scenario)
        self.fixed_costs = xr.zeros_like(market.probability)

    def variable(self, name: str, lower: Any = -np.inf, upper: Any = np.inf, **options: Any) -> Variable:
        """Add a variable of our own, which PyPSA does not write to the network."""
        return self.m.add_variables(lower, upper, name=PREFIX + name, **options)

    def output(
        self, fleet: Fleet, attr: str, lower: Any = -np.inf, upper: Any = np.inf, **options: Any
    ) -> Variable:
        """Add a first-stage variable, which PyPSA writes to the component's series `attr`."""
        coords = [self.market.snapshots, fleet.names]
        return self.m.add_variables(lower, upper, coords, name=f"{fleet.component}-{attr}", **options)

    def require(self, name: str, constraint: Any, where: xr.DataArray | None = None) -> None:
        if where is None or where.any():
            self.m.add_constraints(
                constraint, name=PREFIX + name, mask=None if where is None or where.all() else where
            )

    def planned(self, fleet: Fleet, attr: str) -> Variable:
        """A first-stage variable, over (snapshot, name)."""
        return select(self.m[f"{fleet.component}-{attr}"], fleet.names)

    def actual(self, component: str, attr: str, names: pd.Index) -> LinearExpression:
        """One of PyPSA's variables, over (scenario, snapshot, name) even if the network has no scenarios."""
        if (component, attr) == ("StorageUnit", "p"):
            return self.actual(component, "p_dispatch", names) - self.actual(component, "p_store", names)
        variable = select(self.m[f"{component}-{attr}"], names).to_linexpr()
        if "scenario" in variable.dims:
            return variable
        return variable.expand_dims(scenario=self.market.scenarios)

    def capacity(self, fleet: Fleet) -> LinearExpression | int:
        """The capacity variable of extendable participants, and nothing for the others."""
        names = fleet.names[fleet.extendable.values]
        return spread(select(self.m[f"{fleet.component}-p_nom"], names), fleet.names) if len(names) else 0

    def add_first_stage_cost(self, term: Term, hourly_price: xr.DataArray) -> None:
        self.first_stage_costs.append((term * (hourly_price * self.market.weight)).sum())

    def add_scenario_cost(self, term: Term, hourly_price: xr.DataArray) -> None:
        cost = term * (hourly_price * self.market.weight)
        self.scenario_costs.append(cost.sum([dim for dim in cost.coord_dims if dim != "scenario"]))

    def add_fixed_cost(self, hourly: xr.DataArray) -> None:
        """A cost over (scenario, snapshot, name) that no decision changes."""
        self.fixed_costs = self.fixed_costs + (hourly * self.market.weight).sum(["snapshot", "name"])


def select(variable: Variable, names: pd.Index) -> Variable:
    return variable if variable.indexes["name"].equals(names) else variable.sel(name=names)


def spread(term: Term, names: pd.Index) -> LinearExpression:
    """A term over more names, with nothing for the new ones."""
    expression = term.to_linexpr() if isinstance(term, Variable) else term
    return (
        expression if expression.indexes["name"].equals(names) else expression.reindex(name=names).fillna(0)
    )


def previous(term: Term) -> LinearExpression:
    """A term one snapshot earlier, with nothing before the first."""
    expression = term.to_linexpr() if isinstance(term, Variable) else term
    return expression.shift(snapshot=1).fillna(0)


def first_snapshot(market: Market) -> xr.DataArray:
    """1 in the first snapshot, else 0."""
    return xr.DataArray((np.arange(len(market.snapshots)) == 0).astype(float), coords=[market.snapshots])
