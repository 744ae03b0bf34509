"""The value of a provider's offers, and what it rests on, in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from . import facts, phrases
from .phrases import counted, in_words, number, rounded, with_interval

if TYPE_CHECKING:
    from ..result import Result
_NONE = (np.nan, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class ValueOfFlexibility:
    """What a provider's reserve offers save the system, after paying for them, and what its owner gains.

    Attributes:
        value: The mean saving on the `fresh` scenarios, or else `cleared_value`. It is infinite if the
            market cannot do without the offers.
        value_range: Its 95% confidence interval, which covers the chance in drawing those scenarios and not
            the solver's gaps. Without fresh scenarios it is `cleared_range`.
        with_offers: The market as it is.
        without_offers: The market without the offers, or None if that cannot clear.
        cleared_value: The saving in the scenarios that were cleared: the difference of the two objectives,
            or with `foresight` that of the operated costs.
        cleared_range: Where the solver's gaps leave it. With `foresight`, its 95% confidence interval.
        fresh_draws: The number of fresh scenarios.
        owner: The owner's mean gain at the market's prices, in the scenarios of `value`. Its parts are
            `shifted_energy`, `reserve_payments`, `real_time_trade` and `charges`.
        owner_range: The 95% confidence interval of their sum, with fresh scenarios or a `foresight`.
        holds_commitment: Whether both plans keep one commitment of all other units.
    """

    value: float
    value_range: tuple[float, float]
    with_offers: Result
    without_offers: Result | None
    cleared_value: float = np.nan
    cleared_range: tuple[float, float] = _NONE
    fresh_draws: int = 0
    owner: pd.Series | None = None
    owner_range: tuple[float, float] = _NONE
    holds_commitment: bool = False

    @property
    def foresight(self) -> int | None:
        """How many snapshots the operator saw ahead. None is the whole horizon."""
        return None if self.with_offers.operated is None else self.with_offers.operated.foresight

    @property
    def caveat(self) -> str:
        """What the value and its range rest on."""
        if self.without_offers is None:
            return ""
        operated, count = self.with_offers.operated, len(self.with_offers.probabilities)
        if not np.isfinite(self.value):
            return "In some scenario a plan has no feasible dispatch. Allow load shedding."
        said = []
        if operated is not None and not operated.takes_offers and abs(self.value) < 0.005:
            said.append("The plan takes no reserve from providers with limited energy, as it would not pay.")
        elif self.fresh_draws:
            said.append(
                "The interval covers the chance in the draws, and not other days or the solver's gaps. In "
                f"the {counted(count, 'scenario')} that were cleared the value is {self._as_cleared}."
            )
        elif operated is not None:
            said.append(
                f"Both plans were operated in {counted(len(operated.scenario_costs), 'scenario')} that they "
                "were cleared on."
            )
            if np.isfinite(self.value_range[0]):
                said.append("The interval covers the chance in drawing those, and not the solver's gaps.")
        elif count > 1:
            said.append(
                f"This holds in the {counted(count, 'scenario')} that were cleared, and the range covers "
                "only the solver's gaps. Other wind may give far less, so value the offers on fresh "
                "scenarios too."
            )
        if self.holds_commitment:
            said.append(
                "All other units keep one commitment in both plans, so a start that the offers might save "
                "is left out."
            )
        if operated is None and count > 1:
            limited = dict.fromkeys(
                name
                for plan in (self.with_offers, self.without_offers)
                for name in facts.limited_holders(plan)
            )
            said.append(phrases.operator_line(None, list(limited), "value the offers"))
        return " ".join(said).strip()

    @property
    def _as_cleared(self) -> str:
        if self.foresight is not None:
            return with_interval(self.cleared_value, *self.cleared_range)
        return "{} (the solver's gaps allow {} to {})".format(
            *rounded(self.cleared_value, *self.cleared_range)
        )

    def __repr__(self) -> str:
        value, remark = stated(self)
        lines = [f"Value of flexibility{setting(self)}: {value}" + f" ({remark})" * bool(remark)]
        if self.owner is not None:
            parts = ", ".join(
                f"{in_words(part).lower()} {number(x, owner_digits(self))}" for part, x in self.owner.items()
            )
            total = with_interval(self.owner.sum(), *self.owner_range)
            total = (
                total if np.isfinite(self.owner_range[0]) else number(self.owner.sum(), owner_digits(self))
            )
            lines.append(f"Its owner gains {total}: {parts}")
        return "\n".join([*lines, self.caveat]).strip()


def setting(worth: ValueOfFlexibility) -> str:
    """Where the value was measured, as the end of its name."""
    draws = f" on {counted(worth.fresh_draws, 'fresh draw')}" * bool(worth.fresh_draws)
    return draws + ("" if worth.foresight is None else f" {phrases.knowing(worth.foresight)}")


def stated(worth: ValueOfFlexibility) -> tuple[str, str]:
    """The value, rounded to its range, and what that range is."""
    value, low, high = rounded(worth.value, *worth.value_range)
    if not math.isfinite(worth.value_range[0]):
        return value, ""
    if worth.fresh_draws or worth.foresight is not None:
        return value, f"95% interval {low} to {high}"
    return value, f"in the cleared scenarios; the solver's gaps allow {low} to {high}"


def owner_digits(worth: ValueOfFlexibility) -> int:
    return 0 if worth.owner is not None and worth.owner.abs().max() >= 100 else 2


def doubt(worth: ValueOfFlexibility) -> str:
    """Empty unless the range holds 0."""
    if not (worth.value_range[0] <= 0 and worth.value_range[1] >= 0.01):
        return ""
    if worth.fresh_draws or worth.foresight is not None:
        return "These scenarios cannot tell this saving from nothing."
    return "The solver's gaps cannot tell this saving from nothing. Clear with a smaller gap."
