"""A sizing as one HTML page."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...results.present import summary
from ...results.present.page import Alert, Block, Facts, Figures, Note, Table, picture, write_page
from ...results.present.phrases import number
from ...results.present.plots import reliability
from ...results.present.report import record
from ...results.present.summary import Figure
from ..reports.shortages import shortages
from .curves import Zoning

if TYPE_CHECKING:
    from .answer import ReserveSizing

_TRADE_OFF = {"reliability": "Reached, %", "low": "From, %", "high": "To, %", "up_mw": "Up, MW"}
_TRADE_OFF |= {
    "down_mw": "Down, MW",
    "cost": "Cost",
    "reserve_cost": "Of that for reserve",
    "shedding": "MWh shed",
}


def write_report(sizing: ReserveSizing, zoning: Zoning, path: str | os.PathLike[str], title: str) -> None:
    curves = sizing.demand_curves
    steps = curves.set_axis([f"{zone} {way}, from {start}, step {k}" for zone, way, start, k in curves.index])
    sections: dict[str, list[Block]] = {
        "Cost against reliability": list(_trade_off(sizing)),
        "Where it still falls short": list(shortages(sizing.evaluation)),
        "Demand curves": [
            Note(
                "A MW is worth the chance that it is needed, times the loss then. Where the target asks for "
                "more reserve than the price of lost load would buy, the loss is raised until it does."
            ),
            Table(
                "From the first MW that is missing",
                "Step",
                steps.set_axis(["MW", "Price"], axis=1),
                folded=True,
            ),
        ],
        "Zones": [Facts({zone: ", ".join(buses) for zone, buses in zoning.zones.items()})],
        "Record": [Facts(record.origin(sizing.result))],
    }
    write_page(path, title, _answer(sizing, zoning), sections)


def _answer(sizing: ReserveSizing, zoning: Zoning) -> Iterator[Block]:
    own, (mean, low, high) = sizing.trade_off.loc[sizing.target], sizing.reliability
    is_amiss = sizing.status not in ("reached", "within the interval")
    figures = [
        Figure("Hours without shedding", f"{mean:.2%}", f"95% interval {low:.2%} to {high:.2%}", is_amiss),
        *(
            Figure(f"Mean {way} reserve", f"{number(own[f'{way}_mw'], 0)} MW", "all zones together")
            for way in ("up", "down")
        ),
        Figure(
            f"Cost of {summary.period(sizing.result)}",
            summary.money(sizing.result, own["cost"]),
            "expected, with lost load",
        ),
    ]
    yield Figures(figures, lead=True)
    yield (Alert if is_amiss else Note)(sizing.verdict)
    yield from map(Alert, sizing.caveats)
    table = sizing.requirements.set_axis([f"{zone} {way}" for zone, way in sizing.requirements], axis=1)
    note = "The zones' MW add up. They may be held anywhere from where the lines let them arrive."
    yield Table(f"MW for each block of {zoning.block_hours:g} hours", "Block from", table, 1, note)


def _trade_off(sizing: ReserveSizing) -> Iterator[Block]:
    if len(table := sizing.trade_off.copy()) < 2:
        return
    yield picture(reliability.trade_off, table)
    table[["reliability", "low", "high"]] *= 100
    note = (
        "All are measured on the same unseen draws, and From and To give the 95% interval. The cost includes "
        "lost load at its price, so it may first fall as the reliability rises."
    )
    yield Table(
        "Sized for each target",
        "Target",
        table.rename(index=lambda x: f"{100 * x:g}%", columns=_TRADE_OFF),
        note=note,
    )
