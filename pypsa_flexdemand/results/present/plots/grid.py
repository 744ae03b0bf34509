"""The network's side of a result: prices at the buses, and the most loaded lines."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ....market.values import number as checked_number
from ... import totals
from ..summary import number
from .canvas import BLUE, GREEN, INK, ORANGE, PALE, PINK, RED, SKY, Canvas, chosen

_BUS_COLOURS = (BLUE, ORANGE, GREEN, PINK)


def prices(canvas: Canvas, bus: str | None) -> Axes:
    found = canvas.result.prices
    if found is None:
        return canvas.blank("Prices", "This result has no prices: they come from clear.")
    buses = found.day_ahead.columns
    if bus is None:  # the others may be of another sector, with prices of another kind
        buses = buses[buses.isin(canvas.result.participants["bus"])]
    else:
        buses = pd.Index([chosen(bus, buses, "bus")])
    day_ahead = found.day_ahead[buses].dropna(axis=1, how="all")
    if day_ahead.empty:
        return canvas.blank("Prices", "There is no day-ahead price to show.")
    _day_ahead(canvas, day_ahead)
    for (way, price), colour in zip(found.reserve.items(), (RED, INK), strict=False):
        canvas.line(
            price, f"{way.capitalize()} reserve, per MW and hour", color=colour, linewidth=1.2, linestyle="--"
        )
    _real_time(canvas, totals.only(found.real_time, buses), pd.concat([day_ahead, found.reserve], axis=1))
    canvas.label_time()
    canvas.label_values("Price per MWh")
    return canvas.finish("Prices" if bus is None else f"Prices at bus {buses[0]}")


def _day_ahead(canvas: Canvas, prices: pd.DataFrame) -> None:
    """A line for each group of buses that share their prices, or a band if there are many."""
    groups: dict[bytes, list[str]] = {}
    for bus, price in prices.items():
        groups.setdefault((price.round(2) + 0.0).to_numpy().tobytes(), []).append(bus)
    if len(groups) == 1:
        canvas.line(prices.iloc[:, 0], "Day-ahead", color=BLUE)
    elif len(groups) <= len(_BUS_COLOURS):
        for buses, colour in zip(groups.values(), _BUS_COLOURS, strict=False):
            others = f" and {len(buses) - 1} more" if buses[1:] else ""
            canvas.line(prices[buses[0]], f"Day-ahead, bus {buses[0]}{others}", color=colour)
    else:
        canvas.line(prices.median(axis=1), "Day-ahead, median bus", color=BLUE)
        label = f"Day-ahead, range of {prices.shape[1]} buses"
        canvas.band(prices.min(axis=1), prices.max(axis=1), label, color=SKY, alpha=0.7, zorder=2)


def _real_time(canvas: Canvas, prices: pd.DataFrame, lines: pd.DataFrame) -> None:
    """The range as a band. The price of lost load would flatten the lines, so the axis may cut it off."""
    low, high = prices.min(axis=1), prices.max(axis=1)
    bottom, top = min(lines.min(axis=None), 0), max(lines.max(axis=None), 0)
    span = top - bottom or 1.0
    label = f"Real-time, {number(low.min(), 0)} to {number(high.max(), 0)}"
    canvas.band(low, high, label, color=PALE, zorder=0.4)
    canvas.ax.set_ylim(
        np.clip(low.min(), bottom - span / 2, bottom) - span / 20,
        np.clip(high.max(), top, top + span) + span / 20,
    )


def lines(canvas: Canvas, top: int) -> Axes:
    use = totals.line_use(canvas.result)
    shown = use.head(int(checked_number(top, "top", least=1, whole=True)))
    if shown.empty:
        return canvas.blank("Lines", "No line with a limit carries power.")
    canvas.height = max(1.8, 1.0 + 0.26 * len(shown))
    ax, rows = canvas.ax, np.arange(len(shown))
    peaks = ax.barh(rows, 100 * shown["peak"], height=0.7, color=SKY)
    means = ax.barh(rows, 100 * shown["mean"], height=0.35, color=BLUE)
    canvas.key(peaks[0], "Peak in any scenario")
    canvas.key(means[0], "Expected mean")
    limit = "Limit, and expected hours at it" if shown["hours_at_limit"].any() else "Limit"
    canvas.key(ax.axvline(100, color=INK, linewidth=0.8, linestyle="--"), limit)
    hours = [f"{h:,.1f} h" if h >= 0.05 else "< 0.1 h" * (h > 0) for h in shown["hours_at_limit"]]
    ax.bar_label(peaks, hours, padding=4, fontsize=9)
    ax.set_xlim(0, 112 * max(1, shown["peak"].max()))
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlabel("Flow, % of the limit")
    canvas.label_rows(rows, shown.index)
    return canvas.finish(
        "Loading of the lines" if len(shown) == len(use) else f"The {len(shown)} most loaded lines"
    )
