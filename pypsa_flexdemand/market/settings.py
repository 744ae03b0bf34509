"""The rules of the market as a whole, kept in `n.meta`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

import numpy as np
import pypsa

from ..errors import InputError, suggestion
from .network import editing, read_meta, update_meta
from .values import Varying, flag, number, varying

DIRECTIONS = ("up", "down")
OPPOSITE = {"up": "down", "down": "up"}


@dataclass(frozen=True)
class Settings:
    spinning_minutes: float = 15
    non_spinning_minutes: float = 30
    fixed_commitment: bool = False
    market_carriers: Sequence[str] = ("AC", "DC")
    wind_schedule: str = "capacity"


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
        update_meta(n, settings=asdict(_checked(asdict(read_settings(n)) | changed)))


def read_settings(n: pypsa.Network) -> Settings:
    return _checked(asdict(Settings()) | read_meta(n).get("settings", {}))


def _checked(settings: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for key in settings.keys() - known:
        raise InputError(f"There is no setting {key!r}. {suggestion(key, known)}")
    if settings["wind_schedule"] not in ("capacity", "expected"):
        raise InputError(f"wind_schedule is {settings['wind_schedule']!r}. Give 'capacity' or 'expected'.")
    carriers = settings["market_carriers"]
    return Settings(
        number(settings["spinning_minutes"], "spinning_minutes", least=0),
        number(settings["non_spinning_minutes"], "non_spinning_minutes", least=0),
        flag(settings["fixed_commitment"], "fixed_commitment"),
        [carriers] if isinstance(carriers, str) else [str(carrier) for carrier in carriers],
        settings["wind_schedule"],
    )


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
        stored = {key: np.asarray(value).tolist() for key, value in _checked_requirement(n, given).items()}
        update_meta(n, requirement=stored or None)


def read_requirement(n: pypsa.Network) -> dict[str, float | np.ndarray]:
    """The arguments of `require_reserve` that are set."""
    return _checked_requirement(n, read_meta(n).get("requirement", {}))


def _checked_requirement(n: pypsa.Network, given: dict[str, Any]) -> dict[str, float | np.ndarray]:
    return {
        key: varying(value, n.snapshots, f"The reserve requirement's {key}", least=0)
        for key, value in given.items()
        if value is not None
    }
