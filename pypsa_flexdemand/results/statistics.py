"""Expected energy, cost, revenue and reserve by carrier, laid out as PyPSA's `n.statistics()`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..market.kinds import WIND
from ..market.products import DIRECTIONS
from .costs import UTILITY
from .derived import spillage
from .ledger import Ledger

CAPITAL, OPERATION = "Capital Expenditure", "Operational Expenditure"


def statistics_of(ledger: Ledger, costs: pd.Series) -> pd.DataFrame:
    """`costs` are the result's. What no component bears stands under the component "Market"."""
    market, chances = ledger.market, ledger.market.probability.values
    table = pd.concat([_physical(ledger, component) for component in ledger.names]).set_axis(ledger.index)
    table[CAPITAL] = ledger.costs(["capital"]) @ chances
    table[OPERATION] = ledger.costs(ledger.cost_parts.difference(["capital", *UTILITY])) @ chances
    table["Reserve Expenditure"] = ledger.costs(ledger.reserve_parts) @ chances
    table["Utility"] = -ledger.costs(UTILITY) @ chances
    if ledger.prices is not None:
        table["Revenue"] = sum(ledger.trade) @ chances
        table["Reserve Revenue"] = ledger.payments("reserve_revenue")
    carriers = [
        name for c in ledger.names for name in market.table(c).get("carrier", [""] * len(ledger.names[c]))
    ]
    nice = market.table("Carrier")["nice_name"].to_dict()
    shown = pd.Index([nice.get(name) or name or "-" for name in carriers], name="carrier")
    table = table.groupby([ledger.index.get_level_values("component"), shown]).sum()
    rest = {
        ("reserve shortfall", OPERATION): costs["reserve_shortfall"],
        ("other", OPERATION): costs["other"],
        ("other", CAPITAL): costs["capital"] - table[CAPITAL].sum(),
    }
    for (carrier, column), amount in rest.items():
        if abs(amount) > 1e-9 * costs.abs().sum():
            table.loc[("Market", carrier), column] = amount
    return table.fillna(0.0).sort_index() + 0.0


def _physical(ledger: Ledger, component: str) -> pd.DataFrame:
    """Energy is weighted as PyPSA's statistics do, and reserve is the mean MW."""
    market, decisions, names = ledger.market, ledger.decisions, ledger.names[component]
    chances, hours = market.probability.values, market.generator_hours.values
    flows = [mw for _, mw in ledger.ports[component]]
    supply, withdrawal = (
        sum(chances @ (hours @ (sign * mw).clip(min=0)) for mw in flows) for sign in (1, -1)
    )
    size = 0.0 if component == "Load" else chances @ decisions.capacity(component, names).values[:, 0]
    table = pd.DataFrame({"Optimal Capacity": size, "Supply": supply, "Withdrawal": withdrawal}, names)
    table["Energy Balance"] = supply - withdrawal
    table[["Curtailment", *(f"Reserve {way.title()}" for way in DIRECTIONS)]] = 0.0
    if (fleet := market.fleets.get(component)) is not None:
        if len((farms := fleet.of_kind(WIND)).names):
            spilled = spillage(decisions, farms).transpose("scenario", "snapshot", "name").values
            table.loc[farms.names, "Curtailment"] = chances @ (hours @ spilled)
        lengths = market.hours.values if market.hours.any() else None
        for way in DIRECTIONS:
            held = decisions.reserve_with_starts(fleet, way).transpose("snapshot", "name").values
            table.loc[fleet.names, f"Reserve {way.title()}"] = np.average(held, 0, lengths)
    return table
