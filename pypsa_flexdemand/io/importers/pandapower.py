"""pandapower nets as PyPSA networks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...market.network import quiet
from .cost_curves import CostCurve, Polynomial, piecewise
from .grid import add_branches, add_carriers, add_dc_lines, add_loads, add_shunts, add_table
from .notes import Notes
from .pandapower_file import read_tables
from .pandapower_grid import PASSIVE, Grid, convert, names
from .units import Unit, add_units

_ACTIVE = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")
_REACTIVE_ONLY = ("svc", "ssc")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_OPTIONAL = ("p_mw", "min_p_mw", "max_p_mw", "sn_mva", "type", "controllable", "slack", "soc_percent")
# The column `type` holds a technology, or else a kind of winding or machine.
_CARRIERS = {"pv": "solar", "wp": "wind", "wt": "wind", "wye": "", "delta": "", "sync": "", "async": ""}

Net = dict[str, Any]
Costs = dict[tuple[str, int], CostCurve]


def read_pandapower(
    net_or_path: Any, committable: bool = True, keep_dispatch: bool = False, *, cost_blocks: int = 4
) -> pypsa.Network:
    """Read a pandapower net as a network of one snapshot.

    Elements keep their names; one without a name is called after its table and index, such as "line 3".
    `n.meta["import_notes"]` lists what was assumed or left out.

    Args:
        net_or_path: A net, which is not changed, or the JSON file of one from pandapower 2 or 3. The file
            is read as data: nothing that it names is imported or run.
        committable: Whether controllable units may be switched off. If so, their costs become blocks, which
            need `clear` or `extra_functionality`. If not, plain `n.optimize()` solves a DC optimal power
            flow.
        keep_dispatch: Whether to put the set points of units, storage and DC lines in `p_set`, so that
            `n.lpf()` gives the flows of `pandapower.rundcpp`. It pins them in an optimisation too.
        cost_blocks: The number of blocks between minimum and full output that stand in for a quadratic
            cost.

    Raises:
        InputError: If the net is not sound, has a non-convex cost, or elements that are not covered.
        ImportError: If the extra `pandapower` is not installed.

    Warns:
        InputWarning: Once, if something that changes results was left out or approximated.
    """
    net, notes = read_tables(net_or_path), Notes()
    _check_tables(net, notes)
    grid = convert(net, _slack_buses(net), notes)
    _note_grid(net, grid, notes)
    elements, costs = _elements(net, grid), _costs(net)
    with quiet():
        n = pypsa.Network(name=str(net.get("name") or "pandapower net"))
        add_table(n, "Bus", grid.buses[["v_nom"]])
        add_branches(n, grid.branches, grid.base_mva, notes)
        fixed = elements["load"][~elements["load"]["controllable"]].set_index("name")
        add_table(n, "Load", fixed[["bus", "active"]].assign(p_set=fixed["p_mw"]))
        add_loads(n, "other load", grid.buses["load"])
        add_shunts(n, grid.buses["shunt"], notes)
        add_dc_lines(n, _dc_lines(elements["dcline"], costs, notes), notes, keep_dispatch=keep_dispatch)
        _add_storage(n, elements["storage"], costs, notes, keep_dispatch=keep_dispatch)
        units = _units(elements, costs, notes)
        add_units(
            n, units, notes, committable=committable, keep_dispatch=keep_dispatch, cost_blocks=cost_blocks
        )
        add_carriers(n)
    notes.attach(n)
    return n


def _check_tables(net: Net, notes: Notes) -> None:
    for name, table in net.items():
        if not isinstance(table, pd.DataFrame) or "in_service" not in table or name.startswith("res_"):
            continue
        if name in (*PASSIVE, *_ACTIVE):
            for column in table.columns.intersection(_BUS_COLUMNS):
                _refuse(name, table[column], ~table[column].isin(net["bus"].index), "is not in net.bus")
            _refuse(
                name, table["in_service"], ~table["in_service"].isin([True, False]), "is not True or False"
            )
            table["in_service"] = table["in_service"].astype(bool)
        elif name in _REACTIVE_ONLY or not table["in_service"].any():
            continue
        elif name == "tcsc" or name.startswith("vsc") or name.endswith("_dc"):
            raise InputError(
                f"net.{name} is not covered. Take its elements out of service, or replace a DC connection "
                "by a dcline and a series compensator by an impedance."
            )
        else:
            notes.caution(f"net.{name} is left out: taps and set points stay as they were saved.")


def _refuse(table: str, column: pd.Series, wrong: pd.Series, why: str) -> None:
    if wrong.any():
        index = wrong.idxmax()
        raise InputError(f"net.{table}, index {index}, column {column.name}: {column[index]} {why}.")


def _slack_buses(net: Net) -> list[int]:
    slacks = [net["ext_grid"]] if "ext_grid" in net else []
    if "slack" in net.get("gen", ()):
        slacks.append(net["gen"][net["gen"]["slack"].eq(True)])
    buses = {int(bus) for table in slacks for bus in table["bus"][table["in_service"]]}
    if not (buses := {bus for bus in buses if net["bus"].at[bus, "in_service"]}):
        raise InputError("The net has no slack in service. Add an ext_grid, or set slack=True on a gen.")
    return sorted(buses)


def _note_grid(net: Net, grid: Grid, notes: Notes) -> None:
    labels, in_service = names(net, "bus")["bus"], net["bus"]["in_service"]
    if not in_service.all():
        notes.remark(f"Buses out of service are left out with their elements: {listed(labels[~in_service])}.")
    if (cut_off := in_service & ~in_service.index.isin(grid.bus_of.index)).any():
        notes.caution(
            "Buses that no line or transformer joins to a slack are left out with their loads and units, "
            f"as in pandapower: {listed(labels[cut_off])}."
        )
    for name in net.keys() & {"trafo", "trafo3w"}:
        if "tap_dependent_impedance" in net[name] and net[name]["tap_dependent_impedance"].eq(True).any():
            notes.caution(f"Impedances in net.{name} that depend on the tap keep their nominal values.")
    if any(net[name]["in_service"].any() for name in net if name.startswith("asymmetric_")):
        notes.caution("Asymmetric elements count with the sum of their phases, though rundcpp ignores them.")
    if grid.buses["load"].any():
        notes.remark("Motors, wards and asymmetric elements are summed into one 'other load' for each bus.")
    notes.remark("Branches are limited to their rating times max_loading_percent, or 100% where none is set.")
    notes.remark("pandapower has no start-up costs, ramp limits or minimum times, so the units have none.")
    notes.remark("Reactive power and voltage limits are left out: the model is linear.")


def _elements(net: Net, grid: Grid) -> dict[str, pd.DataFrame]:
    """The tables of `_ACTIVE` at buses with supply, with names, scaled power and every optional column."""
    labels = names(net, "ext_grid", "gen", "sgen", "load") | names(net, "storage") | names(net, "dcline")
    elements = {}
    for name in _ACTIVE:
        ends = ["from_bus", "to_bus"] if name == "dcline" else ["bus"]
        table = net.get(name, pd.DataFrame(columns=[*ends, "in_service"]))
        table = table.reindex(columns=table.columns.union(_OPTIONAL))
        if name == "ext_grid":  # it has no set point, but may have a result
            table["p_mw"] = net.get("res_ext_grid", table)["p_mw"].reindex(table.index).fillna(0.0)
        for column in table.columns.intersection(["p_mw", "scaling", "loss_mw", "loss_percent", "max_e_mwh"]):
            numbers = pd.to_numeric(table[column], errors="coerce")
            _refuse(name, table[column], ~np.isfinite(numbers), "is not a finite number")
        slack = table["slack"].eq(True) | (name == "ext_grid")
        controllable = table["controllable"].ne(False) if name == "gen" else table["controllable"].eq(True)
        elements[name] = table.assign(
            name=labels[name],
            active=table["in_service"].astype(bool),
            p_mw=table["p_mw"] * table.get("scaling", 1.0),
            slack=slack,
            controllable=controllable | slack,
            **{end: table[end].map(grid.bus_of) for end in ends},
        ).dropna(subset=ends)
    return elements


def _costs(net: Net) -> Costs:
    """Each element's cost, as a function of its own `p_mw`."""
    costs: list[tuple[tuple[str, int], CostCurve]] = []
    for row in net.get("poly_cost", pd.DataFrame()).itertuples():
        terms = np.array([row.cp0_eur, row.cp1_eur_per_mw, row.cp2_eur_per_mw2], dtype=float)
        if not np.isfinite(terms).all():
            raise InputError(f"net.poly_cost, index {row.Index}: a cost of active power is not a number.")
        # pandapower's solver reverses the even terms for an element that draws power.
        signs = [-1, 1, -1] if row.et in ("load", "storage", "dcline") else 1
        costs.append(((row.et, row.element), Polynomial(tuple(terms * signs))))
    for row in net.get("pwl_cost", pd.DataFrame()).itertuples():
        if row.power_type == "p":
            costs.append(
                ((row.et, row.element), _from_ranges(f"net.pwl_cost, index {row.Index}", row.points))
            )
    owners = pd.Series([f"{table} {index}" for (table, index), _ in costs], dtype=object)
    if owners.duplicated().any():
        raise InputError(f"There are several costs for {listed(owners[owners.duplicated()])}. Keep one.")
    return dict(costs)


