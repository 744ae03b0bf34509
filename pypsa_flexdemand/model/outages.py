"""Units, storage, converters and branches that are out of service in some scenarios.

Every row is linear in a variable that is 1 while the asset is out, so that another outage is only a patch.
PyPSA's status stays what it would be in service, and `running` is what it is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr
from linopy import LinearExpression

from ..market.attributes import ASSETS, OUTAGE, PASSIVE_BRANCHES
from ..market.data.fleet import UNLIMITED, Fleet
from ..market.data.initial import initial_state
from .builder import PREFIX, Builder
from .families import CYCLES
from .linear import NO_VARIABLE, Linear

_OUT = "out of service"


def define_outages(b: Builder) -> None:
    market = b.market
    for component in ASSETS:
        if (names := market.with_outages(component)).empty:
            continue
        given, name = market.values(component, OUTAGE, names), f"{component}-{OUTAGE}"
        out = b.variable(name, list(given.indexes.values()), -np.inf, mask=given > 0) * (given > 0)
        b.require(name, out == given.round(), given > 0)
        if component in PASSIVE_BRANCHES:
            _define_branches(b, component, out, given > 0)
        else:
            _define_providers(b, Fleet(market, component, names), out, given > 0)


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


def _define_branches(b: Builder, component: str, out: Linear, where: xr.DataArray) -> None:
    """In the voltage law a free term stands beside the flow, so that the branch ties no angles."""
    name, flow = f"{component}-s", b.second_stage(component, "s", out.axes["name"])
    size = b.market.values(component, "s_nom", out.axes["name"]).max(["scenario", "snapshot"])
    most = (size * b.market.values(component, "s_max_pu", out.axes["name"])).fillna(0).clip(max=UNLIMITED)
    extendable = b.market.values(component, "s_nom_extendable", out.axes["name"]) > 0
    _hold_at_zero(b, name, flow, out, most.where(~extendable, UNLIMITED), where)
    for limit in ("lower", "upper", "var-lower", "var-upper"):
        _waive(b, f"{component}-v_ang-{limit}", out * UNLIMITED)
    if CYCLES not in b.m.constraints:
        return
    law, gap = b.m.constraints[CYCLES], _within(b, f"{component}-angle_gap", out * UNLIMITED)
    beside = np.full(law.vars.values.max() + 2, NO_VARIABLE)  # the last entry serves the label -1
    in_law = flow.labels < len(beside) - 1
    beside[flow.labels[in_law]] = np.where(gap.coefficients != 0, gap.labels, NO_VARIABLE)[in_law]
    labels = law.vars.copy(data=beside[law.vars.values]).where(law.coeffs != 0, NO_VARIABLE)
    terms = xr.Dataset({"vars": labels, "coeffs": np.sign(law.coeffs) * float(abs(law.coeffs).max())})
    terms = terms.isel(_term=(labels >= 0).any([dim for dim in labels.dims if dim != "_term"]).values)
    if terms.sizes["_term"]:
        law.update(lhs=law.lhs + LinearExpression(terms, b.m))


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
