"""The day-ahead balance. PyPSA's nodal balances and cycle constraints are the second stage's (46)-(49)."""

from __future__ import annotations

import pandas as pd
import xarray as xr
from linopy import LinearExpression, merge

from ..market.view import CONVERTERS, PASSIVE_BRANCHES
from .builder import Builder, Term

BALANCE = "day_ahead_balance"


def define_day_ahead_balance(b: Builder) -> None:
    """(41) in each connected part, without line limits: schedules meet the expected load and losses."""
    market = b.market
    parts = pd.Index(market.part.unique(), dtype=object, name="part")
    supply = [
        _by_part(b, b.planned(fleet, "schedule") * fleet.injection, fleet.component, fleet.names, parts)
        for fleet in market.fleets.values()
    ]
    for component in (*CONVERTERS, *PASSIVE_BRANCHES):
        names = market.transmission(component).rename("name")
        if component in PASSIVE_BRANCHES and len(names) and f"{component}-loss" in b.m.variables:
            gain = b.actual(component, "loss", names) * -market.probability
        elif component in CONVERTERS and len(names) and (net := market.net_injection(component, names)).any():
            gain = b.actual(component, "p", names) * (net * market.probability)
        else:
            continue
        supply.append(_by_part(b, gain.sum("scenario"), component, names, parts))
    load = market.by_bus(
        market.expectation(market.load), market.table("Load")["bus"][market.load.indexes["name"]]
    )
    part_of_bus = xr.DataArray(market.part.to_numpy(), coords=[market.buses], name="part")
    b.require(BALANCE, merge(supply) == load.groupby(part_of_bus).sum().reindex(part=parts))


def _by_part(
    b: Builder, injection: Term, component: str, names: pd.Index, parts: pd.Index
) -> LinearExpression:
    part = b.market.part[b.market.bus_of(component)[names]].to_numpy()
    grouped = injection.groupby(xr.DataArray(part, coords=[names], name="part")).sum()
    return grouped.reindex(part=parts).fillna(0)
