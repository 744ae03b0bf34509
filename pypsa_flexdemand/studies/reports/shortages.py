"""The part of a report that says when, where and why load is shed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ...results.present.page import Block, Note, Table, picture

if TYPE_CHECKING:
    from ..evaluation.statistics import Evaluation

_COLUMNS = {
    "loss_of_load_probability": "Chance of shedding, %",
    "loss_of_load_probability_low": "From, %",
    "loss_of_load_probability_high": "To, %",
    "shedding": "Shed, MWh",
    "spillage": "Spilled, MWh",
    "up": "Up deployed, MWh",
    "down": "Down deployed, MWh",
    "non_spinning": "Non-spinning, MWh",
}


def shortages(evaluation: Evaluation) -> Iterator[Block]:
    from ...results.present.plots import reliability

    if evaluation.tally is None or len(evaluation.infeasible):
        return
    chances = evaluation.by_snapshot_and_zone["loss_of_load_probability"].unstack("zone", sort=False)
    yield picture(reliability.by_hour_and_zone, chances)
    if len(causes := evaluation.causes):
        yield Note(
            "Buses that could shed at one price share a shortage by their load, as far as the lines allow."
        )
        mwh = causes["shedding"].groupby(level=["cause", "name"]).sum().sort_values(ascending=False)
        table = pd.DataFrame({"Shed, MWh": mwh, "Share, %": 100 * mwh / mwh.sum()})
        yield Table(
            "Why load is shed",
            "Cause",
            table.set_axis([": ".join(filter(None, key)) for key in mwh.index]),
            3,
        )
    for corner, table in (
        ("Zone", evaluation.by_zone),
        ("Snapshot", evaluation.by_snapshot),
        ("Bus", evaluation.by_bus),
    ):
        shown = (table[list(_COLUMNS)] * [100 if "probability" in key else 1 for key in _COLUMNS]).rename(
            columns=_COLUMNS
        )
        yield Table(f"Expected, by {corner.lower()}", corner, shown, folded=corner != "Zone")
