"""Declare when committable units must run or be off, and what their starts cost."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ..checks.units import check_units
from ..data.market import Market
from ..network import assign, clear_numbered, editing, known_names
from ..values import Varying, number, varying


def require_status(
    n: pypsa.Network, names: str | Iterable[str], *, on: Varying = False, off: Varying = False
) -> None:
    """Say when committable generators must run or must be off, in place of what was said before.

    It holds for the day-ahead commitment and in every scenario.

    Args:
        n: The network.
        names: One generator or several.
        on: Whether they must run: True, False, or one of those for each snapshot.
        off: The same for being off. Such a unit holds no non-spinning reserve.
    """
    with editing(n):
        units = known_names(n, "Generator", names)
        must_run, must_be_off = (
            varying(
                int(x) if isinstance(x, bool | np.bool_) else x,
                n.snapshots,
                f"Generator {listed(units)}: {key}",
            )
            for key, x in (("on", on), ("off", off))
        )
        assign(n, "Generator", units, required_on=must_run, required_off=must_be_off)
        check_units(Market(n), units)


def set_start_up_costs(
    n: pypsa.Network, name: str, *, time_off: Sequence[int], costs: Sequence[float]
) -> None:
    """Let a committable generator's start cost more the longer it has been off.

    `start_up_cost` becomes the first cost and the others are stored relative to it. The time off before the
    first snapshot, `down_time_before`, counts.

    Args:
        n: The network.
        name: The generator.
        time_off: The snapshots off from which each cost applies, rising. The first cost also applies sooner.
        costs: The cost of a start from the hottest to the coldest, never lower than the one before.
    """
    with editing(n):
        units = known_names(n, "Generator", str(name))
        clear_numbered(n, units, "cold_start_after", "cold_start_premium")
        assign(n, "Generator", units, **start_up_attributes(f"Generator {units[0]!r}", time_off, costs))
        check_units(Market(n), units)


def start_up_attributes(what: str, time_off: Any, costs: Any) -> dict[str, float]:
    if not all(map(pd.api.types.is_list_like, (time_off, costs))) or not 0 < len(costs) == len(time_off):
        raise InputError(f"{what}: time_off and costs must be lists, with one entry for each kind of start.")
    times = [number(x, f"{what}: the time off", least=0, whole=True) for x in time_off]
    prices = [number(x, f"{what}: the start-up cost", least=0) for x in costs]
    if (np.diff(times) <= 0).any():
        raise InputError(f"{what}: the times off must rise. List the starts from the hottest to the coldest.")
    stored = {"start_up_cost": prices[0]}
    for k, (time, price) in enumerate(zip(times[1:], prices[1:], strict=True), start=1):
        stored[f"cold_start_after{k}"], stored[f"cold_start_premium{k}"] = time, price - prices[0]
    return stored
