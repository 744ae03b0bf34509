"""Who offers the reserve that a name stands for, and what else their owner has."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pypsa

from ..errors import InputError, listed, suggestion
from .attributes import describe
from .data.market import CONVERTERS, Market
from .data.sectors import at_buses
from .kinds import MATERIAL
from .network import assign, copy_network
from .products import PRODUCTS

Asset = tuple[str, str]
"""A component and a name."""


def providers_named(market: Market, name: str) -> list[Asset]:
    """A plant offers as its industry, and a store off the market through its converters."""
    known = [(c, own) for c, fleet in market.fleets.items() for own in fleet.names]
    known = [(c, own) for c, own in known if c != "Generator" or own not in market.plant_members]
    known += [("Load", own) for own in market.industries]
    known += [("Store", own) for own in market.table("Store").index]
    found = [asset for asset in dict.fromkeys(known) if name in (asset[1], f"{asset[1]} ({asset[0]})")]
    if not found and name in market.plant_members:
        raise InputError(
            f"{name!r} is part of the plant {market.plant_members[name].industry!r}. Value that."
        )
    if not found:
        raise InputError(f"There is no provider {name!r}. {suggestion(name, [own for _, own in known])}")
    offers = {asset: own for asset in found if (own := offering(market, asset))}
    if len({frozenset(own) for own in offers.values()}) > 1:
        labels = [f"{own} ({component})" for component, own in offers]
        raise InputError(f"Several are named {name!r}. Write one of {listed(labels)}.")
    if not offers:
        raise InputError(f"{name!r} offers no reserve, so there is nothing to value. Give it offers first.")
    asset, providers = next(iter(offers.items()))
    return list(dict.fromkeys([asset, *providers]))


def offering(market: Market, asset: Asset) -> list[Asset]:
    (component, name), candidates = asset, [asset]
    if component == "Store" and (bus := market.table(component).at[name, "bus"]) not in market.buses:
        candidates = [
            (c, own) for c in CONVERTERS if c in market.fleets for own in at_buses(market, c, {bus})
        ]
    return [
        (c, own)
        for c, own in candidates
        if not np.isnan([market.array(c, product.offer, pd.Index([own])) for product in PRODUCTS]).all()
    ]


def without_offers(n: pypsa.Network, providers: Iterable[Asset]) -> pypsa.Network:
    n = copy_network(n)
    for component, name in providers:
        assign(n, component, [name], **{product.offer: np.nan for product in PRODUCTS})
    return n


def owned_with(market: Market, assets: Iterable[Asset]) -> set[Asset]:
    """With each its whole plant, or all that stands at a store that only converters fill.

    What those pay each other is then no gain.
    """
    owned, wholes = set(assets), []
    for plant in market.plants.values():
        wholes.append({("Load", plant.name), *(("Generator", member.name) for member in plant.members)})
        wholes[-1] |= {("Bus", material.name) for material in plant.materials}
    for bus in {coupling.bus for coupling in market.couplings}.difference(market.buses):
        wholes.append(
            {(c, name) for c in ("Store", "Load", *CONVERTERS) for name in at_buses(market, c, {bus})}
        )
    return owned.union(*(whole for whole in wholes if whole & owned))


def changed_assets(first: Market, second: Market) -> set[Asset]:
    """Those that only one market has, or whose numbers differ. Load shedding belongs to no one."""
    found: set[Asset] = set()
    for component in ("Generator", "StorageUnit", "Store", *CONVERTERS, "Line", "Transformer", "Load", "Bus"):
        one, other = (
            m.with_role("Bus", MATERIAL) if component == "Bus" else m.table(component).index
            for m in (first, second)
        )
        both = one.intersection(other)
        differs = np.zeros(len(both), dtype=bool)
        for attr in {*first.inputs(component), *second.inputs(component)} if len(both) else ():
            a, b = (market.compact(component, attr, both) for market in (first, second))
            is_same = np.isclose(a, b, rtol=1e-9, equal_nan=True).all(axis=(0, 1))
            if attr[-1].isdigit() and not describe(component, attr):  # of a port that only one market has
                is_same |= (np.isnan(a) | np.isnan(b)).all(axis=(0, 1))
            differs |= ~is_same
        found |= {(component, name) for name in one.symmetric_difference(other).union(both[differs])}
    return found - {("Generator", name) for market in (first, second) for name in market.shedding.index}
