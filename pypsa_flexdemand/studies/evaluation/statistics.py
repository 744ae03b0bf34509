"""The answer of an evaluation, and its statistics."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...errors import InputError, listed
from ...market.values import number
from ...results.costs import cvar


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How a first stage fares in new scenarios.

    A scenario without a feasible dispatch has an infinite cost and NaN elsewhere, and so has every mean.

    Attributes:
        table: A row for each scenario: its `probability`; whether it is `feasible`; the `cost`; MWh of
            `shedding` and `spillage`; `shedding_hours`; and MWh of `up`, `down` and `non_spinning` reserve
            deployed.
    """

    table: pd.DataFrame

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
        return float(self.table["probability"][self.table["shedding_hours"] != 0].sum())

    def cvar(self, alpha: float = 0.95) -> float:
        """The mean cost in the dearest `1 - alpha` of all outcomes."""
        alpha = checked_share(alpha, "alpha")
        if len(self.infeasible):
            return np.inf
        return cvar(self.costs.to_numpy(), self.table["probability"].to_numpy(), alpha)

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """The `mean` of each measure and of `loss_of_load`, with a confidence interval from `low` to `high`.

        The intervals (Student's, and Wilson's for loss of load) take the scenarios for independent draws.
        They mean nothing for a reduced set, and are too narrow where a rare outcome has not been drawn.
        """
        confidence, weights = checked_share(confidence, "confidence"), self.table["probability"].to_numpy()
        measures = self.table.drop(columns=["probability", "feasible"])
        rows = {
            name: mean_interval(values.to_numpy(), weights, confidence) for name, values in measures.items()
        }
        rows["loss_of_load"] = _share_interval(self.loss_of_load_probability, weights, confidence)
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
        lines = [f"Evaluation on {len(self.table)} scenarios, with 95% confidence intervals (energy in MWh)"]
        if len(self.infeasible):
            lines.append(f"No feasible dispatch in {len(self.infeasible)}: {listed(self.infeasible)}")
        lines.append(self.summary().to_string(float_format="{:,.3f}".format))
        lines.append(f"CVaR at 95%: {self.cvar():,.2f}")
        return "\n".join(lines)


def mean_interval(values: np.ndarray, weights: np.ndarray, confidence: float) -> tuple[float, float, float]:
    """The weighted mean and its Student interval, on Kish's effective number of draws."""
    mean, draws = float(weights @ values), 1 / (weights @ weights)
    if not np.isfinite(mean) or draws < 1 + 1e-9:
        return mean, np.nan, np.nan
    variance = weights**2 @ (values - mean) ** 2 * draws / (draws - 1)
    half = float(stdtrit(draws - 1, (1 + confidence) / 2) * np.sqrt(variance))
    return mean, mean - half, mean + half


def _share_interval(share: float, weights: np.ndarray, confidence: float) -> tuple[float, float, float]:
    """Wilson's interval, which does not shrink to nothing when no scenario sheds."""
    pull = stdtrit(np.inf, (1 + confidence) / 2) ** 2 * (weights @ weights)
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * max(share * (1 - share), 0) + pull**2 / 4) / (1 + pull)
    return share, float(max(centre - half, 0)), float(min(centre + half, 1))


def checked_share(value: float, what: str) -> float:
    if not 0 <= number(value, what) < 1:
        raise InputError(f"{what} is {value:g}. Give a share from 0 to under 1, such as 0.95.")
    return float(value)
