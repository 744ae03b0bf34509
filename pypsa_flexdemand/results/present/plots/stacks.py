"""Power stacked over time: dispatch by carrier, and reserve by product and provider."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ....market.kinds import FLEXIBLE_DEMAND, KINDS, SUPPLIERS, WIND
from ....market.values import number
from ... import totals
from ...totals import KIND_TITLES, NEGLIGIBLE, PRODUCT_TITLES
from .. import facts
from .canvas import BLUE, GREEN, INK, ORANGE, PINK, RED, Canvas, chosen
from .colours import carrier_fills

if TYPE_CHECKING:
    from ...result import Result
_MOST_CARRIERS = 15
_REQUIREMENTS = (RED, "#5B2A86", GREEN, PINK)
_MISSING: dict[str, Any] = {"facecolor": "white", "edgecolor": INK, "hatch": "xxxxx"}


def dispatch(canvas: Canvas, scenario: str | None) -> Axes:
    result = canvas.result
    if scenario is None:
        title, power, load = "Day-ahead schedule", result.schedule, totals.expected(result, result.load)
        shed = pd.Series(0.0, power.index)
    else:
        scenario = chosen(scenario, result.probabilities.index, "scenario")
        title = f"Dispatch in scenario {scenario}"
        power, load = (totals.part(table, scenario, "scenario") for table in (result.dispatch, result.load))
        shed = totals.by_scenario(result, result.shedding)[scenario]
    if power.columns.empty:
        return canvas.blank(title, "The market has nothing to dispatch.")
    flexible = totals.only(power, totals.of_kind(result, *FLEXIBLE_DEMAND)).sum(axis=1)
    inelastic = load.sum(axis=1)
    canvas.line(inelastic + flexible, "Demand")
    if flexible.max() > NEGLIGIBLE:
        canvas.line(inelastic, "Inelastic demand", linewidth=1, linestyle="--")

    carriers, fills = _carriers(result)
    injected = power[carriers.index] * result.participants["sign"][carriers.index]
    above, below = (
        side.T.groupby(carriers).sum().T[list(fills)]
        for side in (injected.clip(lower=0), injected.clip(upper=0))
    )
    tops, bottoms = above.cumsum(axis=1), below.cumsum(axis=1)
    if shed.max() > NEGLIGIBLE:
        canvas.band(above.sum(axis=1), above.sum(axis=1) + shed, "Load shed", **_MISSING)
    for carrier in reversed(fills):  # so that the legend is in the order of the stack
        if (above[carrier] - below[carrier]).max() > NEGLIGIBLE:
            canvas.band(tops[carrier] - above[carrier], tops[carrier], carrier, **fills[carrier])
            canvas.band(bottoms[carrier] - below[carrier], bottoms[carrier], **fills[carrier])
    canvas.label_time()
    canvas.label_values("MW (intake below zero)" if (below < -NEGLIGIBLE).any(axis=None) else "MW")
    return canvas.finish(f"{title}, by carrier")


def _carriers(result: Result) -> tuple[pd.Series, dict[str, dict[str, Any]]]:
    """Each supplier's carrier, and the carriers' fills from the bottom up: the same in every scenario."""
    suppliers = result.participants.loc[totals.of_kind(result, *SUPPLIERS)]
    carriers = suppliers["carrier"].where(suppliers["carrier"] != "", suppliers["kind"].map(KIND_TITLES))
    use = totals.expected(result, result.dispatch.abs())[carriers.index].T
    sizes = use.sum(axis=1).groupby(carriers).sum()
    if len(sizes) > _MOST_CARRIERS:
        carriers = carriers.where(carriers.isin(sizes.nlargest(_MOST_CARRIERS - 1).index), "other")
    use = use.groupby(carriers).sum()
    unsteadiness = use.std(axis=1, ddof=0) / use.mean(axis=1)
    is_wind = (suppliers["kind"] == WIND).groupby(carriers).any()
    order = pd.DataFrame({"wind": is_wind, "unsteady": unsteadiness}).sort_values(["wind", "unsteady"]).index
    return carriers, carrier_fills(order, dict(result.provenance.colours) if result.provenance else {})


def holders(canvas: Canvas, top: int) -> Axes:
    held = facts.holders(canvas.result)
    shown = held.head(int(number(top, "top", least=1, whole=True))).droplevel("kind")
    if shown.empty:
        return canvas.blank("Holders of reserve", "No reserve is held.")
    canvas.bars(shown.rename(columns=str.capitalize), "Mean MW", (BLUE, ORANGE))
    if len(shown) == len(held):
        return canvas.finish("Holders of reserve")
    share = shown.sum(axis=None) / held.sum(axis=None)
    return canvas.finish(
        f"The {len(shown)} largest of {len(held):,} holders, with {share:.0%} of the reserve"
    )


def reserves(canvas: Canvas) -> Axes:
    result = canvas.result
    down = totals.is_down(result.participants, result.reserves)
    if not (result.reserves > NEGLIGIBLE).any(axis=None) and result.reserve_shortfall.empty:
        return canvas.blank("Reserve", "No reserve is held.")
    labels: list[str] = []
    for sign, held in ((1, result.reserves.loc[:, ~down]), (-1, result.reserves.loc[:, down])):
        level = np.zeros(len(result.weightings))
        for product, title in PRODUCT_TITLES.items():
            for kind, mw in totals.by_kind(result, totals.part(held, product, "product")).items():
                label = f"{KIND_TITLES[kind]}, {title}"
                labels.append(f"{label} down" if label in labels else label)  # a kind may start both ways
                canvas.band(
                    level,
                    level := level + sign * mw,
                    labels[-1],
                    facecolor=KINDS[kind].colour,
                    edgecolor="white",
                    alpha=0.45 if sign < 0 else 0.8,
                    hatch="////" if product == "non_spinning" else None,
                )
    _deployment(canvas)
    _requirement(canvas)
    canvas.ax.axhline(0, color=INK, linewidth=0.6)
    canvas.label_time()
    canvas.label_values("MW (down below zero)")
    return canvas.finish("Reserve held and deployed")


def _deployment(canvas: Canvas) -> None:
    result = canvas.result
    is_down = totals.is_down(result.participants, result.deployment)
    for sign, columns in ((1, ~is_down), (-1, is_down)):
        deployed = totals.by_scenario(result, result.deployment.loc[:, columns])
        mean, most = ("Deployed, expected", "Deployed, at most") if sign > 0 else (None, None)
        canvas.line(sign * (deployed @ result.probabilities), mean, linewidth=1.4)
        canvas.line(sign * deployed.max(axis=1), most, linewidth=1, linestyle=":")


def _requirement(canvas: Canvas) -> None:
    result = canvas.result
    shortfall, several = (
        result.reserve_shortfall,
        result.counted_reserve.columns.get_level_values(0).has_duplicates,
    )
    missed = shortfall.columns[shortfall.max() > NEGLIGIBLE]
    counted = result.counted_reserve
    if counted.shape[1] > len(_REQUIREMENTS):  # those that fall shortest, and then the largest
        ranks = np.lexsort([-counted.sum(), -shortfall[counted.columns.get_level_values(1)].sum().round(3)])
        counted = counted.iloc[:, np.sort(ranks[: len(_REQUIREMENTS)])]
        missed = missed.intersection(counted.columns.get_level_values(1), sort=False)
    for k, ((way, name), firm) in enumerate(counted.items()):
        sign = 1 if way == "up" else -1
        label = f"Counts toward {name}" if several else None if k else "Counts toward the requirement"
        colour = _REQUIREMENTS[k * several]
        canvas.line(sign * firm, label, color=colour, linewidth=2, linestyle="--")
        if name in missed:
            label = "Shortfall" if name == missed[0] else None
            canvas.band(
                sign * firm, sign * (firm + shortfall[name]), label, **_MISSING | {"facecolor": "none"}
            )
