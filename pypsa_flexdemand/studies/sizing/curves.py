"""Demand curves by zone, block and direction, from what the draws call for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pypsa

from ...market.data.market import Market
from ...market.data.time_blocks import block_means, time_blocks
from ...market.declare.rules import require_reserve
from ...market.kinds import CONVERTER, STORAGE, UNIT
from .needs import SIGNS, Balance, loss_if_long, loss_if_short

_LOWEST_WORTH, _STEP = 0.001, 1.5  # of a curve's last MW, as a share of the loss; from one step to the next
_TAIL = 0.1  # the share of draws in which the zones' parts in the whole market's need are measured
_STRETCH_FROM = 32  # a height at which the curves reach the largest need that was drawn
_UNSEEN = 1.5  # times the largest surplus that no spilling could take: a new draw may well bring more


class Curve(NamedTuple):
    """Arrays are over (corner, block). A corner is the MW beyond which the need lies with some chance."""

    corners: np.ndarray  # falling
    chances: np.ndarray  # that the MW from each corner down to the next are needed; over the corners alone
    loss: np.ndarray  # for a MWh that is missing; over the blocks alone, as are the next two
    floor: np.ndarray  # MW that are worth `floor_price`, whatever their chance
    floor_price: np.ndarray

    @property
    def mw(self) -> np.ndarray:
        return np.maximum(self.corners[0], self.floor)

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """MW and prices over (step, block), from the first MW that is missing. The floor comes last."""
        widths = -np.diff(np.vstack([np.maximum(self.corners, self.floor), self.floor]), axis=0)
        prices = np.outer(self.chances, self.loss)
        return np.vstack([widths, self.floor]), np.vstack([prices, np.maximum(self.floor_price, prices[-1])])


Curves = dict[tuple[str, str], Curve]
"""By zone and direction."""


def requirement_name(zone: str, way: str) -> str:
    return f"sized {zone} {way}"


class Zoning(NamedTuple):
    zones: Mapping[str, Sequence[str]]
    places: Mapping[str, Mapping[str, float]]  # of each zone's calls
    block_hours: float

    def declare(self, n: pypsa.Network, curves: Curves) -> None:
        """Each zone is a product of its own, so their MW add up and share the room on the lines."""
        block = time_blocks(Market(n), self.block_hours)
        for (zone, way), curve in curves.items():
            steps = [(mw[block], price[block]) for mw, price in zip(*curve.steps(), strict=True) if mw.any()]
            required: dict[str, Any] = {}
            if steps:
                required = {way: curve.mw[block], "shortfall_steps": steps[:-1] or None}
                required |= {
                    "shortfall_cost": steps[-1][1],
                    "product": f"sized {zone}",
                    "buses": self.zones[zone],
                }
                required |= {"places": self.places[zone] or None, "block_hours": self.block_hours}
                required |= {"deliverable": True, "non_spinning": True, "wind": True}
            require_reserve(n, name=requirement_name(zone, way), **required)


class ZoneNeeds:
    """What each zone lacks in each draw. `balance` is of the market with the expected wind and load."""

    def __init__(
        self, balance: Balance, weights: np.ndarray, zones: Mapping[str, Sequence[str]], block_hours: float
    ) -> None:
        market = self.market = balance.market
        self.block, self.weights = time_blocks(market, block_hours), np.outer(weights, market.hours)
        self.deficit = {zone: balance.deficit(buses) for zone, buses in zones.items()}
        self.surplus_in_calm = -balance.deficit(market.buses, wind_pu=0)
        spread = {
            bus: np.sqrt(np.average(balance.deficit([bus]) ** 2, None, self.weights)) for bus in balance.buses
        }
        places = {
            zone: {bus: float(f"{spread[bus]:.4g}") for bus in buses if spread.get(bus, 0) > 1e-6}
            for zone, buses in zones.items()
        }
        self.zoning, first = Zoning(zones, places, block_hours), np.unique(self.block, return_index=True)[1]
        losses = {"up": loss_if_short(market), "down": loss_if_long(market, balance.errors.farms)}
        self.loss = {way: block_means(market, block_hours, loss)[first] for way, loss in losses.items()}

    def curves(self, height: float, *, apart: bool, largest_unit: bool) -> Curves:
        """Up reserve is valued at `height` times the loss, and down reserve at the loss itself.

        The zones share out the whole market's need, or if `apart` each covers its own at least. Prices keep
        to one grid while the corners move with the height, so that what is bought follows it without jumps.
        """
        found, whole = {}, sum(self.deficit.values(), np.zeros(self.weights.shape))
        floors = {
            "up": self._largest(self._largest_unit()) * largest_unit,
            "down": _UNSEEN * self._largest(self.surplus_in_calm.max(axis=0)).clip(min=0),
        }
        for way, sign in SIGNS.items():
            factor = height if way == "up" else 1.0
            lowest = min(_LOWEST_WORTH / factor, 0.9)
            beyond = lowest * _STEP ** np.arange(np.ceil(-np.log(lowest) / np.log(_STEP)))
            chances, stretch = (
                np.sqrt(beyond * (_STEP * beyond).clip(max=1)),
                max(factor / _STRETCH_FROM, 1) ** 0.25,
            )
            shared, loss = self._quantiles(sign * whole, beyond), factor * self.loss[way]
            for zone, share in self._shares(sign, whole).items():
                own = self._quantiles(sign * self.deficit[zone], beyond) * (apart and way == "up")
                corners, floor = (
                    _up_to_kw(stretch * np.maximum(share * shared, own)),
                    _up_to_kw(share * floors[way]),
                )
                worth = max(factor, 1) * self.loss["up"]
                found[zone, way] = Curve(corners, chances, loss, floor, worth)
        return found

    def _in_blocks(self) -> list[np.ndarray]:
        return [self.block == k for k in range(self.block[-1] + 1)]

    def _largest(self, mw: np.ndarray) -> np.ndarray:
        return np.array([mw[inside].max() for inside in self._in_blocks()])

    def _quantiles(self, mw: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        found = [
            np.quantile(mw[:, at], 1 - beyond, weights=self.weights[:, at] + 1e-300, method="inverted_cdf")
            for at in self._in_blocks()
        ]
        return np.transpose(found).clip(min=0)

    def _shares(self, sign: int, whole: np.ndarray) -> dict[str, np.ndarray]:
        """Each zone's part in the whole market's need while that is large, for each block."""
        is_large = sign * whole >= self._quantiles(sign * whole, np.array([_TAIL]))[0, self.block]
        parts = {
            zone: np.bincount(self.block, ((sign * mw).clip(min=0) * is_large * self.weights).sum(axis=0))
            + 1e-12
            for zone, mw in self.deficit.items()
        }
        return {zone: part / sum(parts.values()) for zone, part in parts.items()}

    def _largest_unit(self) -> np.ndarray:
        """The most that one unit can give in each snapshot."""
        largest = np.zeros(len(self.block))
        for fleet in self.market.fleets.values():
            units = fleet.only(fleet.is_a(UNIT, CONVERTER, STORAGE) & np.isfinite(fleet.nominal))
            for per_unit in units.bounds_pu if len(units.names) else ():
                largest = np.maximum(largest, (per_unit * units.injection * units.nominal).max("name").values)
        return largest


def _up_to_kw(mw: np.ndarray) -> np.ndarray:
    """Many draws may need just the same MW, as when there is no wind at all. Less would fail in each."""
    return np.ceil(mw * 1000 - 1e-6) / 1000 + 0.0
