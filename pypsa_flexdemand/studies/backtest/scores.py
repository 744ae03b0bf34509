"""Score the reserve that a plan held as system operators do, against the imbalance that came."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...market.data.market import Market
from ...market.declare.draws import checked_outages, outage_rows
from ...market.products import DIRECTIONS
from ...results import totals
from ...results.decisions import Decisions
from ...results.present import facts
from ...results.result import Result
from ..rolling.days import Window

_FIGURES = ("exceeded_hours", "exceedance_mwh", "largest_exceedance_mw")
SCORED = ("hours", *(f"{way}_{figure}" for way in DIRECTIONS for figure in _FIGURES))


def scored(market: Market, result: Result, window: Window) -> dict[str, float]:
    """The imbalance is how far wind, load and outages left the schedule, over the whole market."""
    planned, hours = Decisions.in_result(market, result), market.hours.values
    rows = [] if window.outages is None else window.outages.assign(scenario="actual")
    outages = checked_outages(market, outage_rows(rows), pd.Index(["actual"]))
    lack, held = np.zeros(len(hours)), facts.reserve(result)
    if window.load is not None:
        expected, sign = (
            market.expected("Load", attr, window.load.columns).values for attr in ("p_set", "sign")
        )
        lack -= ((window.load.to_numpy() - expected) * sign).sum(axis=1)
    for component, fleet in market.fleets.items():
        schedule = planned.first_stage(fleet, "schedule").to_pandas()
        came = schedule.copy()
        if component == "Generator":
            farms = window.wind.columns.intersection(fleet.names)
            came[farms] = window.wind[farms].to_numpy() * planned.capacity(component, farms).values[0]
        for out in (x for key, x in outages.items() if key[0] == component):
            is_out = out.reindex(name=fleet.names, fill_value=0).values[0] > 0
            came *= ~is_out
            for way in DIRECTIONS:  # its reserve goes with it
                held[way] -= (planned.reserve_with_starts(fleet, way).values * is_out).sum(axis=1)
        lack += ((schedule - came).to_numpy() * fleet.injection.values).sum(axis=1)
    record = {"hours": float(hours.sum())}
    curtailed = totals.by_scenario(result, result.spillage) @ result.probabilities  # by the plan itself
    for way, mw in zip(DIRECTIONS, (lack, -lack - curtailed.to_numpy()), strict=True):
        beyond = np.where((excess := mw - held[way].to_numpy()) > facts.NOTHING, excess, 0)
        figures = hours @ (beyond > 0), hours @ beyond, beyond.max()
        record |= {f"{way}_{name}": float(x) for name, x in zip(_FIGURES, figures, strict=True)}
    return record


def scores_of(days: pd.DataFrame) -> pd.DataFrame:
    """From a row for each (day, policy), a row for each (policy, direction)."""
    rows = {}
    for policy, own in days.groupby(level="policy", sort=False):
        sums = own.sum(skipna=False)
        for way in DIRECTIONS:
            exceeded = sums[f"{way}_exceeded_hours"]
            rows[policy, way] = [
                1 - exceeded / sums["hours"],
                sums[f"{way}_mwh"] / sums["hours"],
                sums[f"{way}_exceedance_mwh"] / (exceeded or 1),
                own[f"{way}_largest_exceedance_mw"].max(skipna=False),
            ]
    index = pd.MultiIndex.from_tuples(list(rows), names=["policy", "direction"])
    columns = ["coverage", "mean_requirement_mw", "mean_exceedance_mw", "largest_exceedance_mw"]
    return pd.DataFrame(list(rows.values()), index, columns)
