"""The cost of wind that is available but not produced."""

from __future__ import annotations

from ..market.kinds import WIND
from .builder import Builder


def define_spillage(b: Builder) -> None:
    """The spillage term of (1). PyPSA's limits on the farm's output are (44)."""
    if "Generator" not in b.market.fleets:
        return
    farms = b.market.fleets["Generator"].of_kind(WIND)
    farms = farms.only((farms["spillage_cost"] > 0).any("snapshot"))
    if farms.names.empty:
        return
    p_nom = (
        b.first_stage(farms, "p_nom") + b.market.values("Generator", "p_nom", farms.names) * ~farms.extendable
    )
    available = p_nom * (b.market.values("Generator", "p_max_pu", farms.names) * ~farms.out)
    spillage = (available - b.second_stage("Generator", "p", farms.names)) * abs(farms.injection)
    b.add_scenario_cost(spillage, b.market.values("Generator", "spillage_cost", farms.names))
