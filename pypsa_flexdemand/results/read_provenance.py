"""Read from the network what a result keeps of its case and its solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..market.attributes import CONTINGENCY, EMERGENCY_RATING, PASSIVE_BRANCHES
from ..market.checks.shedding import home_made_shedding
from ..market.data.market import Market
from ..market.losses import Losses, as_text
from ..market.network import text_column
from .decisions import Decisions
from .provenance import OWN_SHEDDING, Provenance

_UNNAMED = "Unnamed Network"  # PyPSA's default


def read_provenance(decisions: Decisions, solved: Mapping[str, Any]) -> Provenance:
    return replace(market_provenance(decisions.market, solved), branches=_branches(decisions))


def market_provenance(market: Market, solved: Mapping[str, Any]) -> Provenance:
    """Without the branches, which take their labels from a result."""
    colours = text_column(market.table("Carrier"), "color")
    return Provenance(
        case="" if market.n.name == _UNNAMED else str(market.n.name),
        date=solved.get("date", ""),
        version=solved.get("version", ""),
        solver=solved.get("solver", ""),
        currency=market.settings.currency,
        penalties=_penalties(market),
        buses=market.table("Bus").loc[market.buses, ["x", "y"]].astype(float),
        branches=pd.DataFrame(),
        colours=colours[colours != ""].astype(str),
        transmission_losses=as_text(noted_losses(market, solved)),
    )


def noted_losses(market: Market, solved: Mapping[str, Any]) -> Losses:
    """Versions up to 0.2 noted only whether there were any."""
    losses = solved.get("losses", market.settings.transmission_losses)
    return losses if isinstance(losses, dict) else False


def _penalties(market: Market) -> pd.DataFrame:
    def per_mwh(names: pd.Index) -> np.ndarray:
        return market.compact("Generator", "marginal_cost", names) / market.compact(
            "Generator", "sign", names
        )

    prices: dict[str, Any] = {"shedding": per_mwh(market.shedding.index) if len(market.shedding) else np.inf}
    prices |= {OWN_SHEDDING + name: per_mwh(pd.Index([name])) for name in home_made_shedding(market)}
    if len(market.farms):
        prices["spillage"] = np.nan_to_num(market.compact("Generator", "spillage_cost", market.farms))
    for requirement in market.requirements:
        prices[f"shortfall of {requirement.name}"] = [step.values for _, step in requirement.steps] or np.inf
    ends = [(np.min(price), np.max(price)) for price in prices.values()]
    return pd.DataFrame(ends, pd.Index(list(prices), name="penalty"), ["lowest", "highest"], dtype=float)


def _branches(decisions: Decisions) -> pd.DataFrame:
    market, tables = decisions.market, []
    for component, labels in decisions.branch_labels.items():
        table = market.table(component).loc[labels.index, ["bus0", "bus1"]].astype(str)
        table["contingency"], table["emergency_rating"] = False, np.nan
        if component in PASSIVE_BRANCHES and len(labels):
            table["contingency"] = market.compact(component, CONTINGENCY, labels.index)[0, 0] > 0
            table["emergency_rating"] = market.compact(component, EMERGENCY_RATING, labels.index)[0, 0]
        tables.append(table.set_axis(pd.Index(list(labels), dtype=str, name="name")))
    return pd.concat(tables)
