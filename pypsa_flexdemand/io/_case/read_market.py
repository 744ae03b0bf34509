"""Read the tables of the market's participants, through the functions that declare them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import pypsa

from ...errors import InputError, suggestion
from ...market.attributes import PRODUCTS
from ...market.declare import add_lse, add_shedding, allow_load_shedding, allow_spillage, set_shedding_cost
from ...market.industry import add_industrial_process, add_industry
from ...market.network import quiet, unchanged_on_error
from ...market.schedulable import check_schedulable
from ...market.values import varying
from ...market.view import Market
from .._sheets import Sheet
from .._table import Table
from .entries import Entry, located, named_table, read_series, series_of, store_own_columns
from .layout import MARKET_TABLES, SHARED_COLUMNS
from .read_grid import warn_of_misspelt_carriers
from .read_prices import declare_cost_blocks, declare_offers, read_offer_labels


class MarketTables:
    """The market's tables, read but not yet declared."""

    def __init__(self, n: pypsa.Network, sheets: Mapping[str, Sheet]) -> None:
        self.tables: dict[str, Table] = {}
        self.entries: dict[str, list[Entry]] = {}
        for name, layout in MARKET_TABLES.items():
            columns = [*layout.fixed, *layout.varying, *(SHARED_COLUMNS if layout.adds else ())]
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
    for entry in entries["lses"]:
        _declare_lse(n, entry)
    for entry in entries["industries"]:
        _declare_industry(n, entry)
    _declare_processes(n, _in_order(entries["industrial_processes"]))
    declare_offers(n, entries["offers"], [*entries["lses"], *entries["industries"]])
    for entry in entries["spillage"]:
        entry.require("cost")
        cost = entry.number("cost")
        with located(entry.place):
            allow_spillage(n, entry.name, cost=cost)
    for name, layout in MARKET_TABLES.items():
        if layout.adds:
            _store_other_columns(n, layout.adds, market.tables[name], entries[name])


def _declare_lse(n: pypsa.Network, entry: Entry) -> None:
    entry.require("bus", "p_min", "p_max", "utility")
    windows = []
    for k in entry.suffixes("energy", "energy_start", "energy_end"):
        entry.require(f"energy{k}")
        start, end, mwh = (entry.number(f"{stem}{k}") for stem in ("energy_start", "energy_end", "energy"))
        windows.append((start or 0, end, mwh))
    arguments = entry.numbers("p_min", "p_max", "utility", "up", "down")
    with located(entry.place):
        add_lse(n, entry.name, bus=str(entry.text("bus")), energy=windows or None, **arguments)


def _declare_industry(n: pypsa.Network, entry: Entry) -> None:
    entry.require("bus", *(column for column in ("base_load", "utility") if column in entry.table))
    arguments = entry.numbers("base_load", "utility", "max_power", *PRODUCTS)
    with located(entry.place):
        add_industry(n, entry.name, bus=str(entry.text("bus")), **arguments)


def _declare_processes(n: pypsa.Network, entries: list[Entry]) -> None:
    """Each plant is checked once. Only after a fault is it checked row by row, to name the row."""
    try:
        with quiet(), unchanged_on_error(n):
            for entry in entries:
                _declare_process(n, entry, check=False)
            for plant in dict.fromkeys(str(entry.text("industry")) for entry in entries):
                check_schedulable(Market(n), plant)
    except InputError:
        for entry in entries:
            _declare_process(n, entry, check=True)
        raise


def _declare_process(n: pypsa.Network, entry: Entry, *, check: bool) -> None:
    entry.require("industry", "block_mw")
    arguments = entry.numbers("block_mw", "blocks", "max_blocks", "min_blocks", "max_duration")
    arguments |= entry.numbers("earliest_start", "deadline", "batches")
    links = entry.suffixes("after", "min_gap", "max_gap")
    for k in links:
        if not entry.text(f"after{k}") and (entry.number(f"min_gap{k}") or f"max_gap{k}" in entry.filled):
            raise entry.error("there is a gap but no predecessor. Name one, or empty the gap.", f"after{k}")
    links = [k for k in links if entry.text(f"after{k}")]
    arguments |= {
        "industry": entry.text("industry"),
        "interruptible": bool(entry.flag("interruptible")),
        "profile": _profile(entry),
        "equipment": [entry.text(f"equipment{k}") for k in entry.suffixes("equipment")],
        "after": [entry.text(f"after{k}") for k in links],
        "min_gap": [entry.number(f"min_gap{k}") or 0 for k in links],
        "max_gap": [entry.number(f"max_gap{k}") for k in links],
    }
    with located(entry.place):
        add_industrial_process(n, entry.name, check=check, **arguments)


def _profile(entry: Entry) -> list[int]:
    text = entry.text("profile") or ""
    if not re.fullmatch(r"[\d\s,;]*", text):
        raise entry.error(f"{text!r} is no profile. Give whole numbers of blocks, such as 3 1 2.", "profile")
    return [int(step) for step in re.findall(r"\d+", text)]


def _in_order(processes: list[Entry]) -> list[Entry]:
    """Each process after its predecessors, and otherwise as in the table."""
    by_name = {entry.name: entry for entry in processes}

    def predecessor(entry: Entry, column: str) -> str:
        name = str(entry.text(column))
        row = name if name in by_name else re.sub(r" #\d+$", "", name)
        if row not in by_name:
            raise entry.error(f"there is no process {name!r}. {suggestion(name, by_name)}", column)
        return row

    before = {e.name: [predecessor(e, f"after{k}") for k in e.suffixes("after")] for e in processes}
    order = TopologicalSorter(before)
    try:
        order.prepare()
    except CycleError as error:
        cycle = error.args[1]
        problem = f"the order has a cycle: {' -> '.join(map(repr, cycle))}. Remove one `after`."
        raise by_name[cycle[0]].error(problem) from None
    position = {name: k for k, name in enumerate(by_name)}
    ready: list[str] = []
    ordered = []
    while order.is_active():
        ready.extend(order.get_ready())
        ordered.append(min(ready, key=position.__getitem__))
        ready.remove(ordered[-1])
        order.done(ordered[-1])
    return [by_name[name] for name in ordered]


def _store_other_columns(n: pypsa.Network, component: str, table: Table, entries: list[Entry]) -> None:
    static = n.components[component].static
    rows: dict[str, int] = {}
    for row, entry in enumerate(entries):
        batches = int(entry.number("batches") or 1)
        names = [entry.name] if batches == 1 else [f"{entry.name} #{k + 1}" for k in range(batches)]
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
