"""Every attribute that this package adds to PyPSA's component tables."""

from __future__ import annotations

import re
from collections.abc import Iterable
from math import inf, nan
from typing import NamedTuple

from .kinds import DECLARATIONS
from .products import DIRECTIONS, PRODUCTS

PROVIDERS = ("Generator", "StorageUnit", "Store", "Link", "Process")
PASSIVE_BRANCHES = ("Line", "Transformer")
ASSETS = (*PROVIDERS, *PASSIVE_BRANCHES)
OUTAGE, CONTINGENCY, EMERGENCY_RATING = "scenario_outage", "listed_contingency", "emergency_rating_pu"
OUT_BEFORE, CIRCUITS_LOST = "outage_time_before", "circuits_per_outage"
MAY_EXCEED = "state_of_charge_may_exceed"


class Attribute(NamedTuple):
    components: tuple[str, ...]
    default: float | str  # what an empty cell means
    varies: bool  # may be a series over the snapshots
    meaning: str


# What records a plant's plan beside its MW, and the plans: the schedule, each scenario's, and the called one.
PLAN_RECORDS = {"running": "Generator", "throughput": "Generator", "delivery": "Bus"}
AS_SCHEDULED, AS_DISPATCHED, AS_CALLED = "scheduled", "dispatched", "called"

_GENERATOR, _UNITS = ("Generator",), ("Generator", "Link", "Process")

# A name that ends in # is numbered from 1, like PyPSA's bus2 and efficiency2.
INPUTS = {
    "market_role": Attribute(("Generator", "Load", "Bus"), "", False, " or ".join(DECLARATIONS)),
    **{p.offer: Attribute((*PROVIDERS, "Load"), nan, True, "offer, per MW and hour") for p in PRODUCTS},
    **{p.cap: Attribute(PROVIDERS, inf, True, "most MW that are offered") for p in PRODUCTS},
    "spillage_cost": Attribute(_GENERATOR, nan, True, "per MWh available but not produced"),
    "block_size#": Attribute(_GENERATOR, nan, True, "MW in a cost block"),
    "block_premium#": Attribute(_GENERATOR, nan, True, "the block's price less marginal_cost"),
    "required_on": Attribute(_GENERATOR, 0, True, "1 where a unit must run"),
    "required_off": Attribute(_GENERATOR, 0, True, "1 where it must be off"),
    "cold_start_after#": Attribute(_GENERATOR, nan, False, "snapshots off from which a start costs more"),
    "cold_start_premium#": Attribute(_GENERATOR, nan, False, "such a start's cost less start_up_cost"),
    MAY_EXCEED: Attribute(("StorageUnit",), 0, True, "1 where state_of_charge_set is only the least level"),
    OUTAGE: Attribute(ASSETS, 0, True, "1 where it is out in a scenario; 2 for two circuits"),
    OUT_BEFORE: Attribute(_UNITS, 0, False, "snapshots since it last ran, if it is out before the first"),
    CONTINGENCY: Attribute(PASSIVE_BRANCHES, 0, False, "1 if the flows must withstand its loss"),
    CIRCUITS_LOST: Attribute(PASSIVE_BRANCHES, 1, False, "how many of num_parallel fail together"),
    EMERGENCY_RATING: Attribute(PASSIVE_BRANCHES, 1, False, "its limit after a loss, per unit of the usual"),
    **{a: Attribute((d.component,), *facts) for d in DECLARATIONS.values() for a, facts in d.inputs.items()},
}

# Series that a solve writes. Those without a unit are in the units of the component's own `p`.
OUTPUTS = {
    "schedule": Attribute(PROVIDERS, nan, True, "day-ahead value of p"),
    "commitment": Attribute(_UNITS, nan, True, "day-ahead status"),
    **{product.held: Attribute(PROVIDERS, nan, True, "MW held") for product in PRODUCTS},
    **{
        f"firm_{way}{number}": Attribute(
            PROVIDERS, nan, True, "MW that count toward a product's requirements"
        )
        for way in DIRECTIONS
        for number in ("", "#")
    },
    "reserve_call#": Attribute(("Bus",), nan, True, "MW of a deliverable requirement that can arrive there"),
    "called_plan": Attribute(_GENERATOR, nan, True, "a plan in which a plant delivers its firm reserve"),
    **{
        f"{stage}_{record}": Attribute(
            (component,), nan, True, f"as in `plant_schedule`, for the {stage} plan"
        )
        for stage in (AS_SCHEDULED, AS_DISPATCHED, AS_CALLED)
        for record, component in PLAN_RECORDS.items()
    },
    "scheduled_level": Attribute(("StorageUnit", "Store"), nan, True, "day-ahead MWh in store"),
    "day_ahead_price": Attribute(("Bus",), nan, True, "per MWh; written by clear"),
}


def describe(component: str, column: str) -> Attribute | None:
    """Our definition of a column, or None if the column is not one of our inputs."""
    attribute = INPUTS.get(re.sub(r"\d+$", "#", column))
    return attribute if attribute and component in attribute.components else None


def numbers_of(stem: str, columns: Iterable[str]) -> list[int]:
    """The numbers in use for a numbered attribute, in rising order."""
    matches = map(re.compile(rf"{stem}(\d+)").fullmatch, map(str, columns))
    return sorted({int(match[1]) for match in matches if match})
