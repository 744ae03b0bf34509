"""Checks of a required status, and of start-up costs by time off."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.market import Market
from .offers import refuse


def check_units(market: Market, names: pd.Index) -> None:
    units = Fleet(market, "Generator", names.intersection(market.table("Generator").index))
    if not units.cold_starts and not {"required_on", "required_off"} & {*market.inputs("Generator")}:
        return
    on, off = units["required_on"], units["required_off"]
    for attr, values in (("required_on", on), ("required_off", off)):
        refuse(~values.isin([0, 1]), "Generator", f"{attr} is {{value:g}}{{where}}. Give 1 or 0.", values)
    refuse(on + off > 1, "Generator", "it must both run and be off{where}. Withdraw one of the two.")
    declared = (on + off > 0).any("snapshot")
    for after, step in units.cold_starts:
        declared = declared | (step != 0)
        refuse(
            (step != 0) & ~(np.isfinite(step) & (after >= 1) & (after % 1 == 0)),
            "Generator",
            "a cold start needs a finite cost and a whole time off of 1 or more. Use set_start_up_costs.",
        )
        refuse(
            step < -1e-9,
            "Generator",
            "a colder start costs less than a hotter one, which is not covered. Give rising costs.",
        )
    refuse(
        declared & ~(units.committable & units.names.isin(market.on_market("Generator"))),
        "Generator",
        "only a committable unit on the market can be required on or off, or have cold starts. Set "
        "committable=True, or use p_min_pu and p_max_pu.",
    )
