"""What lines lose beyond the loss that their flow causes. PyPSA bounds a loss by the flow only from below."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from ..errors import listed, warn
from ..market.data.loss_curves import loss_curves
from ..market.data.market import Market
from ..market.losses import BURNING, Losses
from .decisions import Decisions, joined
from .derived import as_table

_NOISE = 1e-4  # MW


def excess_losses(decisions: Decisions, losses: Losses) -> dict[str, xr.DataArray]:
    """By component, MW over (scenario, snapshot, name). They are negative where a loss is too low."""
    market, excess = decisions.market, {}
    for component, (slopes, offsets) in loss_curves(market, losses).items() if losses else ():
        names = market.table(component).index
        flow, left = abs(decisions.of(component, "p", names)), market.in_service(component, names).values
        caused = 0 * flow
        for slope, offset in zip(slopes, offsets, strict=True):
            caused = caused.clip(min=slope * flow + offset * left)
        excess[component] = decisions.get(component, "loss", names) - caused
    return excess


def with_excess_losses(
    excess: Mapping[str, xr.DataArray], market: Market, operation: pd.DataFrame
) -> pd.DataFrame:
    """`operation` with the attribute "excess_loss" for each branch that has any."""
    tables = [
        pd.concat({(component, "excess_loss"): as_table(mw)}, axis=1, names=["component", "attribute"])
        for component, mw in _above_noise(excess).items()
    ]
    return joined(market, [operation, *tables], list(operation.columns.names)) if tables else operation


def warn_of_excess_losses(excess: Mapping[str, xr.DataArray], market: Market) -> None:
    if found := _above_noise(excess):
        mwh = xr.concat(list(found.values()), "name") * market.probability * market.hours
        warn_of_burning(mwh.sum("scenario").to_pandas())


def warn_of_burning(mwh: pd.DataFrame) -> None:
    """`mwh` is the expected excess, over snapshots and branches."""
    by_name, by_snapshot = (sums[sums > 0] for sums in (mwh.sum(), mwh.sum(axis=1)))
    if by_name.empty:
        return
    warn(
        f"{BURNING} an expected {by_name.sum():,.4g} MWh more than their flows lose: "
        f"{listed(by_name.sort_values(ascending=False).index)}, at snapshot "
        f"{listed(by_snapshot.index)}. PyPSA's losses allow that where power is worth "
        "nothing or less. It takes the place of spillage or of down reserve, so those and the cost may be "
        "too low. Compare with a run without transmission_losses."
    )


def _above_noise(excess: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    kept = {component: mw.where(mw > _NOISE, 0) for component, mw in excess.items()}
    return {c: mw.sel(name=mw.any(["scenario", "snapshot"])) for c, mw in kept.items() if mw.any()}
