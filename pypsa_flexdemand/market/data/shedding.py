"""The generators that stand for load shedding, ours and PyPSA's, and how much each may shed."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ..kinds import SHEDDING
from ..network import names_of, table_of, text_column

if TYPE_CHECKING:
    from .market import Market

SUFFIX = " load shedding"  # ours, and PyPSA's default


class SheddingLimit(NamedTuple):
    """Over (scenario, snapshot, name)."""

    mw: xr.DataArray
    per_load: xr.DataArray  # MW more that may be shed for one MW more of load at the bus


def added_by_pypsa(n: pypsa.Network) -> pd.Index:
    """The generators of `n.optimize.add_load_shedding`.

    It names each after its bus and gives it the carrier "load", but adds a Carrier "Load".
    """
    table = table_of(n, "Generator")
    table = table[(table["carrier"] == "load") & (text_column(table, "market_role") == "")]
    table = table[(table["sign"] > 0) & ~table["committable"] & ~table["p_nom_extendable"]]
    suffix = "" if "Load" in names_of(n, "Carrier") else SUFFIX
    named = [name.startswith(f"{bus}{suffix}") for name, bus in table["bus"].items()]
    return table.index[np.array(named, dtype=bool)]


def shedding_limit(market: Market) -> SheddingLimit:
    """Ours may shed the share `p_max_pu` of the load, and PyPSA's all of it, up to its own size."""
    names = market.shedding.index
    per_unit, size = (market.values("Generator", attr, names) for attr in ("p_max_pu", "p_nom"))
    load = market.sheddable_load.sel(bus=market.shedding.to_numpy())
    load = size.copy(data=load.transpose("scenario", "snapshot", "bus").values)
    ours = xr.DataArray(names.isin(market.with_role("Generator", SHEDDING)), coords=[size.indexes["name"]])
    own_limit = (per_unit * size.where(per_unit != 0, 0) * market.shedding_to_mw).where(~ours, np.inf)
    if market.is_plain:
        return SheddingLimit(own_limit, xr.zeros_like(load))
    share = per_unit.clip(max=1).where(ours, 1)
    follows_load = share * load < own_limit
    return SheddingLimit((share * load).where(follows_load, own_limit), share * follows_load)
