"""Checks of reserve requirements."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from ...errors import InputError, suggestion, warn
from ..data.market import Market
from ..data.requirements import LISTS


def check_requirements(market: Market) -> None:
    if market.settings.max_expected_shedding < np.inf and market.shedding.empty:
        raise InputError(
            "max_expected_shedding is set, but no load may be shed. Call allow_load_shedding, at a cost of 0 "
            "if the cap alone is to decide."
        )
    if not market.requirements:
        return
    carriers = pd.concat([fleet.table["carrier"] for fleet in market.fleets.values()])
    for requirement in market.requirements:
        for what, wanted, known in (
            ("bus", [*(requirement.buses or ()), *(requirement.places or ())], market.buses),
            ("participant with the carrier", requirement.carriers, carriers.unique()),
            ("participant", requirement.providers, carriers.index.unique()),
        ):
            for name in pd.Index(wanted or [], dtype=object).difference(known):
                raise InputError(
                    f"Reserve requirement {requirement.name!r}: the market has no {what} {name!r}. "
                    f"{suggestion(name, known)}"
                )
    generators = market.table("Generator").loc[market.farms.intersection(market.uncertain_generators)]
    unsized = generators[generators["p_nom_extendable"] & (generators["p_nom_min"] < generators["p_nom_max"])]
    for requirement in (r for r in market.requirements if r.deliverable and not r.places):
        for farm in unsized.index[unsized["bus"].isin(requirement.buses or market.buses)]:
            raise InputError(
                f"Reserve requirement {requirement.name!r}: the uncertain farm {farm!r} is extendable, so "
                "its share of a call is unknown. Give the requirement its places."
            )
    for a, b in combinations(market.requirements, 2):
        alike = all(
            getattr(a, key) == getattr(b, key) for key in ("attrs", *LISTS, "wind", "places", "deliverable")
        )
        if alike and not (a.largest_unit or b.largest_unit):
            warn(
                f"The reserve requirements {a.name!r} and {b.name!r} are of one product and area, so the "
                "same MW count toward both. If they are to add up, give each its own product."
            )
