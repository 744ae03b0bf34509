"""Balances, and the flows on the network."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...market.attributes import PROVIDERS
from ...market.network import copy_network, table_of
from ...market.view import CONVERTERS, PASSIVE_BRANCHES, Market
from ..derived import flow_limits
from .findings import Findings


def check_balances(found: Findings) -> None:
    market, outcome = found.market, found.outcome
    load = market.by_bus(market.load, market.table("Load")["bus"][market.load.indexes["name"]])
    nodal, day_ahead = -load, -market.expectation(load)
    for component in PROVIDERS:
        names = market.on_market(component)
        if names.empty:
            continue
        p, schedule = outcome.get(component, "p", names), outcome.get(component, "schedule", names)
        if component in CONVERTERS:  # a link within the market has no schedule, and its losses are demand
            schedule = schedule.where(~schedule["name"].isin(list(market.transmission(component))), p)
        for port in market.ports(component, names):
            nodal = nodal + market.by_bus(p * port.injection, port.bus)
            day_ahead = day_ahead + market.expectation(market.by_bus(schedule * port.injection, port.bus))
    for component in PASSIVE_BRANCHES:
        branches = market.table(component).loc[market.transmission(component)]
        flow, loss = (outcome.get(component, attr, branches.index) for attr in ("p", "loss"))
        nodal = (
            nodal
            + market.by_bus(-flow - loss / 2, branches["bus0"])
            + market.by_bus(flow - loss / 2, branches["bus1"])
        )
        day_ahead = day_ahead - market.expectation(market.by_bus(loss, branches["bus0"]))
    found.equal("nodal balance (46)", nodal, 0)
    part = xr.DataArray(market.part.to_numpy(), coords=[market.buses], name="part")
    found.equal("day-ahead balance (41)", day_ahead.groupby(part).sum(), 0)


def check_flows(found: Findings) -> None:
    market, outcome = found.market, found.outcome
    for component in (*PASSIVE_BRANCHES, *CONVERTERS):
        names = market.transmission(component)
        if names.empty:
            continue
        lower, upper = flow_limits(outcome, component, names)
        if component in CONVERTERS:
            committable = xr.DataArray(market.table(component)["committable"][names].to_numpy(), dims="name")
            on = outcome.get(component, "status", names).where(committable, 1)
            lower, upper = lower.where(on > 0.5, 0), upper.where(on > 0.5, 0)
        loss = outcome.get(component, "loss", names)
        found.between("flow limit (49)", outcome.get(component, "p", names), lower + loss, upper - loss)
    if any(len(market.transmission(component)) for component in PASSIVE_BRANCHES):
        _check_voltage_law(found)


def _check_voltage_law(found: Findings) -> None:
    """(47): there are angles whose differences give the flows."""
    market, outcome = found.market, found.outcome
    branches = _passive_branches(market)

    def stacked(attr: str) -> np.ndarray:
        values = [outcome.get(c, attr, market.transmission(c)).values for c in PASSIVE_BRANCHES]
        return np.concatenate(values, axis=-1).reshape(-1, len(branches)).T

    impedance = branches["impedance"].to_numpy()[:, None]
    across = stacked("p") * impedance + np.radians(stacked("phase_shift_opt"))
    ends = [market.buses.get_indexer(branches[end]) for end in ("bus0", "bus1")]
    rows, shape = np.tile(np.arange(len(branches)), 2), (len(branches), len(market.buses))
    incidence = sp.csr_array(
        (np.repeat([1.0, -1.0], len(branches)), (rows, np.concatenate(ends))), shape=shape
    )
    scale = abs(impedance).clip(min=1e-4 * (abs(impedance).mean() or 1))
    laplacian = incidence.T @ (incidence / scale)
    references = np.unique(connected_components(laplacian)[1], return_index=True)[1]
    free = np.setdiff1d(np.arange(shape[1]), references)
    angles = np.zeros((shape[1], across.shape[1]))
    angles[free] = splu(sp.csc_array(laplacian.tocsr()[free][:, free])).solve(
        (incidence.T @ (across / scale))[free]
    )

    def labelled(values: np.ndarray) -> xr.DataArray:
        by_scenario = values.T.reshape(len(market.scenarios), len(market.snapshots), -1)
        return xr.DataArray(by_scenario, coords=[market.scenarios, market.snapshots, branches.index])

    found.equal("flow follows the angles (47)", labelled((across - incidence @ angles) / scale), 0)
    found.at_most("v_ang_max (48)", labelled(np.degrees(abs(across)) - branches[["v_ang_max"]].to_numpy()), 0)


def _passive_branches(market: Market) -> pd.DataFrame:
    """Lines and then transformers, with the impedance that PyPSA's linear flow uses."""
    n = copy_network(market.n)
    n.calculate_dependent_values()
    branches = pd.concat([table_of(n, c).loc[market.transmission(c)] for c in PASSIVE_BRANCHES])
    is_ac = market.table("Bus")["carrier"][branches["bus0"]].to_numpy() == "AC"
    return branches.assign(
        impedance=np.where(is_ac, branches["x_pu_eff"], branches["r_pu_eff"]).astype(float),
        v_ang_max=np.where(is_ac, branches["v_ang_max"], np.inf).astype(float),
    ).rename_axis("name")
