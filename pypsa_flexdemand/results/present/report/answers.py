"""The three answers: how much reserve, who holds it, and what flexible industry saves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....errors import InputError
from ....market.kinds import FLEXIBLE_DEMAND
from ... import totals
from .. import facts, phrases, purposes, summary
from ..page import Alert, Block, Note, Table, picture
from ..phrases import number
from ..summary import Figure
from ..worth import ValueOfFlexibility, doubt, owner_digits, setting, stated
from .comparison import comparison_table

if TYPE_CHECKING:
    from ...result import Result


def how_much(result: Result) -> Iterator[Block]:
    from ..plots import stacks

    yield picture(stacks.reserves, of=result)
    if (held := facts.reserve(result)).max(axis=None) > totals.NEGLIGIBLE:
        yield Note(
            "Up reserve can add power or cut consumption, and down reserve does the opposite. Both are "
            "measured from the day-ahead schedule, so the clearing can trade one for the other by moving "
            "that schedule. Non-spinning reserve starts something that is off."
        )
        yield Table("What it is held for", "MW", purposes.table(result), 1, purposes.NOTE, sums=("All",))
        table = held.set_axis(["Up, MW", "Down, MW"], axis=1)
        yield Table("Reserve in each snapshot", "Snapshot", table, 1, folded=True)


def holders_table(result: Result) -> Table:
    return Table("By kind of provider", "Mean MW", summary.reserve_holders(result), 1)


def who(result: Result) -> Iterator[Block]:
    from ..plots import stacks

    yield picture(stacks.holders, 12, of=result)
    yield holders_table(result)


def check_same_market(result: Result, flexibility: ValueOfFlexibility) -> None:
    """Two clearings of one market enclose the same optimum."""
    other = getattr(flexibility, "with_offers", None)
    if other is None:
        raise InputError(
            f"flexibility is a {type(flexibility).__name__}. Give what value_of_flexibility returned."
        )
    apart = np.fmax(
        result.bound - other.objective, (other.bound - result.objective) * (not flexibility.holds_commitment)
    )
    if apart > 1e-5 * abs(facts.cost(result)) + 1e-4 or not other.schedule.index.equals(
        result.schedule.index
    ):
        raise InputError(
            f"The flexibility was valued in another market, whose objective is {number(other.objective)} "
            f"and not {number(result.objective)}. Value it on the case that gave this result."
        )


def saving_figure(result: Result, flexibility: ValueOfFlexibility | None) -> Figure:
    label = "Flexibility saves"
    if flexibility is None:
        if totals.of_kind(result, *FLEXIBLE_DEMAND).empty:
            return Figure(label, "nothing", "there is no flexible demand")
        return Figure(label, "not computed", "it takes a second clearing")
    if flexibility.without_offers is None:
        return Figure(label, "indispensable", "the market cannot clear without it")
    value, remark = stated(flexibility)
    remark = "; ".join(filter(None, [setting(flexibility).strip(), remark]))
    return Figure(label, f"{value} {summary.currency(result)}".strip(), remark)


def saving(result: Result, flexibility: ValueOfFlexibility | None) -> Iterator[Block]:
    if flexibility is None:
        if totals.of_kind(result, *FLEXIBLE_DEMAND).empty:
            yield "Nothing: the market has no processes, machines or load-serving entities (LSEs)."
        else:
            yield (
                "This was not computed, as it takes a second clearing without the consumers' reserve offers. "
                "To see it here, run flexdemand clear with --value-flexibility, or in Python give to_html "
                "what value_of_flexibility returns."
            )
        return
    offered, without = flexibility.with_offers, flexibility.without_offers
    if without is None:
        yield "Without the reserve offers that were valued, the market cannot clear at any cost."
        return
    cost = facts.cost(without)
    share = f", or {100 * flexibility.value / cost:.2g}% of the cost without them" if cost > 0 else ""
    is_mean = flexibility.fresh_draws or flexibility.foresight is not None
    risk = (
        ""
        if is_mean or math.isclose(without.objective, without.expected_cost)
        else " The saving is risk-adjusted."
    )
    yield (
        f"The reserve offers that were valued save {saving_figure(result, flexibility).value} over "
        f"{summary.period(result)}{share}. That is after paying for them, and it counts any change in "
        "utility. Without offers, their providers are still planned, but do the same in every "
        f"scenario.{risk}"
    )
    yield (Note if flexibility.fresh_draws and flexibility.foresight is not None else Alert)(
        flexibility.caveat
    )
    yield Alert(doubt(flexibility))
    if (owner := flexibility.owner) is not None:
        gains = pd.concat([owner.rename(phrases.in_words), pd.Series({"All": owner.sum()})])
        note = "At the prices of the market with the offers. Others gain or lose the rest of the saving."
        note += f" The sum has a {ends}." if (ends := phrases.interval(*flexibility.owner_range)) else ""
        table = gains.to_frame(summary.currency(result) or "Amount")
        yield Table("What the owner gains", "Part", table, owner_digits(flexibility), note, sums=("All",))
    yield comparison_table(without, offered, ("Without offers", "With offers"))
