"""What each component gives, takes and earns, whether or not it takes part in the market."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..market.attributes import ASSETS, PASSIVE_BRANCHES
from ..market.data.couplings import has_curve
from ..market.data.market import CONVERTERS, Market
from ..market.data.sectors import terminals
from ..market.owners import Asset
from .costs import Accounts
from .decisions import Decisions
from .plants import ORDER_SHORTFALL, PEAK_CHARGE, STARTS
from .prices import Prices, Settlement

PARTS = SHIFTED, RESERVE, REAL_TIME, CHARGES = (
    "shifted_energy",
    "reserve_payments",
    "real_time_trade",
    "charges",
)
_CHARGED = ("start_up_and_shut_down", STARTS, ORDER_SHORTFALL, PEAK_CHARGE)


def injections(
    decisions: Decisions, component: str, names: pd.Index
) -> Iterator[tuple[pd.Series, np.ndarray]]:
    """Each port's buses, and the MW that it puts in there, over (scenario, snapshot, name)."""
    market = decisions.market
    if component == "Load":
        p = np.nan_to_num(market.array(component, "p_set", names))
    else:
        p = decisions.of(component, "p", names)
    if component in PASSIVE_BRANCHES:
        for end, sign in (("bus0", -1), ("bus1", 1)):
            yield market.table(component)[end][names], sign * p - decisions.of(component, "loss", names) / 2
    elif component not in CONVERTERS:
        yield market.table(component)["bus"][names], p * market.compact(component, "sign", names)
    else:
        ends = (
            market.n.components[component].ports,
            market.ports(component, names),
            terminals(market, component, names),
        )
        for port, (bus, gain), (_, _, sent) in zip(*ends, strict=True):
            mw = np.take_along_axis(p, sent.values[None], axis=1) * (gain.values * (sent.values >= 0))
            if (
                is_curved := has_curve(market, component, port)[
                    market.table(component).index.get_indexer(names)
                ]
            ).any():
                mw = np.where(is_curved, -np.nan_to_num(market.array(component, f"p{port}", names)), mw)
            yield bus, mw


