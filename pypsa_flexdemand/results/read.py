"""Read the result of a solve from the network."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from ..errors import InfeasibleError, InputError
from ..market.data.market import Market
from ..market.data.sectors import limited_providers
from ..market.kinds import MATERIAL
from ..market.network import attached_model, names_of, quiet, read_meta
from ..market.products import PRODUCTS
from .burning import with_burnt_energy
from .costs import UTILITY, Accounts, relative_gap
from .decisions import Decisions, joined
from .delivery import undeliverable_reserve
from .derived import as_table, derived_tables, participants, required
from .ledger import Ledger
from .line_losses import excess_losses, warn_of_excess_losses, with_excess_losses
from .operated import OperatedCost
from .plants import batches, materials
from .prices import Prices
from .read_provenance import noted_losses, read_provenance
from .result import Result
from .settlement import settle
from .statistics import statistics_of


def read_result(n: pypsa.Network) -> Result:
    """The tables of the market that was last solved on a network, also after saving and loading it.

    Args:
        n: A network solved by `clear`, or by `n.optimize` with `extra_functionality`.
    """
    with quiet():
        solved = _solved(n)
        market = Market(n, n.snapshots[solved["snapshots"]])
        decisions = Decisions.on_network(market)
        accounts = Accounts(decisions)
        costs = accounts.parts.copy()
        # PyPSA can be told to count the capacity that already stands.
        if not n.objective_constant:
            costs["capital"] += accounts.standing_capital
        # What is left is a user's own terms, or slack that a solve stopped short has not removed.
        unexplained = (
            solved["objective"] - accounts.objective - (costs["capital"] - accounts.parts["capital"])
        )
        if abs(unexplained) > 1e-7 * costs.abs().sum() + 1e-6:
            costs["other"] = unexplained
        beyond = float((costs - accounts.parts).sum())
        objective, bound = accounts.objective + beyond, solved.get("bound", np.nan)
        prices = _prices(market, solved) if "reserve_prices" in solved else None
        settlement = settle(accounts, prices, solved.get("make_whole")) if prices else None
        tables, excess = decisions.tables(), excess_losses(decisions, noted_losses(market, solved))
        tables["operation"] = with_excess_losses(excess, market, tables["operation"])
        warn_of_excess_losses(excess, market)
        return Result(
            expected_cost=float(costs.sum()),
            objective=objective,
            bound=min(bound, objective),
            gap=relative_gap(objective, bound, -costs[UTILITY].sum()),
            status=solved.get("status", "unknown"),
            costs=costs,
            scenario_costs=accounts.by_scenario + beyond,
            probabilities=market.probability.to_series(),
            weightings=pd.DataFrame(
                {"objective": market.weight.to_series(), "hours": market.hours.to_series()}
            ),
            participants=participants(decisions),
            capacities=pd.Series(
                list(decisions.capacities.values()),
                pd.MultiIndex.from_tuples(decisions.capacities, names=["component", "name"]),
                dtype=float,
            ),
            prices=prices,
            settlement=settlement,
            statistics=statistics_of(Ledger(accounts, prices, settlement), costs),
            scenario_utility=accounts.utility_by_scenario,
            required_reserve=pd.DataFrame(
                {r.name: required(decisions, r).to_numpy() for r in market.requirements},
                index=market.snapshots,
                dtype=float,
            ).rename_axis(columns="requirement"),
            undeliverable_reserve=undeliverable_reserve(decisions),
            operated=_operated(solved["operated"]) if "operated" in solved else None,
            materials=materials(decisions),
            batches=batches(decisions),
            limited_providers=_limited_providers(decisions),
            provenance=read_provenance(decisions, solved),
            **tables | {"operation": with_burnt_energy(decisions, tables["operation"])},
            **derived_tables(decisions),
        )


def _operated(noted: dict[str, Any]) -> OperatedCost:
    tables = {
        key: pd.Series(noted[key], dtype=float).rename_axis("scenario")
        for key in ("scenario_costs", "probabilities")
    }
    return OperatedCost(**noted | tables)


def _limited_providers(decisions: Decisions) -> tuple[str, ...]:
    labels = []
    for fleet in map(limited_providers, decisions.market.fleets.values()):
        if len(fleet.names):
            held = np.max([decisions.first_stage(fleet, product.held) for product in PRODUCTS], axis=(0, 1))
            labels += list(decisions.labels[fleet.component][fleet.names[held > 1e-4]])
    return tuple(labels)


def _solved(n: pypsa.Network) -> dict[str, Any]:
    """What the hook and `clear` noted of the last solve, with how the solver ended."""
    solved, model = read_meta(n).get("solved"), attached_model(n)
    had_hook = model is None or any(name.endswith("-schedule") for name in model.variables)
    if solved is None or not had_hook or max(solved["snapshots"]) >= len(n.snapshots):
        raise InputError(
            "The network holds no cleared market, or has changed since. Solve it with clear(n) or with "
            "n.optimize(extra_functionality=extra_functionality)."
        )
    if model is not None and "infeasible" in model.termination_condition:
        raise InfeasibleError("The market is infeasible, so there is no result. clear(n) names the cause.")
    failed = model is not None and (model.status != "ok" or not np.isfinite(objective_of(model)))
    if failed or n.objective is None:
        raise InputError("The last solve found no solution, so there is no result. Give it more time.")
    if model is not None and "status" not in solved:
        ending = {"status": model.termination_condition, "bound": proven_bound(model)}
        solved = solved | ending | {"solver": model.solver_name or ""}
    return solved | {"objective": n.objective}


def objective_of(model: linopy.Model) -> float:
    """The objective of a solved model, or NaN."""
    return np.nan if model.objective.value is None else model.objective.value


def proven_bound(model: linopy.Model) -> float:
    """The lower bound that the solver reports for a solved model, or NaN."""
    if "I" not in model.type:
        return objective_of(model) if model.termination_condition == "optimal" else np.nan
    report = getattr(model.solver, "report", None)
    if report is not None and report.dual_bound is not None:
        return report.dual_bound / model.objective.scaling
    if hasattr(model.solver_model, "getDualbound"):  # SCIP
        return model.solver_model.getDualbound() / model.objective.scaling
    return np.nan


def _prices(market: Market, solved: dict[str, Any]) -> Prices:
    buses = names_of(market.n, "Bus").difference(market.with_role("Bus", MATERIAL), sort=False)
    day_ahead, real_time = (
        market.values("Bus", attr, buses).rename(name="bus") for attr in ("day_ahead_price", "marginal_price")
    )
    levels, by_bus = ["requirement", "bus"], solved.get("reserve_prices_by_bus", {})
    tables = {name: pd.DataFrame(rows, market.snapshots, market.buses) for name, rows in by_bus.items()}
    return Prices(
        day_ahead.isel(scenario=0, drop=True).to_pandas(),
        joined(market, [as_table(real_time)], ["scenario", "bus"]),
        pd.DataFrame(solved["reserve_prices"], market.snapshots, dtype=float).rename_axis(columns="product"),
        joined(market, [pd.concat(tables, axis=1, names=levels)] if tables else [], levels),
        solved.get("lost_load_price"),
        pd.Series(marks, market.snapshots, name="uncertain")
        if (marks := solved.get("uncertain_prices"))
        else None,
    )
