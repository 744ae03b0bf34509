"""Read offers and cost blocks, of which a large system has thousands.

Each declaration takes some milliseconds, since it can be undone. So rows of plain, valid numbers are stored
together, and only the others go through `offer_reserve` and `store_cost_blocks`, which say what is wrong.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from math import inf
from typing import Any

import pandas as pd
import pypsa

from ...errors import InputError
from ...market.attributes import PROVIDERS
from ...market.checks.offers import check_cost_blocks
from ...market.data.market import Market
from ...market.declare.participants import offer_reserve, store_cost_blocks
from ...market.network import known_names, table_of, text_column
from ...market.products import PRODUCT_NAMES, PRODUCTS
from ..tables.table import Table, key_of
from .entries import Entry, located
from .layout import CAPS

_OFFER_ATTRS = {p.name: p.offer for p in PRODUCTS} | {
    cap: p.cap for cap, p in zip(CAPS, PRODUCTS, strict=True)
}
Values = dict[str, dict[str, float]]
"""Attributes by the name of their component."""


def offer_labels(components: list[str], names: list[str]) -> list[str]:
    """The headers in a series of offers: the name, after its component where two kinds share it."""
    count = Counter(names)
    return [
        name if count[name] == 1 else f"{kind} {name}" for kind, name in zip(components, names, strict=True)
    ]


def read_offer_labels(table: Table) -> list[str]:
    components, names = [_component(text) for text in table.texts("component", "")], table.texts("name")
    table.check_unique(list(zip(components, names, strict=True)), "name")
    return offer_labels(components, names)


def _component(text: str | None) -> str:
    spelling = {kind.lower(): kind for kind in (*PROVIDERS, "Load")}
    return spelling.get(key_of(text).replace("_", ""), text) if text else "Generator"


def declare_offers(n: pypsa.Network, entries: list[Entry], demand: list[Entry]) -> None:
    """`demand` are the rows of LSEs and industries, which may hold offers of their own."""
    elsewhere = {entry.name: entry for entry in demand if entry.filled.intersection(PRODUCT_NAMES)}
    ordinary = {component: _ordinary(n, component) for component in PROVIDERS}
    plain: dict[str, Values] = defaultdict(dict)
    for entry in entries:
        name, component = str(entry.text("name")), _component(entry.text("component"))
        prices, is_ordinary = entry.numbers(*PRODUCT_NAMES, *CAPS), name in ordinary.get(component, ())
        if is_ordinary and _are_plain(prices.values(), least=0):
            plain[component][name] = {_OFFER_ATTRS[column]: value for column, value in prices.items()}
        elif name in elsewhere and not is_ordinary:
            raise entry.error(f"{name!r} has offers in {elsewhere[name].place} too. Keep them in one place.")
        else:
            with located(entry.place):
                offer_reserve(n, name, component=component, **prices)
    for component, values in plain.items():
        _store(n, component, values)


def declare_cost_blocks(n: pypsa.Network, entries: list[Entry]) -> None:
    ordinary = _ordinary(n, "Generator")
    plain: Values = {}
    for entry in entries:
        sizes, prices = entry.pairs("size", "price", least=1)
        if entry.name in ordinary and _are_plain(sizes, least=0) and _are_plain(prices):
            plain[entry.name] = {"marginal_cost": prices[0]}
            for k, (size, price) in enumerate(zip(sizes, prices, strict=True), start=1):
                plain[entry.name] |= {f"block_size{k}": size, f"block_premium{k}": price - prices[0]}
        else:
            with located(entry.place):
                names = known_names(n, "Generator", entry.name)
                store_cost_blocks(n, entry.name, sizes, prices)
                check_cost_blocks(Market(n), names)
    if not plain:
        return
    _store(n, "Generator", plain)
    try:
        check_cost_blocks(Market(n), pd.Index(list(plain), dtype=object, name="name"))
    except InputError as error:
        at_fault = (entry for entry in entries if str(error).startswith(f"Generator {entry.name!r}"))
        raise InputError(f"{next(at_fault, entries[0]).place}: {error}") from None


def _ordinary(n: pypsa.Network, component: str) -> set[str]:
    roles = text_column(table_of(n, component), "market_role")
    return set(roles.index[roles == ""])


def _are_plain(values: Iterable[Any], least: float = -inf) -> bool:
    return all(isinstance(value, float) and least <= value and abs(value) < inf for value in values)


def _store(n: pypsa.Network, component: str, values: Mapping[str, Mapping[str, float]]) -> None:
    static = n.components[component].static
    for attr, column in pd.DataFrame.from_dict(values, orient="index").reindex(static.index).items():
        static[attr] = column.fillna(static[attr]) if attr in static else column
