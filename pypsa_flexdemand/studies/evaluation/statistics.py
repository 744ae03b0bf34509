"""The answer of an evaluation, and its statistics."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed
from ...results.costs import cvar
from ...results.ledger import Books
from ...results.present.phrases import operator_line
from ...results.result import Result
from .details import Details
from .intervals import checked_share, effective_count, mean_interval, share_interval, share_of_hours_interval
from .tally import Tally

if TYPE_CHECKING:
    from ...results.present.plots.operated import OperationPlots


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How a first stage fares in new scenarios.

    A scenario without a feasible dispatch has an infinite cost and NaN elsewhere, and so has every mean.

    Attributes:
        table: A row for each scenario: its `probability`; whether it is `feasible`; the `cost`; MWh of
            `shedding` and `spillage`; `shedding_hours`; and MWh of `up`, `down` and `non_spinning` reserve
            deployed. Where scenarios are crossed, `draw` numbers the draw that each has, and `draw2` and so
            on that of each further sample.
        caveat: What the figures of shedding leave out, if anything.
        foresight: How many snapshots beyond the present one the operator knew, or None for all. Where it is
            given, the table also has the MWh of `surplus` that nothing could take.
        limited_providers: The plants, LSEs, stores and others with limited energy that hold reserve.
    """

    table: pd.DataFrame
    caveat: str = ""
    foresight: int | None = None
    kept: Details | None = None
    limited_providers: tuple[str, ...] = ()
    tally: Tally | None = None

    @property
    def by_snapshot(self) -> pd.DataFrame:
        """A row for each snapshot, with expected values and their 95% intervals.

        The columns are `loss_of_load_probability`, `shedding_hours`, and MWh of `shedding`, `spillage`, and
        `up`, `down` and `non_spinning` reserve deployed. Each has two more, ending in `_low` and `_high`.
        """
        return self._by("snapshot")

    @property
    def by_bus(self) -> pd.DataFrame:
        """A row for each bus, with the columns of `by_snapshot`. The chance is of shedding at any time."""
        return self._by("bus")

    @property
    def by_zone(self) -> pd.DataFrame:
        """As `by_bus`, for the `zones` that were given."""
        return self._by("zone")

    @property
    def by_snapshot_and_zone(self) -> pd.DataFrame:
        """A row for each (snapshot, zone), with the columns of `by_snapshot`."""
        return self._by("snapshot", "zone")

    @property
    def causes(self) -> pd.DataFrame:
        """Why load is shed: the `probability` and the expected `shedding` of each (snapshot, cause, name).

        A cause is "reserve ran out", "line full", "ramp bound", "store empty" or "other". The name is that of
        the line, or of the provider whose reserve was left. A shortage may have several causes.
        """
        return self._tally().table_of_causes() * (np.nan if len(self.infeasible) else 1)

    def _by(self, *keys: str) -> pd.DataFrame:
        return self._tally().table(keys, self.draw_count) * (np.nan if len(self.infeasible) else 1)

    def _tally(self) -> Tally:
        if self.tally is None:
            raise InputError("This evaluation was made from a table of scenarios alone. Evaluate again.")
        return self.tally

    def reliability(self, confidence: float = 0.95) -> pd.Series:
        """The share of hours in which no load is shed: its `mean`, and an interval from `low` to `high`.

        A scenario without a feasible dispatch counts as shedding in all its hours.
        """
        lost, confidence = (
            lost_shares(self.table, self._tally().hours),
            checked_share(confidence, "confidence"),
        )
        mean, low, high = share_of_hours_interval(lost, self._weights, self.draw_count, confidence)
        return pd.Series({"mean": 1 - mean, "low": 1 - high, "high": 1 - low})

    @property
    def details(self) -> Result:
        """With `details=True`, the feasible scenarios as a result. Its tables are attributes here too."""
        return self._kept().result

    @property
    def plot(self) -> OperationPlots:
        """With `details=True`, the picture `evaluation.plot.operation(scenario, at=snapshot)`."""
        from ...results.present.plots.operated import OperationPlots

        return OperationPlots(self.details, self._kept().outlook, self.foresight)

    @property
    def books(self) -> Books:
        if (books := self._kept().books) is None:
            raise InputError("The result that was evaluated has no prices. Clear it with clear.")
        return books

    def _kept(self) -> Details:
        if self.kept is None:
            raise InputError("This evaluation has kept no tables. Evaluate again with details=True.")
        return self.kept

    def __getattr__(self, name: str) -> Any:
        if Result.__annotations__.get(name) != "pd.DataFrame" and name not in ("prices", "settlement"):
            raise AttributeError(f"'Evaluation' object has no attribute {name!r}")
        if self.kept is None:
            raise AttributeError(
                f"This evaluation has not kept its {name}. Evaluate again with details=True."
            )
        return getattr(self.details, name)

    def as_result(self, n: pypsa.Network) -> tuple[pypsa.Network, Result]:
        """For the audit: the network with the scenarios that were evaluated, and their tables."""
        return self._kept().network(n), self.details

    @property
    def costs(self) -> pd.Series:
        """The value that EC takes in each scenario."""
        return self.table["cost"]

    @property
    def expected_cost(self) -> float:
        """The mean of `costs`, weighted by probability."""
        return float(self.costs @ self.table["probability"])

    @property
    def infeasible(self) -> pd.Index:
        """The scenarios that have no feasible dispatch."""
        return self.table.index[~self.table["feasible"]]

    @property
    def loss_of_load_probability(self) -> float:
        """The probability of a scenario that sheds load in some snapshot, or has no feasible dispatch."""
        return float(self.table["probability"][self._loses_load].sum())

    def cvar(self, alpha: float = 0.95) -> float:
        """The mean cost in the dearest `1 - alpha` of all outcomes."""
        alpha = checked_share(alpha, "alpha")
        if len(self.infeasible):
            return np.inf
        return cvar(self.costs.to_numpy(), self.table["probability"].to_numpy(), alpha)

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """The `mean` of each measure and of `loss_of_load`, with a confidence interval from `low` to `high`.

        The intervals (Student's, and Wilson's for loss of load) count a draw once, however many scenarios
        share it. They mean nothing for a reduced set, and are too narrow where a rare outcome is not drawn.
        """
        means = self._means(self._measures, confidence)
        means.loc["loss_of_load"] = share_interval(self.loss_of_load_probability, self.draw_count, confidence)
        return means

    def difference(self, other: Evaluation, confidence: float = 0.95) -> pd.DataFrame:
        """This plan less another in the same scenarios, laid out as `summary`, with paired intervals."""
        if not isinstance(other, Evaluation):
            raise InputError(f"other is a {type(other).__name__}. Give what evaluate returned.")
        theirs = other.table["probability"].reindex(self.table.index)
        if len(theirs) != len(other.table) or not np.allclose(theirs, self._weights):
            raise InputError(
                "The two evaluations differ in their scenarios or probabilities. Evaluate both plans on the "
                "same ones."
            )
        own, theirs = (e._measures.assign(loss_of_load=1.0 * e._loses_load) for e in (self, other))
        return self._means(own - theirs.reindex_like(own).fillna({"surplus": 0}), confidence)

    @property
    def _weights(self) -> np.ndarray:
        return self.table["probability"].to_numpy()

    @property
    def _loses_load(self) -> pd.Series:
        return self.table["shedding_hours"] != 0

    @property
    def _measures(self) -> pd.DataFrame:
        return self.table.drop(columns=["probability", "feasible", *draw_columns(self.table)])

    @property
    def draws(self) -> list[np.ndarray]:
        """The number of each scenario's draw, for each of the samples that are crossed."""
        labels = [self.table[column].factorize()[0] for column in draw_columns(self.table)]
        return labels or [np.arange(len(self.table))]

    @property
    def draw_count(self) -> float:
        """How many independent and equally likely draws the scenarios are worth."""
        return min(effective_count(np.bincount(k, self._weights)) for k in self.draws)

    def _means(self, measures: pd.DataFrame, confidence: float) -> pd.DataFrame:
        confidence = checked_share(confidence, "confidence")
        rows = {
            name: mean_interval(values.to_numpy(), self._weights, confidence, self.draws)
            for name, values in measures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "low", "high"])

    def feasible_only(self) -> Evaluation:
        """The feasible scenarios alone, with their probabilities scaled to 1. Its means flatter the plan."""
        table = self.table[self.table["feasible"]]
        if table.empty:
            raise InputError(
                "No scenario has a feasible dispatch. Call allow_load_shedding, and clear again."
            )
        return replace(
            self, table=table.assign(probability=table["probability"] / table["probability"].sum())
        )

    def __repr__(self) -> str:
        counts = " by ".join(str(self.table[column].nunique()) for column in draw_columns(self.table))
        scenarios = f"{len(self.table)} scenarios" + (f" from {counts} draws" if counts else "")
        lines = [f"Evaluation on {scenarios}, with 95% confidence intervals (energy in MWh)"]
        if self.foresight is not None:
            known = f" and {self.foresight} more" * bool(self.foresight)
            lines.append(f"Operated one snapshot at a time, knowing the present one{known}")
        elif self.limited_providers:
            lines.append(operator_line(None, self.limited_providers, "evaluate"))
        if len(self.infeasible):
            lines.append(f"No feasible dispatch in {len(self.infeasible)}: {listed(self.infeasible)}")
        lines.append(self.summary().to_string(float_format="{:,.3f}".format))
        lines.append(f"CVaR at 95%: {self.cvar():,.2f}")
        if self.tally is not None and self.tally.causes and not len(self.infeasible):
            mean, low, high = self.reliability()
            lines.append(f"Hours without shedding: {mean:.2%} ({low:.2%} to {high:.2%})")
            mwh = self.causes["shedding"].groupby(level=["cause", "name"]).sum().nlargest(3)
            parts = (f"{' at '.join(filter(None, key))} {x:,.3f}" for key, x in mwh.items())
            lines.append(f"Chief causes, MWh shed: {'; '.join(parts)}")
        return "\n".join([*lines, *textwrap.wrap(self.caveat, 100)])


def lost_shares(table: pd.DataFrame, hours: pd.Series) -> np.ndarray:
    """Each scenario's share of hours with shedding, which is 1 if it has no feasible dispatch."""
    return (table["shedding_hours"] / hours.sum()).fillna(1).to_numpy()


def with_draws(table: pd.DataFrame, draws: Sequence[np.ndarray]) -> pd.DataFrame:
    """Note in a table of scenarios which draws they share, if any, so that a saved copy knows it too."""
    if all(len(set(k)) == len(k) for k in draws):
        return table
    return table.assign(**{f"draw{k if k > 1 else ''}": own + 1 for k, own in enumerate(draws, 1)})


def draw_columns(table: pd.DataFrame) -> pd.Index:
    return table.filter(regex=r"^draw\d*$").columns
