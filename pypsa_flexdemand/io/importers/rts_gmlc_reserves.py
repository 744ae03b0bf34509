"""The reserve products of RTS-GMLC, as offers and requirements."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from ...errors import InputError, suggestion
from ...market.data.market import Market
from ...market.declare.participants import offer_reserve
from ...market.declare.rules import configure, require_reserve
from ...market.kinds import WIND
from ...market.products import DIRECTIONS
from .notes import Notes
from .rts_gmlc_files import Source, frame

_NAME, _SECONDS, _MW = "Reserve Product", "Timeframe (sec)", "Requirement (MW)"
_AREAS, _CATEGORIES = "Eligible Regions", "Eligible Device SubCategories"


def add_reserve_products(n: pypsa.Network, source: Source, notes: Notes) -> None:
    table = source.table("reserves.csv", [_NAME, _SECONDS, _MW, _AREAS, _CATEGORIES, "Direction"])
    area, category = (
        _column(source, "bus.csv", "Bus ID", "Area"),
        _column(source, "gen.csv", "GEN UID", "Category"),
    )
    fleets, products = Market(n).fleets.values(), frame(table, _NAME, [_SECONDS, _MW])
    everyone = pd.concat(
        [f.table[["bus", "carrier"]].assign(kind=f.kind, component=f.component) for f in fleets]
    )
    offered: dict[str, set[str]] = {way: set() for way in DIRECTIONS}
    for row, (name, product) in enumerate(products.iterrows()):
        way, areas = table.texts("Direction")[row].lower(), _items(table.texts(_AREAS)[row])
        for column, given, known in (("Direction", [way], DIRECTIONS), (_AREAS, areas, set(area))):
            for odd in set(given).difference(known):
                raise table.error(f"{odd!r} is not known. {suggestion(odd, known)}", row, column)
        eligible = everyone[category.reindex(everyone.index).isin(_items(table.texts(_CATEGORIES)[row]))]
        if eligible.empty:
            raise table.error("gen.csv has no unit of these categories. Correct them.", row, _CATEGORIES)
        by_carrier = everyone["carrier"].isin(eligible["carrier"]).sum() == len(eligible)
        who: dict[str, Any] = (
            {"carriers": eligible["carrier"]} if by_carrier else {"providers": eligible.index}
        )
        who["buses"] = None if set(areas) == set(area) else area.index[area.isin(areas)]
        varies = source.has_series("Reserve", name, "Requirement")
        who[way] = source.series("Reserve", name, "Requirement") if varies else product[_MW]
        try:
            require_reserve(
                n,
                name=name,
                product=name.split("_")[0],  # Spin_Up_R1 and Spin_Up_R2 are zones of one product
                response_time=product[_SECONDS] / 60,
                wind=bool((eligible["kind"] == WIND).any()),
                **who,
            )
        except InputError as error:
            raise table.error(str(error), row, _NAME) from None
        offered[way] |= set(eligible.index[eligible["kind"] != WIND])
    offers = everyone.assign(**{way: everyone.index.isin(names) for way, names in offered.items()})
    for (component, up, down), alike in offers[offers["up"] | offers["down"]].groupby(
        ["component", *DIRECTIONS]
    ):
        offer_reserve(n, alike.index, component=component, up=0 if up else None, down=0 if down else None)
    configure(n, spinning_minutes=products[_SECONDS].max() / 60)
    notes.remark("The source has no prices for reserve, so eligible units offer it for nothing.")
    notes.caution("Wind and solar count as up reserve where they are held back, but not as down reserve.")


def _column(source: Source, file: str, key: str, column: str) -> pd.Series:
    table = source.table(file, [key, column])
    return pd.Series(table.texts(column), table.names(key))


def _items(cell: str) -> list[str]:
    return [item.strip() for item in cell.strip("()").split(",")]
