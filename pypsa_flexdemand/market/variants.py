"""Copies of a network with less uncertainty: one scenario, or the mean of all."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa

from ..errors import InputError, InputWarning
from .attributes import OUTAGE
from .data.initial import follows_solved_snapshot
from .data.market import CONVERTERS, Market
from .data.storage import INITIAL, storage_data
from .declare.crossing import copy_scenarios, differences_beside
from .declare.scenarios import set_wind_scenarios
from .kinds import WIND
from .losses import BURNING
from .network import assign, copy_network, drop_scenarios, is_output, quiet
from .scenarios import TRACE


@contextmanager
def without_input_warnings() -> Iterator[None]:
    """Warnings about our own variant of a network would only repeat, or mislead. One of burning counts."""
    with quiet(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?!{BURNING})", InputWarning)
        yield


def risk_neutral(n: pypsa.Network) -> pypsa.Network:
    n = copy_network(n)
    if n.risk_preference:
        n.set_risk_preference(alpha=n.risk_preference["alpha"], omega=0)
    return n


def with_alike_scenarios(market: Market, source: str, names: Sequence[str]) -> pypsa.Network:
    """A risk-neutral copy whose scenarios, if it has any, are equally likely and have the source's data."""
    n = risk_neutral(market.n)
    if n.has_scenarios:
        n.scenario_weightings.drop(n.scenarios.difference([source]), inplace=True)
        drop_scenarios(n)
        n.set_scenarios(dict.fromkeys(names, 1 / len(names)))
    return n


def with_scenarios(market: Market, sources: np.ndarray, probabilities: np.ndarray) -> pypsa.Network:
    """A copy with only some of the scenarios, given by position."""
    n, names = copy_network(market.n), market.scenarios[sources]
    copy_scenarios(n, pd.Series(probabilities / probabilities.sum(), names), names)
    return n


def one_scenario(market: Market, scenario: str, farms: pd.Index, *twins: str) -> pypsa.Network:
    """A copy in which a scenario is certain and `farms` are wind, though nothing differs any more.

    A stochastic network stays stochastic, so that a user's hook finds the dimensions that it expects.
    `twins` name further scenarios with the same data.
    """
    n = with_alike_scenarios(market, scenario, [scenario, *twins])
    as_wind(n, market, farms)
    _declare_initial_levels(n, market, 1.0 * (market.scenarios == scenario))
    return n


def as_wind(n: pypsa.Network, market: Market, farms: pd.Index) -> None:
    """On a copy of the market's network, let farms be spilled whether or not their availability differs."""
    undeclared = np.isnan(market.array("Generator", "spillage_cost", farms)).all(axis=(0, 1))
    if undeclared.any():
        assign(n, "Generator", farms[undeclared], spillage_cost=0.0)


def _initial_levels(market: Market) -> Iterator[tuple[str, pd.Index, np.ndarray]]:
    """Each kind of storage with its names, and what they start from over (scenario, name)."""
    for component in INITIAL:
        if len(names := market.table(component).index):
            yield component, names, storage_data(market, component, names).initial.values[:, 0]


def _declare_initial_levels(n: pypsa.Network, market: Market, weights: np.ndarray) -> None:
    """Start a copy's storage from a blend of the scenarios' levels, and not from its own history."""
    for component, names, levels in _initial_levels(market) if follows_solved_snapshot(market) else ():
        for name, level in zip(names, weights @ levels, strict=True):
            assign(n, component, [name], **{INITIAL[component]: level})
        c = n.components[component]
        c.dynamic.update({attr: table.iloc[:, :0] for attr, table in c.dynamic.items() if is_output(c, attr)})


def foreseen(market: Market, scenario: str) -> pypsa.Network:
    """A copy in which a scenario is known in advance, and the day-ahead market keeps its rules.

    Only uncertain wind may be scheduled above what is available, which is how a plan leaves room to shed
    load. Foresight must not take that choice away, so a twin scenario differs by a trace of wind.
    """
    farms = market.farms
    uncertain = farms[market.fleets["Generator"].of_kind(WIND).uncertain.values] if len(farms) else farms
    if uncertain.empty or market.settings.wind_schedule != "capacity":
        return one_scenario(market, scenario, farms)
    twin = f"{scenario} again"
    n = one_scenario(market, scenario, farms, twin)
    wind = market.values("Generator", "p_max_pu", uncertain).sel(scenario=scenario).to_pandas()
    set_wind_scenarios(n, pd.concat({scenario: wind, twin: wind + TRACE}, axis=1))
    return n


def mean_scenario(market: Market) -> pypsa.Network:
    """A copy in which whatever differs between the scenarios is certain to be at its mean."""
    n = one_scenario(market, market.scenarios[0], market.farms)
    for component, name, attr, _ in differences_beside(market, {}):
        c = n.components[component]
        if attr in c.static and not pd.api.types.is_float_dtype(c.static[attr]):
            raise InputError(
                f"{component} {name!r}: {attr} differs between scenarios and has no mean, so there is no "
                "expected-value plan. Give it the same value in all."
            )
        mean = market.expected(component, attr, pd.Index([name])).values[:, 0]
        if attr == OUTAGE:  # what may be in service is
            mean = market.array(component, attr, pd.Index([name])).min(axis=0)[:, 0]
        assign(n, component, [name], **{attr: mean if attr in c.dynamic else mean[0]})
    _declare_initial_levels(n, market, market.probability.values)
    return n


def differing_history(market: Market) -> Iterator[str]:
    """What differs between the scenarios in the state before the first snapshot, in words."""
    if not follows_solved_snapshot(market):
        return
    for component, names, levels in _initial_levels(market):
        for name in names[np.ptp(levels, axis=0) > 1e-6]:
            yield f"{component} {name!r}: the level before the first snapshot"
    for component in ("Generator", *CONVERTERS):
        names, output = market.table(component).index, "p" if component == "Generator" else "p0"
        if len(names):
            ramps = [market.array(component, f"ramp_limit_{way}", names) for way in ("up", "down")]
            before = market.array(component, output, names, all_snapshots=True)[:, market.positions[0] - 1]
            matters = ~np.isnan(ramps).all(axis=(0, 1, 2)) & (np.ptp(before, axis=0) > 1e-6)
            yield from (
                f"{component} {name!r}: the output before the first snapshot" for name in names[matters]
            )
