"""Units, storage, converters and branches that are out of service in some scenarios.

Every row is linear in a variable that is 1 while the asset is out, so that another outage is only a patch.
A branch has one such variable for each of its circuits.
PyPSA's status stays what it would be in service, and `running` is what it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from ..market.attributes import ASSETS, OUTAGE, PASSIVE_BRANCHES
from ..market.data.fleet import UNLIMITED, Fleet
from ..market.data.initial import initial_state
from ..market.data.market import Market
from ..market.linear import NO_VARIABLE, Linear, total
from .builder import PREFIX, Builder
from .families import CYCLES

_OUT = "out of service"


def outage_steps(market: Market, component: str, names: pd.Index) -> Iterator[tuple[str, int, pd.Index]]:
    """For each count of outages, the family that is 1 from that count on, and those that can have as many."""
    circuits = market.circuits(component, names)
    for k in range(math.ceil(circuits.max())):
        yield f"{component}-{OUTAGE}{k + 1 if k else ''}", k + 1, names[circuits > k]


def define_outages(b: Builder) -> None:
    market = b.market
    for component in ASSETS:
        if (names := market.with_outages(component)).empty:
            continue
        steps = []
        for family, count, own in outage_steps(market, component, names):
            given = market.values(component, OUTAGE, own)
            out = b.variable(family, list(given.indexes.values()), -np.inf, mask=given > 0) * (given > 0)
            b.require(family, out == 1.0 * (given.round() >= count), given > 0)
            steps.append(out.for_names(names))
        where = market.values(component, OUTAGE, names) > 0
        if component in PASSIVE_BRANCHES:
            _define_branches(b, component, steps, where)
        else:
            _define_providers(b, Fleet(market, component, names), steps[0], where)


def _define_providers(b: Builder, fleet: Fleet, out: Linear, where: xr.DataArray) -> None:
    market, name, leeway = b.market, fleet.component, out * fleet.span
    for attr in ("p_dispatch", "p_store") if name == "StorageUnit" else ("p",):
        _hold_at_zero(b, f"{name}-{attr}", b.second_stage(name, attr, fleet.names), out, fleet.span, where)
    for attr in ("p", "p_dispatch", "p_store", "state_of_charge", "e"):
        _waive(b, f"{name}-{attr}_set", out * UNLIMITED)
    if fleet.stores:
        return
    lower, upper = (market.values(name, attr, fleet.names) for attr in ("p_min_pu", "p_max_pu"))
    for kind in ("fix", "ext", "com"):
        _waive(b, f"{name}-{kind}-p-lower", leeway * (lower > 0))
        _waive(b, f"{name}-{kind}-p-upper", leeway * (upper < 0))
    state = initial_state(fleet, continued=True)
    nearby = out + out.shifted(-1) + state.out * (b.position == 0)
    for way in ("up", "down"):
        _waive(b, f"{name}-p-ramp_limit_{way}", nearby * (3 * fleet.span + abs(state.p).fillna(0)))
    lost = out * (fleet.span * upper.clip(0, 1) * market.generator_hours)
    _waive(b, f"{name}-e_sum_min", lost.sum("snapshot"))
    if fleet.committable.any():
        _define_running(b, fleet.only(fleet.committable))


def _hold_at_zero(
    b: Builder, name: str, power: Linear, out: Linear, span: xr.DataArray | float, where: xr.DataArray
) -> None:
    b.require(f"{name}-none_while_out", power <= (1 - out) * span, where, _OUT)
    b.require(f"{name}-none_back_while_out", -power <= (1 - out) * span, where, _OUT)


def _define_running(b: Builder, units: Fleet) -> None:
    """Costs move from PyPSA's status to the true one. A trip is free, and the start after it is not."""
    market, name, out = b.market, units.component, b.outage(units)
    state, axes = initial_state(units, continued=True), [market.scenarios, market.snapshots, units.names]
    status, start_up, shut_down = (
        b.second_stage(name, attr, units.names) for attr in ("status", "start_up", "shut_down")
    )
    on, starts, stops, paid_stops = (
        b.variable(f"{name}-true_{attr}", axes, 0, 1) for attr in ("status", "start_up", "shut_down", "stop")
    )
    for rule, relation in {
        "runs_if_on": on >= status - out,
        "runs_only_if_on": on <= status,
        "runs_only_in_service": on <= 1 - out,
        "true_switches": starts - stops == on - on.shifted(-1) - (b.position == 0) * state.on * ~state.out,
        "true_start_runs": starts <= on,
        "true_stop_rests": stops <= 1 - on,
        "stop_is_paid": paid_stops >= stops - out,
    }.items():
        b.require(f"{name}-{rule}", relation)
    start, stop = (market.values(name, f"{switch}_cost", units.names) for switch in ("start_up", "shut_down"))
    switching = (starts - start_up) * start + (paid_stops - shut_down) * stop
    b.scenario_costs.append(switching.sum("snapshot", "name"))
    b.add_scenario_cost(on - status, market.values(name, "stand_by_cost", units.names))


