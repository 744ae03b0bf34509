"""The numbers behind the summary and the reports, worked out from a result's tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...market.kinds import PROCESS, WIND
from .. import totals
from ..provenance import OWN_SHEDDING

if TYPE_CHECKING:
    from ..result import Result
NOTHING = 1e-4  # MW; as in an evaluation
ENOUGH_SCENARIOS = 100  # a new day then falls below all of them in about 1% of its snapshots


class Shedding(NamedTuple):
    probability: float  # of a scenario that sheds at some time
    scenarios: int
    hours: float  # expected, as is the energy
    mwh: float


def utility(result: Result) -> float:
    return float(-result.costs.filter(like="_utility").sum()) + 0.0


def cost(result: Result) -> float:
    """The expected cost, with the utility of demand left out."""
    return result.expected_cost + utility(result)


def scenario_costs(result: Result) -> pd.Series:
    """As `cost`, in each scenario. A result that version 0.2 saved has only the net costs."""
    return result.scenario_costs + (0 if result.scenario_utility.empty else result.scenario_utility)


def operated(result: Result) -> dict[str, Any] | None:
    """The cost without foresight, which as in `cost` and `expected_cost` is before and after utility."""
    if (found := result.operated) is None:
        return None
    return {
        "foresight": found.foresight,
        "cost": found.cost + utility(result),
        "cost_interval": (found.low + utility(result), found.high + utility(result)),
        "expected_cost": found.cost,
        "expected_cost_interval": (found.low, found.high),
        "scenarios": len(found.scenario_costs),
        "takes_offers": found.takes_offers,
    }


def reserve(result: Result) -> pd.DataFrame:
    """MW held `up` and `down` in each snapshot."""
    down = totals.is_down(result.participants, result.reserves)
    sides = {"up": result.reserves.loc[:, ~down], "down": result.reserves.loc[:, down]}
    return pd.DataFrame({way: held.sum(axis=1) for way, held in sides.items()}, dtype=float)


def holders(result: Result) -> pd.DataFrame:
    """Mean MW `up` and `down` by (kind, name), the largest first."""
    mean = totals.mean_over_time(result, result.reserves).to_numpy(float)
    who = _shown(result, result.reserves.columns.get_level_values("name"))
    down = totals.is_down(result.participants, result.reserves)
    held = pd.DataFrame(
        {"kind": list(who["kind"]), "name": list(who["name"]), "up": mean * ~down, "down": mean * down}
    )
    held = held.groupby(["kind", "name"], sort=False).sum()
    size = held.sum(axis=1).sort_values(ascending=False, kind="stable")
    return held.loc[size.index[size > totals.NEGLIGIBLE]]


def limited_holders(result: Result) -> list[str]:
    """The holders of reserve that gain by knowing later snapshots."""
    if len(result.weightings) < 2:
        return []
    return list(dict.fromkeys(map(str, _shown(result, list(result.limited_providers))["name"])))


def _shown(result: Result, labels: Any) -> pd.DataFrame:
    """The `kind` and `name` under which some participants are shown: a plant's stand for its members'."""
    who, kinds = result.participants.loc[labels], totals.shown_kinds(result).loc[labels]
    return pd.DataFrame({"kind": list(kinds), "name": np.where(kinds == PROCESS, who["industry"], who.index)})


def own_shedding(result: Result) -> pd.Index:
    """The generators that look like load shedding, but were cleared as power stations."""
    who = result.participants
    noted = [] if result.provenance is None else result.provenance.penalties.index
    return who.index[(who["component"] == "Generator") & (OWN_SHEDDING + who["name"]).isin(noted)]


def shedding(result: Result, mw: pd.DataFrame | None = None) -> Shedding:
    """Of the load that is shed, or of some other MW."""
    mw = result.shedding if mw is None else mw
    sheds, weights = totals.by_scenario(result, mw) > NOTHING, result.probabilities
    hours = float(totals.energy(result, 1.0 * sheds) @ weights)
    mwh = totals.expected_energy(result, mw)
    return Shedding(float(weights[sheds.any()].sum()), int(sheds.any().sum()), hours, mwh)


def _differing(table: pd.DataFrame) -> pd.Index:
    """The names whose values differ between scenarios."""
    by_name = table.T.groupby(level="name", sort=False)
    spread = (by_name.max() - by_name.min()).max(axis=1)
    return spread.index[spread > NOTHING]


def uncertain_farms(result: Result) -> pd.Index:
    """Those whose available output differs between scenarios while they are in service."""
    available = totals.only(result.dispatch, totals.of_kind(result, WIND)) + result.spillage
    if not result.outages.empty:
        out = totals.part(result.outages, "Generator", "component")
        available = available.mask(out.reindex(columns=available.columns) > 0.5)
    return _differing(available)


def uncertain_loads(result: Result) -> pd.Index:
    return _differing(result.load)


def distinct_paths(result: Result, paths: pd.DataFrame) -> float:
    """Kish's effective number of scenarios, where those with the same path count as one."""
    _, path = np.unique(paths.to_numpy().round(3) + 0.0, axis=1, return_inverse=True)
    return float(1 / (np.bincount(path.ravel(), result.probabilities) ** 2).sum())


