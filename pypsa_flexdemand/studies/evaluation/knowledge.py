"""What the operator of an evaluation knows, and what it expects of the rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...errors import InputError, warn
from ...market.attributes import OUTAGE, PASSIVE_BRANCHES
from ...market.data.market import Market
from ...market.declare.crossing import differences_beside
from ...market.declare.draws import Draws, checked_scenarios
from ...market.scenarios import AVAILABILITY, OUTAGES
from ...market.variants import without_input_warnings
from ...results.result import Result
from .fairness import with_cleared_wind
from .other_data import with_own_values


class Knowledge(NamedTuple):
    foresight: int
    outlook: Mapping[str, Any] | None = None  # by default the scenarios that were cleared
    trusts_paths: bool = True  # whether a day that starts like one scenario alone is taken to go on like it

    def expectations(
        self, market: Market, result: Result, draws: Draws, sources: np.ndarray
    ) -> tuple[Draws, Draws]:
        """The draws and the outlook, each with values for all that either of them names.

        Otherwise the operator would know that a unit will not fail, from its failing in none of the draws.
        """
        if (given := self._given(market)) is not None:
            draws = with_own_values(market, draws, sources, given.names)
        for component in PASSIVE_BRANCHES if market.has_contingencies else ():
            if (component, OUTAGE) in draws.values:
                raise InputError(
                    "Outages of branches together with preventive security cannot be operated with a limited "
                    "foresight. Leave out the foresight, or those outages."
                )
        with without_input_warnings():
            farms = draws.names.get(AVAILABILITY, market.farms[:0])
            n, wind = with_cleared_wind(market, result, farms)
        cleared = Market(n, market.snapshots)
        then = {key: cleared.values(*key, names) for key, names in draws.names.items()}
        then |= {AVAILABILITY: wind.sel(name=farms).fillna(0)} if len(farms) else {}
        if given is None:
            return draws, _without_impossible(Draws(then, cleared.probability.to_series()))
        values = {}
        for key, names in draws.names.items():
            usual = cleared.expectation(then[key]).expand_dims(scenario=given.probabilities.index)
            usual = (usual + 1e-9) // 1 if key in OUTAGES else usual  # out only where that is certain
            own = given.values[key].reindex(name=names) if key in given.values else usual
            values[key] = xr.where(own.isnull(), usual, own).transpose(*usual.dims)
        return draws, _without_impossible(Draws(values, given.probabilities))

    def _given(self, market: Market) -> Draws | None:
        return None if self.outlook is None else checked_scenarios(market, self.outlook, "outlook")


def _without_impossible(outlook: Draws) -> Draws:
    possible = np.flatnonzero(outlook.probabilities > 0)
    return outlook.take(possible, outlook.probabilities.iloc[possible])


def warn_of_what_is_known(market: Market, result: Result, draws: Draws, knowledge: Knowledge) -> None:
    if knowledge.outlook is None and len(result.probabilities) == 1:
        warn(
            "The plan was cleared on one forecast, so the operator expects that to come true, and keeps no "
            "energy for a worse day. Give it scenarios to expect as outlook."
        )
    for known in differences_beside(market, draws.names)[:1]:
        warn(
            f"{known.component} {known.name!r}: {known.attr} differs between scenarios, and the operator "
            "takes it as known for the whole day. Only wind, load and outages come as a surprise."
        )
