"""The answer in brief: as figures for a program, and as figures and tables for a person."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ...errors import listed
from ...market.kinds import WIND
from .. import totals
from . import facts, purposes
from .phrases import (
    counted,
    in_words,
    interval,
    knowing,
    moment,
    number,
    percent,
    span,
    three_digits,
)

if TYPE_CHECKING:
    from ..result import Result
_REQUIREMENT_TITLES = {
    "required": "Required, MW",
    "peak": "At most, MW",
    "counted": "Counted, MW",
    "short": "Short, MW",
    "price": "Mean price",
    "payments": "All payments",
}


class Figure(NamedTuple):
    """One line of the answer. `alert` marks what a reader must not miss."""

    label: str
    value: str
    remark: str = ""
    alert: bool = False


def key_figures(result: Result) -> dict[str, Any]:
    """What `--json` prints. Scripts rely on these keys."""
    reserve, own = facts.reserve(result), totals.only(result.dispatch, facts.own_shedding(result))
    return {
        "status": result.status,
        "cost": facts.cost(result),
        "utility": facts.utility(result),
        "expected_cost": result.expected_cost,
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "violations": result.violations,
        "snapshots": len(result.weightings),
        "scenarios": len(result.probabilities),
        "expected_spillage_mwh": totals.expected_energy(result, result.spillage),
        "expected_shedding_mwh": totals.expected_energy(result, result.shedding),
        "looks_like_shedding_mwh": facts.shedding(result, own).mwh,
        "make_whole_payments": result.settlement and result.settlement.operator["make_whole_payments"],
        "loss_of_load_probability": facts.shedding(result).probability,
        "reserve_shortfall_mwh": totals.energy(result, result.reserve_shortfall).to_dict(),
        "costs": result.costs.to_dict(),
        "scenario_costs": result.scenario_costs.to_dict(),
        "mean_reserve_mw": _by_kind(result, totals.mean_reserves(result)).to_dict(),
        "mean_reserve_by_direction_mw": totals.mean_over_time(result, reserve).to_dict(),
        "peak_reserve_by_direction_mw": reserve.max().to_dict(),
        "limited_providers": facts.limited_holders(result),
        "operated": facts.operated(result),
    }


def currency(result: Result) -> str:
    return result.provenance.currency if result.provenance else ""


def money(result: Result, amount: float) -> str:
    return f"{number(amount)} {currency(result)}".strip()


def period(result: Result) -> str:
    hours = result.weightings["hours"].sum()
    return {24: "the day", 1: "the hour"}.get(round(hours, 6), f"the {hours:,.6g} hours")


def source(result: Result, farms: pd.Index) -> str:
    """What to call the output of these farms. The model treats all that may be spilled as wind."""
    carriers = result.participants["carrier"][farms].unique()
    for word, pattern in {"wind": "wind|shore|^$", "solar": "solar|pv"}.items():
        if all(re.search(pattern, carrier, re.IGNORECASE) for carrier in carriers):
            return word
    return "variable output"


def scope(result: Result) -> str:
    sizes = {"snapshot": result.weightings, "scenario": result.probabilities}
    text = ", ".join(counted(len(table), noun) for noun, table in sizes.items())
    uncertain = [*uncertain_paths(result), *["outages"] * bool(facts.with_outage(result).any())]
    return f"{text} of {' and '.join(uncertain)}" if uncertain else text


def uncertain_paths(result: Result) -> dict[str, pd.DataFrame]:
    """MW in each scenario (columns) of whatever is uncertain, under its name."""
    paths = {}
    if len(farms := facts.uncertain_farms(result)):
        paths[source(result, farms)] = totals.wind_available(result, farms)
    if len(loads := facts.uncertain_loads(result)):
        paths["load"] = totals.by_scenario(result, totals.only(result.load, loads))
    return paths


def cost(result: Result) -> Figure:
    remarks = ["expected"] * (len(result.probabilities) > 1)
    hours, weight = result.weightings[["hours", "objective"]].sum()
    if not math.isclose(hours, weight):
        remarks.append(f"weighted as {weight:,.6g} hours")
    if round(penalties := result.costs[["shedding", "spillage", "reserve_shortfall"]].sum(), 2):
        remarks.append(f"with {number(penalties)} of penalties")
    label = f"Cost of {period(result)}" if result.operated is None else f"Cost {knowing(None)}"
    return Figure(label, money(result, facts.cost(result)), ", ".join(remarks))


def operated_cost(result: Result) -> Iterator[Figure]:
    if (found := facts.operated(result)) is None:
        return
    label, where = f"Cost {knowing(found['foresight'])}", f"in {counted(found['scenarios'], 'scenario')}"
    if math.isfinite(found["cost"]):
        remark = "; ".join(filter(None, [f"operated {where}", interval(*found["cost_interval"])]))
        yield Figure(label, money(result, found["cost"]), remark)
    else:
        yield Figure(label, "infinite", "the operator finds no feasible dispatch in some scenario", True)


def peak_reserves(result: Result) -> Iterator[Figure]:
    reserve = facts.reserve(result)
    for way, mean in totals.mean_over_time(result, reserve).items():
        peak = reserve[way].round(6)
        remark = f"at {moment(peak.idxmax())}; mean {number(mean, 1)} MW" if peak.max() else ""
        if len(mw := purposes.at_peak(result, way)):
            remark = ", ".join(f"{number(x, 1)} for {purpose}" for purpose, x in mw.items()) + f"; {remark}"
        yield Figure(f"Peak {way} reserve", f"{number(peak.max(), 1)} MW", remark)


def holders(result: Result) -> Figure:
    held = facts.holders(result).sum(axis=1)
    if held.empty:
        return Figure("Reserve held by", "no one")
    shares = (held.groupby(level="kind").sum() / held.sum()).sort_values(ascending=False, kind="stable")
    first, *rest = (f"{totals.KIND_TITLES[kind]} {percent(share)}" for kind, share in shares.items())
    return Figure("Reserve held by", first, ", ".join(rest))


def make_whole(result: Result) -> Iterator[Figure]:
    if result.settlement is not None and round(paid := result.settlement.operator["make_whole_payments"], 2):
        share = f"{paid / facts.cost(result):.1%} of the cost; " if facts.cost(result) > 0 else ""
        remark = f"{share}paid on top of the prices, for costs that those do not cover"
        yield Figure("Make-whole payments", money(result, paid), remark)


def net_cost(result: Result) -> Iterator[Figure]:
    if utility := facts.utility(result):
        yield Figure("Utility of demand", money(result, utility), "the value of what flexible demand takes")
        which = "the cost" if result.operated is None else f"the cost {knowing(None)},"
        yield Figure("Net cost", money(result, result.expected_cost), f"{which} less that utility")
    if not math.isclose(result.objective, result.expected_cost, rel_tol=1e-9, abs_tol=1e-6):
        yield Figure("Risk-adjusted objective", money(result, result.objective), "what was minimised")


def gap(result: Result) -> Figure:
    short = result.status != "optimal"
    status = f"stopped short ({result.status.replace('_', ' ')})" if short else "within the target"
    if not math.isfinite(result.bound):
        return Figure("Gap", "unknown", f"{status}; no bound from the solver", short)
    room = round(result.objective - result.bound, 2)
    if room and result.operated is not None:
        status = status if short else "each solve within the target"
        status += f"; the gap can be wider, as its bound, {number(room)} lower, is for full foresight"
    elif room:
        status += f"; the optimum is at most {number(room)} lower"
    return Figure("Gap", f"{abs(result.gap):.3%}", status, short)


def shedding(result: Result) -> Iterator[Figure]:
    shed, scenarios = facts.shedding(result), counted(len(result.probabilities), "scenario")
    where, own = f"in {shed.scenarios:,} of {scenarios}", facts.own_shedding(result)
    if len(own):
        where += f", not counting {listed(own)}"
    elif result.shedding.columns.empty:
        where = f"not allowed, so all load is served in {scenarios}"
    yield Figure("Chance of shedding", percent(shed.probability), where, shed.scenarios > 0)
    if shed.scenarios:
        yield Figure("Expected shedding", _mwh(shed.mwh), f"over {three_digits(shed.hours)} h", True)
    if result.prices is not None and result.prices.lost_load is not None:
        remark = "for the last MWh under the cap, with this commitment, and on top of any cost of shedding"
        yield Figure("Price of lost load", money(result, result.prices.lost_load), remark)
    if len(own) and (hidden := facts.shedding(result, totals.only(result.dispatch, own))).scenarios:
        remark = f"expected from {listed(own)}, in {hidden.scenarios:,} of {scenarios}"
        yield Figure("Looks like shedding", _mwh(hidden.mwh), remark, True)


def _mwh(energy: float) -> str:
    return f"{number(energy, 1) if energy >= 1 else three_digits(energy)} MWh"


def losses(result: Result) -> Iterator[Figure]:
    if len(farms := totals.of_kind(result, WIND)):
        spilled = totals.expected_energy(result, result.spillage)
        available = totals.energy(result, totals.wind_available(result, farms)) @ result.probabilities
        share = f"{abs(spilled) / available:.1%} of what is available" if available > 0 else ""
        yield Figure("Expected spillage", f"{number(spilled, 1)} MWh", share)
    if burnt := totals.expected_energy(result, totals.part(result.operation, "burnt", "attribute")):
        yield Figure(
            "Burnt in storage", f"{number(burnt, 1)} MWh", "by charging and discharging at once", True
        )
    lost, excess = (
        totals.expected_energy(result, totals.part(result.operation, attr, "attribute"))
        for attr in ("loss", "excess_loss")
    )
    if lost:
        yield Figure("Expected line losses", f"{number(lost, 1)} MWh", "")
    if excess:
        yield Figure("Burnt on lines", f"{number(excess, 1)} MWh", "more than their flows lose", True)


def requirements(result: Result) -> Iterator[Figure]:
    missing = totals.energy(result, result.reserve_shortfall)
    if len(missing):
        short = missing[missing > facts.NOTHING]
        remark = "; ".join(f"{name}: {number(mwh, 1)} MWh short" for name, mwh in short.nlargest(2).items())
        remark += f"; and {len(short) - 2} more" * (len(short) > 2)
        value = f"{len(missing) - len(short)} of {len(missing)} met"
        yield Figure("Reserve requirements", value, remark, len(short) > 0)
    if not (stranded := result.undeliverable_reserve).empty:
        name, branch = stranded.max().idxmax()
        remark = f"at most, of {name}; {in_the_way([branch])}"
        yield Figure("Reserve that cannot arrive", f"{number(stranded.max(axis=None), 1)} MW", remark, True)


def in_the_way(branches: Iterable[str]) -> str:
    named = [branch for branch in branches if branch]
    return f"branch {listed(named, 3)} would be overloaded" if named else "no branch leads to the call"


def uncertain_prices(result: Result) -> Iterator[Figure]:
    if result.prices is not None and (marks := result.prices.uncertain) is not None and marks.any():
        yield Figure("Uncertain prices", counted(marks.sum(), "snapshot"), "day-ahead, by more than 5%", True)


def uncertain_load(result: Result) -> Iterator[Figure]:
    if len(loads := facts.uncertain_loads(result)):
        peaks = totals.by_scenario(result, result.load).max().round(1)
        remark = f"all load peaks at {span(peaks.min(), peaks.max())} MW, by scenario"
        yield Figure("Uncertain load", counted(len(loads), "load"), remark)


def outages(result: Result) -> Iterator[Figure]:
    if result.outages.empty:
        return
    out, assets = facts.with_outage(result), facts.hours_out(result).shape[1]
    remark = "the same in every scenario"
    if out.any():
        remark = f"chance {percent(result.probabilities[out].sum())}, in {counted(out.sum(), 'scenario')}"
        dear, usual = (facts.mean_given(result, facts.scenario_costs(result), which) for which in (out, ~out))
        if not math.isnan(extra := dear - usual):
            remark += f", costing {number(abs(extra))} {'less' if extra < 0 else 'more'} than the rest"
    yield Figure("Outages", counted(assets, "asset"), remark)


def security(result: Result) -> Iterator[Figure]:
    if result.provenance is not None and len(listed := facts.contingencies(result)):
        ratings = 100 * result.provenance.branches["emergency_rating"]
        remark = f"any one may be lost; emergency rating {span(ratings.min(), ratings.max())}%"
        yield Figure("Preventive security", counted(len(listed), "branch"), remark)


def audit(result: Result) -> Figure:
    if result.violations is None:
        return Figure("Audit", "not recorded")
    if result.violations:
        return Figure("Audit", "failed", counted(len(result.violations), "violation"), alert=True)
    return Figure("Audit", "passed")


def headline(result: Result) -> list[Figure]:
    answers = [
        cost(result),
        *operated_cost(result),
        *make_whole(result),
        *peak_reserves(result),
        holders(result),
    ]
    parts = (net_cost, shedding, losses, requirements, uncertain_load, outages, security, uncertain_prices)
    return [*answers, *(figure for part in parts for figure in part(result)), gap(result), audit(result)]


def cost_parts(result: Result) -> pd.Series:
    """The parts of the cost that do not round to nothing, under their headings. Utility is not one."""
    parts = result.costs.drop(result.costs.filter(like="_utility").index)
    return parts[parts.round(2) != 0].rename(in_words)


def _by_kind(result: Result, held: pd.DataFrame) -> pd.DataFrame:
    return totals.by_kind(result, held.T).T


def reserve_holders(result: Result) -> pd.DataFrame:
    """Mean MW by kind of provider (rows) and product (columns), under their headings."""
    held = _by_kind(result, totals.mean_reserves_apart(result))
    return held.rename(index=totals.KIND_TITLES, columns=totals.HELD_TITLES)


def requirement_table(result: Result) -> pd.DataFrame:
    if result.reserve_shortfall.empty:
        return pd.DataFrame()
    return facts.requirements(result).rename(columns=_REQUIREMENT_TITLES)


def outage_table(result: Result) -> pd.DataFrame:
    if result.outages.empty:
        return pd.DataFrame()
    table = facts.outages(result)
    table["probability"] = table["probability"].map(percent)
    return table.set_axis(["Chance", "Hours out", cost_title(result), "Extra cost", "Shed, MWh"], axis=1)


def cost_title(result: Result) -> str:
    """What to call `facts.scenario_costs`."""
    return "Net cost" if facts.utility(result) and result.scenario_utility.empty else "Cost"
