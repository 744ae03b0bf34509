"""Checks of reserve requirements."""

from __future__ import annotations

from itertools import combinations

import pandas as pd

from ...errors import InputError, suggestion, warn
from ..data.market import Market
from ..data.requirements import LISTS


def check_requirements(market: Market) -> None:
    carriers = pd.concat([fleet.table["carrier"] for fleet in market.fleets.values()])
    for requirement in market.requirements:
        for what, wanted, known in (
            ("bus", requirement.buses, market.buses),
            ("participant with the carrier", requirement.carriers, carriers.unique()),
            ("participant", requirement.providers, carriers.index.unique()),
        ):
            for name in pd.Index(wanted or [], dtype=object).difference(known):
                raise InputError(
                    f"Reserve requirement {requirement.name!r}: the market has no {what} {name!r}. "
                    f"{suggestion(name, known)}"
                )
    for a, b in combinations(market.requirements, 2):
        alike = all(getattr(a, key) == getattr(b, key) for key in ("attrs", *LISTS, "wind"))
        if alike and not (a.largest_unit or b.largest_unit):
            warn(
                f"The reserve requirements {a.name!r} and {b.name!r} are of one product and area, so the "
                "same MW count toward both. If they are to add up, give each its own product."
            )
