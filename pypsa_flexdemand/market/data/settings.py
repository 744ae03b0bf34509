"""The rules of the market as a whole, kept in `n.meta`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from math import inf
from typing import Any

import pypsa

from ...errors import InputError, suggestion
from ..network import read_meta
from ..products import products_in
from ..values import flag, number


@dataclass(frozen=True)
class Settings:
    spinning_minutes: float = 15
    non_spinning_minutes: float = 30
    fixed_commitment: bool = False
    market_carriers: Sequence[str] = ("AC", "DC")
    wind_schedule: str = "capacity"
    reserve_shares_ramps: bool = False
    currency: str = ""
    max_expected_shedding: float = inf  # MWh

    def stated(self) -> dict[str, Any]:
        """As they are stored, without a cap that is not set."""
        return {key: value for key, value in asdict(self).items() if value != inf}

    def response_minutes(self, direction: str) -> float:
        """The time within which all reserve in a direction must respond."""
        return max(getattr(self, product.response_time) for product in products_in(direction))


def read_settings(n: pypsa.Network) -> Settings:
    return checked_settings(asdict(Settings()) | read_meta(n).get("settings", {}))


def checked_settings(settings: dict[str, Any]) -> Settings:
    known = [field.name for field in fields(Settings)]
    for key in settings.keys() - known:
        raise InputError(f"There is no setting {key!r}. {suggestion(key, known)}")
    if settings["wind_schedule"] not in ("capacity", "expected"):
        raise InputError(f"wind_schedule is {settings['wind_schedule']!r}. Give 'capacity' or 'expected'.")
    carriers, cap = settings["market_carriers"], settings["max_expected_shedding"]
    return Settings(
        number(settings["spinning_minutes"], "spinning_minutes", least=0),
        number(settings["non_spinning_minutes"], "non_spinning_minutes", least=0),
        flag(settings["fixed_commitment"], "fixed_commitment"),
        [carriers] if isinstance(carriers, str) else [str(carrier) for carrier in carriers],
        settings["wind_schedule"],
        flag(settings["reserve_shares_ramps"], "reserve_shares_ramps"),
        str(settings["currency"]).strip(),
        inf if isinstance(cap, float) and cap == inf else number(cap, "max_expected_shedding", least=0),
    )
