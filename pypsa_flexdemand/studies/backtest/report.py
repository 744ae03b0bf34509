"""A backtest as one HTML page."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results.present.page import Picture, Table, as_picture, drawing_for_page, write_page
from ...results.present.plots.canvas import BLUE, COLOURS, INK, ORANGE, PALE, literal

if TYPE_CHECKING:
    from .answer import Backtest

_WINDS = {"fresh": ("Fresh draws", BLUE), "actual": ("Actual wind", ORANGE)}
_TITLES = {
    **{
        f"{wind}_{key}": f"{title}, {words.lower()}"
        for wind, (words, _) in _WINDS.items()
        for key, title in {"cost": "Cost", "shedding_mwh": "MWh shed", "spillage_mwh": "MWh spilled"}.items()
    },
    "up_mwh": "Up reserve, MW times hours",
    "down_mwh": "Down reserve, MW times hours",
    "reserve_cost": "Cost of reserve",
    "gap_cost": "Solver's gap",
}


def write_report(backtest: Backtest, path: str | os.PathLike[str], title: str) -> None:
    table, means, differences = backtest.table, backtest.summary(), backtest.differences()
    days, reference = table.index.unique("day"), table.index.unique("policy")[0]
    with drawing_for_page():
        pictures = [_intervals(differences, reference), _by_day(table)] if len(differences) else []
        pictures.append(_held_and_lost(means))
    paired = differences.set_axis([f"{policy}: {_TITLES[measure]}" for policy, measure in differences.index])
    paired.columns = ["Mean", "From", "To", "Days", "% of cost", "Its gap", "Reference's gap"]
    rows = table.set_axis([f"{day:%Y-%m-%d}: {policy}" for day, policy in table.index])
    tables = [
        Table(
            f"Less {reference}, a day, with 95% intervals", "Policy and measure", paired.astype({"Days": str})
        ),
        Table("Each day", "Day and policy", rows[["status", *_TITLES, "error"]].rename(columns=_TITLES), 1),
        Table("Levels tried for the rules", "Rule", backtest.tuning.astype({"chosen": str})),
    ]
    write_page(
        path,
        "backtest.html",
        title=title,
        scope=f"{len(days)} test days from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}",
        conclusions=backtest.conclusions(),
        failures=int((table["error"] != "").sum()),
        means=Table("Means a day", "Measure", means[list(_TITLES)].rename(columns=_TITLES).T, 1),
        pictures=pictures,
        tables=[table for table in tables if not table.body.empty],
    )


def _panels(count: int, height: float, **options: bool) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False, **options)[0])  # type: ignore[call-overload]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_axisbelow(True)
    return figure, axes


def _finished(figure: Figure, title: str) -> Picture:
    figure.suptitle(literal(title, 100), x=0.01, ha="left", fontsize=11, fontweight="bold")
    return as_picture(figure, title)


def _finite(values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    return values.astype(float).replace([np.inf, -np.inf], np.nan)


def _intervals(differences: pd.DataFrame, reference: str) -> Picture:
    policies = differences.index.unique("policy")
    figure, (ax,) = _panels(1, 1.4 + 0.55 * len(policies))
    for k, (wind, (label, colour)) in enumerate(_WINDS.items()):
        rows = _finite(differences.reindex(pd.MultiIndex.from_product([policies, [f"{wind}_cost"]])))
        at = np.arange(len(policies)) + 0.26 * k - 0.13
        ax.hlines(at, rows["low"], rows["high"], color=colour, linewidth=2)
        ax.plot(rows["mean"], at, "os"[k], color=colour, label=label)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(range(len(policies)), map(literal, policies))
    ax.set(
        ylim=(len(policies) - 0.5, -0.5),
        xlabel="Extra cost a day. An interval that crosses 0 decides nothing.",
    )
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.grid(axis="x", color=PALE)
    figure.legend(loc="outside right center", frameon=False)
    return _finished(figure, f"Cost against {reference}, with 95% intervals")


def _by_day(table: pd.DataFrame) -> Picture:
    days, (reference, *others) = table.index.unique("day"), table.index.unique("policy")
    figure, axes = _panels(2, 3.8)
    shown = np.arange(0, len(days), -(-len(days) // 5))
    for ax, (wind, (label, _)) in zip(axes, _WINDS.items(), strict=True):
        costs = _finite(table[f"{wind}_cost"].unstack("policy"))
        lines = [
            ax.plot(
                (costs[name] - costs[reference]).to_numpy(),
                "os^Dv"[k % 5],
                color=COLOURS[k % 8],
                markersize=4,
            )[0]
            for k, name in enumerate(others)
        ]
        ax.axhline(0, color=INK, linewidth=0.8)
        ax.set_xticks(shown, [f"{day.day} {day:%b}" for day in days[shown]])
        ax.set_title(label, fontsize=10)
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.grid(axis="y", color=PALE)
    figure.legend(lines, list(map(literal, others)), loc="outside lower center", ncols=4, frameon=False)
    return _finished(figure, f"Extra cost against {reference}, day by day")


def _held_and_lost(means: pd.DataFrame) -> Picture:
    figure, axes = _panels(3, 1.9 + 0.45 * len(means), sharey=True)
    panels = {"Reserve, MW times hours": {"Up": "up_mwh", "Down": "down_mwh"}} | {
        f"MWh {verb}": {label: f"{wind}_{key}_mwh" for wind, (label, _) in _WINDS.items()}
        for verb, key in (("shed", "shedding"), ("spilled", "spillage"))
    }
    for number, (ax, (title, bars)) in enumerate(zip(axes, panels.items(), strict=True)):
        for k, (label, column) in enumerate(bars.items()):
            at, colour = np.arange(len(means)) + 0.38 * k - 0.19, COLOURS[k + 2 * (number == 0)]
            ax.barh(at, _finite(means[column]), 0.36, color=colour, label=label if number < 2 else None)
        ax.set_title(title, fontsize=10)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_yticks(range(len(means)), map(literal, means.index))
    axes[0].invert_yaxis()
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return _finished(figure, "Reserve held, load shed and wind spilled, as means a day")