def requirements(result: Result) -> pd.DataFrame:
    """A row for each. MW and the price are means over time, and what was not recorded is NaN."""
    short = result.reserve_shortfall
    required = result.required_reserve.reindex(index=short.index, columns=short.columns)
    counted = result.counted_reserve.droplevel("direction", axis=1)[short.columns]
    price = np.nan * short if result.prices is None else result.prices.reserve[short.columns]
    columns = {
        "required": totals.mean_over_time(result, required).where(required.notna().all()),
        "peak": required.max(),
        "counted": totals.mean_over_time(result, counted),
        "short": totals.mean_over_time(result, short),
        "price": totals.mean_over_time(result, price).where(price.notna().all()),
        "payments": (price * counted).mul(result.weightings["objective"], axis=0).sum(skipna=False),
    }
    return pd.DataFrame(columns, dtype=float)


def hours_out(result: Result) -> pd.DataFrame:
    """For each scenario (rows), how long each (component, name) is out."""
    hours = totals.energy(result, result.outages.clip(upper=1)).unstack("scenario").T
    return hours.reindex(result.probabilities.index)


def with_outage(result: Result) -> pd.Series:
    """Which scenarios have an outage, other than one that all of them share."""
    if result.outages.empty:
        return pd.Series(False, result.probabilities.index)
    out = result.outages.T
    beyond = out > out.groupby(level=["component", "name"]).transform("min")
    return beyond.any(axis=1).groupby(level="scenario").any()[result.probabilities.index]


def mean_given(result: Result, values: pd.Series, given: pd.Series) -> float:
    """The mean over the scenarios that are marked, or NaN if they cannot happen."""
    weights = result.probabilities[given]
    return float(values[given] @ weights / weights.sum()) if weights.sum() > 0 else np.nan


def outages(result: Result) -> pd.DataFrame:
    """A row for each asset, with means over the scenarios in which it is out. The dearest risk is first."""
    costs, shed = scenario_costs(result), totals.energy(result, totals.by_scenario(result, result.shedding))
    usual, rows = mean_given(result, costs, ~with_outage(result)), {}
    for (component, name), hours in hours_out(result).items():
        rows[f"{name} ({component})"] = {
            "probability": result.probabilities[hours > 0].sum(),
            "hours": mean_given(result, hours, hours > 0),
            "cost": (mean := mean_given(result, costs, hours > 0)),
            "extra": np.nan if (hours > 0).all() else mean - usual,
            "shed": mean_given(result, shed, hours > 0),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.loc[(table["probability"] * table["extra"]).sort_values(ascending=False).index]


def contingencies(result: Result) -> pd.Index:
    """The branches whose loss the flows withstand."""
    if result.provenance is None:
        return pd.Index([])
    return result.provenance.branches.index[result.provenance.branches["contingency"]]
