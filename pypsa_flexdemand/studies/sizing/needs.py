"""Size reserve by quantiles of what draws call for, and buy it along demand curves."""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...market.data.market import Market
from ...market.declare.draws import Draws, checked_outages, outage_rows
from ...market.declare.rules import require_reserve
from ...market.owners import Asset
from ...market.scenarios import AVAILABILITY, DEMAND, OUTAGES, Input
from ...results.decisions import Decisions
from ...results.derived import shortfall_cost
from ...results.result import Result
from ...scenarios import Scenarios
from .exposure import Exposure

# The chances of a larger need at which a demand curve has its corners.
_CHANCES = np.array([0.001, 0.002, 0.004, 0.007, 0.012, 0.02, 0.035, 0.06, 0.1, 0.17, 0.25, 0.35, 0.5])
_MOST_OUTAGES = 8  # needs that get a requirement of their own
SIGNS = {"up": 1, "down": -1}


class Errors(NamedTuple):
    """By how much equally likely draws exceed their mean, over (draw, snapshot, name).

    An array with one snapshot holds for all of them.
    """

    farms: pd.Index
    wind: np.ndarray  # per unit
    loads: pd.Index
    load: np.ndarray  # MW
    out: Mapping[Asset, np.ndarray] = {}  # over (draw, snapshot): whether the asset is out of service


class Need(NamedTuple):
    """MW of reserve that each draw calls for, over (draw, snapshot), and who can meet the call."""

    name: str
    way: str
    mw: np.ndarray
    buses: Sequence[str] | None = None
    providers: Sequence[str] | None = None
    can_spill: bool = False  # whether wind can give way where the reserve does not
    most: np.ndarray | float = np.inf  # errors of other times may be more than the wind can fall or rise now


def errors_in(market: Market, scenarios: Scenarios) -> Errors:
    """The errors of drawn scenarios, whose tables have the same names in each."""

    def centred(table: pd.DataFrame | None) -> tuple[pd.Index, np.ndarray]:
        if table is None:
            return pd.Index([]), np.zeros((len(draws), 1, 0))
        values = table.to_numpy().reshape(len(table), len(draws), -1).swapaxes(0, 1)
        return table.columns.unique(1).map(str), values - values.mean(axis=0)

    draws = scenarios.probabilities.index
    out: dict[Asset, np.ndarray] = {}
    if scenarios.outages is not None:
        for (component, _), x in checked_outages(market, outage_rows(scenarios.outages), draws).items():
            out |= {(component, name): x.values[:, :, k] > 0 for k, name in enumerate(x.get_index("name"))}
    return Errors(*centred(scenarios.p_max_pu), *centred(scenarios.load), out)


def errors_of(market: Market, draws: Draws) -> Errors:
    """By how much draws exceed the market's one scenario."""

    def centred(key: Input) -> tuple[pd.Index, np.ndarray]:
        names = draws.names.get(key, pd.Index([], dtype=object))
        drawn = draws.values[key].values if len(names) else np.zeros((len(draws.probabilities), 1, 0))
        return names, drawn - market.array(*key, names)

    (loads, load), out = centred(DEMAND), dict[Asset, np.ndarray]()
    for (component, _), x in ((key, x) for key, x in draws.values.items() if key in OUTAGES):
        out |= {(component, name): x.values[:, :, k] > 0 for k, name in enumerate(x.get_index("name"))}
    return Errors(*centred(AVAILABILITY), loads, -load * market.array("Load", "sign", loads), out)


def needs(market: Market, errors: Errors, exposure: Exposure | None) -> list[Need]:
    """The whole market's need in each direction, and those that only some providers can meet.

    A provider that is out takes its own reserve with it. A branch that is out leaves a lack on one side and
    a surplus on the other. Without an `exposure`, outages are left out.
    """
    balance = Balance(market, errors, exposure)
    deficit, calm, full = (balance.deficit(market.buses, wind_pu) for wind_pu in (None, 0, 1))
    candidates = (need for need in balance.after_outages() if need.mw.max() > 0)
    own = heapq.nlargest(_MOST_OUTAGES, candidates, key=lambda need: need.mw.clip(min=0).mean())
    up = deficit
    for need in (need for need in own if need.buses is None and need.way == "up"):
        up = np.where(need.mw > 0, 0, up)  # or those draws would be paid for twice
    return [
        Need("wind error up", "up", up, most=calm.max(axis=0)),
        Need("wind error down", "down", -deficit, can_spill=True, most=-full.min(axis=0)),
        *own,
    ]


def require_along_curves(
    n: pypsa.Network, wanted: Sequence[Need], farms: pd.Index, heights: Mapping[str, float]
) -> None:
    """Buy reserve where it pays: a MW is worth the chance that it is needed, times the loss then.

    `heights` has a factor on that worth for each direction. `farms` are the wind that would be spilled.
    """
    market = Market(n)
    short, long = loss_if_short(market), loss_if_long(market, farms)
    chances = (_CHANCES + np.append(_CHANCES[1:], _CHANCES[-1] + 0.1)) / 2
    for need in wanted:
        loss = heights[need.way] * (long if need.can_spill else short)
        corners = np.quantile(need.mw, 1 - _CHANCES, axis=0).clip(0, np.maximum(need.most, 0))
        widths = (-np.diff(corners, axis=0, append=0)).clip(min=0)
        required: dict[str, Any] = {need.way: widths.sum(axis=0), "shortfall_cost": loss}
        steps = [(mw, chance * loss) for mw, chance in zip(widths, chances, strict=True) if mw.any()]
        required |= {"buses": need.buses, "providers": need.providers, "shortfall_steps": steps}
        # What the network requires anyway meets the wind too, as it does in a stochastic clearing.
        required |= {"product": "wind error", "includes_faster": True, "non_spinning": True, "wind": True}
        require_reserve(n, name=need.name, **required)


