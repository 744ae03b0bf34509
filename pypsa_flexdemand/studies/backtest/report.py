"""A backtest as one HTML page."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ...results.present.page import Alert, Block, Bullets, Note, Table, picture, write_page
from ...results.present.plots import studies

if TYPE_CHECKING:
    from .answer import Backtest

_WINDS = {"fresh": "Fresh draws", "actual": "Actual wind"}
_TITLES = {
    **{
        f"{wind}_{key}": f"{title}, {words.lower()}"
        for wind, words in _WINDS.items()
        for key, title in {"cost": "Cost", "shedding_mwh": "MWh shed", "spillage_mwh": "MWh spilled"}.items()
    },
    "up_mwh": "Up reserve, MW times hours",
    "down_mwh": "Down reserve, MW times hours",
    "reserve_cost": "Cost of reserve",
    "gap_cost": "Solver's gap",
}


def write_report(backtest: Backtest, path: str | os.PathLike[str], title: str) -> None:
    table = backtest.table
    days, failures = table.index.unique("day"), int((table["error"] != "").sum())
    opening: list[Block] = [
        Note(
            f"{len(days)} test days from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Money is in the currency "
            "of the case, and costs are net of the utility of demand."
        ),
        Bullets(backtest.conclusions()),
        (Alert if backtest.foresight is None else Note)(backtest.caveat),
        Alert(
            f'Clearings without a result: {failures}. Their days are left out. "Each day" says why.'
            * bool(failures)
        ),
        Note(
            "Each plan was made without its day's wind. It was then held against fresh draws, which err as "
            "the training days did, and against the wind that came. The draws give the narrower interval, "
            "but only the actual wind tests the draws themselves. A percentage is of that policy's cost with "
            "utility left out."
        ),
    ]
    rows = table.set_axis([f"{day:%Y-%m-%d}: {policy}" for day, policy in table.index])
    tables = [
        Table("Each day", "Day and policy", rows[["status", *_TITLES, "error"]].rename(columns=_TITLES), 1),
        Table(
            "Levels tried for the rules",
            "Rule",
            backtest.tuning.astype(
                dict.fromkeys(backtest.tuning.columns.intersection(["chosen", "takes_offers"]), str)
            ),
        ),
    ]
    write_page(path, title, opening, {"Cost": _costs(backtest), "Means": _means(backtest), "Days": tables})


def _costs(backtest: Backtest) -> Iterator[Block]:
    table, differences = backtest.table, backtest.differences()
    if differences.empty:
        return
    (reference, *others), policies = table.index.unique("policy"), differences.index.unique("policy")
    intervals = {
        label: differences.reindex(pd.MultiIndex.from_product([policies, [f"{wind}_cost"]])).droplevel(1)
        for wind, label in _WINDS.items()
    }
    title = f"Cost against {reference}, with 95% intervals"
    yield picture(studies.intervals, intervals, title, "Extra cost a day")
    yield Note("An interval that crosses 0 decides nothing.")
    for wind, label in _WINDS.items():
        costs = table[f"{wind}_cost"].astype(float).unstack("policy")
        extra = costs[others].sub(costs[reference], axis=0)
        yield picture(studies.daily, extra, f"{label}: cost against {reference}, day by day", "Extra cost")
    paired = differences.set_axis([f"{policy}: {_TITLES[measure]}" for policy, measure in differences.index])
    paired.columns = ["Mean", "From", "To", "Days", "% of cost", "Its gap", "Reference's gap"]
    title = f"Less {reference}, a day, with 95% intervals"
    yield Table(title, "Policy and measure", paired.astype({"Days": str}))


def _means(backtest: Backtest) -> Iterator[Block]:
    means = backtest.summary()
    yield Table("Means a day", "Measure", means[list(_TITLES)].rename(columns=_TITLES).T, 1)
    scores = backtest.scores() * [100, 1, 1, 1]
    scores = scores.set_axis([" ".join(key) for key in scores.index])
    scores.columns = ["Coverage, %", "Mean requirement, MW", "Mean exceedance, MW", "Largest exceedance, MW"]
    note = (
        "The reserve held, against the whole market's actual imbalance. Lines play no part in these scores."
    )
    yield Table("As operators score reserve", "Policy and direction", scores, 1, note)
    held = means[["up_mwh", "down_mwh"]].set_axis(["Up", "Down"], axis=1)
    yield picture(studies.bars, held, "Reserve held, as a mean a day", "MW times hours")
    for key, title in {"shedding": "Load shed", "spillage": "Wind spilled"}.items():
        lost = pd.DataFrame({label: means[f"{wind}_{key}_mwh"] for wind, label in _WINDS.items()})
        yield picture(studies.bars, lost, f"{title}, as a mean a day", "MWh")
