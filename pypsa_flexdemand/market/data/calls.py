"""Where a call for reserve appears, and the branches that can carry the answer there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..attributes import PASSIVE_BRANCHES
from .fleet import Fleet
from .market import CONVERTERS, Market
from .sectors import PowerLimit, Terminal, power_limits, terminals
from .security import Branches

if TYPE_CHECKING:
    from .requirements import Requirement


class Corridors(NamedTuple):
    """The branches of one component type within the market. Arrays are over (snapshot, name)."""

    fleet: Fleet
    ends: list[Terminal]
    limits: tuple[PowerLimit, PowerLimit]  # lower and upper
    can_move: xr.DataArray
    impedance: xr.DataArray | None  # None for a link, whose flow is chosen

    def gains(self, way: str | None) -> Iterator[tuple[pd.Series, xr.DataArray, xr.DataArray]]:
        """For each end its buses, and the MW that they get for each MW that the flow falls, and rises.

        A change in losses counts only where it works against a call, or burning power in a loop of links
        would pass for down reserve. Without a direction, none counts.
        """
        net = sum((end.gain for end in self.ends[1:]), self.ends[0].gain)
        least, most = {"up": (0, None), "down": (None, 0), None: (-np.inf, np.inf)}[way]
        for k, end in enumerate(self.ends):
            falling, rising = (
                sign * end.gain - (sign * net).clip(least, most) * (k == 0) for sign in (-1, 1)
            )
            yield end.bus, falling, rising


def corridors(market: Market) -> Iterator[Corridors]:
    """A branch counts with all that is in service in some scenario."""
    branches = Branches(market)
    impedances = branches.impedances()[0, 0] if len(branches.table) else np.ones(1)
    impedances = pd.Series(impedances / (abs(impedances).mean() or 1))
    for component in (*PASSIVE_BRANCHES, *CONVERTERS):
        if (names := market.transmission(component)).empty:
            continue
        fleet, impedance = Fleet(market, component, names), None
        left = market.in_service(component, names) * market.values(component, "active", names)
        left, ends = left.max("scenario"), list(terminals(market, component, fleet.names))
        lower, upper = (
            limit._replace(fixed=limit.fixed.where(left > 0, 0) * left, per_unit=limit.per_unit * left)
            for limit in power_limits(fleet)
        )
        can_move = (left > 0) & ~fleet.committable
        for end in ends:
            can_move = can_move & (end.sent == np.arange(len(market.snapshots))[:, None])
        if component in PASSIVE_BRANCHES:
            own = impedances[branches.table.index.get_level_values(0) == component]
            impedance = fleet.by_name(own) / left.where(left > 0, 1)
        yield Corridors(fleet, ends, (lower, upper), can_move, impedance)


def call_shares(market: Market, requirement: Requirement) -> xr.DataArray:
    """The share of a call that appears at each bus, over (snapshot, bus).

    It is at the places that are named. Else it follows the spread of the zone's wind and load, and where
    nothing is uncertain the size of its loads.
    """
    buses = market.buses
    in_zone = xr.DataArray(buses.isin(requirement.buses or buses), [buses])
    if requirement.places:
        candidates = [xr.DataArray([requirement.places.get(bus, 0.0) for bus in buses], [buses])]
    else:
        load = market.expectation(market.load_by_bus).clip(min=0)
        candidates = [market.spread * in_zone, load * in_zone, 1.0 * in_zone]
    weights = xr.zeros_like(market.hours * in_zone)
    for candidate in candidates:
        weights = weights.where(weights.sum("bus") > 0, candidate)
    return (weights / weights.sum("bus")).transpose("snapshot", "bus")
