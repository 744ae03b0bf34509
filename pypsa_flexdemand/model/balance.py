"""The day-ahead balance. PyPSA's nodal balances and cycle constraints are the second stage's (46)-(49)."""

from __future__ import annotations

import pandas as pd

from ..market.view import CONVERTERS, PASSIVE_BRANCHES
from .builder import Builder
from .demand import define_unscheduled_load
from .linear import Linear, total

BALANCE = "day_ahead_balance"


def define_day_ahead_balance(b: Builder) -> None:
    """(41) in each connected part, without line limits: schedules meet the expected load and losses."""
    market = b.market
    injections = [(f.component, b.planned(f, "schedule") * f.injection) for f in market.fleets.values()]
    injections.append(("Load", Linear.of(-market.expectation(market.load))))
    for component in (*CONVERTERS, *PASSIVE_BRANCHES):
        names = market.transmission(component)
        if component in CONVERTERS and len(names):
            gain = b.actual(component, "p", names) * market.net_injection(component, names)
        elif f"{component}-loss" in b.m.variables:
            gain = -b.actual(component, "loss", names)
        else:
            continue
        injections.append((component, (gain * market.probability).sum("scenario")))
    parts = pd.Index(market.part.unique(), dtype=object, name="part")
    by_part = (
        injection.grouped(market.part[market.bus_of(component)[injection.axes["name"]]], parts)
        for component, injection in injections
        if len(injection.axes["name"])
    )
    b.require(BALANCE, total(by_part) + define_unscheduled_load(b, parts) == 0)
