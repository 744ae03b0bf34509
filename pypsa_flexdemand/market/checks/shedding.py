"""Checks of load shedding."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listed, warn
from ..data.market import Market
from ..kinds import SHEDDING, UNIT

_NAMES_SHEDDING = re.compile(
    r"(?<![a-z])(voll|ens|eens|(load.?)?shed(ding|der)?|unserved|unmet|lost.?load|load.?curtail\w*|"
    r"(not|non).?(served|supplied))(?![a-z])"
)
_ABOVE_ANY_FUEL = 1000  # per MWh
_ABOVE_ANY_PLANT = 1e5  # MW


def refuse_cap_on_shedding(market: Market, study: str) -> None:
    """For a study that weighs shedding against cost, which a cap on one clearing's mean cannot do."""
    if market.settings.max_expected_shedding < np.inf:
        raise InputError(
            f"{study} needs a price for lost load, in place of max_expected_shedding. Take the price that a "
            "plain clearing under that cap implies, and remove the cap."
        )


def check_shedding(market: Market) -> None:
    for name in market.shedding.index[~(market.shedding_to_mw.values > 0).all(axis=(0, 1))]:
        raise InputError(
            f"Generator {name!r} is load shedding, so it relieves its bus. Give it a sign above 0."
        )
    if len(market.with_role("Generator", SHEDDING)):
        loaded = market.buses[(market.sheddable_load > 0).any(["scenario", "snapshot"]).values]
        if len(uncovered := loaded.difference(market.shedding)):
            warn(f"The load at bus {listed(uncovered)} cannot be shed. Call allow_load_shedding again.")
    if len(suspects := home_made_shedding(market)):
        warn(
            f"Generator {listed(suspects)} looks like load shedding, but is cleared as a power station: it "
            "holds a schedule, and its output is not reported as shed. Remove it and call "
            "allow_load_shedding."
        )


def home_made_shedding(market: Market) -> pd.Index:
    """Units that are named like shedding and are the dearest, or have a price and size that no plant has."""
    if "Generator" not in market.fleets:
        return pd.Index([])
    units = market.fleets["Generator"].of_kind(UNIT)
    units = units.only(units.produces & ~units.committable)
    to_mw = units.injection.values[0]
    price = units["marginal_cost"].values.max(axis=0) / to_mw
    size = np.where(units.extendable, units.table["p_nom_max"], units.nominal) * to_mw
    carrier = units.table["carrier"]
    words = (
        re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", f"{name} {kind}").lower() for name, kind in carrier.items()
    )
    named = np.array([bool(_NAMES_SHEDDING.search(text)) for text in words], dtype=bool)
    named |= np.array([str(kind).lower() == "load" for kind in carrier], dtype=bool)
    dear = price >= _ABOVE_ANY_FUEL
    dearest = price > price[~named].max(initial=0)
    peak = market.load.sum("name").values.max()
    huge = size >= (min(10 * peak, _ABOVE_ANY_PLANT) if peak > 0 else _ABOVE_ANY_PLANT)
    return units.names[(named & (dear | dearest)) | (dear & huge)]
