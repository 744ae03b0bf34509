"""Settle a cleared market at its prices."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..market.data.fleet import Fleet
from ..market.data.market import CONVERTERS
from .costs import UTILITY, Accounts
from .ledger import injections, prices_at
from .prices import Prices, Settlement

_INCOME = ["day_ahead_revenue", "real_time_revenue", "reserve_revenue", "utility"]
_EXPENSE = ["cost", "reserve_cost"]


def settle(accounts: Accounts, prices: Prices, make_whole: Mapping[str, float] | None) -> Settlement:
    """`make_whole` is what `clear` noted. Versions up to 0.2 noted nothing, and paid every loss."""
    market, labels = accounts.market, accounts.decisions.labels
    books = [_books(accounts, c, _of_fleet(accounts, fleet, prices)) for c, fleet in market.fleets.items()]
    if len(labels["Load"]):
        books.append(_books(accounts, "Load", _of_loads(accounts, prices)))
    items = {item: pd.concat([book[item] for book in books]) for item in (*_INCOME, *_EXPENSE)}

    probability = market.probability.values
    profit: pd.DataFrame = sum(items[item] for item in _INCOME) - sum(items[item] for item in _EXPENSE)
    table = pd.DataFrame({item: amounts @ probability for item, amounts in items.items()})
    table["make_whole"], table["profit"] = 0.0, profit @ probability
    if make_whole is None:
        make_whole = (-table["profit"]).clip(lower=0).drop(labels["Load"])
    surplus = -(items["day_ahead_revenue"] + items["real_time_revenue"]).sum()
    operator = pd.Series(
        {"surplus": surplus @ probability, "reserve_payments": table["reserve_revenue"].sum()}
    )
    return made_whole(Settlement(table, profit, operator, surplus), make_whole)


def made_whole(settlement: Settlement, payments: Mapping[str, float]) -> Settlement:
    """The settlement with these make-whole payments in place of its own."""
    table, operator = settlement.participants, settlement.operator.copy()
    paid = pd.Series(payments, dtype=float).reindex(table.index, fill_value=0.0)
    more = paid - table["make_whole"]
    operator["make_whole_payments"] = paid.sum()
    operator["balance"] = operator["surplus"] - operator["reserve_payments"] - paid.sum()
    table = table.assign(make_whole=paid, profit=table["profit"] + more) + 0.0
    return Settlement(table, settlement.profit.add(more, axis=0), operator, settlement.surplus)


def _prices_at(accounts: Accounts, prices: Prices, bus: pd.Series) -> tuple[xr.DataArray, xr.DataArray]:
    """Day-ahead and real-time price at each component's bus; any price where it has no such port."""
    both = np.broadcast_arrays(*prices_at(accounts.market, prices, bus))
    day_ahead, real_time = (accounts.market.labelled(x, bus.index) for x in both)
    return day_ahead, real_time


def _of_fleet(accounts: Accounts, fleet: Fleet, prices: Prices) -> dict[str, xr.DataArray]:
    """Hourly amounts that depend on prices. A converter buys and sells off the market at the prices there."""
    market, decisions = accounts.market, accounts.decisions
    schedule, p = decisions.first_stage(fleet, "schedule"), decisions.get(fleet.component, "p", fleet.names)
    hourly = {
        item: xr.zeros_like(p)
        for item in ("day_ahead_revenue", "real_time_revenue", "reserve_revenue", "cost")
    }
    ports = market.ports(fleet.component, fleet.names), injections(decisions, fleet.component, fleet.names)
    for port, (_, mw) in zip(*ports, strict=True):
        day_ahead, real_time = _prices_at(accounts, prices, port.bus)
        at_market = fleet.by_name(port.bus.isin(market.buses))
        hourly["day_ahead_revenue"] += day_ahead * port.injection * schedule * at_market
        hourly["real_time_revenue"] += real_time * port.injection * (p - schedule) * at_market
        if fleet.component in CONVERTERS:
            hourly["cost"] -= real_time * mw * ~at_market
    for requirement in market.requirements:
        price = xr.DataArray(prices.reserve[requirement.name])
        if requirement.deliverable:
            own = prices.reserve_by_bus[requirement.name][market.bus_of(fleet.component)[fleet.names]]
            price = market.labelled(own.to_numpy(), fleet.names)
        hourly["reserve_revenue"] += decisions.toward(fleet, requirement) * price
    return hourly


def _of_loads(accounts: Accounts, prices: Prices) -> dict[str, xr.DataArray]:
    """Loads at a bus share its shedding in proportion, and bear the value of the load that they lose."""
    market, load = accounts.market, accounts.market.load
    names = load.indexes["name"]
    bus = market.table("Load")["bus"][names]
    sheddable = load.clip(min=0).where(~load["name"].isin(list(market.industries)), 0)

    def share_of(at_bus: xr.DataArray) -> xr.DataArray:
        per_mw = market.by_bus(at_bus, market.shedding) / market.sheddable_load.where(
            market.sheddable_load > 0
        )
        return (
            sheddable * per_mw.fillna(0).sel(bus=bus.to_numpy()).transpose(*sheddable.dims[:2], "bus").values
        )

    shed = accounts.decisions.shed
    value = market.values("Generator", "marginal_cost", market.shedding.index) / market.shedding_to_mw
    day_ahead, real_time = _prices_at(accounts, prices, bus)
    expected = market.expectation(load)
    return {
        "day_ahead_revenue": -day_ahead * expected,
        "real_time_revenue": -real_time * (load - share_of(shed) - expected),
        "reserve_revenue": xr.zeros_like(load),
        "cost": share_of(shed * value),
    }


def _books(accounts: Accounts, component: str, hourly: dict[str, xr.DataArray]) -> dict[str, pd.DataFrame]:
    """Each item with the component's participants as rows and the scenarios as columns."""
    labels, entries = accounts.decisions.labels[component], accounts.entries
    part = entries.index.get_level_values("part")
    own = (entries.index.get_level_values("component") == component) & (part != "capital")

    def booked(parts: pd.Series) -> pd.DataFrame:
        return entries[own & parts].groupby(level="name").sum().reindex(labels.index, fill_value=0)

    books = {
        item: (amounts * accounts.market.weight).sum("snapshot").transpose("name", "scenario").to_pandas()
        for item, amounts in hourly.items()
    }
    is_utility, is_reserve = part.isin(UTILITY), part.str.endswith("_reserve")
    books["utility"], books["reserve_cost"] = -booked(is_utility), booked(is_reserve)
    books["cost"] = books["cost"] + booked(~is_utility & ~is_reserve)
    return {item: book.set_axis(pd.Index(list(labels), name="label")) for item, book in books.items()}
