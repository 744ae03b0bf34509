"""The ways of clearing a day. Each edits a network that has the expected wind as its only scenario."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion
from ...market.data.market import Market
from ...market.data.requirements import store_requirements, stored_requirements
from ...market.declare.rules import require_reserve
from ...market.kinds import LSE
from ...market.network import assign, copy_network, drop_output_series
from ...market.products import PRODUCTS
from ...scenarios import Scenarios
from .history import Outlook

STOCHASTIC, WITHOUT_OFFERS, FORESIGHT = "stochastic", "without_flexible_demand", "perfect_foresight"
FIXED_RULE, FORECAST_RULE = RULES = ("fixed_rule", "forecast_rule")
POLICIES = (STOCHASTIC, WITHOUT_OFFERS, *RULES, FORESIGHT)

OwnPolicy = Callable[[pypsa.Network, pd.DataFrame, Scenarios], pypsa.Network | None]

# The chances of a larger error at which a demand curve has its corners.
_CHANCES = np.array([0.001, 0.002, 0.004, 0.007, 0.012, 0.02, 0.035, 0.06, 0.1, 0.17, 0.25, 0.35, 0.5])


class Level(NamedTuple):
    """What a rule pays for reserve, as multiples of the loss that it is expected to avert."""

    up: float
    down: float
    no_up_from: tuple[str, ...] = ()  # buses outside its zone
    no_down_from: tuple[str, ...] = ()

    def outside(self, way: str) -> tuple[str, ...]:
        return self.no_up_from if way == "up" else self.no_down_from

    def without(self, way: str, buses: Iterable[str]) -> Level:
        more = tuple(sorted([*self.outside(way), *buses]))
        return self._replace(no_up_from=more) if way == "up" else self._replace(no_down_from=more)


def checked_policies(given: Any) -> dict[str, str | OwnPolicy]:
    if isinstance(given, Mapping):
        named = [(str(name), policy) for name, policy in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        named = [(getattr(p, "__name__", str(p)), p) for p in (given if several else [given])]
    for name, policy in named:
        if not callable(policy) and policy not in POLICIES:
            raise InputError(f"There is no policy {policy!r}. {suggestion(policy, POLICIES)}")
        if sum(name == other for other, _ in named) > 1:
            raise InputError(f"Two policies are named {name!r}. Leave one out, or name it otherwise.")
    if not named or named[0][1] == FORESIGHT:
        raise InputError("The first policy is what the others are compared with. Start with one that plans.")
    return dict(named)


def edited_by(policy: OwnPolicy, n: pypsa.Network, outlook: Outlook) -> pypsa.Network:
    """The network as a user's policy leaves it, with its own requirements still in force."""
    snapshots, own = n.snapshots, copy.deepcopy(stored_requirements(n))
    returned = policy(n, outlook.forecast.copy(), copy.deepcopy(outlook.scenarios))
    if returned is not None:
        if not isinstance(returned, pypsa.Network) or not returned.snapshots.equals(snapshots):
            raise InputError("It must edit the network that it is given, and return that one or nothing.")
        n = copy_network(returned)
    added = {name: given for name, given in stored_requirements(n).items() if given != own.get(name)}
    store_requirements(
        n, own | {f"{k} of the policy" if k in own else k: given for k, given in added.items()}
    )
    drop_output_series(n)
    return n


def withdraw_flexible_demand(n: pypsa.Network) -> None:
    market, no_offers = Market(n), {product.offer: np.nan for product in PRODUCTS}
    for component, names in {
        "Generator": market.with_role("Generator", LSE),
        "Load": market.industries,
    }.items():
        assign(n, component, names, **no_offers)


def require_by_rule(n: pypsa.Network, outlook: Outlook, rule: str, level: Level) -> None:
    """Buy reserve along a demand curve: a MW is worth the chance that it is needed, times the loss then.

    The fixed rule takes that chance from all past errors, and the other from the day's scenarios.
    """
    market, farms = Market(n), pd.Index(outlook.forecast.columns.map(str))
    capacity = (
        abs(market.array("Generator", "sign", farms)[0, 0])
        * market.table("Generator")["p_nom"][farms].to_numpy()
    )
    expected = market.array("Generator", "p_max_pu", farms)[0] @ capacity
    if rule == FORECAST_RULE:
        draws = outlook.scenarios.p_max_pu.to_numpy().reshape(len(expected), -1, len(farms))
        errors = (draws @ capacity).T - expected
    else:
        past = outlook.past_errors.dropna(how="all")
        errors = (past - past.mean()).fillna(0).to_numpy()[:, None] @ capacity
    by_load = _load_errors(outlook, rule)
    errors = errors - by_load
    chances = (_CHANCES + np.append(_CHANCES[1:], _CHANCES[-1] + 0.1)) / 2
    for way, sign, most, loss in (
        ("up", -1, expected + by_load.max(axis=0), level.up * _loss_if_short(market)),
        (
            "down",
            1,
            capacity.sum() - expected - by_load.min(axis=0),
            level.down * _loss_if_long(market, farms, capacity),
        ),
    ):
        corners = np.quantile(sign * errors, 1 - _CHANCES, axis=0).clip(0, most.clip(min=0))
        widths = (-np.diff(corners, axis=0, append=0)).clip(min=0)
        required: dict[str, Any] = {way: widths.sum(axis=0)}
        steps = [(mw, chance * loss) for mw, chance in zip(widths, chances, strict=True)]
        if len(outside := market.buses.intersection(level.outside(way))):
            required["buses"] = market.buses.difference(outside, sort=False)
        # What the network requires anyway meets the wind too, as it does in a stochastic clearing.
        required |= {"product": "wind error", "includes_faster": True, "non_spinning": True, "wind": True}
        require_reserve(n, name=f"wind error {way}", shortfall_steps=steps, shortfall_cost=loss, **required)


def _load_errors(outlook: Outlook, rule: str) -> np.ndarray:
    """MW more than expected, with a row for each of the wind's errors."""
    load, past = outlook.scenarios.load, outlook.past_load_errors
    if load is None or past is None:
        return np.zeros((1, 1))
    if rule == FORECAST_RULE:
        total = load.T.groupby(level="scenario", sort=False).sum().to_numpy()
        return total - total.mean(axis=0)
    return (
        (past - past.mean()).loc[outlook.past_errors.dropna(how="all").index].sum(axis=1).to_numpy()[:, None]
    )


def _loss_if_short(market: Market) -> np.ndarray:
    """The value of lost load where it is cheapest, in each snapshot."""
    prices = market.values("Generator", "marginal_cost", market.shedding.index) / market.shedding_to_mw
    return prices.values[0].min(axis=1).clip(min=0)


def _loss_if_long(market: Market, farms: pd.Index, capacity: np.ndarray) -> np.ndarray:
    """The penalty for a MWh spilled, and the fuel that it would have saved."""
    fleet = market.fleets["Generator"]
    fuel = (fleet["marginal_cost"] / fleet.injection).where(fleet.produces)
    own, others = (
        pd.DataFrame(fuel.where(chosen).values).median(axis=1)
        for chosen in (fleet.offers_in("down"), fuel > 0)
    )
    penalty = market.array("Generator", "spillage_cost", farms)[0] @ capacity / (capacity.sum() or 1)
    return penalty + own.where(own > 0, others).fillna(0).to_numpy()
