"""A converter's deliverable reserve needs the fuel, heat or hydrogen behind it, or a place to put them.

Stores that only converters fill are in `firm.py`, which also checks that their energy is made up later.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..market.attributes import ASSETS
from ..market.data.fleet import Fleet
from ..market.data.market import CONVERTERS
from ..market.data.requirements import FirmProduct
from ..market.data.sectors import at_buses, balanced_buses, power_limits, sectors, terminals
from ..market.data.shedding import added_by_pypsa
from ..market.linear import Linear, total
from .builder import Builder
from .delivery import define_room
from .firm import define_budget, define_storage, held_for


def define_sector_calls(b: Builder, way: str, products: Sequence[FirmProduct]) -> None:
    """All that stands behind the converters moves so that each bus there balances during the call."""
    market, touched = b.market, set[str]()
    for fleet in (market.fleets[c] for c in CONVERTERS if c in market.fleets):
        may = np.any([fleet.may_provide(product).any("snapshot") for product in products], axis=0)
        called = fleet.names[may].difference(fleet.store_bus.index)
        touched.update(market.port_buses(fleet.component).loc[called].to_numpy().ravel())
    buses = {bus for sector in (sectors(market) if touched else ()) if sector & touched for bus in sector}
    balanced, injections = balanced_buses(market, buses), []
    for component in ASSETS if buses else ():
        if (names := at_buses(market, component, buses)).empty:
            continue
        change = _changes(b, Fleet(market, component, names), way, products)
        for terminal in terminals(market, component, names):
            if len(at := terminal.bus[terminal.bus.isin(balanced)]):
                injections.append((change * terminal.gain).for_names(at.index).grouped(at, balanced))
    if injections:
        b.require(f"sector_call_{way}", total(injections) == 0)


def _changes(b: Builder, everyone: Fleet, way: str, products: Sequence[FirmProduct]) -> Linear:
    """In `p`: those on the market by their firm reserve, and the rest as their limits allow."""
    market, component, parts = b.market, everyone.component, []
    if (on_market := market.fleets.get(component)) is not None:
        firm = total(b.first_stage(on_market, product.attr) for product in products)
        parts.append((firm / on_market.injection * (1 if way == "up" else -1)).for_names(everyone.names))
    fleet = everyone.only(~everyone.names.isin(market.on_market(component)))
    if fleet.names.empty:
        return total([Linear.of(everyone.by_name(np.zeros(len(everyone.names)))), *parts])
    name, axes = f"{component}-sector_call_{way}", [market.snapshots, fleet.names]
    sheds = fleet.by_name(fleet.names.isin(added_by_pypsa(market.n)) & (component == "Generator"))
    falls, rises = (
        b.variable(f"{name}_{side}", axes, 0, xr.where(sheds | fleet.committable, 0, np.inf))
        for side in ("less", "more")
    )
    define_room(b, fleet, power_limits(fleet), (falls, rises), f"sector_call_{way}")
    length = np.max([held_for(market, product) for product in products], axis=0)
    for side, power, is_more in (("less", falls, False), ("more", rises, True)):
        given, more = (
            power * market.hours.copy(data=length),
            fleet.by_name(np.full(len(fleet.names), is_more)),
        )
        if fleet.stores:
            made_up = b.variable(f"{name}_{side}_made_up", axes)  # by whatever else stands there
            define_storage(b, fleet, f"{name}_{side}", way, more, given, made_up)
        elif component == "Generator":
            define_budget(b, fleet, f"{name}_{side}", way, more, given, given * 0)
    return total([(rises - falls).for_names(everyone.names), *parts])
