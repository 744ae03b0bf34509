"""The answer of a sizing: the table to publish, and what it was seen to achieve."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from scipy.special import ndtri

from ...errors import InputError, listed
from ...files import replacing_together
from ...io.tables import write_table, write_workbook
from ...market.data.market import Market
from ...market.data.time_blocks import time_blocks
from ...market.network import editing
from ...results.present import facts
from ...results.present.export import check_not_a_case
from ...results.present.phrases import counted, number, operator_line, percent
from ...results.result import Result
from ..evaluation.statistics import Evaluation
from .curves import Curves, Zoning
from .search import Sizer, Tested, Trial


@dataclass(frozen=True, eq=False, repr=False)
class ReserveSizing:
    """Requirements for a reliability, and how a market that clears under them fares on unseen draws.

    Attributes:
        requirements: MW, with a row for each block under its first snapshot, and columns (zone, direction).
            The zones' MW add up, and may be held anywhere from where they can arrive.
        demand_curves: A row for each (zone, direction, block, step), from the first MW that is missing: the
            step's `mw`, and its `price` per MW and hour.
        target: The reliability that was asked for.
        reliability: That reached on the unseen draws: its `mean`, and a 95% interval from `low` to `high`.
        status: "reached" if that interval lies above the target, "within the interval" if it holds the
            target, and "missed" if it lies below. "out of reach" if no reserve that was tried is enough, and
            "too few draws" if even draws without any shedding could not show the target.
        trade_off: A row for each reliability that was sized for: the `reliability` reached with its `low` and
            `high` end, the mean `up_mw` and `down_mw`, the expected `cost` with lost load and without the
            utility of demand, the `reserve_cost` in that, and the MWh of `shedding`.
        result: The expected day, cleared under the requirements.
        evaluation: That plan in the unseen draws, with its tables by zone and its causes.
    """

    requirements: pd.DataFrame
    demand_curves: pd.DataFrame
    target: float
    reliability: pd.Series
    status: str
    trade_off: pd.DataFrame
    result: Result
    evaluation: Evaluation
    _zoning: Zoning = field(repr=False)
    _curves: Curves = field(repr=False)

    def apply(self, other: pypsa.Network) -> None:
        """Declare them, as "sized ZONE up" and "sized ZONE down", on a network with the same buses.

        Its blocks take the values in their order, so it may be of another day, or have shorter snapshots.
        """
        with editing(other):
            market, hours = Market(other), self._zoning.block_hours
            if (count := time_blocks(market, hours)[-1] + 1) != len(self.requirements):
                raise InputError(
                    f"The network has {counted(count, 'block')} of {hours:g} hours, and the sizing has "
                    f"{len(self.requirements)}. Give a network of the same length."
                )
            if lacking := [
                bus for own in self._zoning.zones.values() for bus in own if bus not in market.buses
            ]:
                raise InputError(
                    f"The network's market has no bus {listed(lacking)}. Give one with the same buses."
                )
            self._zoning.declare(other, self._curves)

    @property
    def verdict(self) -> str:
        """In words, whether the target is reached."""
        (mean, low, high), target = self.reliability, f"{100 * self.target:g}%"
        seen = (
            f"In {counted(len(self.evaluation.table), 'scenario')} that the sizing did not use, "
            f"{mean:.2%} of the hours shed no load (95% interval {low:.2%} to {high:.2%})."
        )
        shed = self.evaluation.causes["shedding"].groupby(level=["cause", "name"]).sum(min_count=1).dropna()
        cause = (
            f" The chief cause of shedding: {' at '.join(filter(None, shed.idxmax()))}." if len(shed) else ""
        )
        if stuck := len(self.evaluation.infeasible):
            cause = f" {stuck:,} of them have no feasible dispatch, and count as shedding all day."
        said = {
            "reached": f"So {target} is reached.",
            "within the interval": f"The target of {target} lies within that interval.",
            "missed": f"So {target} is missed, though the sizing reached it. Use more draws.{cause}",
            "out of reach": f"{target} is out of reach: no more reserve is offered, or none helps.{cause}",
            "too few draws": f"To show {target} takes at least {fewest_draws(self.target):,} draws.",
        }
        return f"{seen} {said[self.status]}"

    @property
    def caveats(self) -> list[str]:
        """What else the figures rest on."""
        lines = [operator_line(self.evaluation.foresight, facts.limited_holders(self.result), "size")]
        if self.result.status != "optimal":
            lines.append(f"The clearing stopped short, at a gap of {percent(self.result.gap)}.")
        if (short := self.result.reserve_shortfall.max(axis=1).max()) > 0.05:
            lines.append(
                f"The market leaves up to {number(short, 1)} MW of a requirement unbought, along its curve."
            )
        return [line for line in lines if line]

    def _tables(self) -> dict[str, pd.DataFrame | pd.Series]:
        figures = {
            "target": self.target,
            **self.reliability.rename({"mean": "reliability"}),
            "status": self.status,
        }
        figures |= {
            "block_hours": self._zoning.block_hours,
            "verdict": " ".join([self.verdict, *self.caveats]),
        }
        places = {
            (zone, bus): own.get(bus, 0) / (sum(own.values()) or 1)
            for zone, own in self._zoning.places.items()
            for bus in self._zoning.zones[zone]
        }
        return {
            "requirements": self.requirements,
            "demand_curves": self.demand_curves,
            "zones": pd.Series(places, name="share_of_call").rename_axis(["zone", "bus"]),
            "summary": pd.Series(figures, dtype=object).rename_axis("figure"),
            "trade_off": self.trade_off,
        }

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write sizing_requirements.csv, and beside it the demand curves, zones, summary and trade-off."""
        if (target := Path(folder).expanduser()).is_file() or target.suffix.lower() == ".csv":
            raise InputError(f"{target} names a file. Name a folder: each table gets a CSV file in it.")
        check_not_a_case(target)
        with replacing_together(target) as drafts:
            for name, table in self._tables().items():
                write_table(table, drafts / f"sizing_{name}.csv")

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the same tables as the sheets of an .xlsx workbook."""
        if (target := Path(path).expanduser()).suffix.lower() != ".xlsx":
            raise InputError(f"{target}: a workbook's name must end in .xlsx, or Excel will not open it.")
        write_workbook(self._tables(), target)

    def to_html(self, path: str | os.PathLike[str], *, title: str = "Reserve requirements") -> None:
        """Write the report: one HTML file with the table and its reliability, which opens offline."""
        from .report import write_report

        write_report(self, self._zoning, path, title)

    def __repr__(self) -> str:
        lines = [f"Reserve for a reliability of {100 * self.target:g}%, in MW"]
        lines += [self.requirements.to_string(float_format="{:,.1f}".format), ""]
        lines += [part for line in (self.verdict, *self.caveats) for part in textwrap.wrap(line, 100)]
        if len(self.trade_off) > 1:
            shares = dict.fromkeys(("reliability", "low", "high"), "{:.2%}".format)
            lines += ["", self.trade_off.to_string(formatters=shares, float_format="{:,.1f}".format)]
        return "\n".join(lines)


def fewest_draws(reliability: float) -> int:
    """So many draws without any shedding have an interval that ends at the reliability."""
    return int(np.ceil(ndtri(0.975) ** 2 * reliability / (1 - reliability)))


def sizing_of(sizer: Sizer, target: float, found: Mapping[float, tuple[Trial, Tested]]) -> ReserveSizing:
    (trial, (result, evaluation)), block = found[target], sizer.needs.block
    starts = sizer.market.snapshots[np.unique(block, return_index=True)[1]].rename("block")
    keys = [(zone, way) for zone in sizer.zones for way in ("up", "down")]
    columns = pd.MultiIndex.from_tuples(keys, names=["zone", "direction"])
    steps = [
        (*key, start, step, mw, price)
        for key in keys
        for start, widths, prices in zip(starts, *(x.T for x in trial.bought[key].steps()), strict=True)
        for step, (mw, price) in enumerate(zip(widths[widths > 0], prices[widths > 0], strict=True), 1)
    ]
    curves = pd.DataFrame(steps, columns=["zone", "direction", "block", "step", "mw", "price"])
    rows = {level: _figures(own, tested, block) for level, (own, tested) in found.items()}
    return ReserveSizing(
        pd.DataFrame(np.transpose([trial.bought[key].mw for key in keys]), starts, columns),
        curves.set_index(list(curves.columns[:4])),
        target,
        evaluation.reliability(),
        _status(target, trial, evaluation),
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("target"),
        result,
        evaluation,
        sizer.needs.zoning,
        trial.bought,
    )


def _status(target: float, trial: Trial, evaluation: Evaluation) -> str:
    mean, low, high = evaluation.reliability()
    if low >= target:
        return "reached"
    if high >= target and evaluation.draw_count < fewest_draws(target):
        return "too few draws"
    if trial.missed > 1 - target and mean < target:
        return "out of reach"
    return "missed" if high < target else "within the interval"


def _figures(trial: Trial, tested: Tested, block: np.ndarray) -> dict[str, float]:
    result, evaluation = tested
    figures = dict(evaluation.reliability().rename({"mean": "reliability"}))
    for direction in ("up", "down"):
        mw = sum(curve.mw[block] for (_, way), curve in trial.bought.items() if way == direction)
        figures[f"{direction}_mw"] = np.average(mw, weights=result.weightings["hours"])
    return figures | {
        "cost": evaluation.expected_cost + facts.utility(result),
        "reserve_cost": result.costs.filter(regex="_reserve$").sum(),
        "shedding": evaluation.table["shedding"] @ evaluation.table["probability"],
    }
