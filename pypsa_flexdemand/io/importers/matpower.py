"""MATPOWER cases as PyPSA networks."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...market.network import quiet
from .cost_curves import CostCurve, Polynomial, piecewise
from .grid import BRANCH_COLUMNS, add_branches, add_carriers, add_dc_lines, add_loads, add_shunts, add_table
from .matpower_file import read_matrices
from .matpower_reserves import add_reserves
from .notes import Notes
from .units import Unit, add_units

# The leading columns of each matrix, and how many of them a case must have.
_COLUMNS = {
    "bus": ["number", "type", "load", "q_load", "shunt", "q_shunt", "area", "v_mag", "v_ang", "kv"],
    "gen": [
        *("bus", "dispatch", "q", "q_max", "q_min", "v_set", "base", "status", "p_max", "p_min"),
        *("pc1", "pc2", "qc1_min", "qc1_max", "qc2_min", "qc2_max", "ramp_1", "ramp_10", "ramp_30"),
    ],
    "branch": BRANCH_COLUMNS,
    "dcline": [
        *("bus0", "bus1", "status", "flow", "p1", "q0", "q1", "v0", "v1", "p_min", "p_max"),
        *("q0_min", "q0_max", "q1_min", "q1_max", "fixed_loss", "loss_share"),
    ],
}
_REQUIRED = {"bus": 10, "gen": 10, "branch": 11, "dcline": 17}
_BOUNDS = ["p_min", "p_max", "rating", "angle_min", "angle_max"]  # may be infinite
_VALUES = [
    *("number", "type", "load", "shunt", "kv", "bus", "bus0", "bus1", "status", "dispatch", "flow"),
    *("r", "x", "b", "tap", "shift", "ramp_1", "ramp_10", "ramp_30", "fixed_loss", "loss_share"),
]
_EXTENSIONS = {
    "reserves": "reserve zones",
    "if": "interface limits",
    "softlims": "soft limits",
    "A": "user constraints",
    "N": "user costs",
}
_CARRIERS = {"ng": "gas", "dfo": "oil", "rfo": "oil", "dl": "dispatchable load", "unknown": ""}
_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(
    path: str | PathLike[str],
    committable: bool = True,
    keep_dispatch: bool = False,
    *,
    cost_blocks: int = 4,
    reserves: bool = False,
) -> pypsa.Network:
    """Read a MATPOWER case as a network of one snapshot.

    Buses keep their numbers as names. Units, branches and DC lines are named after their rows, counted
    from 1: "gen 1", "branch 1", "dcline 1". `n.meta["import_notes"]` lists what was assumed or left out.

    Args:
        path: A `.m` or `.mat` file. Nothing in it is run.
        committable: Whether units may be switched off. If so, their costs become blocks, which need `clear`
            or `extra_functionality`. If not, plain `n.optimize()` solves MATPOWER's DC optimal power flow.
        keep_dispatch: Whether to put the saved output of units and DC lines in `p_set`, so that `n.lpf()`
            solves MATPOWER's DC power flow. It pins them in an optimisation too.
        cost_blocks: The number of blocks between minimum and full output that stand in for a polynomial
            cost.
        reserves: Whether to read `mpc.reserves`, as offers of up reserve and a requirement for each zone.

    Raises:
        InputError: If the file is not a sound case, has code that cannot be applied safely, or a non-convex
            cost.

    Warns:
        InputWarning: Once, if something that changes results was left out or approximated.
    """
    case, notes = _Case(Path(path), read_matrices(Path(path), with_reserves=reserves)), Notes()
    with quiet():
        n = pypsa.Network(name=case.path.stem)
        buses = _buses(case, notes)
        add_table(n, "Bus", pd.DataFrame({"v_nom": buses["kv"].where(buses["kv"] > 0, 1.0)}))
        add_loads(n, "load", buses["load"])
        add_shunts(n, buses["shunt"], notes)
        branches = case.connected("branch", buses)
        add_branches(n, branches.assign(transformer=branches["tap"] != 0), case.base_mva, notes)
        add_dc_lines(n, _dc_lines(case, buses, notes), notes, keep_dispatch=keep_dispatch)
        units = _units(case, buses, notes)
        add_units(
            n, units, notes, committable=committable, keep_dispatch=keep_dispatch, cost_blocks=cost_blocks
        )
        add_carriers(n)
        if reserves:
            add_reserves(n, case.path, case.fields.pop("reserves", None), case.table("gen")["ramp_10"], notes)
    if extensions := [f"{what} (mpc.{name})" for name, what in _EXTENSIONS.items() if name in case.fields]:
        notes.caution(f"Left out: {', '.join(extensions)}.")
    if "bus_name" in case.fields:
        notes.remark("Buses are named by their numbers; mpc.bus_name is left out.")
    notes.remark("Reactive power, voltage limits and the ratings B and C are left out: the model is linear.")
    notes.attach(n)
    return n


@dataclass(frozen=True)
class _Case:
    """The fields of a case, checked as they are asked for."""

    path: Path
    fields: dict[str, Any]

    @property
    def base_mva(self) -> float:
        value = self.matrix("baseMVA")
        if value.size != 1 or not 0 < value.item() < np.inf:
            raise InputError(f"{self.path}: mpc.baseMVA must be one positive number.")
        return value.item()

    def matrix(self, name: str) -> np.ndarray:
        if name in ("bus", "gen", "branch") and name not in self.fields:
            raise InputError(f"{self.path} has no mpc.{name}.")
        try:
            values = np.atleast_2d(np.asarray(self.fields.get(name, []), dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.path}: mpc.{name} is not a matrix of numbers.") from error
        return values if values.size else np.empty((0, 0))

    def table(self, name: str) -> pd.DataFrame:
        """A matrix with named columns, and rows counted from 1."""
        values, columns, least = self.matrix(name), _COLUMNS[name], _REQUIRED[name]
        if len(values) and values.shape[1] < least:
            raise InputError(f"{self.path}: mpc.{name} has {values.shape[1]} columns, but needs {least}.")
        table = pd.DataFrame(values, index=range(1, len(values) + 1))
        table = table.reindex(columns=range(len(columns)), fill_value=0.0).set_axis(columns, axis=1)
        for column in table.columns.intersection(_VALUES):
            self.refuse(name, column, table, ~np.isfinite(table[column]), "is not a finite number")
        for column in table.columns.intersection(_BOUNDS):
            self.refuse(name, column, table, table[column].isna(), "is not a number")
        return table

    def connected(self, name: str, buses: pd.DataFrame) -> pd.DataFrame:
        """The rows that touch no isolated bus, named, and with the names of their buses."""
        table, numbers = self.table(name).assign(row=lambda t: t.index), self.matrix("bus")[:, 0]
        ends = table.columns.intersection(["bus", "bus0", "bus1"])
        for end in ends:
            self.refuse(name, end, table, ~table[end].isin(numbers), "is not a bus of mpc.bus")
            table[end] = table[end].astype(int).astype(str)
        return table[table[ends].isin(list(buses.index)).all(axis=1)].rename(index=lambda i: f"{name} {i}")

    def refuse(self, name: str, column: str, table: pd.DataFrame, wrong: pd.Series, why: str) -> None:
        if wrong.any():
            row, position = wrong.idxmax(), table.columns.get_loc(column) + 1
            place = f"{self.path}: mpc.{name}, row {row}, column {position}"
            raise InputError(f"{place}: {table.at[row, column]:g} {why}.")

    def costs(self, name: str, owners: str) -> np.ndarray:
        """A row of costs for each row of `owners`; those of reactive power, which may follow, are cut."""
        costs, count = self.matrix(name), len(self.matrix(owners))
        if not costs.size:
            return np.tile([_POLYNOMIAL, 0.0, 0.0, 1.0, 0.0], (count, 1))
        if len(costs) not in (count, 2 * count):
            raise InputError(f"{self.path}: mpc.{name} has {len(costs)} rows, but mpc.{owners} has {count}.")
        return costs[:count]


def _buses(case: _Case, notes: Notes) -> pd.DataFrame:
    buses = case.table("bus")
    case.refuse("bus", "number", buses, buses["number"] % 1 != 0, "is not a whole number")
    case.refuse("bus", "number", buses, buses["number"].duplicated(), "is the number of an earlier bus")
    buses = buses.set_axis(buses["number"].astype(int).astype(str).rename(None))
    isolated = buses["type"] == _ISOLATED
    if isolated.all():
        raise InputError(f"{case.path} has no bus in service.")
    if isolated.any():
        notes.remark(
            f"Isolated buses (type 4) are left out, as in MATPOWER, with their units, branches and "
            f"{buses['load'][isolated].sum():,.6g} MW of load: {listed(buses.index[isolated])}."
        )
    if (buses["kv"] <= 0).any():
        notes.remark("Buses without a base voltage get 1 kV, which changes no flow.")
    return buses[~isolated]


def _curve(owner: str, row: np.ndarray) -> CostCurve:
    model, count = row[[0, 3]] if len(row) > 3 else (0, 0)
    needed = 2 * count if model == _PIECEWISE else count
    if model not in (_PIECEWISE, _POLYNOMIAL) or count % 1 or not 0 <= needed <= len(row) - 4:
        raise InputError(f"{owner} needs a model of 1 or 2, and as many values as its fourth column says.")
    if not np.isfinite(row[: 4 + int(needed)]).all():
        raise InputError(f"{owner} has a value that is not a finite number.")
    values = row[4 : 4 + int(needed)]
    if model == _PIECEWISE:
        return piecewise(owner, values[::2], values[1::2])
    return Polynomial((*values[::-1], 0.0))


def _units(case: _Case, buses: pd.DataFrame, notes: Notes) -> list[Unit]:
    gens, costs, carriers = case.connected("gen", buses), case.costs("gencost", "gen"), _carriers(case)
    if not case.matrix("gencost").size:
        notes.caution("The case has no mpc.gencost, so every unit is free of cost. Set marginal_cost.")
    slacks = _slacks(gens, buses)
    return [
        Unit(
            name=gen.Index,
            bus=gen.bus,
            p_min=gen.p_min,
            p_max=gen.p_max,
            cost=_curve(f"{case.path}: mpc.gencost, row {gen.row}", costs[gen.row - 1]),
            carrier=carriers[gen.row - 1],
            active=gen.status > 0,
            dispatch=gen.dispatch,
            slack=gen.Index in slacks,
            start_up_cost=costs[gen.row - 1, 1],
            shut_down_cost=costs[gen.row - 1, 2],
            # Some cases put MW a minute in all three columns: the fastest reading is right for those too.
            mw_per_minute=max(gen.ramp_1, gen.ramp_10 / 10, gen.ramp_30 / 30),
        )
        for gen in gens.itertuples()
    ]


def _slacks(gens: pd.DataFrame, buses: pd.DataFrame) -> pd.Index:
    """The first running unit at each reference bus. Without one, MATPOWER turns to the first PV bus."""
    first = gens[gens["status"] > 0].sort_values("p_max", key=lambda mw: mw <= 0, kind="stable")
    first = first.drop_duplicates("bus")
    kind = buses["type"][buses.index.isin(first["bus"])]
    chosen = kind[kind == _REFERENCE] if (kind == _REFERENCE).any() else kind[kind == _PV][:1]
    return first.index[first["bus"].isin(chosen.index)]


def _carriers(case: _Case) -> list[str]:
    count = len(case.matrix("gen"))
    fuels = [str(fuel).strip().lower() for fuel in np.ravel(case.fields.get("genfuel", []))] or [""] * count
    if len(fuels) != count:
        raise InputError(f"{case.path}: mpc.genfuel has {len(fuels)} entries, but mpc.gen has {count} rows.")
    return [_CARRIERS.get(fuel, fuel) for fuel in fuels]


def _dc_lines(case: _Case, buses: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    lines, costs = case.connected("dcline", buses), case.costs("dclinecost", "dcline")
    if (lines["status"] > 0).any():
        notes.remark("DC lines in service carry power, as in MATPOWER after toggle_dcline(mpc, 'on').")
    curves = [_curve(f"{case.path}: mpc.dclinecost, row {row}", costs[row - 1]) for row in lines["row"]]
    return lines.assign(active=lines["status"] > 0, cost=curves)
