"""Stepwise costs: our cost blocks, and PyPSA's piecewise curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ..attributes import numbers_of

if TYPE_CHECKING:
    from .market import Market


def cost_blocks(market: Market, names: pd.Index) -> tuple[xr.DataArray, xr.DataArray]:
    """Sizes and premiums over (block, snapshot, name), NaN where a generator has no such block."""
    c = market.n.components["Generator"]
    columns = [*c.static.columns, *c.dynamic]
    count = max([*numbers_of("block_size", columns), *numbers_of("block_premium", columns), 1])
    blocks = pd.RangeIndex(1, count + 1, name="block")

    def stacked(stem: str) -> xr.DataArray:
        values = [market.array("Generator", f"{stem}{k}", names)[0] for k in blocks]
        return xr.DataArray(np.stack(values), coords=[blocks, market.snapshots, names])

    return stacked("block_size"), stacked("block_premium")


def piecewise_curves(n: pypsa.Network, component: str, attr: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each component with a curve: its breakpoints, and the price between each and the next."""
    table = n.components[component].piecewise.get(attr)
    if table is None or table.empty:
        return {}
    curves = {name: table[name].dropna() for name in table.columns.unique("name")}
    return {
        name: (curve.drop(columns=attr).iloc[:, 0].to_numpy(float), curve[attr].to_numpy(float)[1:])
        for name, curve in curves.items()
    }
