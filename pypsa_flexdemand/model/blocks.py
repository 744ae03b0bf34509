"""Cost blocks on what really runs. Those of the first stage, (2) and (3), cancel against (54)-(56)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..market.curves import cost_blocks
from .builder import Builder
from .linear import Linear


def define_cost_blocks(b: Builder) -> None:
    """PyPSA charges the first block's price on all output. Each later block adds its step in price on

        excess >= p - start * status,   excess >= 0,

    where `start` is the output at which the block begins. The status there changes no whole solution, and
    makes the relaxation as tight as a convex cost allows.
    """
    generators = b.market.table("Generator")
    sizes, premiums = cost_blocks(b.market, generators.index)
    names = generators.index[sizes.notnull().any(["block", "snapshot"]).values]
    if names.empty:
        return
    sizes, premiums = sizes.sel(name=names).fillna(0), premiums.sel(name=names)
    p = b.actual("Generator", "p", names)
    b.add_scenario_cost(p, premiums.sel(block=1, drop=True))
    steps = premiums.diff("block").fillna(0).clip(min=0)
    if not steps.any():
        return
    starts = (sizes.cumsum("block") - sizes).sel(block=steps["block"])
    committable = xr.DataArray(generators["committable"][names].to_numpy(bool), coords=[names])
    on = Linear.of(~committable) + (b.actual("Generator", "status", names) if committable.any() else 0)
    axes = [b.market.scenarios, b.market.snapshots, names, steps.indexes["block"]]
    excess = b.variable("Generator-block_excess", axes, 0, steps.copy(data=np.where(steps > 0, np.inf, 0)))
    b.require("Generator-block_excess", excess >= p - on * starts, steps > 0)
    b.add_scenario_cost(excess, steps)
