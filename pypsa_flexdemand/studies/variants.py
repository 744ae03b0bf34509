"""Copies of a network that hold one scenario."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa

from ..errors import InputWarning
from ..market.fleet import WIND
from ..market.initial import follows_solved_snapshot
from ..market.network import assign, copy_network, drop_scenarios, names_of, quiet
from ..market.view import CONVERTERS, Market


@contextmanager
def without_input_warnings() -> Iterator[None]:
    """Warnings about our own variant of a network would only repeat, or mislead."""
    with quiet(), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield


def farms_of(market: Market) -> pd.Index:
    generators = market.fleets.get("Generator")
    return pd.Index([], name="name") if generators is None else generators.of_kind(WIND).names


def one_scenario(market: Market, scenario: str, farms: pd.Index) -> pypsa.Network:
    """A copy in which a scenario is certain and `farms` are wind, though nothing differs any more.

    A stochastic network stays stochastic, so that a user's hook finds the dimensions that it expects.
    """
    n = copy_network(market.n)
    if n.has_scenarios:
        n.scenario_weightings.drop(n.scenarios.difference([scenario]), inplace=True)
        drop_scenarios(n)
        n.set_scenarios({scenario: 1.0})
    if n.has_risk_preference:
        n.set_risk_preference(alpha=n.risk_preference["alpha"], omega=0)
    undeclared = np.isnan(market.array("Generator", "spillage_cost", farms)).all(axis=(0, 1))
    if undeclared.any():
        assign(n, "Generator", farms[undeclared], spillage_cost=0.0)
    return n


def differing_data(market: Market, farms: pd.Index) -> Iterator[str]:
    """What differs between the scenarios, other than the availability of some farms, in words."""
    for c in market.n.components:
        for attr, names in market.differences(c.name, names_of(market.n, c.name)).items():
            others = names.difference(farms) if (c.name, attr) == ("Generator", "p_max_pu") else names
            yield from (f"{c.name} {name!r}: {attr}" for name in others)
    if not follows_solved_snapshot(market):
        return
    for component in ("Generator", *CONVERTERS):
        names, output = market.table(component).index, "p" if component == "Generator" else "p0"
        if len(names):
            ramps = [market.array(component, f"ramp_limit_{way}", names) for way in ("up", "down")]
            before = market.array(component, output, names, all_snapshots=True)[:, market.positions[0] - 1]
            matters = ~np.isnan(ramps).all(axis=(0, 1, 2)) & (np.ptp(before, axis=0) > 1e-6)
            yield from (
                f"{component} {name!r}: the output before the first snapshot" for name in names[matters]
            )
