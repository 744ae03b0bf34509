"""The answer of a backtest: its table, the paired differences, and what they allow one to say."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...results.present.phrases import counted, number, operator_line
from ..evaluation.intervals import checked_share, mean_interval
from .scores import SCORED, scores_of

WINDS = {"fresh": "fresh draws", "actual": "the actual wind"}
_HELD = ("up_mwh", "down_mwh", "reserve_cost")
_OUTCOMES = tuple(f"{wind}_{key}" for wind in WINDS for key in ("cost", "shedding_mwh", "spillage_mwh"))
COLUMNS = ("status", "error", "gap", "gap_cost", *_HELD, "utility", *_OUTCOMES, "seconds", "reused", *SCORED)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What each policy would have cost. The first policy is the reference that the others are compared with.

    Attributes:
        table: A row for each (day, policy): the clearing's `status`, `error`, `gap` and `gap_cost` (the gap
            in currency); the reserve held, as `up_mwh` and `down_mwh`, and its `reserve_cost`; the `utility`
            of demand; `fresh_cost`, `fresh_shedding_mwh` and `fresh_spillage_mwh`, as means over the fresh
            draws; the same three for the `actual_` wind; the `seconds` it took; and whether it was `reused`.
            Costs are net of utility, and infinite where the plan cannot follow the wind. Perfect foresight
            has no figures for fresh draws. The last columns are the day's part in `scores`.
        tuning: A row for each level at which a rule was tried: its `up` and `down` level, the buses outside
            its zones as `no_up_from` and `no_down_from`, the mean `cost` on the tuning days, and whether it
            was `chosen`. With `foresight`, whether it `takes_offers` of providers with limited energy, if
            there are any.
        foresight: How many snapshots the operator saw ahead. None is the whole day.
        limited_providers: The plants, LSEs, stores and others with limited energy that held reserve.
    """

    table: pd.DataFrame
    tuning: pd.DataFrame
    foresight: int | None = None
    limited_providers: tuple[str, ...] = ()

    @property
    def caveat(self) -> str:
        """What the operator knew, if that needs saying."""
        return operator_line(self.foresight, self.limited_providers, "run the backtest")

    def summary(self) -> pd.DataFrame:
        """Each policy's means, over the `days` on which every policy has a result."""
        policies = self.table.index.unique("policy")
        complete = self._complete
        figures = self.table.loc[complete, [*_OUTCOMES, *_HELD, "gap", "gap_cost"]].astype(float)
        means = figures.groupby(level="policy", sort=False).mean(skipna=False).reindex(policies)
        return means.assign(days=int(complete.sum()) // len(policies))

    @property
    def _complete(self) -> pd.Series:
        return (self.table["error"] == "").groupby(level="day").transform("all")

    def scores(self) -> pd.DataFrame:
        """The reserve held against the actual imbalance, with a row for each (policy, direction).

        `coverage` is the share of hours in which the reserve was at least the imbalance of the whole market,
        and `mean_requirement_mw` is the reserve held. `mean_exceedance_mw` is the mean of what was missing in
        the other hours, and `largest_exceedance_mw` the most. Lines play no part. The days are those of
        `summary`.
        """
        return scores_of(self.table[self._complete].reindex(columns=[*_HELD, *SCORED]).astype(float))

    def differences(self, confidence: float = 0.95) -> pd.DataFrame:
        """Each policy less the reference, paired by day, with a row for each (policy, measure).

        The columns are the `mean` a day, its confidence interval from `low` to `high`, and the number of
        `days`. For a cost, `percent` is the mean's share of the dearer one's cost with utility left out,
        and `gap_cost` and `reference_gap_cost` are the two mean gaps. Student's interval takes the days
        for independent.
        """
        confidence, (first, *others) = (
            checked_share(confidence, "confidence"),
            self.table.index.unique("policy"),
        )
        rows = {}
        for policy in others:
            own, reference = (self.table.xs(name, level="policy") for name in (policy, first))
            both = (own["error"] == "") & (reference["error"] == "")
            own, reference = own[both], reference[both]
            for measure in (*_OUTCOMES, *_HELD) if both.any() else ():
                if own[measure].isna().all():
                    continue
                paired = (own[measure] - reference[measure]).to_numpy(float)
                mean, low, high = mean_interval(paired, np.full(len(paired), 1 / len(paired)), confidence)
                row = rows[policy, measure] = {"mean": mean, "low": low, "high": high, "days": len(paired)}
                if measure in _OUTCOMES and measure.endswith("_cost"):
                    dearer = own if mean > 0 else reference
                    gross = abs((dearer[measure] + dearer["utility"]).mean())
                    row["percent"] = 100 * mean / gross if 0 < gross < np.inf else np.nan
                    row["gap_cost"], row["reference_gap_cost"] = (
                        own["gap_cost"].mean(),
                        reference["gap_cost"].mean(),
                    )
        columns = ["mean", "low", "high", "days", "percent", "gap_cost", "reference_gap_cost"]
        index = pd.MultiIndex.from_tuples(list(rows), names=["policy", "measure"])
        return pd.DataFrame(list(rows.values()), index, columns)

    def conclusions(self, confidence: float = 0.95) -> list[str]:
        """A sentence or two for each comparison of costs, which says so if the days do not decide it."""
        return list(self._conclusions(confidence))

    def _conclusions(self, confidence: float) -> Iterator[str]:
        differences, (first, *others) = self.differences(confidence), self.table.index.unique("policy")
        for policy in others:
            if policy not in differences.index.unique("policy"):
                yield f"{policy} and {first} have no day on which both cleared."
            for wind, words in WINDS.items():
                if (policy, f"{wind}_cost") in differences.index:
                    row = differences.loc[(policy, f"{wind}_cost")]
                    yield f"In {words}, {self._verdict(row, policy, first, wind, confidence)}"

    def _verdict(self, row: pd.Series, policy: str, first: str, wind: str, confidence: float) -> str:
        days, mean = counted(int(row["days"]), "day"), row["mean"]
        if not np.isfinite(mean):
            stuck = np.isinf(self.table[f"{wind}_cost"].astype(float)).groupby(level="policy").sum()
            which = [f"{name} on {counted(stuck[name], 'day')}" for name in (first, policy) if stuck[name]]
            return f"a plan has no feasible dispatch, so there is no mean: {' and '.join(which)}."
        if np.nanmax(abs(row[["mean", "low", "high"]].to_numpy(float))) < 0.005:
            return f"{policy} and {first} cost the same on {days}."
        cheaper, dearer = (first, policy) if mean > 0 else (policy, first)
        digits, gap = 0 if abs(mean) >= 100 else 2, row["gap_cost" if mean > 0 else "reference_gap_cost"]
        share = f" ({abs(row['percent']):.2f}%)" if np.isfinite(row["percent"]) else ""
        saving = f"{number(abs(mean), digits)} a day{share} less"
        if row["days"] < 2:
            return f"one day cannot tell {policy} and {first} apart: {cheaper} cost {saving}."
        low, high = sorted((1 if mean > 0 else -1) * row[["low", "high"]])
        interval = f"{100 * confidence:g}% interval {number(low, digits)} to {number(high, digits)}"
        if low <= 0:
            return f"{days} cannot tell {policy} and {first} apart: {cheaper} cost {saving} ({interval})."
        doubt = (
            f" But {dearer} was solved only to within {number(gap, 0)} a day, so a smaller gap may undo that."
            if self.foresight is None  # else the gap includes the price of caution, which no solve removes
            else f" But a better plan for {dearer} may undo that: its bound is {number(gap, 0)} a day lower."
        )
        return f"{cheaper} costs {saving} than {dearer} ({interval}, {days}).{doubt if gap >= low else ''}"

    def to_html(self, path: str | os.PathLike[str], *, title: str = "Backtest") -> None:
        """Write the report: one HTML file with the conclusions, pictures and tables, which opens offline."""
        from .report import write_report

        write_report(self, path, title)

    def __repr__(self) -> str:
        means = self.summary()
        head = f"Backtest: means of {counted(means['days'].iloc[0], 'day')}"
        shown = means.drop(columns=["days", "gap"]).T.to_string(
            float_format=lambda x: number(x, 1), na_rep="-"
        )
        scores = self.scores().to_string(
            formatters={"coverage": "{:.1%}".format}, float_format="{:,.1f}".format
        )
        return "\n".join([head, shown, "", scores, "", *self.conclusions(), self.caveat]).rstrip()
