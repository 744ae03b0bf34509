"""Balances, and the flows on the network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...market.attributes import PROVIDERS
from ...market.data.market import CONVERTERS, PASSIVE_BRANCHES
from ...market.data.security import Branches
from ...market.losses import checked_losses
from ..derived import flow_limits
from ..line_losses import excess_losses
from .findings import Findings

if TYPE_CHECKING:
    from ..result import Result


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
        flow = decisions.get(component, "p", names).where(~market.is_out(component, names))
        found.between("flow limit (49)", flow, lower + loss, upper - loss)
    if any(len(market.transmission(component)) for component in PASSIVE_BRANCHES):
        _check_voltage_law(found)


def check_losses(found: Findings, result: Result) -> None:
    if result.provenance and (losses := result.provenance.transmission_losses):
        for excess in excess_losses(found.decisions, checked_losses(losses)).values():
            found.at_most("loss follows the flow", -excess, 0)


def _check_voltage_law(found: Findings) -> None:
    """(47): there are angles whose differences give the flows, on the grid as it is in each scenario."""
    market, decisions, branches = found.market, found.decisions, Branches(found.market)
    impedance, stacked = branches.impedances(), branches.stacked
    left = branches.in_service()
    in_service = (stacked(market.values, "active") > 0) & (left > 0)
    across = stacked(decisions.get, "p") * impedance / np.where(left > 0, left, 1)
    across = across + np.radians(stacked(decisions.get, "phase_shift_opt"))
    misfit, (topologies, topology) = np.zeros_like(across), branches.topologies()
    grids, grid = np.unique(
        np.where(stacked(market.values, "active"), impedance, np.inf)[:, 0], axis=0, return_inverse=True
    )
    kind = grid[:, None] * len(topologies) + topology
    for k in np.unique(kind):
        impedances = grids[k // len(topologies)]
        if (there := np.isfinite(impedances) & (topologies[k % len(topologies)] > 0)).any():
            own = np.zeros_like(across[kind == k])
            sizes = abs(impedances[there])
            laws = sizes.clip(min=1e-4 * (sizes.mean() or 1)), branches.ends[:, there], len(market.buses)
            own[:, there] = unexplained_flow(across[kind == k][:, there].T, *laws).T
            misfit[kind == k] = own

    def labelled(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(
            values,
            coords=[
                market.scenarios,
                market.snapshots,
                branches.table.index.get_level_values(1).rename("name"),
            ],
        )

    found.equal("flow follows the angles (47)", labelled(misfit), 0)
    widest = np.where(branches.is_ac & in_service, stacked(market.values, "v_ang_max"), np.inf)
    found.at_most("v_ang_max (48)", labelled(np.degrees(abs(across)) - widest), 0)


def unexplained_flow(across: np.ndarray, impedance: np.ndarray, ends: np.ndarray, buses: int) -> np.ndarray:
    """MW over (branch, case) that are left by the angles that best fit the differences `across`."""
    count = len(impedance)
    incidence = sp.csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends.ravel())), shape=(count, buses)
    )
    scale = impedance[:, None]
    laplacian = incidence.T @ (incidence / scale)
    references = np.unique(connected_components(laplacian)[1], return_index=True)[1]
    free = np.setdiff1d(np.arange(buses), references)
    angles = np.zeros((buses, across.shape[1]))
    angles[free] = splu(sp.csc_array(laplacian.tocsr()[free][:, free])).solve(
        (incidence.T @ (across / scale))[free]
    )
    return (across - incidence @ angles) / scale
