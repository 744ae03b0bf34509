"""The answer of an appraisal: each option's yearly worth and present value, and what those decide."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listed
from ...market.owners import Asset
from ...results.ledger import PARTS
from ...results.present import phrases
from ...results.present.phrases import counted, rounded, with_interval
from .options import BASELINE
from .sample import yearly

VIEWS = {"system": "the system", "owner": "the owner"}
FIGURES = {"worth": "Worth a year", "npv": "Net present value", "break_even": "Break-even capital cost"}


class Outcomes(NamedTuple):
    """By option, against the baseline."""

    system: Mapping[str, np.ndarray]  # the cost saved, over (day, draw)
    owner: Mapping[str, np.ndarray]  # the profit gained, over (day, draw, part)
    owned: Mapping[str, tuple[Asset, ...]]
    allowed: np.ndarray  # on each day, how far the gap lets a plan be from the best
    stopped: int  # clearings that ended short of that
    currency: str


def standing(differences: pd.DataFrame) -> tuple[str, str, list[str]]:
    """The best, the best other than the baseline, and those that cannot be told from the first."""
    rivals = differences.loc[best := differences.index[0][0]]
    return best, rivals.index[0] if best == BASELINE else best, list(rivals.index[~rivals["told_apart"]])


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal:
    """Each option's worth against the baseline. The 95% intervals cover the choice of days and the draws.

    Attributes:
        options: Each one's `capital_cost`, `lifetime`, `yearly_cost` and `size`.
        days: The chosen days: each one's `group` of like days, its `weight` in days a year, the
            `share_of_group` that was chosen, and its mean forecast of `wind`, per unit.
        discount_rate: The real rate a year.
        foresight: How many snapshots the operator saw ahead. None is the whole day.
        history: The days from which they were chosen.
    """

    options: pd.DataFrame
    days: pd.DataFrame
    discount_rate: float
    foresight: int | None
    history: pd.DatetimeIndex
    outcomes: Outcomes

    @property
    def system(self) -> pd.DataFrame:
        """A row for each option: its `worth`, which is the cost that it saves in a year, its net present
        value `npv`, and the capital cost at which that is 0, `break_even`.

        Each has two more columns, ending in `_low` and `_high`. The worth comes at the end of each year.
        """
        return self._table("system")

    @property
    def owner(self) -> pd.DataFrame:
        """As `system`, for the owner's profit at the market's prices.

        The worth is also split into `shifted_energy`, `reserve_payments`, `real_time_trade` and `charges`.
        """
        weights = self.days["weight"].to_numpy()
        parts = {name: weights @ gain.mean(axis=1) for name, gain in self.outcomes.owner.items()}
        return self._table("owner").join(pd.DataFrame(parts, list(PARTS)).T)

    @property
    def daily(self) -> pd.DataFrame:
        """The mean cost that each option (columns) saves on each chosen day."""
        return pd.DataFrame(
            {name: x.mean(axis=1) for name, x in self.outcomes.system.items()}, self.days.index
        )

    def _gains(self, view: str) -> dict[str, np.ndarray]:
        if view not in VIEWS:
            raise InputError(f"The view is {view!r}. Choose from {listed(VIEWS)}.")
        owner = {name: gain.sum(axis=2) for name, gain in self.outcomes.owner.items()}
        return dict(self.outcomes.system) if view == "system" else owner

    @property
    def _annuities(self) -> pd.Series:
        """The present value of 1 a year, over each lifetime."""
        rate, years = self.discount_rate, self.options["lifetime"]
        return (1 - (1 + rate) ** -years) / rate if rate else years

    @property
    def yearly_costs(self) -> pd.Series:
        """What each option must earn in a year: the annuity of its capital cost, and its `yearly_cost`."""
        return self.options["capital_cost"] / self._annuities + self.options["yearly_cost"]

    def _table(self, view: str) -> pd.DataFrame:
        rows = {name: yearly(self.days, gain) for name, gain in self._gains(view).items()}
        worth = pd.DataFrame.from_dict(rows, orient="index").set_axis(["", "_low", "_high"], axis=1)
        break_even = worth.sub(self.options["yearly_cost"], axis=0).mul(self._annuities, axis=0)
        tables = worth, break_even.sub(self.options["capital_cost"], axis=0), break_even
        named = [table.add_prefix(figure) for figure, table in zip(FIGURES, tables, strict=True)]
        return pd.concat(named, axis=1).rename_axis("option")

    def differences(self, view: str = "system") -> pd.DataFrame:
        """A row for each pair (better, worse), the baseline among them, paired by day and draw.

        It has the `mean` by which the first gains more in a year, after its yearly costs, an interval from
        `low` to `high`, and whether the two can be `told_apart`. Unlike present values, that is fair between
        lifetimes. `view` is "system" or "owner".
        """
        gains, costs = self._gains(view), self.yearly_costs
        net = {name: gain - costs[name] / self.days["weight"].sum() for name, gain in gains.items()}
        net[BASELINE] = 0 * next(iter(gains.values()))
        ranked = sorted(net, key=lambda name: -yearly(self.days, net[name]).mean)
        rows = [yearly(self.days, net[better] - net[worse]) for better, worse in combinations(ranked, 2)]
        table = pd.DataFrame(
            rows, pd.MultiIndex.from_tuples(combinations(ranked, 2), names=["better", "worse"])
        )
        return table.assign(told_apart=table["low"] > 0)

    def best(self, view: str = "system") -> str:
        """The option that gains most after its costs, or "baseline" if none pays."""
        return standing(self.differences(view))[0]

    def conclusions(self) -> list[str]:
        """For the system and for the owner: which is best, and which others the days cannot tell from it."""
        return [self._conclusion(view) for view in VIEWS]

    def _conclusion(self, view: str) -> str:
        (best, name, close), table = standing(self.differences(view)), self._table(view)
        npv = with_interval(*table.loc[name, ["npv", "npv_low", "npv_high"]])
        if best == BASELINE:
            said = f"no option is shown to pay. {name!r} comes closest, with a net present value of {npv}."
        else:
            said = f"{best!r} comes out best, with a net present value of {npv}."
        others = " or ".join(
            ["not investing"] * (BASELINE in close) + [repr(x) for x in close if x != BASELINE]
        )
        first = "not investing" if best == BASELINE else "it"
        doubt = (
            f"These days cannot tell {first} from {others}."
            if close
            else "That holds over the whole interval."
        )
        return f"For {VIEWS[view]}, {said} {doubt}"

    @property
    def assumptions(self) -> str:
        """What the figures rest on, and what their intervals cover."""
        draws = next(iter(self.outcomes.system.values())).shape[1]
        return (
            f"{counted(len(self.days), 'day')} stand for the {len(self.history):,} from "
            f"{self.history[0]:%Y-%m-%d} to {self.history[-1]:%Y-%m-%d}. Each was operated in {draws:,} "
            f"fresh draws, {phrases.knowing(self.foresight)}. Every year of a lifetime is taken to be like "
            f"this one, and is discounted at {100 * self.discount_rate:g}%. The 95% intervals cover the "
            "choice of days and the draws, and not other years, prices or costs. The solver's gap lets each "
            f"plan be up to {float(f'{self._allowed:.2g}'):,.0f} a year from the best."
        )

    @property
    def _allowed(self) -> float:
        return float(self.days["weight"].to_numpy() @ self.outcomes.allowed)

    @property
    def caveats(self) -> list[str]:
        """What may make the figures wrong beyond their intervals."""
        return list(self._caveats())

    def _caveats(self) -> Iterator[str]:
        if (months := self.history.month.nunique()) < 12:
            yield (
                f"The history has days of only {counted(months, 'month')}, and those stand for the whole "
                "year."
            )
        table = self.system
        if len(hidden := table.index[table["worth"].abs() < self._allowed]):
            yield f"The worth of {listed(hidden)} is less than the solver's gap. Appraise with a smaller gap."
        if self.outcomes.stopped:
            yield (
                f"{counted(self.outcomes.stopped, 'clearing')} stopped short of the gap. Give them more time."
            )
        if self.foresight is None:
            yield "The operator knew each whole day, which flatters storage and plants."

    def stated(self, view: str) -> pd.DataFrame:
        """The figures of `system` or `owner` as text, each rounded to its interval."""
        table = self._table(view)
        columns = {
            title: [
                "{} ({} to {})".format(*rounded(*row))
                for row in table[[key, f"{key}_low", f"{key}_high"]].to_numpy()
            ]
            for key, title in FIGURES.items()
        }
        costs = {"Capital cost": self.options["capital_cost"].map("{:,.0f}".format)}
        return pd.DataFrame(costs | columns, table.index.rename(None))

    def to_html(self, path: str | os.PathLike[str], *, title: str = "Investment case") -> None:
        """Write the report: one HTML file with the answer, pictures and tables, which opens offline."""
        from .report import write_report

        write_report(self, path, title)

    def __repr__(self) -> str:
        tables = [
            f"For {words}, with 95% intervals\n{self.stated(view).to_string()}"
            for view, words in VIEWS.items()
        ]
        texts = [textwrap.fill(text, 110) for text in (*self.conclusions(), *self.caveats, self.assumptions)]
        return "\n\n".join([*texts[:2], *tables, *texts[2:]])
