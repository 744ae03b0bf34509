"""Generating units, from any source, as PyPSA generators."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...market.declare.participants import store_cost_blocks
from ...market.declare.shortcuts import WEATHER_DRIVEN
from ...market.network import editing
from .cost_curves import Blocks, CostCurve, Piecewise, Polynomial, as_blocks
from .grid import UNLIMITED, add_table, free_one_slack
from .notes import Notes

NO_LOAD = "no-load cost"


@dataclass(frozen=True)
class Unit:
    """A unit as its source gives it: power in MW and positive when produced, times in hours."""

    name: str
    bus: str
    p_min: float
    p_max: float
    cost: CostCurve = field(default_factory=Polynomial)
    carrier: str = ""
    active: bool = True
    dispatch: float = math.nan
    slack: bool = False
    must_run: bool = False
    start_up_cost: float = 0.0
    shut_down_cost: float = 0.0
    mw_per_minute: float = 0.0  # 0 is no limit
    min_up_time: float = 0.0
    min_down_time: float = 0.0
    sign: int = 1

    @property
    def p_nom(self) -> float:
        return max(self.p_max, -self.p_min)

    @property
    def can_be_committed(self) -> bool:
        produces = self.sign > 0 and self.p_min >= 0 and 0 < self.p_max < UNLIMITED
        return produces and not self.must_run and self.carrier not in WEATHER_DRIVEN


def add_units(
    n: pypsa.Network,
    units: Iterable[Unit],
    notes: Notes,
    *,
    committable: bool,
    keep_dispatch: bool = False,
    cost_blocks: int = 4,
) -> None:
    """Add the units with their costs: as our blocks if `committable`, else in PyPSA's own terms."""
    if not isinstance(cost_blocks, int | np.integer) or cost_blocks < 1:
        raise InputError(f"cost_blocks must be a whole number of 1 or more, not {cost_blocks!r}.")
    parts = [part for unit in _bounded(units, notes) for part in _one_way(unit, committable, notes)]
    blocks = {
        unit.name: as_blocks(unit.name, unit.cost, unit.p_min, unit.p_max, cost_blocks)
        for unit in parts
        if _needs_blocks(unit, committable)
    }
    rows = {
        unit.name: _limits(unit)
        | _ramps(unit)
        | _running_cost(unit, blocks.get(unit.name))
        | (_commitment(unit) if committable and unit.can_be_committed else {})
        | ({"p_set": unit.dispatch} if keep_dispatch else {})
        for unit in parts
    }
    stepped = {name: cost for name, cost in blocks.items() if len(cost.sizes) > 1}
    add_table(n, "Generator", pd.DataFrame(list(rows.values()), index=list(rows)))
    if committable:
        with editing(n):  # set_cost_blocks would check again, unit by unit, what as_blocks has ensured
            for name, cost in stepped.items():
                store_cost_blocks(n, name, cost.sizes, cost.prices)
    else:
        _set_piecewise_costs(n, stepped)
    free_one_slack(n, notes, keep_dispatch=keep_dispatch)
    _add_no_load_costs(n, [u for u in parts if u.active and "committable" not in rows[u.name]], notes)
    _note_errors(parts, blocks, notes)
    _note_operation(n, keep_dispatch, notes)


def _bounded(units: Iterable[Unit], notes: Notes) -> list[Unit]:
    units = list(units)
    for unit in units:
        if not unit.p_min <= unit.p_max:
            raise InputError(
                f"Unit {unit.name!r} has a minimum output of {unit.p_min:g} MW and a maximum of "
                f"{unit.p_max:g} MW. Give it a minimum that is at most its maximum."
            )
    if endless := [unit.name for unit in units if unit.p_nom > UNLIMITED]:
        notes.remark(f"Units without a limit get one of {UNLIMITED:,.0f} MW: {listed(endless)}.")
    return [replace(u, p_min=max(u.p_min, -UNLIMITED), p_max=min(u.p_max, UNLIMITED)) for u in units]


def _needs_blocks(unit: Unit, committable: bool) -> bool:
    """PyPSA takes a quadratic cost as it is, but HiGHS cannot solve one beside integers."""
    if unit.p_nom == 0 or unit.p_min < 0:
        return False
    return isinstance(unit.cost, Piecewise) or unit.cost.degree > (1 if committable else 2)


def _one_way(unit: Unit, committable: bool, notes: Notes) -> Iterator[Unit]:
    """Blocks run from zero up, so consumption is a generator of sign -1 with the mirrored cost."""
    intake = replace(
        unit,
        sign=-1,
        p_min=max(-unit.p_max, 0.0),
        p_max=-unit.p_min,
        cost=unit.cost.mirrored(),
        dispatch=-unit.dispatch,
        carrier=unit.carrier or "dispatchable load",
    )
    output = replace(unit, p_min=0.0, must_run=True, dispatch=max(unit.dispatch, 0.0))
    if unit.p_min < 0 and unit.p_max <= 0:
        yield intake
    elif unit.p_min < 0 and _needs_blocks(output, committable):
        name = f"{unit.name} intake"
        notes.remark(f"Unit {unit.name!r} also consumes, at a cost that is not linear: that is {name!r}.")
        yield output
        cost, dispatch = intake.cost.above_no_load(), max(intake.dispatch, 0.0)
        yield replace(intake, name=name, cost=cost, dispatch=dispatch, slack=False)
    else:
        yield unit


