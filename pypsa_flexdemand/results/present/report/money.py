"""What the market costs, who pays whom, and why the two seem to disagree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ...prices import Settlement
from .. import caveats, facts, summary
from ..page import Alert, Block, Facts, Figures, Note, Table, picture
from ..phrases import in_words
from ..summary import money

if TYPE_CHECKING:
    from ...result import Result


def cost_table(result: Result) -> Table:
    rows = {**summary.cost_parts(result), "Cost": facts.cost(result)}
    if facts.utility(result):
        utilities = result.costs.filter(like="_utility")
        rows |= {**utilities[utilities != 0].rename(in_words), "Net cost": result.expected_cost}
    table = pd.Series(rows, dtype=float).to_frame(summary.currency(result) or "Amount")
    return Table("Parts of the cost", "Part", table, sums=("Cost", "Net cost"))


def cost(result: Result) -> Iterator[Block]:
    yield Figures([summary.cost(result), *summary.net_cost(result), summary.gap(result)])
    if facts.utility(result):
        yield (
            "The clearing minimises cost less utility, which is the value that flexible demand puts on what "
            "it takes. Utility is no payment, so the net cost can be small or negative. The gap is a share "
            "of the cost before utility."
        )
    yield cost_table(result)
    if round(result.costs["redispatch"], 2):
        yield Note("Redispatch is the cost of the energy that is produced less that of the energy scheduled.")
    yield from by_carrier(result)


def by_carrier(result: Result) -> Iterator[Block]:
    table = result.statistics.loc[:, (result.statistics.round() != 0).any()]
    note = "Expected values, as in PyPSA's statistics. Energy is in MWh, and reserve is the mean MW."
    yield Table(
        "By carrier", "Carrier", table.set_axis([": ".join(key) for key in table.index]), 0, note, True
    )


def payments(result: Result) -> Iterator[Block]:
    from ..plots import grid

    yield from map(Alert, caveats.price_warnings(result))
    yield picture(grid.prices, None, of=result)
    if (settlement := result.settlement) is None:
        return
    yield Facts(dict([*_unpaid_reserve(result, settlement), *_deficit(result, settlement)]))
    books = settlement.operator * pd.Series({"reserve_payments": -1, "make_whole_payments": -1}).reindex(
        settlement.operator.index, fill_value=1
    )
    books = books.rename({"surplus": "surplus_from_energy"}).rename(in_words)
    yield Table("The operator's account", "Item", books.to_frame("Expected"), sums=("Balance",))
    accounts = settlement.participants
    accounts = accounts.loc[:, (accounts.round(2) != 0).any() | (accounts.columns == "profit")]
    note = "Expected sums. A payment for consumption is a negative revenue."
    yield Table("Each participant's account", "Name", accounts.rename(columns=in_words), 0, note)


def _unpaid_reserve(result: Result, settlement: Settlement) -> Iterator[tuple[str, str]]:
    offered, paid = settlement.participants["reserve_cost"].sum(), settlement.operator["reserve_payments"]
    if abs(offered - paid) < 0.005:
        return
    why = (
        "The market has no reserve requirement, so it has no reserve price."
        if result.reserve_shortfall.empty
        else "Only the MW that count toward a requirement are paid, at its price and not at their offers."
    )
    yield (
        "Why do reserve costs and payments differ?",
        f"Reserve costs {money(result, offered)} at its providers' offers, and the payments for it are "
        f"{money(result, paid)}. {why} Providers also earn the real-time price on what they deploy, and a "
        "make-whole payment covers an expected loss that a provider could have avoided.",
    )


def _deficit(result: Result, settlement: Settlement) -> Iterator[tuple[str, str]]:
    books = settlement.operator
    if books["balance"] > -0.005:
        return
    causes = {
        "more for energy than it takes in": -books["surplus"],
        "for required reserve": books["reserve_payments"],
        "to make whole those who would run at a loss at these prices": books["make_whole_payments"],
    }
    paid = ", and ".join(
        f"{money(result, amount)} {why}" for why, amount in causes.items() if amount >= 0.005
    )
    if books["make_whole_payments"] >= 0.005:
        paid += ". Prices reflect only the last MW, and not start-ups, shut-downs or minimum output"
    rent = f"Energy leaves it only {money(result, books['surplus'])}. " if books["surplus"] >= 0.005 else ""
    yield (
        "Why has the operator a deficit?",
        f"It pays {paid}. {rent}The settlement charges no one for the deficit of "
        f"{money(result, -books['balance'])}; a real market recovers it from consumers as an uplift. It is a "
        "transfer, and adds nothing to the cost.",
    )
