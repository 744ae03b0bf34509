"""No more load is shed than there is."""

from __future__ import annotations

from .findings import Findings


def check_shedding(found: Findings) -> None:
    market = found.market
    shed = market.by_bus(found.outcome.get("Generator", "p", market.shedding.index), market.shedding)
    found.between("shedding within the load (45)", shed, 0, market.sheddable_load)
