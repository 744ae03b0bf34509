"""The rules of the market as a whole, kept in `n.meta`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from math import inf
from typing import Any

import pypsa

from ...errors import InputError, suggestion
from ..losses import GivenLosses, Losses, checked_losses
from ..network import read_meta, unchanged_on_error, update_meta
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
    transmission_losses: Losses = False

    def stated(self) -> dict[str, Any]:
        """As they are stored, without a cap or losses that are not set."""
        unset = ("max_expected_shedding", inf), ("transmission_losses", False)
        return dict(item for item in asdict(self).items() if item not in unset)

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
        checked_losses(settings["transmission_losses"]),
    )


@contextmanager
def under_losses(n: pypsa.Network, losses: GivenLosses | None) -> Iterator[None]:
    """Let one call's argument take the place of the setting, which every copy of the network then has."""
    if losses is None:
        yield
        return
    own = read_meta(n).get("settings")
    with unchanged_on_error(n):
        update_meta(n, settings=(own or {}) | {"transmission_losses": checked_losses(losses)})
        yield
        update_meta(n, settings=own)