def _from_ranges(owner: str, points: Any) -> CostCurve:
    try:
        low, high, prices = np.array(points, dtype=float).T
        joined = np.array_equal(low[1:], high[:-1])
    except (TypeError, ValueError, IndexError):
        joined = False
    if not joined:
        raise InputError(f"{owner}: give ranges [from, to, price] that each start where the last one ends.")
    return piecewise(owner, [low[0], *high], np.cumsum([low[0] * prices[0], *(high - low) * prices]))


def _units(elements: dict[str, pd.DataFrame], costs: Costs, notes: Notes) -> list[Unit]:
    units, unbounded, free = [], [], []
    for table in ("ext_grid", "gen", "sgen", "load"):
        for row in elements[table].itertuples():
            if table == "load" and not row.controllable:
                continue
            units.append(_unit(table, row, costs.get((table, row.Index), Polynomial())))
            if row.controllable and row.active and not row.slack and pd.isna(row.max_p_mw):
                unbounded.append(row.name)
            if row.controllable and row.active and (table, row.Index) not in costs:
                free.append(row.name)
    if unbounded:
        notes.caution(f"Without max_p_mw, the set point is taken as the maximum of {listed(unbounded)}.")
    if free:
        notes.caution(f"The net gives no cost for {listed(free)}, so it is 0. Set marginal_cost.")
    if fixed := [unit.name for unit in units if unit.must_run]:
        notes.remark(f"Units that are not controllable are held at their set points: {listed(fixed)}.")
    return units


