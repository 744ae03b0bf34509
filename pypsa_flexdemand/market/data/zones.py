"""Zones: named groups of the market's buses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from ...errors import InputError, listed, suggestion
from ..network import text_column
from ..values import as_list
from .market import Market

WHOLE_MARKET = "system"
Zones: TypeAlias = Mapping[str, str | Iterable[str]] | str | None
"""Each zone's buses, or the column of the buses that names their zones, or None for one zone of all."""


def checked_zones(market: Market, zones: Zones) -> dict[str, list[str]]:
    if zones is None:
        return {WHOLE_MARKET: list(market.buses)}
    if isinstance(zones, str):
        table = market.table("Bus").loc[market.buses]
        if zones not in table:
            raise InputError(
                f"The buses have no column {zones!r} to name their zones. {suggestion(zones, table)}"
            )
        names = text_column(table, zones)
        if len(unnamed := names.index[names.str.strip() == ""]):
            raise InputError(f"Bus {listed(unnamed)} has no zone in the column {zones!r}. Fill it in.")
        return {name: list(names.index[names == name]) for name in names.unique()}
    if not isinstance(zones, Mapping) or not zones:
        raise InputError("zones must give each zone's name with its buses, or name a column of the buses.")
    checked = {str(name): list(dict.fromkeys(map(str, as_list(buses)))) for name, buses in zones.items()}
    for name, buses in checked.items():
        if not name.strip() or not buses:
            raise InputError(
                f"Zone {name!r} needs a name and at least one bus. Give it both, or leave it out."
            )
        for bus in (bus for bus in buses if bus not in market.buses):
            raise InputError(f"Zone {name!r}: the market has no bus {bus!r}. {suggestion(bus, market.buses)}")
    return checked
