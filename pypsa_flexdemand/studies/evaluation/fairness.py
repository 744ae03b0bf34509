"""Tell whether an evaluation is a fair test: of the case that was cleared, in scenarios that were not."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from scipy.special import bdtrc

from ...errors import InputError, listed, warn
from ...io.case import read_case
from ...market.data.market import NOMINAL, Market
from ...market.data.requirements import stored_requirements
from ...market.declare.crossing import samples_in
from ...market.declare.draws import Draws, as_outage_rows
from ...market.declare.scenarios import set_scenarios
from ...market.network import columns_for, copy_network, replace_series
from ...market.scenarios import AVAILABILITY, DEMAND, OUTAGES
from ...market.variants import without_input_warnings
from ...results import totals
from ...results.audit import audit
from ...results.decisions import Decisions
from ...results.result import Result
from .other_data import differing_data

_CHANGED = "The case has changed since the result was cleared"
_SAME_WIND = 1e-4  # per unit; a file may hold rounded values
_BY_CHANCE = 0.01  # repeats that are less likely than this are no accident


def warn_unless_fair(market: Market, result: Result, draws: Draws) -> None:
    repeated: list[str] = []
    with without_input_warnings():
        try:
            farms = draws.names.get(AVAILABILITY, market.farms[:0])
            n, cleared_wind = with_cleared_wind(market, result, farms)
            repeated = repeated_scenarios(market, draws, Market(n, market.snapshots), cleared_wind)
            changes = [*_resized(market, result), *_broken_rules(n, result)]
        except InputError as error:
            changes = [str(error).rstrip(".")]
    _warn_of_changes(changes)
    if repeated:
        what = "wind" if len(farms) else "load"
        warn(
            f"{len(repeated)} of {len(draws.probabilities)} scenarios have the {what} "
            f"of one that was cleared: {listed(repeated)}. The plan was made for those, so they flatter it. "
            "To test it, draw new ones with another seed."
        )


@contextmanager
def comparing_inputs(solved: Path, n: pypsa.Network, result: Result, farms: pd.Index) -> Iterator[None]:
    """Around an evaluation, name what differs from the solved network in a file, if that is the result's.

    This also finds what the audit cannot: a change that leaves the result valid, such as a wider limit.
    """
    changes: list[str] = []
    with suppress(InputError), without_input_warnings():
        if solved.is_file() and _holds(cleared := read_case(solved), result):
            changes = _changed_inputs(cleared, n, result.schedule.index, farms)
    with warnings.catch_warnings():
        if changes:
            warnings.filterwarnings("ignore", _CHANGED)  # the audit's word is less exact
        yield
    _warn_of_changes(changes)


def _warn_of_changes(changes: list[str]) -> None:
    if changes:
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        warn(
            f"{_CHANGED} ({'; '.join(changes[:3])}{more}). This "
            "evaluates the old plan under the new data. Clear again, or pass the case that was cleared."
        )


def _changed_inputs(
    cleared: pypsa.Network, n: pypsa.Network, snapshots: pd.Index, farms: pd.Index
) -> list[str]:
    """The numbers and buses in which two networks differ, other than the wind."""
    before, now = (Market(_with_line_types(one), snapshots) for one in (cleared, n))
    farms = farms.union(before.uncertain_generators).union(now.uncertain_generators)
    old, new = _settings(before), _settings(now)
    changes = [key for key in new if not np.array_equal(old[key], new[key])]
    for component in (*NOMINAL, "Load", "GlobalConstraint"):
        tables = before.table(component), now.table(component)
        odd, names = (
            tables[0].index.symmetric_difference(tables[1].index),
            tables[0].index.intersection(tables[1].index),
        )
        changes += [f"{component} {name!r}: added or removed" for name in odd]
        if names.empty:
            continue
        for port in tables[0].filter(regex=r"^bus\d*$").columns.intersection(tables[1].columns):
            moved = tables[0][port][names] != tables[1][port][names]
            changes += [f"{component} {name!r}: {port}" for name in names[moved]]
        for attr in dict.fromkeys([*before.inputs(component), *now.inputs(component)]):
            a, b = (market.expected(component, attr, names).values for market in (before, now))
            differing = names[~np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True).all(axis=0)]
            if (component, attr) == AVAILABILITY:
                differing = differing.difference(farms)
            changes += [f"{component} {name!r}: {attr}" for name in differing]
    return changes


def _settings(market: Market) -> dict[str, Any]:
    return asdict(market.settings) | {
        "transmission_losses": None,  # the evaluation itself compares those
        "the reserve requirement": stored_requirements(market.n),
        "the snapshots' weightings": market.n.snapshot_weightings.loc[market.snapshots].to_dict(),
    }


def _with_line_types(n: pypsa.Network) -> pypsa.Network:
    """Solving fills in impedances from the types, which is no change."""
    n = copy_network(n)
    n.calculate_dependent_values()
    return n


def _holds(n: pypsa.Network, result: Result) -> bool:
    """Whether the network's last solve is that of the result."""
    return (
        n.is_solved and n.objective is not None and bool(np.isclose(n.objective, result.objective, rtol=1e-7))
    )


