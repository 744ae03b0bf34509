"""Every attribute that this package adds to PyPSA's component tables."""

from __future__ import annotations

import re
from collections.abc import Iterable
from math import inf, nan
from typing import NamedTuple

PRODUCTS = ("up", "down", "non_spinning")
PROVIDERS = ("Generator", "StorageUnit", "Store", "Link", "Process")

# The values of `market_role`, and the carriers given to components that have them.
LSE, PROCESS, SHEDDING, INDUSTRY = "lse", "process", "shedding", "industry"
CARRIERS = {LSE: "LSE", PROCESS: "industrial process", SHEDDING: "load shedding", INDUSTRY: "industry"}


class Attribute(NamedTuple):
    components: tuple[str, ...]
    default: float | str  # what an empty cell means
    varies: bool  # may be a series over the snapshots
    meaning: str


_OFFERING = (*PROVIDERS, "Load")
_GENERATOR = ("Generator",)

# A name that ends in # is numbered from 1, like PyPSA's bus2 and efficiency2.
INPUTS = {
    "market_role": Attribute(("Generator", "Load"), "", False, "lse, process, shedding or industry"),
    "reserve_up_cost": Attribute(_OFFERING, nan, True, "offer, per MW and hour"),
    "reserve_down_cost": Attribute(_OFFERING, nan, True, "offer, per MW and hour"),
    "reserve_non_spinning_cost": Attribute(_OFFERING, nan, True, "offer, per MW and hour"),
    "spillage_cost": Attribute(_GENERATOR, nan, True, "per MWh available but not produced"),
    "block_size#": Attribute(_GENERATOR, nan, True, "MW in a cost block"),
    "block_premium#": Attribute(_GENERATOR, nan, True, "the block's price less marginal_cost"),
    "energy#": Attribute(_GENERATOR, nan, False, "MWh that an LSE takes within a window"),
    "energy_start#": Attribute(_GENERATOR, 0, False, "snapshots before that window opens"),
    "energy_end#": Attribute(_GENERATOR, inf, False, "snapshots before it closes"),
    "utility": Attribute(("Load",), 0, True, "an industry's value per MWh, processes included"),
    "max_power": Attribute(("Load",), inf, True, "MW that an industry may draw, base load included"),
    "industry": Attribute(_GENERATOR, "", False, "the industry that owns a process"),
    "block_mw": Attribute(_GENERATOR, nan, False, "MW in one block of a process"),
    "blocks": Attribute(_GENERATOR, nan, False, "blocks that complete the process"),
    "max_blocks": Attribute(_GENERATOR, inf, True, "most blocks in one snapshot"),
    "min_blocks": Attribute(_GENERATOR, 1, False, "fewest blocks in a snapshot in which it runs"),
    "max_duration": Attribute(_GENERATOR, inf, False, "most snapshots from first block to last"),
    "interruptible": Attribute(_GENERATOR, 0, False, "1 if the process may pause"),
    "profile": Attribute(_GENERATOR, "", False, "blocks in consecutive snapshots, such as '3 1 2'"),
    "earliest_start": Attribute(_GENERATOR, 0, False, "snapshots before it may start"),
    "deadline": Attribute(_GENERATOR, inf, False, "snapshots within which it must end"),
    "equipment#": Attribute(_GENERATOR, "", False, "equipment that it needs to itself"),
    "after#": Attribute(_GENERATOR, "", False, "a process that must end first"),
    "min_gap#": Attribute(_GENERATOR, 0, False, "fewest idle snapshots after that one"),
    "max_gap#": Attribute(_GENERATOR, inf, False, "most idle snapshots after that one"),
}

# Series that a solve writes. Those without a unit are in the units of the component's own `p`.
OUTPUTS = {
    "schedule": Attribute(PROVIDERS, nan, True, "day-ahead value of p"),
    "commitment": Attribute(("Generator", "Link", "Process"), nan, True, "day-ahead status"),
    "reserve_up": Attribute(PROVIDERS, nan, True, "MW held"),
    "reserve_down": Attribute(PROVIDERS, nan, True, "MW held"),
    "reserve_non_spinning": Attribute(PROVIDERS, nan, True, "MW held"),
    "firm_up": Attribute(PROVIDERS, nan, True, "MW that count toward a requirement"),
    "firm_down": Attribute(PROVIDERS, nan, True, "MW that count toward a requirement"),
    "called_plan": Attribute(_GENERATOR, nan, True, "a plan in which a process delivers its firm reserve"),
    "scheduled_level": Attribute(("StorageUnit", "Store"), nan, True, "day-ahead MWh in store"),
    "day_ahead_price": Attribute(("Bus",), nan, True, "per MWh; written by clear"),
}


def offer_attribute(product: str) -> str:
    return f"reserve_{product}_cost"


def describe(component: str, column: str) -> Attribute | None:
    """Our definition of a column, or None if the column is not one of our inputs."""
    attribute = INPUTS.get(re.sub(r"\d+$", "#", column))
    return attribute if attribute and component in attribute.components else None


def numbers_of(stem: str, columns: Iterable[str]) -> list[int]:
    """The numbers in use for a numbered attribute, in rising order."""
    matches = (re.fullmatch(rf"{stem}(\d+)", str(column)) for column in columns)
    return sorted({int(match[1]) for match in matches if match})
