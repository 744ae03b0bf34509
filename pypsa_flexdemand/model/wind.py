"""The cost of wind that is available but not produced."""

from __future__ import annotations

from ..market.fleet import WIND
from .builder import Builder


def define_spillage(b: Builder) -> None:
    """The spillage term of (1). PyPSA's limits on the farm's output are (44)."""
    if "Generator" not in b.market.fleets:
        return
    farms = b.market.fleets["Generator"].of_kind(WIND)
    farms = farms.only((farms["spillage_cost"] > 0).any("snapshot"))
    if farms.names.empty:
        return
    price = b.market.values("Generator", "spillage_cost", farms.names) * abs(farms.injection)
    p_max_pu = b.market.values("Generator", "p_max_pu", farms.names)
    p_nom = b.market.values("Generator", "p_nom", farms.names).where(~farms.extendable, 0)
    b.add_fixed_cost(price * p_max_pu * p_nom)
    b.add_scenario_cost(b.actual("Generator", "p", farms.names), -price)
    if farms.extendable.any():
        b.add_scenario_cost(b.capacity(farms), price * p_max_pu)
