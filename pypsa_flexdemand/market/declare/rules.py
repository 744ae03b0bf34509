"""Declare the rules of the market as a whole."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Literal

import pypsa

from ...errors import InputError
from ..data.market import Market
from ..data.requirements import (
    UNNAMED,
    checked_requirement,
    requirements_of,
    store_requirements,
    stored_requirements,
)
from ..data.settings import checked_settings, read_settings
from ..losses import GivenLosses
from ..network import editing, update_meta
from ..values import Varying


def configure(
    n: pypsa.Network,
    *,
    spinning_minutes: float | None = None,
    non_spinning_minutes: float | None = None,
    fixed_commitment: bool | None = None,
    market_carriers: Sequence[str] | None = None,
    wind_schedule: Literal["capacity", "expected"] | None = None,
    reserve_shares_ramps: bool | None = None,
    currency: str | None = None,
    max_expected_shedding: float | None = None,
    transmission_losses: GivenLosses | None = None,
) -> None:
    """Set the market's rules. A rule that is left out keeps its value.

    Args:
        n: The network.
        spinning_minutes: Time within which up and down reserve must respond. At first 15.
        non_spinning_minutes: The same for non-spinning reserve. At first 30.
        fixed_commitment: Whether commitment is the same in both stages. At first False.
        market_carriers: Carriers of the buses that form the market. At first AC and DC.
        wind_schedule: Whether uncertain wind may be scheduled up to its "capacity" (at first), or only
            up to its "expected" output.
        reserve_shares_ramps: Whether a unit's spinning reserve and its scheduled move from the snapshot
            before must fit its ramp together, and its start-up and shut-down limits too. At first False.
        currency: The money that all prices are in, such as "EUR". Reports show it, and nothing is converted.
        max_expected_shedding: The most MWh of load that may be shed in a clearing, as a mean over the
            scenarios. `result.prices.lost_load` is then the price that this implies. At first infinite.
        transmission_losses: Losses on lines and transformers, as for `clear`, in every clearing and study
            of this network. At first False.
    """
    given = {
        "spinning_minutes": spinning_minutes,
        "non_spinning_minutes": non_spinning_minutes,
        "fixed_commitment": fixed_commitment,
        "market_carriers": market_carriers,
        "wind_schedule": wind_schedule,
        "reserve_shares_ramps": reserve_shares_ramps,
        "currency": currency,
        "max_expected_shedding": max_expected_shedding,
        "transmission_losses": transmission_losses,
    }
    with editing(n):
        changed = {key: value for key, value in given.items() if value is not None}
        update_meta(n, settings=checked_settings(asdict(read_settings(n)) | changed).stated())


def require_reserve(
    n: pypsa.Network,
    *,
    up: Varying | None = None,
    down: Varying | None = None,
    shortfall_cost: Varying | None = None,
    name: str | None = None,
    buses: str | Iterable[str] | None = None,
    carriers: str | Iterable[str] | None = None,
    providers: str | Iterable[str] | None = None,
    product: str | None = None,
    response_time: float | None = None,
    includes_faster: bool = False,
    non_spinning: bool = False,
    wind: bool = False,
    largest_unit: bool = False,
    shortfall_steps: Sequence[tuple[Varying, Varying]] | None = None,
    deliverable: bool = False,
    places: str | Iterable[str] | Mapping[str, float] | None = None,
    block_hours: float | None = None,
    hold_hours: float | None = None,
) -> None:
    """Require a minimum of reserve, in place of the requirement of that name. A call without MW removes it.

    Only reserve that can be delivered for one snapshot counts, on top of what is expected to run. Set
    points, energy budgets and the level of storage must allow it. A provider that has to make up the energy
    later needs the opposite reserve for that, and others must hold reserve to meet its rebound.

    Args:
        n: The network, with or without scenarios.
        up: MW of up reserve in each snapshot. None requires none.
        down: The same for down reserve.
        shortfall_cost: Price per MW and hour of falling short, beyond any `shortfall_steps`. None makes the
            rest of the requirement strict.
        name: The requirement's name in the results, followed by "up" and "down" if it has both. Without a
            name they are just "up" and "down".
        buses: The zone whose providers count. By default the whole market. For a deliverable requirement it
            is the zone that calls, and providers anywhere count as far as their MW can arrive.
        carriers: The carriers whose providers count. By default all.
        providers: The names of those that count, such as units or processes. By default all.
        product: Requirements of one product count the same MW, as a zone and the whole system do. Those of
            different products never do. By default `response_time` and `non_spinning` decide the product.
        response_time: Minutes within which the reserve must be delivered, if that is sooner than
            `configure` asks of all offers.
        includes_faster: Whether the MW of other products count too, where those respond at least as soon.
        non_spinning: Whether units that are off, and processes outside their span, count too.
        wind: Whether wind that is available and held back counts as up reserve.
        largest_unit: Whether up reserve must also cover the loss of any one unit in the zone, on top of `up`.
        shortfall_steps: A demand curve, as pairs (MW, price) from the first MW that is missing on.
        deliverable: Whether a call must be able to arrive within the limits of the branches, and of what
            lies behind converters. The price then differs by bus.
        places: The buses at which a call appears, or a weight for each. By default it appears at the zone's
            uncertain wind and load, by their spread, or else at its loads, by their size.
        block_hours: The length of the blocks for which each provider holds the same MW, at one price.
        hold_hours: For how long a provider with limited energy must be able to hold a call. By default one
            snapshot.
    """
    given = {key: value for key, value in locals().items() if key not in ("n", "name")}
    name = UNNAMED if name is None else str(name)
    if not name.strip():
        raise InputError("A reserve requirement's name cannot be empty. Give one, or leave it out.")
    with editing(n):
        declared = checked_requirement(n, name, given)
        others = {key: value for key, value in stored_requirements(n).items() if key != name}
        asks = up is not None or down is not None or largest_unit
        store_requirements(n, others | ({name: declared} if asks else {}))
        requirements_of(n, Market(n).over_snapshots)  # refuses what clashes with the others
