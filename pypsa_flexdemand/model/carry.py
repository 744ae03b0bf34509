"""Storage starts a window of snapshots where the solved one before it ended, as a unit's status does."""

from __future__ import annotations

import numpy as np

from ..errors import listed, warn
from ..market.data.storage import INITIAL, handover, storage_data
from .builder import Builder


def carry_storage(b: Builder) -> None:
    """PyPSA has the declared level in the first energy balance, and this puts the carried one there."""
    market = b.market
    for component, attr in INITIAL.items():
        names = market.table(component).index
        if names.empty or market.positions[0] == 0:
            continue
        declared = market.values(component, attr, names)
        change = (storage_data(market, component, names).initial - declared) * (b.position == 0)
        _warn_of_levels_set_by_hand(b, component)
        if change.any():
            balance = b.m.constraints[f"{component}-energy_balance"]
            change = change if "scenario" in balance.rhs.dims else change.isel(scenario=0, drop=True)
            balance.update(rhs=balance.rhs - change.reindex_like(balance.rhs, fill_value=0))


def _warn_of_levels_set_by_hand(b: Builder, component: str) -> None:
    names, attr, first = b.market.table(component).index, INITIAL[component], b.market.snapshots[0]
    found = handover(b.market, component, names)
    differs = (abs(np.nan_to_num(found.left - found.declared)) > 1e-6).any(axis=0)
    if len(overruled := names[differs & ~found.carries & ~found.repeated]):
        warn(
            f"{component} {listed(overruled)} starts snapshot {first} at its {attr}, and not at the level "
            "that the last solve left, since that or its other data has changed in between."
        )
    if len(lossy := names[differs & found.carries & found.repeated]):
        warn(
            f"{component} {listed(lossy)}: {attr} is the level that the last solve left. A snapshot has "
            "passed since, so the market takes the standing loss from it, which PyPSA alone does not."
        )
