"""MATPOWER's fixed zonal reserves, `mpc.reserves`, as offers and requirements."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...market.declare.rules import require_reserve
from ...market.products import UP
from .notes import Notes


def add_reserves(n: pypsa.Network, path: Path, given: Any, ramp_10: pd.Series, notes: Notes) -> None:
    """`ramp_10` has an entry for each row of mpc.gen."""
    if not isinstance(given, dict):
        raise InputError(f"{path} has no mpc.reserves. Read it without reserves, and use require_reserve.")

    def numbers(field: str, *sizes: int) -> np.ndarray:
        try:
            values = np.asarray(given[field], dtype=float)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}: mpc.reserves.{field} is missing or not numbers. Correct it.") from None
        if not ((values >= 0) & (np.isfinite(values) | (field == "qty"))).all():
            raise InputError(f"{path}: mpc.reserves.{field} must hold finite numbers of 0 or more.")
        if sizes and values.size not in sizes:
            raise InputError(f"{path}: mpc.reserves.{field} has {values.size} values, but needs {sizes[0]}.")
        return values

    names, required = pd.Index([f"gen {row}" for row in ramp_10.index]), numbers("req").ravel()
    zones = numbers("zones", len(required) * len(names)).reshape(len(required), len(names)) > 0
    in_a_zone = names[zones.any(axis=0)]

    def by_unit(field: str) -> pd.Series:
        values = numbers(field, len(in_a_zone), len(names)).ravel()
        return pd.Series(values, names if len(values) == len(names) else in_a_zone)[in_a_zone]

    most = ramp_10.set_axis(names).where(ramp_10.to_numpy() > 0, np.inf)[in_a_zone]
    static = n.c.generators.static
    offering = in_a_zone.intersection(static.index[static["active"]], sort=False)
    static[UP.offer] = by_unit("cost")[offering]
    static[UP.cap] = (np.minimum(most, by_unit("qty")) if "qty" in given else most)[offering]
    for k, (zone, mw) in enumerate(zip(zones, required, strict=True), start=1):
        members = offering.intersection(names[zone], sort=False)
        if mw > 0 and members.empty:
            raise InputError(f"{path}: zone {k} of mpc.reserves has no unit in service. Add one to it.")
        if mw > 0:
            require_reserve(
                n, name=f"zone {k}", up=mw, providers=members if len(members) < len(offering) else None
            )
    notes.remark(
        "Each zone of mpc.reserves is a requirement for up reserve. Offers are capped by qty and RAMP_10."
    )
    quarter_hour = (static["ramp_limit_up"] * static["p_nom"] / 4)[offering]
    if len(slow := offering[quarter_hour < np.minimum(static[UP.cap], static["p_nom"])[offering]]):
        notes.caution(
            f"{listed(slow)} has no RAMP_10, and its reserve is held to 15 minutes of its other ramps."
        )
    if len(split := offering[(offering + " intake").isin(static.index)]):
        notes.caution(f"{listed(split)} offers no reserve from what it consumes.")
