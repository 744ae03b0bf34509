"""No more load is shed than there is."""

from __future__ import annotations

from ..derived import sized
from .findings import Findings


def check_shedding(found: Findings) -> None:
    market, names = found.market, found.market.shedding.index
    sign, per_unit, size = (market.values("Generator", a, names) for a in ("sign", "p_max_pu", "p_nom"))
    shed = found.decisions.get("Generator", "p", names) * sign
    load = market.sheddable_load.sel(bus=market.shedding.to_numpy()).transpose("scenario", "snapshot", "bus")
    by_pypsa = shed["name"].isin(list(market.pypsa_shedding))
    most = (sized(per_unit, size) * sign).where(by_pypsa, per_unit * load.values)
    found.between("shedding within its own limit", shed, 0, most.where(by_pypsa | (per_unit < 1)))
    mwh = market.expectation(shed * market.hours).sum()
    found.at_most(
        "max_expected_shedding", mwh.expand_dims(name=["market"]), market.settings.max_expected_shedding
    )
    if not market.is_plain:
        found.at_most(
            "shedding within the load (45)", market.by_bus(shed, market.shedding), market.sheddable_load
        )