def with_cleared_wind(market: Market, result: Result, given: pd.Index) -> tuple[pypsa.Network, xr.DataArray]:
    """A copy of the network with the result's scenarios, and their wind per unit (NaN where any will do)."""
    n, scenarios = copy_network(market.n), result.probabilities.index
    generators = result.participants.query("component == 'Generator'")
    available = (result.dispatch[result.spillage.columns] + result.spillage).rename(
        columns=generators["name"].to_dict(), level="name"
    )
    spread = available.T.groupby(level="name").max() - available.T.groupby(level="name").min()
    was_uncertain = spread.index[spread.max(axis=1) > totals.NEGLIGIBLE].intersection(
        market.table("Generator").index
    )
    replaced = market.farms.intersection(market.uncertain_generators)
    farms = given.union(was_uncertain).union(replaced).rename("name")
    if set(scenarios) != set(market.scenarios):
        on_network = market.expected("Generator", "p_max_pu", farms).to_pandas().clip(0, 1)
        given_wind = pd.concat(dict.fromkeys(scenarios, on_network), axis=1) if len(farms) else None
        own = _cleared_load_and_outages(market, result)
        set_scenarios(n, p_max_pu=given_wind, **own, probabilities=result.probabilities)
    if n.has_scenarios:
        n.scenario_weightings["weight"] = result.probabilities
    then = Market(n, market.snapshots)
    size = Decisions.in_result(then, result).capacity("Generator", farms) * abs(
        then.values("Generator", "sign", farms)
    )
    mw = available.reindex(columns=pd.MultiIndex.from_product([then.scenarios, farms])).to_numpy(float)
    mw = size.copy(data=mw.reshape(len(mw), len(then.scenarios), len(farms)).transpose(1, 0, 2))
    per_unit = (mw / size.where(size > 0)).round(12).where(~then.is_out("Generator", farms))
    # A result holds no availability for what was not wind then, so that sets no limit.
    limit = per_unit.fillna(1).clip(max=np.maximum(then.values("Generator", "p_max_pu", farms), 1))
    columns = limit.transpose("snapshot", "scenario", "name").values.reshape(len(then.snapshots), -1)
    table = pd.DataFrame(columns, then.snapshots, columns_for(n, farms)).reindex(n.snapshots, fill_value=1.0)
    wind = per_unit.fillna(then.values("Generator", "p_max_pu", farms)).where(size > 0)
    replace_series(n, *AVAILABILITY, table)
    return n, wind


def _cleared_load_and_outages(market: Market, result: Result) -> dict[str, Any]:
    """Of the loads, those that are uncertain in the result or on the network."""
    names = result.participants.query("component == 'Load'")["name"]
    names = names[names.isin(market.table("Load").index)]
    spread = result.load.T.groupby(level="name").agg(np.ptp).max(axis=1)[names.index].to_numpy()
    names = names[(spread > 0) | market.differs(*DEMAND, pd.Index(names))]
    mw = totals.only(result.load, names.index).rename(columns=names.to_dict(), level="name")
    p_set = mw / -market.table("Load")["sign"][mw.columns.get_level_values("name")].to_numpy()
    return {"load": p_set if len(names) else None, "outages": as_outage_rows(result.outages)}


def _broken_rules(n: pypsa.Network, result: Result) -> list[str]:
    """What the audit finds now, and did not find after the clearing: costs and loads first."""
    known = set(result.violations or ())
    new = [violation for violation in audit(n, result) if str(violation) not in known]
    new.sort(key=lambda violation: not violation.rule.startswith(("load", "cost")))
    return list(dict.fromkeys(f"the audit fails on {v.rule}: {v.component!r}" for v in new))


def _resized(market: Market, result: Result) -> Iterator[str]:
    """More capacity breaks no rule, but a solved network notes the size that it was solved with."""
    for component, nominal in NOMINAL.items() if _holds(market.n, result) else ():
        table = market.table(component)
        if len(table):
            same = np.isclose(table[nominal], table[f"{nominal}_opt"]) | table[f"{nominal}_extendable"]
            is_shedding = table.index.isin(market.shedding.index) & (component == "Generator")
            yield from (f"{component} {name!r}: {nominal}" for name in table.index[~same & ~is_shedding])


def repeated_scenarios(market: Market, draws: Draws, then: Market, wind: xr.DataArray) -> list[str]:
    """The new scenarios that were cleared, unless chance explains them. Outages alone repeat by nature."""
    if draws.values.keys() <= set(OUTAGES):
        return []
    names, parts, before = draws.probabilities.index, [], {}
    for key, x in draws.values.items():
        was = wind.sel(name=x["name"]) if key == AVAILABILITY else then.values(*key, x.get_index("name"))
        before[key] = was
        scale = float(abs(x).max()) or 1 if key == DEMAND else 1
        parts.append([side.values.reshape(len(side), -1) / scale for side in (x, was)])
    new, old = (np.hstack(side) for side in zip(*parts, strict=True))
    same = np.array([~(abs(new - one) > _SAME_WIND).any(axis=1) for one in old])  # over (cleared, new)
    # The name may say which other data a scenario takes.
    if names.isin(market.scenarios).all() and next(differing_data(market, draws.names), None):
        same &= then.scenarios.to_numpy()[:, None] == names.to_numpy()
    seen = np.asarray(same.any(axis=0))
    # Crossing repeats a draw on either side, and that is still one draw.
    cleared = Draws(before, then.probability.to_series())
    first_old, first_new = (np.unique(samples_in(d)[0], return_index=True)[1] for d in (cleared, draws))
    same_seed = same[np.ix_(first_old, first_new)].diagonal().all()
    if seen.any() and seen.mean() < 0.5 and not same_seed:
        # Few snapshots and levels allow few scenarios. Fresh draws then repeat each other just as often.
        chance = pd.DataFrame(new[first_new][~seen[first_new]]).duplicated(keep=False).mean()
        if bdtrc(same[first_old].any(axis=1).sum() - 1, len(first_old), chance) > _BY_CHANCE:
            return []
    return list(names[seen])