def _define_branches(b: Builder, component: str, steps: list[Linear], where: xr.DataArray) -> None:
    """With the last circuit out, a free term beside the flow in the voltage law unties the angles."""
    market, names = b.market, where.get_index("name")
    flow = b.second_stage(component, "s", names)
    size = market.values(component, "s_nom", names).max(["scenario", "snapshot"])
    most = (size * market.values(component, "s_max_pu", names)).fillna(0).clip(max=UNLIMITED)
    most = most.where(market.values(component, "s_nom_extendable", names) == 0, UNLIMITED)
    circuits = xr.DataArray(market.circuits(component, names), [names])
    out = total(step * (np.ceil(circuits) == k + 1) for k, step in enumerate(steps))
    _hold_at_zero(b, f"{component}-s", flow, out, most, where)
    for limit in ("lower", "upper", "var-lower", "var-upper"):
        _waive(b, f"{component}-v_ang-{limit}", out * UNLIMITED)
    if CYCLES in b.m.constraints:
        gap = _within(b, f"{component}-angle_gap", out * UNLIMITED)
        _add_beside(b, CYCLES, flow, gap, float(abs(b.m.constraints[CYCLES].coeffs).max()))
    if b.has_losses:
        loss = b.second_stage(component, "loss", names)
        b.require(f"{component}-no_loss_while_out", loss <= (1 - out) * most, where, _OUT)
    for attr in ("s", *["loss"] * b.has_losses) if len(steps) > 1 else ():
        _define_lost_circuits(b, component, attr, steps[:-1], circuits, most, where)


def _define_lost_circuits(
    b: Builder,
    component: str,
    attr: str,
    steps: list[Linear],
    circuits: xr.DataArray,
    most: xr.DataArray,
    where: xr.DataArray,
) -> None:
    """PyPSA's rules get the flow ("s") or the loss that all circuits would have at the same angles.

    That is the true one, which stays in the nodal balances, plus the share of each circuit that is out.
    """
    axes, names = list(where.indexes.values()), where.get_index("name")
    rules = [name for name in b.constraints if name == CYCLES or name.startswith(f"{component}-")]
    true, has_several, each = b.second_stage(component, attr, names), where & (circuits > 1), most / circuits
    stem = f"{component}-lost_{'flow' if attr == 's' else attr}"
    lost = b.variable(stem, axes, -np.inf, mask=has_several) * has_several
    shares = []
    for k, out in enumerate(steps, 1):
        name, is_not_last = f"{stem}{k}", where & (circuits > k)
        shares.append(_within(b, name, out * (each * is_not_last)))
        missing = shares[-1] - (true + lost) / circuits
        b.require(f"{name}-at_most_its_share", missing <= (1 - out) * each, is_not_last, _OUT)
        b.require(f"{name}-at_least_its_share", -missing <= (1 - out) * each, is_not_last, _OUT)
    b.require(stem, lost == total(shares), has_several)
    for rule in rules:
        _add_beside(b, rule, true, lost)


def _add_beside(b: Builder, name: str, variable: Linear, term: Linear, size: float | None = None) -> None:
    """Add the term wherever a constraint of PyPSA's has the variable, with its coefficient or `size`."""
    constraint = b.m.constraints[name]
    at = (
        pd.Index(variable.labels.ravel())
        .get_indexer(constraint.vars.values.ravel())
        .reshape(constraint.vars.shape)
    )
    factors = constraint.coeffs if size is None else xr.ufuncs.sign(constraint.coeffs) * size
    factors = factors.fillna(0) * np.where(at >= 0, term.coefficients.ravel()[at], 0)
    labels = constraint.vars.copy(data=term.labels.ravel()[at]).where(factors != 0, NO_VARIABLE)
    terms = xr.Dataset({"vars": labels, "coeffs": factors})
    terms = terms.isel(_term=(labels >= 0).any([dim for dim in labels.dims if dim != "_term"]).values)
    if terms.sizes["_term"]:
        constraint.update(lhs=constraint.lhs + LinearExpression(terms, b.m))


def _within(b: Builder, name: str, leeway: Linear) -> Linear:
    """A variable from -leeway to leeway."""
    axes, has_any = list(leeway.axes.values()), (leeway.coefficients != 0).any(axis=-1)
    where = xr.DataArray(has_any, coords=axes)
    free = b.variable(name, axes, -np.inf, mask=where) * where
    b.require(f"{name}-above", free <= leeway, where)
    b.require(f"{name}-below", -free <= leeway, where)
    return free


def _waive(b: Builder, name: str, leeway: Linear) -> None:
    """Let one of PyPSA's constraints, if the model has it, miss by the leeway."""
    if name not in b.m.constraints:
        return
    constraint = b.m.constraints[name]
    rows = constraint.labels
    leeway = leeway.for_names(rows.get_index("name"))
    leeway = replace(leeway, constant=0 * leeway.constant) + b.one * xr.DataArray(
        leeway.constant, leeway.axes
    )
    leeway = leeway * (rows >= 0)
    if not leeway.coefficients.any():
        return
    sign = str(constraint.sign.values[rows.values >= 0][0])
    slack = _within(b, f"{name}-waived", leeway) if sign == "=" else leeway if sign == ">=" else -leeway
    terms = (slack if "scenario" in rows.dims else slack.at("scenario", 0)).terms()
    constraint.update(lhs=constraint.lhs + LinearExpression(terms, b.m))


def true_commitment(b: Builder, units: Fleet, attr: str) -> Linear:
    """A scenario's "status", "start_up" or "shut_down", with the outages taken into account."""
    planned, name = (
        b.second_stage(units.component, attr, units.names),
        f"{PREFIX}{units.component}-true_{attr}",
    )
    if name not in b.m.variables:
        return planned
    return planned * ~units.may_be_out + Linear.of(b.m[name]).for_names(units.names)
