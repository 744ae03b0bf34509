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
from ...market.kinds import LSE
from ...market.network import assign, copy_network, drop_output_series
from ...market.products import PRODUCTS
from ...scenarios import Scenarios
from ..sizing.needs import Errors, errors_in, needs, require_along_curves
from .history import Outlook

STOCHASTIC, WITHOUT_OFFERS, FORESIGHT = "stochastic", "without_flexible_demand", "perfect_foresight"
FIXED_RULE, FORECAST_RULE = RULES = ("fixed_rule", "forecast_rule")
POLICIES = (STOCHASTIC, WITHOUT_OFFERS, *RULES, FORESIGHT)  # by default
SIZED = "sized_reserve"

OwnPolicy = Callable[[pypsa.Network, pd.DataFrame, Scenarios], pypsa.Network | None]


class RuleLevel(NamedTuple):
    """How a rule is tuned: what it pays for reserve, as multiples of the loss that this should avert."""

    up: float
    down: float
    no_up_from: tuple[str, ...] = ()  # buses outside its zone
    no_down_from: tuple[str, ...] = ()
    takes_offers: bool = True  # of providers with limited energy

    def outside(self, way: str) -> tuple[str, ...]:
        return self.no_up_from if way == "up" else self.no_down_from

    def without(self, way: str, buses: Iterable[str]) -> RuleLevel:
        more = tuple(sorted([*self.outside(way), *buses]))
        return self._replace(no_up_from=more) if way == "up" else self._replace(no_down_from=more)


def checked_policies(given: Any) -> dict[str, str | OwnPolicy]:
    if isinstance(given, Mapping):
        named = [(str(name), policy) for name, policy in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        named = [(getattr(p, "__name__", str(p)), p) for p in (given if several else [given])]
    for name, policy in named:
        if not callable(policy) and policy not in (*POLICIES, SIZED):
            raise InputError(f"There is no policy {policy!r}. {suggestion(policy, (*POLICIES, SIZED))}")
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


def require_by_rule(n: pypsa.Network, outlook: Outlook, rule: str, level: RuleLevel) -> None:
    """The fixed rule sizes its demand curves by all past errors, and the other by the day's scenarios."""
    market = Market(n)
    errors = errors_in(market, outlook.scenarios)
    if rule == FIXED_RULE:
        errors = _past_errors(outlook, errors)
    wanted = [
        need._replace(buses=list(market.buses.difference(level.outside(need.way), sort=False)))
        if need.buses is None and level.outside(need.way)
        else need
        for need in needs(market, errors, outlook.exposure)
    ]
    require_along_curves(n, wanted, errors.farms, {"up": level.up, "down": level.down})


def _past_errors(outlook: Outlook, drawn: Errors) -> Errors:
    """Each past time is a draw, which holds for all snapshots and takes the outages of a scenario in turn."""
    times = outlook.past_errors.dropna(how="all").index
    rows = np.arange(max(len(times), len(drawn.wind) if drawn.out else 0))

    def centred(past: pd.DataFrame | None) -> np.ndarray:
        values = np.zeros((len(times), 0)) if past is None else (past - past.mean()).loc[times].to_numpy()
        return np.nan_to_num(values)[rows % len(times), None]

    out = {asset: x[rows % len(x)] for asset, x in drawn.out.items()}
    return drawn._replace(wind=centred(outlook.past_errors), load=centred(outlook.past_load_errors), out=out)