def prices_at(market: Market, prices: Prices, bus: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The day-ahead price over (snapshot, name), and the real-time one over (scenario, snapshot, name)."""
    buses = prices.day_ahead.columns
    at = buses.get_indexer(bus)
    real_time = prices.real_time.to_numpy().reshape(len(market.snapshots), len(market.scenarios), len(buses))
    return np.nan_to_num(prices.day_ahead.to_numpy()[:, at]), np.nan_to_num(real_time.swapaxes(0, 1)[..., at])


class Ledger:
    def __init__(self, accounts: Accounts, prices: Prices | None, settlement: Settlement | None) -> None:
        self.accounts, self.prices, self.settlement = accounts, prices, settlement
        self.decisions, self.market = accounts.decisions, accounts.market
        self.cost_parts = accounts.entries.index.unique("part")
        self.reserve_parts = [part for part in self.cost_parts if part.endswith("_reserve")]
        tables = {component: self.market.table(component) for component in (*ASSETS, "Load")}
        self.names = {component: table.index for component, table in tables.items() if len(table)}
        self.index = pd.MultiIndex.from_tuples(
            [(c, name) for c, names in self.names.items() for name in names], names=["component", "name"]
        )

    @cached_property
    def ports(self) -> dict[str, list[tuple[pd.Series, np.ndarray]]]:
        return {c: list(injections(self.decisions, c, names)) for c, names in self.names.items()}

    @cached_property
    def trade(self) -> tuple[np.ndarray, np.ndarray]:
        """All energy at day-ahead prices, and what deviations earn beyond those, over (asset, scenario).

        Off the market there is no schedule to deviate from, so day-ahead prices hold.
        """
        assert self.prices is not None
        market, weight, found = self.market, self.market.weight.values, []
        for component, names in self.names.items():
            sums, p = np.zeros((2, len(market.scenarios), len(names))), None
            if component in market.fleets:
                p = self.decisions.of(component, "schedule", names)
            gains = (
                [port.injection.values for port in market.ports(component, names)] if p is not None else []
            )
            for k, (bus, mw) in enumerate(self.ports[component]):
                day_ahead, real_time = prices_at(market, self.prices, bus)
                planned = (
                    np.tensordot(market.probability.values, mw, 1) * (component == "Load")
                    if p is None
                    else p * gains[k]
                )
                sums[0] += weight @ (day_ahead * mw)
                sums[1] += (
                    weight @ ((real_time - day_ahead) * (mw - planned)) * bus.isin(market.buses).to_numpy()
                )
            found.append(sums)
        at_day_ahead, beyond = np.concatenate(found, axis=2)
        return at_day_ahead.T, beyond.T

    def costs(self, parts: Collection[str]) -> np.ndarray:
        """Some parts of the cost, over (asset, scenario)."""
        entries = self.accounts.entries
        chosen = entries[entries.index.isin(parts, level="part")]
        return (
            chosen.groupby(level=["component", "name"]).sum().reindex(self.index, fill_value=0.0).to_numpy()
        )

    def payments(self, item: str) -> np.ndarray:
        """A column of the settlement, for each asset."""
        assert self.settlement is not None
        labels = {(c, name): label for c, own in self.decisions.labels.items() for name, label in own.items()}
        paid = self.settlement.participants[item].to_dict()
        return np.array([paid.get(labels.get(asset), 0.0) for asset in self.index])

    def books(self) -> Books:
        assert self.prices is not None
        running = self.cost_parts.difference([*self.reserve_parts, *_CHARGED, "capital"])
        parts = {
            SHIFTED: self.trade[0] - self.costs(running),
            RESERVE: self.payments("reserve_revenue")[:, None] - self.costs(self.reserve_parts),
            REAL_TIME: self.trade[1],
            CHARGES: self.payments("make_whole")[:, None] - self.costs(_CHARGED),
        }
        tables = {part: pd.DataFrame(x, self.index, self.market.scenarios) for part, x in parts.items()}
        chances, weight = self.market.probability.values, self.market.weight.values[:, None]
        ends = [(c, bus, mw) for c, ports in self.ports.items() for bus, mw in ports]
        labels = pd.MultiIndex.from_tuples([(c, *pair) for c, bus, _ in ends for pair in bus.items()])
        mw = np.hstack(
            [
                np.tensordot(chances, np.broadcast_to(mw, (len(chances), len(weight), len(bus))), 1)
                for _, bus, mw in ends
            ]
        )
        return Books(
            pd.concat(tables, names=["part"]), pd.DataFrame((mw * weight).T, labels), self.prices.day_ahead
        )


class Earnings(NamedTuple):
    """One owner's, before capital cost. It is plain data, which a study can keep as JSON."""

    parts: list[list[float]]  # over (scenario, part of `PARTS`)
    energy: dict[str, list[float]]  # expected MWh into each of its buses, by snapshot
    prices: dict[str, list[float]]  # day-ahead, at all buses

    def gain_over(self, before: Earnings) -> np.ndarray:
        """Over (scenario, part), at these day-ahead prices.

        So it leaves out what a change in prices does to the energy that the owner traded anyway. For a large
        consumer that would be mostly the solver's noise.
        """
        windfall = sum(
            np.nansum(np.subtract(self.prices[bus], before.prices[bus]) * mwh)
            for bus, mwh in before.energy.items()
            if bus in self.prices
        )
        return np.subtract(self.parts, before.parts) - windfall * (np.array(PARTS) == SHIFTED)


class Books(NamedTuple):
    profits: pd.DataFrame  # rows (part, component, name), and a column for each scenario
    energy: pd.DataFrame  # rows (component, name, bus), and a column for each snapshot
    prices: pd.DataFrame

    def of(self, owned: Iterable[Asset]) -> Earnings:
        owned = list(owned)
        profits = self.profits[self.profits.index.droplevel(0).isin(owned)].groupby(level=0).sum()
        energy = self.energy[self.energy.index.droplevel(2).isin(owned)].groupby(level=2).sum()
        parts = profits.reindex(list(PARTS), fill_value=0.0).T.to_numpy().tolist()
        return Earnings(parts, energy.T.to_dict("list"), self.prices.to_dict("list"))
