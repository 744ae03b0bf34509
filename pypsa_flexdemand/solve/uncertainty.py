"""What differs between the scenarios, for choosing bands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..market.fleet import WIND
from .matrices import Matrices
from .problem import NONE


class Uncertainty(NamedTuple):
    probability: np.ndarray
    surplus: np.ndarray  # MW of wind less load, over (scenario, snapshot, bus)
    balances: np.ndarray  # the row of each of those in the full problem

    def prices(self, origins: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Nodal duals for each unit of probability, from the duals of some rows of the full problem."""
        by_row = np.zeros(max(origins.max(), self.balances.max()) + 2)
        by_row[origins] = duals
        return by_row[self.balances] / self.probability[:, None, None]


def uncertainty_of(matrices: Matrices) -> Uncertainty:
    market = matrices.market
    surplus = -market.by_bus(market.load, market.table("Load")["bus"][market.load.indexes["name"]])
    if "Generator" in market.fleets:
        farms = market.fleets["Generator"].of_kind(WIND)
        available = market.values("Generator", "p_max_pu", farms.names) * farms.table["p_nom"].to_numpy()
        surplus = surplus + market.by_bus(available, farms.table["bus"])
    rows = xr.concat(
        [matrices.by_scenario(matrices.rows(name)) for name in matrices.nodal_balances()], "name"
    )
    return Uncertainty(
        market.probability.values,
        surplus.values,
        rows.reindex(name=list(market.buses), fill_value=NONE).values,
    )
