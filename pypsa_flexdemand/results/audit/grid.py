"""Balances, and the flows on the network."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...market.attributes import PROVIDERS
from ...market.data.market import CONVERTERS, PASSIVE_BRANCHES, Market
from ...market.network import copy_network
from ..derived import flow_limits
from .findings import Findings


def check_balances(found: Findings) -> None:
    market, decisions = found.market, found.decisions
    load = market.load_by_bus
    nodal, day_ahead = -load, -market.expectation(load)
    for component in PROVIDERS:
        names = market.on_market(component)
        if names.empty:
            continue
        p, schedule = decisions.get(component, "p", names), decisions.get(component, "schedule", names)
        if component in CONVERTERS:  # a link within the market has no schedule, and its losses are demand
            schedule = schedule.where(~schedule["name"].isin(list(market.transmission(component))), p)
        for port in market.ports(component, names):
            nodal = nodal + market.by_bus(p * port.injection, port.bus)
            day_ahead = day_ahead + market.expectation(market.by_bus(schedule * port.injection, port.bus))
    for component in PASSIVE_BRANCHES:
        branches = market.table(component).loc[market.transmission(component)]
        flow, loss = (decisions.get(component, attr, branches.index) for attr in ("p", "loss"))
        nodal = (
            nodal
            + market.by_bus(-flow - loss / 2, branches["bus0"])
            + market.by_bus(flow - loss / 2, branches["bus1"])
        )
        day_ahead = day_ahead - market.expectation(market.by_bus(loss, branches["bus0"]))
    found.equal("nodal balance (46)", nodal, 0)
    shed = market.by_bus(
        decisions.shed.sel(name=market.pypsa_shedding), market.shedding[market.pypsa_shedding]
    )
    always_shed = market.by_island(shed).min("scenario")
    found.between("day-ahead balance (41)", market.by_island(day_ahead), -always_shed, 0)


def check_flows(found: Findings) -> None:
    market, decisions = found.market, found.decisions
    for component in (*PASSIVE_BRANCHES, *CONVERTERS):
        names = market.transmission(component)
        if names.empty:
            continue
        lower, upper = flow_limits(decisions, component, names)
        if component in CONVERTERS:
            committable = xr.DataArray(market.table(component)["committable"][names].to_numpy(), dims="name")
            on = decisions.get(component, "status", names).where(committable, 1)
            lower, upper = lower.where(on > 0.5, 0), upper.where(on > 0.5, 0)
        loss = decisions.get(component, "loss", names)
        is_out = market.values(component, "active", names) == 0
        found.equal("no flow on a branch that is out", decisions.get(component, "p", names).where(is_out), 0)
        found.between("flow limit (49)", decisions.get(component, "p", names), lower + loss, upper - loss)
    if any(len(market.transmission(component)) for component in PASSIVE_BRANCHES):
        _check_voltage_law(found)


def _check_voltage_law(found: Findings) -> None:
    """(47): there are angles whose differences give the flows, on the grid as it is in each scenario."""
    market, decisions = found.market, found.decisions
    n = copy_network(market.n)
    n.calculate_dependent_values()
    grid, names = Market(n, market.snapshots), {c: market.transmission(c) for c in PASSIVE_BRANCHES}
    branches = pd.concat([market.table(c).loc[names[c], ["bus0", "bus1"]] for c in names]).rename_axis("name")

    def stacked(read: Callable[..., xr.DataArray], attr: str) -> np.ndarray:
        return np.concatenate([read(c, attr, names[c]).values for c in names], axis=-1)

    is_ac = market.table("Bus")["carrier"][branches["bus0"]].to_numpy() == "AC"
    impedance = np.where(is_ac, stacked(grid.values, "x_pu_eff"), stacked(grid.values, "r_pu_eff"))
    in_service = stacked(grid.values, "active") > 0
    across = stacked(decisions.get, "p") * impedance + np.radians(stacked(decisions.get, "phase_shift_opt"))
    ends = np.array([market.buses.get_indexer(branches[end]) for end in ("bus0", "bus1")])
    misfit = np.zeros_like(across)
    grids, grid_of = np.unique(np.where(in_service, impedance, np.inf)[:, 0], axis=0, return_inverse=True)
    for k, impedances in enumerate(grids):
        there = np.isfinite(impedances)
        if there.any():
            block = np.ix_(grid_of == k, np.arange(len(market.snapshots)), there)
            differences = across[block].reshape(-1, there.sum()).T
            unexplained = _unexplained_flow(differences, impedances[there], ends[:, there], len(market.buses))
            misfit[block] = unexplained.T.reshape(across[block].shape)

    def labelled(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, coords=[market.scenarios, market.snapshots, branches.index])

    found.equal("flow follows the angles (47)", labelled(misfit), 0)
    widest = np.where(is_ac & in_service, stacked(grid.values, "v_ang_max"), np.inf)
    found.at_most("v_ang_max (48)", labelled(np.degrees(abs(across)) - widest), 0)


def _unexplained_flow(across: np.ndarray, impedance: np.ndarray, ends: np.ndarray, buses: int) -> np.ndarray:
    """MW over (branch, case) that are left by the angles that best fit the differences `across`."""
    count = len(impedance)
    incidence = sp.csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends.ravel())), shape=(count, buses)
    )
    scale = abs(impedance[:, None]).clip(min=1e-4 * (abs(impedance).mean() or 1))
    laplacian = incidence.T @ (incidence / scale)
    references = np.unique(connected_components(laplacian)[1], return_index=True)[1]
    free = np.setdiff1d(np.arange(buses), references)
    angles = np.zeros((buses, across.shape[1]))
    angles[free] = splu(sp.csc_array(laplacian.tocsr()[free][:, free])).solve(
        (incidence.T @ (across / scale))[free]
    )
    return (across - incidence @ angles) / scale
