"""The straight lines with which PyPSA approaches a branch's loss, r * flow ** 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..network import copy_network, quiet
from .market import PASSIVE_BRANCHES, Market


def with_impedances(market: Market) -> Market:
    """On a copy, where PyPSA has applied the standard types."""
    n = copy_network(market.n)
    with quiet():
        n.calculate_dependent_values()
    return Market(n, market.snapshots)


def resistance_and_rating(market: Market, component: str, names: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Per unit, and the most MW that each can ever carry, over (scenario, snapshot, name)."""
    r, extendable, most, size, per_unit = (
        market.compact(component, attr, names)
        for attr in ("r_pu_eff", "s_nom_extendable", "s_nom_max", "s_nom", "s_max_pu")
    )
    r, rating = np.broadcast_arrays(r, np.where(extendable > 0, most, size) * per_unit)
    return r, rating


def loss_curves(market: Market, losses: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """By component, slopes and offsets over (2, segment, scenario, snapshot, name), which may be compact."""
    market, curves = with_impedances(market), {}
    for component in PASSIVE_BRANCHES:
        if (names := market.table(component).index).empty:
            continue
        r, rating = resistance_and_rating(market, component, names)
        if losses["mode"] == "tangents":  # the one at 0 is the loss's lower bound
            a = b = np.multiply.outer(np.linspace(0, 1, losses["segments"] + 1), rating)
        else:
            first = 2 * np.sqrt(losses["atol"] / np.where(r > 0, r, np.inf))
            reach = (rating / np.where(r > 0, first, np.inf)).max()
            points = np.multiply.outer(_breakpoints(reach, losses), first)
            a, b = points[:-1], points[1:]
        curves[component] = np.array([r * (a + b), -r * a * b])
    return curves


def _breakpoints(reach: float, losses: Mapping[str, Any]) -> list[float]:
    """As multiples of the first."""
    points, rtol = [0.0, 1.0], losses["rtol"]
    while points[-1] < reach:
        if (k := len(points)) >= losses["max_segments"]:
            raise InputError(
                f"transmission_losses needs more secants than its max_segments of {losses['max_segments']} "
                "allows. Raise that, atol or rtol, and check the branches' r and their buses' v_nom."
            )
        points.append(points[-1] * max(k / (k - 1), 1 + 2 * (rtol + np.sqrt(rtol + rtol**2))))
    return points
