"""The branches whose loss the flows must withstand, and where their flow then goes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..attributes import CONTINGENCY, OUTAGE, PASSIVE_BRANCHES
from ..network import copy_network, quiet

if TYPE_CHECKING:
    from .market import Market


class Branches:
    """The market's lines, then its transformers. Arrays have them as their last axis."""

    def __init__(self, market: Market) -> None:
        self.market, self.names = market, {c: market.transmission(c) for c in PASSIVE_BRANCHES}
        self.table = pd.concat(
            {c: market.table(c).loc[own, ["bus0", "bus1"]] for c, own in self.names.items()}
        )
        self.ends = np.array([market.buses.get_indexer(self.table[end]) for end in ("bus0", "bus1")])
        self.is_ac = market.table("Bus")["carrier"][self.table["bus0"]].to_numpy() == "AC"

    def stacked(self, read: Callable[..., xr.DataArray], attr: str) -> np.ndarray:
        return np.concatenate([read(c, attr, own).values for c, own in self.names.items()], axis=-1)

    def impedances(self) -> np.ndarray:
        n = copy_network(self.market.n)
        with quiet():
            n.calculate_dependent_values()
        read = type(self.market)(n, self.market.snapshots).values
        return np.where(self.is_ac, self.stacked(read, "x_pu_eff"), self.stacked(read, "r_pu_eff"))

    def listed(self) -> np.ndarray:
        """The positions of the contingencies."""
        return np.flatnonzero(self.stacked(self.market.values, CONTINGENCY)[0, 0])

    def topologies(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct set of branches in service, and which one holds in each (scenario, snapshot)."""
        if not any(len(self.market.with_outages(component)) for component in PASSIVE_BRANCHES):
            shape = len(self.market.scenarios), len(self.market.snapshots)
            return np.ones((1, len(self.table)), dtype=bool), np.zeros(shape, dtype=int)
        in_service = self.stacked(self.market.values, OUTAGE) < 0.5
        distinct, which = np.unique(in_service.reshape(-1, len(self.table)), axis=0, return_inverse=True)
        return distinct, which.reshape(in_service.shape[:2])

    def in_loops(self, in_service: np.ndarray | bool = True) -> np.ndarray:
        """Those without which their two buses would still be connected."""
        in_service = np.broadcast_to(in_service, len(self.table))
        bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(self.ends.T[in_service].tolist()))}
        return in_service & np.array([frozenset(pair) not in bridges for pair in self.ends.T.tolist()], bool)

    def outage_factors(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For each topology, the share of each contingency's flow (columns) that each branch (rows) takes up.

        A contingency that is out already, or would then cut a part off, has zeros. The second value is as
        for `topologies`.
        """
        (distinct, which), lost, factors = self.topologies(), self.listed(), []
        impedance = self.impedances()[0, 0]
        for there in distinct:
            counts, shares = self.in_loops(there)[lost], np.zeros((len(there), len(lost)))
            if counts.any():
                own = (np.cumsum(there) - 1)[lost[counts]]
                circling = _circulations(self.ends[:, there], impedance[there], own)
                shares[np.ix_(there, counts)] = -circling / circling[own, np.arange(len(own))]
            factors.append(np.where(abs(shares) > 1e-10, shares, 0))
        return factors, which


def _circulations(ends: np.ndarray, impedance: np.ndarray, driven: np.ndarray) -> np.ndarray:
    """The flows that a unit of angle in each driven branch sends round the loops."""
    count = len(impedance)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], count), (ends.ravel(), np.tile(np.arange(count), 2))))
    references = np.unique(connected_components(incidence @ incidence.T)[1], return_index=True)[1]
    balances = incidence[np.setdiff1d(np.arange(incidence.shape[0]), references)]
    weights = np.where(impedance == 0, 1e-7, impedance / (abs(impedance).mean() or 1))
    laws = sp.block_array([[sp.diags_array(weights), balances.T], [balances, None]], format="csc")
    angles = np.zeros((laws.shape[0], len(driven)))
    angles[driven, np.arange(len(driven))] = 1
    return splu(laws).solve(angles)[:count]
