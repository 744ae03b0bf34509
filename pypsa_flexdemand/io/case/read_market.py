"""Read the tables of the market's participants, through the functions that declare them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pypsa

from ...errors import suggestion
from ...market.data.market import Market
from ...market.data.requirements import FLAGS, LISTS, SERIES, TIMES, stored_requirements
from ...market.declare.participants import (
    add_shedding,
    allow_load_shedding,
    allow_spillage,
    set_shedding_cost,
)
from ...market.declare.rules import require_reserve
from ...market.declare.units import require_status, set_start_up_costs
from ...market.kinds import DECLARATIONS, MATERIAL
from ...market.values import varying
from ..tables.sheets import Sheet
from ..tables.table import Table
from .entries import Entry, located, named_table, read_series, series_of, store_own_columns
from .layout import MARKET_TABLES, SHARED_COLUMNS, pypsa_columns
from .participants import PARTICIPANTS
from .plants import components_of
from .read_grid import warn_of_misspelt_carriers
from .read_prices import declare_cost_blocks, declare_offers, read_offer_labels


class MarketTables:
    """The market's tables, read but not yet declared."""

    def __init__(self, n: pypsa.Network, sheets: Mapping[str, Sheet]) -> None:
        self.tables: dict[str, Table] = {}
        self.entries: dict[str, list[Entry]] = {}
        for name, layout in MARKET_TABLES.items():
            shared = [c for c in SHARED_COLUMNS if layout.adds and c in pypsa_columns(layout.adds)]
            columns = [*layout.fixed, *layout.varying, *shared]
            table = self.tables[name] = named_table(sheets, name, columns, own=bool(layout.adds))
            labels = read_offer_labels(table) if name == "offers" else table.names("name")
            series = {
                column: read_series(sheet, labels, n.snapshots)
                for column, sheet in series_of(sheets, name).items()
            }
            self.entries[name] = [Entry(table.row(row), label, series) for row, label in enumerate(labels)]


def declare_market(n: pypsa.Network, market: MarketTables) -> None:
    entries = market.entries
    declare_cost_blocks(n, entries["cost_blocks"])
    rows = {kind: entries[DECLARATIONS[kind].case_table] for kind in PARTICIPANTS}
    for kind, (read, _) in PARTICIPANTS.items():
        read(n, rows[kind])
    declare_offers(n, entries["offers"], [entry for kind in rows if kind != MATERIAL for entry in rows[kind]])
    _declare_units(n, entries["start_up_costs"], entries["required_status"])
    for entry in entries["spillage"]:
        entry.require("cost")
        cost = entry.number("cost")
        with located(entry.place):
            allow_spillage(n, entry.name, cost=cost)
    for kind, own in rows.items():
        _store_other_columns(n, kind, market.tables[DECLARATIONS[kind].case_table], own)


def _declare_units(n: pypsa.Network, start_ups: list[Entry], statuses: list[Entry]) -> None:
    hottest = n.components["Generator"].static["start_up_cost"].to_dict()
    for entry in start_ups:
        time_off, costs = entry.pairs("time_off", "cost", least=1)
        if hottest.get(entry.name, 0) not in (0, costs[0]):
            raise entry.error(
                f"{entry.name!r} has another start_up_cost in generators. Empty that cell.", "cost1"
            )
        with located(entry.place):
            set_start_up_costs(n, entry.name, time_off=time_off, costs=costs)
    for entry in statuses:
        given = {key: entry.flag_or_series(key) for key in entry.filled & {"on", "off"}}
        with located(entry.place):
            require_status(n, entry.name, **given)


def _places(entry: Entry) -> dict[str, float] | None:
    """As in "north: 2, south: 1", or buses alone, which weigh the same."""
    parts = [part.rpartition(":") for part in (entry.text("places") or "").split(",") if part.strip()]
    try:
        if len({colon for _, colon, _ in parts}) > 1:  # as after a decimal comma
            raise ValueError
        return {(bus or last).strip(): float(last) if colon else 1.0 for bus, colon, last in parts} or None
    except ValueError:
        raise entry.error(
            "it must list buses, all with a weight or all without. Write north: 0.7, south: 0.3", "places"
        ) from None


def declare_requirements(n: pypsa.Network, entries: list[Entry]) -> None:
    for entry in entries:
        if entry.name in stored_requirements(n):
            raise entry.error("the table reserve_requirement holds this requirement too. Remove one.", "name")
        if not (entry.filled & {"up", "down"} or entry.flag("largest_unit")):
            raise entry.error(f"{entry.name!r} requires nothing. Fill in up or down.", "up")
        given: dict[str, Any] = entry.numbers(*SERIES, *TIMES) | {
            key: entry.flag(key) or False for key in FLAGS
        }
        given |= {
            key: [part.strip() for part in text.split(",")] for key in LISTS if (text := entry.text(key))
        }
        given["places"] = _places(entry)
        steps = list(zip(*entry.pairs("step_size", "step_price"), strict=True))
        with located(entry.place):
            require_reserve(
                n, name=entry.name, product=entry.text("product"), shortfall_steps=steps or None, **given
            )


def _store_other_columns(n: pypsa.Network, kind: str, table: Table, entries: list[Entry]) -> None:
    component, rows = DECLARATIONS[kind].component, dict[str, int]()
    static = n.components[component].static
    for row, entry in enumerate(entries):
        names = components_of(n, kind, entry)
        rows |= dict.fromkeys(names, row)
        for attr, value in (("carrier", entry.text("carrier")), ("active", entry.flag("active"))):
            if value is not None:
                static.loc[names, attr] = value
    if "carrier" in table:
        warn_of_misspelt_carriers(n, table)
    store_own_columns(n, component, table, rows)


def declare_load_shedding(n: pypsa.Network, cost: float | None, place: str, entries: list[Entry]) -> None:
    """`cost` holds at every bus that the entries leave out; without it, only theirs may shed."""
    if cost is None and not entries:
        return
    buses = Market(n).buses
    with located(place):
        shedding = add_shedding(n, buses[buses.isin([e.name for e in entries])] if cost is None else buses)
        if cost is not None:
            allow_load_shedding(n, cost=cost)
    for entry in entries:
        entry.require("cost")
        if entry.name not in buses:
            raise entry.error(
                f"the market has no bus {entry.name!r}. {suggestion(entry.name, buses)}", "name"
            )
        price = varying(entry.number("cost"), n.snapshots, f"{entry.place}: the cost", least=0)
        set_shedding_cost(n, shedding.index[shedding == entry.name], price)
