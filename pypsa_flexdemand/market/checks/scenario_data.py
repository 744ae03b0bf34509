"""Find the inputs that differ between scenarios, and those of them that are not covered."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..attributes import OUTAGE, describe
from ..data.market import Market
from ..kinds import WIND
from ..network import is_output, names_of
from ..scenarios import Rule, rule_for


class Difference(NamedTuple):
    """An input that differs between scenarios."""

    component: str
    name: str
    attr: str
    rule: Rule | None

    def error(self) -> InputError:
        reason = self.rule.value if self.rule else "this version does not know the attribute"
        return InputError(
            f"{self.component} {self.name!r}: {self.attr} differs between scenarios, which is not covered: "
            f"{reason}. Give it the same value in all."
        )


def scenario_differences(market: Market, *, own_columns: bool = False) -> list[Difference]:
    """Every number, flag and text that differs in the market's snapshots, inactive components included.

    A column of the user's own is read by nothing but the user's hook, so by default it is left out.
    """
    found = []
    for c in market.n.components if len(market.scenarios) > 1 else ():
        if c.name == "SubNetwork":
            continue
        names, rows = names_of(market.n, c.name), market.static_rows(c.name)
        series = [attr for attr, table in c.dynamic.items() if len(table.columns)]
        for attr in dict.fromkeys([*c.static.columns, *series]):
            ours = describe(c.name, str(attr))
            if not (own_columns or ours or attr in c.defaults.index) or is_output(c, str(attr)):
                continue
            if attr in series or (ours and not isinstance(ours.default, str)):
                differs = market.differs(c.name, attr, names)
            else:
                cells = c.static[attr].to_numpy()[rows]
                cells = np.where(pd.isna(cells), "", cells) if cells.dtype == object else cells
                differs = ((cells != cells[0]) & ~(pd.isna(cells) & pd.isna(cells[0]))).any(axis=0)
            if differs.any():
                rule = rule_for(c.name, str(attr))
                found += [Difference(c.name, name, attr, rule) for name in names[differs]]
    return found


def never_covered(differences: list[Difference]) -> list[Difference]:
    return [found for found in differences if found.rule in (None, Rule.SHARED, Rule.OUTAGE, Rule.DECLARED)]


def not_covered_here(market: Market, differences: list[Difference]) -> Iterator[Difference]:
    """Those that are refused for what their component is in this market. Loops are checked with the grid."""
    for found in differences:
        component, name, attr, rule = found
        table, fleet = market.table(component), market.fleets.get(component)
        if rule is Rule.NO_EFFECT or attr == OUTAGE or name not in table.index:
            continue
        holds_schedule = fleet is not None and name in fleet.names
        is_committable = "committable" in table and table.at[name, "committable"]
        # One commitment serves all scenarios, so nothing about a participant that has one may differ.
        if is_committable and (holds_schedule or rule is Rule.SHARED_IF_COMMITTABLE):
            yield found._replace(rule=Rule.SHARED_IF_COMMITTABLE)
        elif fleet and holds_schedule:
            is_flexible = fleet.kind[name] == WIND or fleet.offers_reserve.values[fleet.names.get_loc(name)]
            if rule is Rule.SHARED_IF_SCHEDULED or (rule is Rule.SHARED_IF_FLEXIBLE and is_flexible):
                yield found
