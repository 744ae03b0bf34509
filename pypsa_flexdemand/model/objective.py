"""Add our costs to PyPSA's objective, so that it is the paper's expected cost (1), constants included."""

from __future__ import annotations

from functools import partial

import xarray as xr
from linopy import LinearExpression

from ..market.data.market import Market
from ..market.linear import Linear, total
from .builder import Builder

TOKEN_COST = 1e-30


def create_pypsa_model(market: Market) -> None:
    """PyPSA's own model, which is the second stage.

    Our checks stand in for PyPSA's, which take long with many scenarios. Its default cycles follow Python's
    hashes of the names, and so differ from one process to the next.
    """
    create = partial(
        market.n.optimize.create_model,
        market.snapshots,
        transmission_losses=market.settings.transmission_losses,
        consistency_check=False,
        cycle_basis_method="paton",
    )
    try:
        create()
    except ValueError as error:
        if "Objective function could not be created" not in str(error):
            raise
        # All costs are ours, and PyPSA builds no model without one of its own.
        c = market.n.components[next(iter(market.fleets))]
        static, series = c.static, c.dynamic["marginal_cost"]
        c.static, c.dynamic["marginal_cost"] = static.assign(marginal_cost=TOKEN_COST), series.iloc[:, :0]
        try:
            create()
        finally:
            c.static, c.dynamic["marginal_cost"] = (
                c.static.assign(marginal_cost=static["marginal_cost"]),
                series,
            )


def define_objective(b: Builder) -> None:
    """With a risk preference, each scenario's costs also enter PyPSA's CVaR.

    First-stage costs are the same in every scenario, so they move the CVaR by as much as the expectation
    and can stand outside it.
    """
    market, omega = b.market, b.market.risk.get("omega", 0)
    by_scenario = total([Linear.of(xr.zeros_like(market.probability)), *b.scenario_costs])
    by_scenario = by_scenario + b.one * xr.DataArray(by_scenario.constant, coords=by_scenario.axes)
    if market.risk:
        for k, scenario in enumerate(market.scenarios):
            excess = b.m.constraints[f"CVaR-excess-{scenario}"]
            excess.update(lhs=excess.lhs - _variable_part(b, by_scenario.at("scenario", k)))
    expected = (by_scenario * (market.probability * (1 - omega))).sum()
    b.m.objective = b.m.objective.expression + _variable_part(b, total([expected, *b.first_stage_costs]))


def _variable_part(b: Builder, cost: Linear) -> LinearExpression:
    terms = cost.terms()
    return LinearExpression(terms.isel(_term=terms["vars"].values >= 0), b.m)
