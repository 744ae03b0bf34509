"""Declare the rules of the market as a whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Literal

import numpy as np
import pypsa

from ..data.settings import checked_requirement, checked_settings, read_settings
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
    """
    given = {
        "spinning_minutes": spinning_minutes,
        "non_spinning_minutes": non_spinning_minutes,
        "fixed_commitment": fixed_commitment,
        "market_carriers": market_carriers,
        "wind_schedule": wind_schedule,
    }
    with editing(n):
        changed = {key: value for key, value in given.items() if value is not None}
        update_meta(n, settings=asdict(checked_settings(asdict(read_settings(n)) | changed)))


def require_reserve(
    n: pypsa.Network,
    *,
    up: Varying | None = None,
    down: Varying | None = None,
    shortfall_cost: Varying | None = None,
) -> None:
    """Require a minimum of spinning reserve in the whole market, in place of any earlier requirement.

    Only reserve that can be delivered for one snapshot counts, on top of what is expected to run. Set
    points, energy budgets and the level of storage must allow it. A provider that has to make up the energy
    later needs the opposite reserve for that, and others must hold reserve to meet its rebound.

    Args:
        n: The network, with or without scenarios.
        up: MW of up reserve in each snapshot. None requires none.
        down: The same for down reserve.
        shortfall_cost: Price per MW and hour of falling short. None makes the requirement strict.
    """
    given = {"up": up, "down": down, "shortfall_cost": shortfall_cost}
    with editing(n):
        stored = {key: np.asarray(value).tolist() for key, value in checked_requirement(n, given).items()}
        update_meta(n, requirement=stored or None)
