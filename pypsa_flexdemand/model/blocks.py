"""Cost blocks on what really runs. Those of the first stage, (2) and (3), cancel against (54)-(56)."""

from __future__ import annotations

import pandas as pd

from ..market.curves import cost_blocks
from .builder import Builder, spread


def define_cost_blocks(b: Builder) -> None:
    """PyPSA charges the first block's price on all output. Each later block adds its step in price on

        excess >= p - start * status,   excess >= 0,

    where `start` is the output at which the block begins. The status there changes no whole solution, and
    makes the relaxation as tight as a convex cost allows.
    """
    generators = b.market.table("Generator")
    sizes, premiums = cost_blocks(b.market, generators.index.rename("name"))
    starts = sizes.cumsum("block") - sizes
    steps = (premiums - premiums.shift(block=1, fill_value=0)).fillna(0)
    if (steps.sel(block=1) != 0).any():
        b.add_scenario_cost(b.actual("Generator", "p", steps.indexes["name"]), steps.sel(block=1, drop=True))
    steps = steps.isel(block=slice(1, None))
    names = steps.indexes["name"][(steps > 0).any(["block", "snapshot"]).values]
    if names.empty:
        return
    steps = steps.sel(name=names).clip(min=0)
    starts = starts.sel(name=names, block=steps["block"]).fillna(0)
    used = steps > 0
    excess = b.variable(
        "Generator-block_excess",
        0,
        used.where(used, 0).where(~used, float("inf")),
        coords=[b.market.scenarios, *(steps.indexes[dim] for dim in steps.dims)],
    )
    above = excess - b.actual("Generator", "p", names)
    switched = pd.Index(names[generators["committable"][names]], name="name")
    if len(switched):
        above = above + spread(b.actual("Generator", "status", switched), names) * starts
    b.require("Generator-block_excess", above >= -starts.where(~starts["name"].isin(list(switched)), 0), used)
    b.add_scenario_cost(excess, steps)
