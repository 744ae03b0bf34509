"""Add our costs to PyPSA's objective, so that it is the paper's expected cost (1), constants included."""

from __future__ import annotations

from linopy import merge

from .builder import Builder

CONSTANT = "constant"


def define_objective(b: Builder) -> None:
    """With a risk preference, each scenario's costs also enter PyPSA's CVaR.

    First-stage costs are the same in every scenario, so they move the CVaR by as much as the expectation
    and can stand outside it.
    """
    n = b.market.n
    # linopy's objective takes no constant, so a variable that is fixed at 1 carries it.
    one = b.variable(CONSTANT, 1, 1)
    by_scenario = merge([*b.scenario_costs, one * b.fixed_costs])
    omega = n.risk_preference["omega"] if n.has_risk_preference else 0
    if n.has_risk_preference:
        for scenario in b.market.scenarios:
            excess = b.m.constraints[f"CVaR-excess-{scenario}"]
            excess.update(lhs=excess.lhs - by_scenario.sel(scenario=scenario, drop=True))
    expected = (by_scenario * (b.market.probability * (1 - omega))).sum()
    b.m.objective = b.m.objective.expression + merge([expected, *b.first_stage_costs])
