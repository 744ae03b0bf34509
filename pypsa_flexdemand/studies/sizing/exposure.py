"""What an outage would take from a cleared day: an asset's output, or the flow that has no other path."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from ...market.attributes import PASSIVE_BRANCHES
from ...market.data.fleet import UNLIMITED
from ...market.data.market import Market
from ...market.owners import Asset
from ...results.decisions import Decisions


class Output(NamedTuple):
    bus: str
    mw: np.ndarray  # into the market, in each snapshot


class Cut(NamedTuple):
    """The buses that a branch feeds, and the MW of their imports that the other branches cannot carry."""

    zone: tuple[str, ...]
    mw: np.ndarray


class Exposure(NamedTuple):
    outputs: dict[Asset, Output]
    cuts: dict[Asset, list[Cut]]  # one for each direction in which the branch would be missed


class _Branch(NamedTuple):
    ends: tuple[str, str]
    flow: np.ndarray  # from the first end to the second
    limit: np.ndarray
    circuits: float

    def room(self, *, is_out: bool) -> np.ndarray:
        """MW more that it can carry. An outage takes one circuit."""
        return self.limit * (1 - is_out / self.circuits) - self.flow


def exposure_of(ran: Decisions, assets: Collection[Asset]) -> Exposure:
    market, outputs = ran.market, {}
    for component, fleet in market.fleets.items():
        mw = market.expectation(ran.get(component, "p", fleet.names)) * fleet.injection
        for name, bus in market.bus_of(component)[fleet.names].items():
            if (component, name) in assets:
                outputs[component, name] = Output(bus, mw.sel(name=name).values)
    branches = dict(_branches(ran))
    cuts = {asset: list(_cuts(market, branches, asset)) for asset in assets if asset in branches}
    return Exposure(outputs, cuts)


def _branches(ran: Decisions) -> Iterator[tuple[Asset, tuple[_Branch, _Branch]]]:
    """Each branch within the market, in both directions."""
    market = ran.market
    for component in (*PASSIVE_BRANCHES, "Link"):
        if (names := market.transmission(component)).empty:
            continue
        flow, size = (
            market.expectation(x).values
            for x in (ran.get(component, "p", names), ran.capacity(component, names))
        )
        is_link = component == "Link"
        forth = market.expected(component, "p_max_pu" if is_link else "s_max_pu", names).values
        back = -market.expected(component, "p_min_pu", names).values if is_link else forth
        limits = [size.clip(max=UNLIMITED) * pu for pu in (forth, back)]
        circuits = market.circuits(component, names)
        ends = market.table(component).loc[names, ["bus0", "bus1"]].itertuples(index=False, name=None)
        for k, (name, buses) in enumerate(zip(names, ends, strict=True)):
            there = _Branch(buses, flow[:, k], limits[0][:, k], circuits[k])
            yield (component, name), (there, _Branch(buses[::-1], -flow[:, k], limits[1][:, k], circuits[k]))


def _cuts(market: Market, branches: dict[Asset, tuple[_Branch, _Branch]], lost: Asset) -> Iterator[Cut]:
    """The narrowest way round a branch when its flow is largest. Other branches fill up to their ratings."""
    room = [(way.ends, way.room(is_out=asset == lost)) for asset, ways in branches.items() for way in ways]
    for way in (way for way in branches[lost] if way.flow.max() > 0 and way.ends[0] != way.ends[1]):
        graph, peak = nx.DiGraph(), way.flow.argmax()
        for ends, mw in room:
            known = graph.get_edge_data(*ends, {"capacity": 0})["capacity"]
            graph.add_edge(*ends, capacity=known + round(max(mw[peak], 0) * 1e3))  # exact sums, in kW
        fed = nx.minimum_cut(graph, *way.ends)[1][1]
        inward = [mw for (start, end), mw in room if end in fed and start not in fed]
        if (mw := -np.sum(inward, axis=0)).max() > 0:
            yield Cut(tuple(market.buses[market.buses.isin(fed)]), mw)
