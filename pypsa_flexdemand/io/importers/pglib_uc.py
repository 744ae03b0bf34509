"""The unit commitment benchmark pglib-uc as PyPSA networks."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...market.attributes import describe
from ...market.declare.rules import configure, require_reserve
from ...market.declare.units import start_up_attributes
from ...market.network import quiet
from ...market.products import UP
from ...market.values import flag, number, varying
from .cost_curves import as_blocks, piecewise
from .grid import add_carriers, add_table
from .json_file import read_text
from .notes import Notes

_BUS = "system"


def read_pglib_uc(path: str | PathLike[str]) -> pypsa.Network:
    """Read a case of the IEEE PES Power Grid Library for unit commitment, as a network of one bus.

    Its snapshots are the hours 1, 2 and so on. Cost blocks, cold starts, must-run units and the reserve
    requirement need `clear` or `extra_functionality`, whose optimum is that of the library's own model.

    Args:
        path: The case's JSON file.

    Raises:
        InputError: If the file is not a sound case, or has a non-convex cost.

    Warns:
        InputWarning: Once, if something that changes results was approximated.
    """
    path, notes = Path(path), Notes()
    try:
        case = _Record(json.loads(read_text(path)), str(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). Download the case again, as a raw file.") from None
    periods = case.number("time_periods", whole=True)
    if not 1 <= periods == len(case.part("demand", list)):
        raise InputError(f"{path}: time_periods is {periods:g}. Give 1 or more, and a demand for each.")
    hours = pd.RangeIndex(1, int(periods) + 1)
    thermal, renewable = (case.generators(kind) for kind in ("thermal", "renewable"))
    for name in thermal.keys() & renewable.keys():
        raise InputError(f"{path}: {name!r} is both a thermal and a renewable generator. Rename one.")
    with quiet():
        n = pypsa.Network(name=path.stem)
        n.set_snapshots(hours)
        n.add("Bus", _BUS)
        n.add("Load", "demand", bus=_BUS, p_set=pd.Series(case.series("demand", hours), n.snapshots))
        reserves = case.series("reserves", hours) if "reserves" in case.fields else np.zeros(len(hours))
        _add_thermal_units(n, thermal, notes, hold_reserve=bool(reserves.any()))
        _add_renewables(n, renewable)
        add_carriers(n)
        if reserves.any():
            require_reserve(n, up=reserves)
    notes.remark("Reserve is free, and shares each unit's ramp, start-up and shut-down limits.")
    notes.attach(n)
    return n


def is_pglib_uc(path: Path) -> bool:
    return '"thermal_generators"' in read_text(path)


class _Record:
    """An object of the file, whose fields are checked as they are asked for."""

    def __init__(self, fields: Any, place: str) -> None:
        if not isinstance(fields, dict):
            raise InputError(f"{place} is no JSON object, as pglib-uc has there.")
        self.fields, self.place = fields, place

    def part(self, key: str, kind: type = object) -> Any:
        if key not in self.fields:
            raise InputError(f"{self.place} has no {key}, which pglib-uc has there. Add it.")
        if not isinstance(self.fields[key], kind):
            raise InputError(f"{self.place}: {key} must be {'a list' if kind is list else 'an object'}.")
        return self.fields[key]

    def number(self, key: str, *, least: float = 0, whole: bool = False) -> float:
        return number(self.part(key), f"{self.place}: {key}", least=least, whole=whole)

    def flag(self, key: str) -> bool:
        return flag(self.part(key), f"{self.place}: {key}")

    def series(self, key: str, hours: pd.Index) -> np.ndarray:
        return np.asarray(varying(self.part(key, list), hours, f"{self.place}: {key}", least=0))

    def column(self, key: str, field: str) -> list[float]:
        rows = (_Record(row, f"{self.place}, {key} {k}") for k, row in enumerate(self.part(key, list), 1))
        return [row.number(field, least=-np.inf) for row in rows]

    def generators(self, kind: str) -> dict[str, _Record]:
        found = self.part(f"{kind}_generators", dict)
        return {name: _Record(fields, f"{self.place}, generator {name!r}") for name, fields in found.items()}


def _add_thermal_units(
    n: pypsa.Network, units: dict[str, _Record], notes: Notes, *, hold_reserve: bool
) -> None:
    if not units:
        raise InputError(f"{n.name} has no thermal generator, so it is no case of unit commitment.")
    table = pd.DataFrame([_limits(unit) | _costs(name, unit) for name, unit in units.items()], list(units))
    if hold_reserve:
        table[UP.offer] = 0.0
    ours = [column for column in table if describe("Generator", column)]
    add_table(n, "Generator", table.drop(columns=ours).assign(bus=_BUS, carrier="thermal", committable=True))
    n.c.generators.static[ours] = table[ours].astype(float)
    # The library has no response time. This one cannot bind: it spans a ramp down and one up.
    rise, fall = table["ramp_limit_up"], table["ramp_limit_down"]
    hours = 1 + (fall / rise)[rise > 0].to_numpy().max(initial=1)
    configure(n, reserve_shares_ramps=True, spinning_minutes=60 * np.ceil(hours))
    stated = (
        pd.Series({name: unit.number("ramp_shutdown_limit") for name, unit in units.items()}) / table["p_nom"]
    )
    if hold_reserve and len(cut := table.index[stated.clip(upper=1) > table["ramp_limit_shut_down"] + 1e-9]):
        notes.caution(
            f"The shut-down limit of {listed(cut)} is above the minimum output plus a ramp down. Before a "
            "shut-down, output and reserve together are held to the latter, where the library holds only "
            "output."
        )


def _limits(unit: _Record) -> dict[str, Any]:
    least, most = unit.number("power_output_minimum"), unit.number("power_output_maximum", least=1e-9)
    if least > most:
        raise InputError(f"{unit.place}: power_output_minimum is above power_output_maximum. Correct one.")
    up, down, is_on = unit.number("ramp_up_limit"), unit.number("ramp_down_limit"), unit.flag("unit_on_t0")
    return {
        "p_nom": most,
        "p_min_pu": least / most,
        "ramp_limit_up": up / most,
        "ramp_limit_down": down / most,
        # The library's ramps hold for the output above the minimum, so in a start and a stop too.
        "ramp_limit_start_up": min(unit.number("ramp_startup_limit"), least + up, most) / most,
        "ramp_limit_shut_down": min(unit.number("ramp_shutdown_limit"), least + down, most) / most,
        "min_up_time": int(unit.number("time_up_minimum", whole=True)),
        "min_down_time": int(unit.number("time_down_minimum", whole=True)),
        "up_time_before": int(unit.number("time_up_t0", least=1, whole=True)) if is_on else 0,
        "down_time_before": 0 if is_on else int(unit.number("time_down_t0", least=1, whole=True)),
        "p_init": unit.number("power_output_t0") * is_on,
        "required_on": float(unit.flag("must_run")),
    }


def _costs(name: str, unit: _Record) -> dict[str, float]:
    costs = start_up_attributes(unit.place, unit.column("startup", "lag"), unit.column("startup", "cost"))
    outputs, hourly = (unit.column("piecewise_production", field) for field in ("mw", "cost"))
    least, most = unit.number("power_output_minimum"), unit.number("power_output_maximum")
    if not outputs or not np.allclose([outputs[0], outputs[-1]], [least, most]):
        raise InputError(
            f"{unit.place}: piecewise_production must run from the minimum output to the maximum."
        )
    if len(outputs) == 1:
        return costs | {"marginal_cost": 0.0, "stand_by_cost": hourly[0]}
    curve = piecewise(unit.place, outputs, hourly)
    blocks = as_blocks(name, curve, least, most, 1)
    costs |= {"marginal_cost": blocks.prices[0], "stand_by_cost": float(curve(0.0))}
    for k, (size, price) in enumerate(zip(blocks.sizes, blocks.prices, strict=True), start=1):
        costs[f"block_size{k}"], costs[f"block_premium{k}"] = size, price - blocks.prices[0]
    return costs


def _add_renewables(n: pypsa.Network, units: dict[str, _Record]) -> None:
    if not units:
        return
    least, most = (
        pd.DataFrame({name: unit.series(key, n.snapshots) for name, unit in units.items()}, n.snapshots)
        for key in ("power_output_minimum", "power_output_maximum")
    )
    for name in least.columns[(least > most).any()]:
        raise InputError(
            f"{units[name].place}: power_output_minimum is above power_output_maximum. Correct one."
        )
    size = most.max().where(most.max() > 0, 1.0)
    n.add(
        "Generator",
        list(units),
        bus=_BUS,
        carrier="renewable",
        p_nom=size,
        p_min_pu=least / size,
        p_max_pu=most / size,
    )