def _unit(table: str, row: Any, cost: CostCurve) -> Unit:
    low = high = row.p_mw
    if row.controllable:
        low, high = (-np.inf, np.inf) if row.slack else (min(row.p_mw, 0.0), max(row.p_mw, 0.0))
        low, high = np.where(pd.isna([row.min_p_mw, row.max_p_mw]), [low, high], [row.min_p_mw, row.max_p_mw])
    kind = row.type.strip().lower() if isinstance(row.type, str) else ""
    carrier = "external grid" if table == "ext_grid" else _CARRIERS.get(kind, kind)
    common = {"name": row.name, "bus": row.bus, "active": row.active}
    if table == "load":
        return Unit(p_min=-high, p_max=-low, cost=cost.mirrored(), dispatch=-row.p_mw, **common)
    roles = {"slack": row.slack and row.active, "must_run": not row.controllable}
    return Unit(p_min=low, p_max=high, cost=cost, dispatch=row.p_mw, carrier=carrier, **roles, **common)


def _dc_lines(lines: pd.DataFrame, costs: Costs, notes: Notes) -> pd.DataFrame:
    if lines.empty:
        return lines
    if (unrated := lines["max_p_mw"].isna() & lines["active"]).any():
        notes.caution(f"Without max_p_mw, the set point is the rating of {listed(lines['name'][unrated])}.")
    notes.remark("A DC line carries power one way, that of its set point, as in pandapower.")
    forward = lines["p_mw"] >= 0
    return lines.assign(
        bus0=lines["from_bus"].where(forward, lines["to_bus"]),
        bus1=lines["to_bus"].where(forward, lines["from_bus"]),
        flow=lines["p_mw"].abs(),
        p_min=0.0,
        p_max=lines["max_p_mw"].fillna(lines["p_mw"]).abs(),
        fixed_loss=lines["loss_mw"],
        loss_share=lines["loss_percent"] / 100,
        cost=[costs.get(("dcline", index), Polynomial()) for index in lines.index],
    ).set_index("name")


def _add_storage(
    n: pypsa.Network, storage: pd.DataFrame, costs: Costs, notes: Notes, *, keep_dispatch: bool
) -> None:
    """pandapower counts charging as positive, and PyPSA discharging."""
    if storage.empty:
        return
    rated = storage["sn_mva"].fillna(storage["p_mw"].abs())
    charge, discharge = storage["max_p_mw"].fillna(rated), -storage["min_p_mw"].fillna(-rated)
    p_nom = np.maximum(charge, discharge)
    floor = storage["min_e_mwh"].fillna(0.0)
    stored = (storage["soc_percent"] / 100 * storage["max_e_mwh"] - floor).clip(lower=0.0)
    table = storage[["bus", "active"]].assign(
        carrier="storage",
        p_nom=p_nom,
        p_min_pu=-charge / p_nom,
        p_max_pu=discharge / p_nom,
        max_hours=(storage["max_e_mwh"] - floor) / p_nom.where(p_nom > 0),
        state_of_charge_initial=stored,
        p_set=-storage["p_mw"] if keep_dispatch else np.nan,
    )
    add_table(n, "StorageUnit", table.set_axis(list(storage["name"])))
    notes.remark(
        "Storage is lossless, and starts at soc_percent or else empty. Without min_p_mw and max_p_mw, "
        "its power is sn_mva or else its set point."
    )
    if not keep_dispatch and (held := storage["active"] & ~storage["controllable"]).any():
        notes.caution(
            f"Storage is dispatched though it is not controllable: {listed(storage['name'][held])}."
        )
    if priced := [name for index, name in storage["name"].items() if ("storage", index) in costs]:
        notes.caution(f"The cost of storage {listed(priced)} is left out.")
