"""Tables that follow from the decisions: who takes part, deployment, spillage, load and loading."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ..market.attributes import AS_DISPATCHED, AS_SCHEDULED, ASSETS, OUTAGE
from ..market.data.fleet import Fleet
from ..market.data.market import PASSIVE_BRANCHES
from ..market.data.requirements import Requirement
from ..market.kinds import CONVERTER, IN_PLANT, INDUSTRY, LOAD, STORAGE, UNIT, WIND
from ..market.network import text_column
from ..market.products import DOWN, NON_SPINNING, UP
from .decisions import Decisions, joined
from .plants import PlantRun, stocks


def derived_tables(decisions: Decisions) -> dict[str, pd.DataFrame]:
    market, labels = decisions.market, decisions.labels
    deployed, spilled = [], []
    for component, fleet in market.fleets.items():
        providers, farms = fleet.only(~fleet.is_a(WIND)), fleet.of_kind(WIND)
        if len(providers.names):
            deployed.append(as_table(deployment(decisions, providers), labels[component]))
        if len(farms.names):
            spilled.append(as_table(spillage(decisions, farms), labels[component]))
    loaded = [
        as_table(loading(decisions, component, names.index), names)
        for component, names in decisions.branch_labels.items()
        if len(names)
    ]
    short = {r.name: shortfall(decisions, r).to_numpy() for r in market.requirements}
    levels = ["direction", "requirement"]
    held = [
        pd.concat({(r.direction, r.name): counted(decisions, r).to_series()}, axis=1, names=levels)
        for r in market.requirements
    ]
    out = [
        as_table(market.values(component, OUTAGE, names).round().expand_dims(component=[component]))
        for component in ASSETS
        if len(names := market.with_outages(component))
    ]
    planned, held_in_stock = (stocks(decisions, stage) for stage in (AS_SCHEDULED, AS_DISPATCHED))
    return {
        "scheduled_stocks": joined(market, [] if planned is None else [planned.to_pandas()], ["name"]),
        "stocks": joined(
            market, [] if held_in_stock is None else [as_table(held_in_stock)], ["scenario", "name"]
        ),
        "outages": joined(market, out, ["scenario", "component", "name"]),
        "counted_reserve": joined(market, held, levels),
        "deployment": joined(market, deployed, ["scenario", "product", "name"]),
        "spillage": joined(market, spilled, ["scenario", "name"]),
        "load": joined(market, [as_table(market.load, labels["Load"])], ["scenario", "name"]),
        "loading": joined(market, loaded, ["scenario", "name"]),
        "reserve_shortfall": pd.DataFrame(short, index=market.snapshots, dtype=float).rename_axis(
            columns="product"
        ),
    }


def as_table(values: xr.DataArray, labels: pd.Series | None = None) -> pd.DataFrame:
    """Snapshots as rows, and the other dimensions as levels of the columns, scenario first."""
    data = values.transpose("snapshot", "scenario", ...)
    levels = [data.indexes[dim] for dim in data.dims[1:]]
    if labels is not None:
        levels[-1] = labels[levels[-1]]
    columns = pd.MultiIndex.from_product(levels, names=data.dims[1:])
    return pd.DataFrame(data.values.reshape(len(data), -1), index=data.indexes["snapshot"], columns=columns)


def participants(decisions: Decisions) -> pd.DataFrame:
    market, rows = decisions.market, []
    for component, labels in decisions.labels.items():
        table = market.table(component).loc[labels.index]
        if component == "Load":
            kind = np.where(table.index.isin(market.industries), INDUSTRY, LOAD)
            sign, industry = np.full(len(table), -1), np.where(kind == INDUSTRY, table.index, "")
        else:
            fleet = market.fleets[component]
            kind, sign = fleet.kind.to_numpy(), np.where(fleet.produces, 1, -1)
            industry = np.where(np.isin(kind, IN_PLANT), text_column(table, "industry"), "")
        block_mw = [
            getattr(market.plant_members[name], "block_mw", np.nan) if k in IN_PLANT else np.nan
            for name, k in zip(table.index, kind, strict=True)
        ]
        columns = {
            "component": component,
            "name": list(table.index),
            "kind": list(kind),
            "bus": list(market.bus_of(component)[table.index]),
            "carrier": list(table["carrier"]),
            "industry": list(industry),
            "block_mw": block_mw,
            "sign": sign,
        }
        rows.append(pd.DataFrame(columns, index=pd.Index(list(labels), name="label")))
    return pd.concat([row for row in rows if len(row)])


def online(decisions: Decisions, fleet: Fleet) -> xr.DataArray:
    """Where an increase is spinning reserve: a unit or a machine is on, or a process in its span."""
    market = decisions.market
    is_on = (
        (~fleet.committable | (decisions.first_stage(fleet, "commitment") > 0.5))
        .transpose("snapshot", "name")
        .copy()
    )
    for k in np.flatnonzero(fleet.in_plant.values):
        member = market.plant_members[fleet.names[k]]
        is_on.values[:, k] = PlantRun(decisions, market.plants[member.industry], AS_SCHEDULED).in_span(
            member
        )[0]
    return is_on


def start_direction(decisions: Decisions, fleet: Fleet) -> xr.DataArray:
    """1 where non-spinning reserve would produce, -1 where it would consume, and 0 while online."""
    return ~online(decisions, fleet) * xr.where(fleet.starts_upward == fleet.produces, 1, -1)


def deployment(decisions: Decisions, fleet: Fleet) -> xr.DataArray:
    """MW over (product, scenario, snapshot, name): the positive and negative part of the deviation."""
    deviation = decisions.unless_out(fleet) - decisions.first_stage(fleet, "schedule")
    direction = start_direction(decisions, fleet)
    started = (deviation * fleet.injection * direction).clip(min=0)
    more = deviation * fleet.injection - started * direction
    deployed = {UP.name: more.clip(min=0), DOWN.name: (-more).clip(min=0), NON_SPINNING.name: started}
    return xr.concat(deployed.values(), pd.Index(list(deployed), name="product"))


def spillage(decisions: Decisions, farms: Fleet) -> xr.DataArray:
    names = farms.names
    available = decisions.market.values("Generator", "p_max_pu", names) * decisions.capacity(
        "Generator", names
    )
    return (available * ~farms.out - decisions.get("Generator", "p", names)) * abs(farms.injection)


def flow_limits(decisions: Decisions, component: str, names: pd.Index) -> tuple[xr.DataArray, xr.DataArray]:
    market, size = decisions.market, decisions.capacity(component, names)
    if component in PASSIVE_BRANCHES:
        upper = market.values(component, "s_max_pu", names) * market.in_service(component, names)
        return sized(-upper, size), sized(upper, size)
    lower, upper = (market.values(component, attr, names) for attr in ("p_min_pu", "p_max_pu"))
    return sized(lower, size), sized(upper, size)


def sized(per_unit: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
    """Their product, where nothing times an unlimited size is nothing."""
    return per_unit * size.where(per_unit != 0, 0)


def loading(decisions: Decisions, component: str, names: pd.Index) -> xr.DataArray:
    flow, (lower, upper) = decisions.get(component, "p", names), flow_limits(decisions, component, names)
    limit = abs(upper.where(flow >= 0, lower))
    return (abs(flow) + decisions.get(component, "loss", names)) / limit.where(limit > 0, np.inf)


def counted(decisions: Decisions, requirement: Requirement) -> xr.DataArray:
    """MW that count toward a requirement."""
    if requirement.deliverable:
        return decisions.call(requirement).sum("name")
    parts = (decisions.toward(fleet, requirement).sum("name") for fleet in decisions.market.fleets.values())
    return sum(parts, xr.zeros_like(requirement.mw))


def required(decisions: Decisions, requirement: Requirement) -> xr.DataArray:
    """Load that is expected to be shed has the first call on up reserve."""
    market, needed = decisions.market, requirement.mw
    if requirement.largest_unit:
        needed = needed + _largest_loss(decisions, requirement)
    if requirement.direction == "up":
        shed = decisions.shed.sel(name=market.shedding_within(requirement)).sum("name")
        needed = needed + market.expectation(shed) * ((requirement.mw > 0) | requirement.largest_unit)
    return needed


def shortfall(decisions: Decisions, requirement: Requirement) -> xr.DataArray:
    return (required(decisions, requirement) - counted(decisions, requirement)).clip(min=0)


def shortfall_cost(decisions: Decisions, requirement: Requirement) -> xr.DataArray:
    """Per hour, along the demand curve."""
    left, cost = shortfall(decisions, requirement), xr.zeros_like(requirement.mw)
    for mw, price in requirement.steps:
        left, cost = (left - mw).clip(min=0), cost + left.clip(max=mw) * price
    return cost


def _largest_loss(decisions: Decisions, requirement: Requirement) -> xr.DataArray:
    largest = xr.zeros_like(requirement.mw)
    for fleet in decisions.market.fleets.values():
        output = fleet.market.expectation(decisions.unless_out(fleet)) * fleet.injection
        own = decisions.toward(fleet, requirement)
        may_trip = fleet.is_a(UNIT, CONVERTER, STORAGE) & fleet.lies_within(requirement)
        largest = largest.clip(min=(output + own).where(may_trip, 0).max("name"))
    return largest