def steering_penalty(market: Market, result: Result, names: Collection[str]) -> float:
    """What the clearing charged for falling short of these. Nobody pays it: lost load is the true cost."""
    added = [requirement for requirement in market.requirements if requirement.name in names]
    if not added:
        return 0.0
    decisions = Decisions.in_result(market, result)
    return sum(float(shortfall_cost(decisions, requirement) @ market.weight) for requirement in added)


class Balance:
    """What a zone lacks in each draw."""

    def __init__(self, market: Market, errors: Errors, exposure: Exposure | None) -> None:
        self.market, self.errors, self.exposure = market, errors, exposure
        self.capacity = _capacity(market, errors.farms)
        self.expected = market.array(*AVAILABILITY, errors.farms)[0]

    @property
    def buses(self) -> pd.Index:
        """Those at which something is uncertain."""
        named = ("Generator", self.errors.farms), ("Load", self.errors.loads)
        buses = [bus for component, names in named for bus in self.market.table(component)["bus"][names]]
        buses += [output.bus for output in self.exposure.outputs.values()] if self.exposure else []
        return pd.Index(buses).unique()

    def _within(self, component: str, names: pd.Index, zone: Sequence[str]) -> np.ndarray:
        return self.market.table(component)["bus"][names].isin(zone).to_numpy()

    def deficit(self, zone: Sequence[str], wind_pu: float | None = None) -> np.ndarray:
        """MW over (draw, snapshot). `wind_pu` takes the place of the wind that was drawn."""
        errors, size = self.errors, self.capacity * self._within("Generator", self.errors.farms, zone)
        wind = (errors.wind if wind_pu is None else wind_pu - self.expected) @ size
        mw = errors.load @ self._within("Load", errors.loads, zone) - wind
        for asset, (bus, output) in self.exposure.outputs.items() if self.exposure else ():
            if asset in errors.out and bus in zone:
                mw = mw + errors.out[asset] * output
        return mw

    def after_outages(self) -> Iterator[Need]:
        if self.exposure is None:
            return
        buses, fleets = self.market.buses, self.market.fleets.values()
        everyone = list(dict.fromkeys(name for fleet in fleets for name in fleet.names))
        offering = {(f.component, name) for f in fleets for name in f.names[f.offers_reserve.values]}
        whole = {"up": self.deficit(buses), "down": self.deficit(buses, wind_pu=0)}
        stranded: dict[tuple[str, ...], np.ndarray] = {}
        for asset, out in self.errors.out.items():
            others = [name for name in everyone if name != asset[1]]
            for way, sign in SIGNS.items() if asset in self.exposure.outputs and others else ():
                if asset in offering or (way == "down" and self.exposure.outputs[asset].mw.min() < 0):
                    yield Need(f"{way} without {' '.join(asset)}", way, out * sign * whole[way], None, others)
            for zone, mw in self.exposure.cuts.get(asset, ()):
                stranded[zone] = np.maximum(stranded.get(zone, -np.inf), np.where(out, mw, -np.inf))
        for k, (zone, mw) in enumerate(stranded.items(), 1):
            rest = list(buses.difference(zone, sort=False))
            lack, surplus = mw + self.deficit(zone), mw - self.deficit(rest, wind_pu=0)
            # Naming the providers keeps these apart from a requirement for the wind in the same zone.
            yield Need(f"up within cut {k}", "up", lack.clip(min=0), zone, everyone)
            yield Need(f"down outside cut {k}", "down", surplus.clip(min=0), rest, everyone)


def _capacity(market: Market, farms: pd.Index) -> np.ndarray:
    return (
        abs(market.array("Generator", "sign", farms)[0, 0]) * market.array("Generator", "p_nom", farms)[0, 0]
    )


def loss_if_short(market: Market) -> np.ndarray:
    """The value of lost load where it is cheapest, in each snapshot."""
    prices = market.values("Generator", "marginal_cost", market.shedding.index) / market.shedding_to_mw
    return prices.values[0].min(axis=1).clip(min=0)


def loss_if_long(market: Market, farms: pd.Index) -> np.ndarray:
    """The penalty for a MWh spilled, and the fuel that it would have saved."""
    if "Generator" not in market.fleets:
        return np.zeros(len(market.snapshots))
    fleet, capacity = market.fleets["Generator"], _capacity(market, farms)
    fuel = (fleet["marginal_cost"] / fleet.injection).where(fleet.produces)
    own, others = (
        pd.DataFrame(fuel.where(chosen).values).median(axis=1)
        for chosen in (fleet.offers_in("down"), fuel > 0)
    )
    penalty = market.array("Generator", "spillage_cost", farms)[0] @ capacity / (capacity.sum() or 1)
    return penalty + own.where(own > 0, others).fillna(0).to_numpy()
