"""The answer in brief: as figures for a program, and as lines for a person."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ...market.kinds import WIND
from .. import totals

if TYPE_CHECKING:
    from ..result import Result


class Figure(NamedTuple):
    """One line of the answer. `alert` marks what a reader must not miss."""

    label: str
    value: str
    remark: str = ""
    alert: bool = False


def key_figures(result: Result) -> dict[str, Any]:
    """What `--json` prints. Scripts rely on these keys."""
    return {
        "status": result.status,
        "expected_cost": result.expected_cost,
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "violations": result.violations,
        "snapshots": len(result.weightings),
        "scenarios": len(result.probabilities),
        "expected_spillage_mwh": totals.expected_energy(result, result.spillage),
        "expected_shedding_mwh": totals.expected_energy(result, result.shedding),
        "reserve_shortfall_mwh": totals.energy(result, result.reserve_shortfall).to_dict(),
        "costs": result.costs.to_dict(),
        "scenario_costs": result.scenario_costs.to_dict(),
        "mean_reserve_mw": _by_kind(result, totals.mean_reserves(result)).to_dict(),
        "mean_reserve_by_direction_mw": _reserve_by_direction(result),
    }


def number(value: float, digits: int = 2) -> str:
    """With thousands separators, never as minus zero, and a dash for NaN."""
    return "-" if math.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(key: str) -> str:
    """The heading for a name such as "lse_reserve"."""
    words = key
    for joined in ("start_up", "shut_down", "stand_by", "day_ahead", "real_time", "make_whole"):
        words = words.replace(joined, joined.replace("_", "-"))
    return words.replace("_", " ").capitalize().replace("Lse", "LSE")


def scope(result: Result) -> str:
    sizes = {"snapshot": result.weightings, "scenario": result.probabilities}
    return ", ".join(counted(len(table), noun) for noun, table in sizes.items())


def headline(result: Result) -> list[Figure]:
    figures = [Figure("Expected cost", number(result.expected_cost), _utility_remark(result))]
    if not math.isclose(result.objective, result.expected_cost, rel_tol=1e-9, abs_tol=1e-6):
        figures.append(Figure("Risk-adjusted objective", number(result.objective), "what was minimised"))
    figures += [_gap(result), *_losses(result)]
    for way, missing in totals.energy(result, result.reserve_shortfall).items():
        price = ""
        if result.prices is not None and way in result.prices.reserve:
            mean = totals.mean_over_time(result, result.prices.reserve)[way]
            price = f"mean reserve price {number(mean)} per MW and hour"
        short = missing > totals.NEGLIGIBLE
        value = f"{number(missing, 1)} MWh short" if short else "met"
        figures.append(Figure(f"Required {way} reserve", value, price, short))
    return [*figures, _audit(result)]


def _utility_remark(result: Result) -> str:
    utility = -result.costs.filter(like="_utility").sum()
    return f"net of {number(utility)} in utility" if utility else ""


def _gap(result: Result) -> Figure:
    short = result.status != "optimal"
    status = f"stopped short ({result.status.replace('_', ' ')})" if short else "within the target"
    if not math.isfinite(result.bound):
        return Figure("Gap", "unknown", f"{status}; no bound from the solver", short)
    return Figure("Gap", f"{abs(result.gap):.3%}", f"{status}; bound {number(result.bound)}", short)


def _losses(result: Result) -> list[Figure]:
    spilled, shed = (totals.expected_energy(result, table) for table in (result.spillage, result.shedding))
    farms = totals.of_kind(result, WIND)
    available = totals.energy(result, totals.wind_available(result, farms)) @ result.probabilities
    share = f"{abs(spilled) / available:.1%} of what is available" if available > 0 else ""
    sheds = totals.by_scenario(result, result.shedding).max() > totals.NEGLIGIBLE
    where = f"in {sheds.sum()} of {counted(len(sheds), 'scenario')}" if sheds.any() else ""
    burnt = totals.expected_energy(result, totals.part(result.operation, "burnt", "attribute"))
    both = Figure("Burnt in storage", f"{number(burnt, 1)} MWh", "by charging and discharging at once", True)
    return [
        *([both] if burnt else []),
        Figure("Expected spillage", f"{number(spilled, 1)} MWh", share),
        Figure("Expected shedding", f"{number(shed, 1)} MWh", where, bool(sheds.any())),
    ]


def _audit(result: Result) -> Figure:
    if result.violations is None:
        return Figure("Audit", "not recorded", "audit(n, result) runs it")
    if result.violations:
        return Figure("Audit", "failed", counted(len(result.violations), "violation"), alert=True)
    return Figure("Audit", "passed")


def cost_parts(result: Result) -> pd.Series:
    """The parts that do not round to nothing, under their headings."""
    return result.costs[result.costs.round(2) != 0].rename(in_words)


def _by_kind(result: Result, held: pd.DataFrame) -> pd.DataFrame:
    return totals.by_kind(result, held.T).T


def _reserve_by_direction(result: Result) -> dict[str, float]:
    held = totals.mean_over_time(result, result.reserves)
    down = totals.is_down(result.participants, result.reserves)
    return {"up": float(held[~down].sum()), "down": float(held[down].sum())}


def reserve_holders(result: Result) -> pd.DataFrame:
    """Mean MW by kind of provider (rows) and product (columns), under their headings."""
    held = _by_kind(result, totals.mean_reserves_apart(result))
    return held.rename(index=totals.KIND_TITLES, columns=totals.HELD_TITLES)


def as_text(result: Result) -> str:
    lines = [f"Cleared market: {scope(result)}", ""]
    lines += [f"{f.label:<25}{f.value:>18}  {f.remark}".rstrip() for f in headline(result)]
    if len(parts := cost_parts(result)):
        lines += ["", "Parts of the expected cost"]
        lines += [f"  {name:<23}{number(cost):>18}" for name, cost in parts.items()]
    if len(holders := reserve_holders(result)):
        widths = {product: max(14, len(product) + 2) for product in holders.columns}
        lines += ["", f"{'Mean reserve held, MW':<29}" + "".join(p.rjust(w) for p, w in widths.items())]
        for kind, row in holders.iterrows():
            lines.append(f"  {kind:<27}" + "".join(number(row[p], 1).rjust(w) for p, w in widths.items()))
    return "\n".join(lines)
