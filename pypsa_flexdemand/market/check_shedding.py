"""Checks of load shedding."""

from __future__ import annotations

from ..errors import InputError, listed, warn
from .view import Market


def check_shedding(market: Market) -> None:
    for bus in market.shedding[market.shedding.duplicated()]:
        raise InputError(f"Bus {bus!r} has two generators for load shedding. Remove one.")
    if len(market.shedding):
        loaded = market.buses[(market.sheddable_load > 0).any(["scenario", "snapshot"]).values]
        if len(uncovered := loaded.difference(market.shedding)):
            warn(f"The load at bus {listed(uncovered)} cannot be shed. Call allow_load_shedding again.")