def _limits(unit: Unit) -> dict[str, Any]:
    return {
        "bus": unit.bus,
        "carrier": unit.carrier,
        "active": unit.active,
        "control": "Slack" if unit.slack else "PQ",
        "sign": float(unit.sign),
        "p_nom": unit.p_nom,
        "p_min_pu": unit.p_min / unit.p_nom if unit.p_nom else 0.0,
        "p_max_pu": unit.p_max / unit.p_nom if unit.p_nom else 1.0,
    }


def _ramps(unit: Unit) -> dict[str, Any]:
    """All four limits or none: with only some of them, PyPSA can keep a unit from starting or stopping."""
    if unit.mw_per_minute <= 0 or unit.p_nom == 0:
        return {}
    hourly = 60 * unit.mw_per_minute / unit.p_nom
    switching = min(max(hourly, unit.p_min / unit.p_nom), 1.0)
    return {
        "ramp_limit_up": hourly,
        "ramp_limit_down": hourly,
        "ramp_limit_start_up": switching,
        "ramp_limit_shut_down": switching,
    }


def _running_cost(unit: Unit, blocks: Blocks | None) -> dict[str, Any]:
    if blocks is not None:
        return {"marginal_cost": blocks.prices[0]}
    if unit.p_nom == 0 or isinstance(unit.cost, Piecewise):
        return {}
    if unit.cost.term(2) < 0:
        raise InputError(
            f"The cost of unit {unit.name!r} is not convex: its quadratic term is {unit.cost.term(2):g}. "
            "Give it a curve whose slope never falls."
        )
    return {"marginal_cost": unit.cost.term(1), "marginal_cost_quadratic": unit.cost.term(2)}


def _commitment(unit: Unit) -> dict[str, Any]:
    return {
        "committable": True,
        "stand_by_cost": float(unit.cost(0.0)),
        "start_up_cost": unit.start_up_cost,
        "shut_down_cost": unit.shut_down_cost,
        "min_up_time": math.ceil(unit.min_up_time),
        "min_down_time": math.ceil(unit.min_down_time),
        "up_time_before": max(math.ceil(unit.min_up_time), 1),
    }


def _set_piecewise_costs(n: pypsa.Network, stepped: dict[str, Blocks]) -> None:
    """PyPSA's own form: a breakpoint holds the price of the block that ends at it."""
    curves = {
        name: pd.DataFrame(
            {
                "p_pu": np.cumsum([0.0, *cost.sizes]) / np.cumsum(cost.sizes)[-1],
                "marginal_cost": [0.0, *cost.prices],
            }
        )
        for name, cost in stepped.items()
    }
    if curves:
        breakpoints = pd.concat(curves, axis=1, names=["name", "attribute"]).rename_axis("breakpoint")
        n.c.generators.piecewise["marginal_cost"] = breakpoints


def _add_no_load_costs(n: pypsa.Network, always_on: list[Unit], notes: Notes) -> None:
    """PyPSA charges a stand-by cost to committable units only."""
    constant = sum(unit.cost.term(0) for unit in always_on if isinstance(unit.cost, Polynomial))
    if constant:
        notes.remark(
            f"The constant cost terms of units that are not committable, {constant:,.2f} an hour in all, "
            "are not in the objective. They do not change the dispatch."
        )
    # A piecewise curve states whole costs, but PyPSA's start from nothing. Pricing the difference into
    # the first block would make the curve non-convex, and so cost an LP its prices.
    offset = sum(float(unit.cost(0.0)) for unit in always_on if isinstance(unit.cost, Piecewise))
    if abs(offset) > 1e-9:
        pinned: dict[str, Any] = {"e_nom": 1.0, "e_min_pu": 1.0, "e_initial": 1.0}
        n.add("Store", NO_LOAD, bus=always_on[0].bus, carrier=NO_LOAD, marginal_cost_storage=offset, **pinned)
        notes.remark(
            f"The piecewise costs of units that are not committable come to {offset:,.2f} an hour at zero "
            f"output. The store {NO_LOAD!r}, which exchanges no power, carries that into the objective."
        )


def _note_errors(units: list[Unit], blocks: dict[str, Blocks], notes: Notes) -> None:
    inexact = [unit for unit in units if unit.name in blocks and blocks[unit.name].error > 1e-6]
    if bent := {u.name: blocks[u.name].error for u in inexact if u.active and isinstance(u.cost, Polynomial)}:
        worst = max(bent, key=bent.__getitem__)
        notes.caution(
            f"The polynomial costs of {len(bent)} unit(s) became blocks. These overstate the cost by at most "
            f"{sum(bent.values()):,.6g} an hour in all, and {bent[worst]:,.6g} for one unit ({worst!r}). "
            "Raise cost_blocks for a closer fit."
        )
    if rounded := [unit.name for unit in inexact if isinstance(unit.cost, Piecewise)]:
        notes.remark(f"Marginal costs that fall by a rounding error were levelled: {listed(rounded)}.")


def _note_operation(n: pypsa.Network, keep_dispatch: bool, notes: Notes) -> None:
    if n.c.generators.static.committable.any():
        notes.remark(
            "The source has no initial state. Every committable unit is taken to be running before the first "
            "snapshot, at any output and free to stop at once, so none pays for a start in that snapshot."
        )
    if n.c.generators.static.ramp_limit_up.notna().any():
        notes.remark(
            "Ramp limits are per hour. In the hour of a start or a stop, a unit moves by its hourly ramp or "
            "its minimum output, whichever is more."
        )
    if keep_dispatch:
        notes.remark(
            "The saved dispatch is in p_set, which also pins it in an optimisation. Slack units stay free."
        )
