"""Checks of impedances. They shape the flows only where branches form a loop."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

from ...errors import InputError, listed, warn
from ..data.market import PASSIVE_BRANCHES, Market
from ..network import quiet
from ..scenarios import Rule
from .scenario_data import Difference


def check_impedances(market: Market, differences: list[Difference]) -> None:
    looped = _in_loops(market)
    if not looped:
        return
    with quiet():
        market.apply_branch_types()
    dependent = Market(market.n, market.snapshots[:1])
    for component, names in looped.items():
        is_ac = market.table("Bus")["carrier"][market.table(component)["bus0"][names]].to_numpy() == "AC"
        x, r = (dependent.array(component, attr, names)[:, 0] for attr in ("x_pu_eff", "r_pu_eff"))
        impedance = np.where(is_ac, x, r)
        for name in names[~np.isfinite(impedance).all(axis=0)]:
            base = "its s_nom" if component == "Transformer" else "the v_nom of its bus0"
            raise InputError(
                f"{component} {name!r}: its impedance per unit is not finite. Give a finite x and r, "
                f"and check that {base} and its num_parallel are above 0."
            )
        for name in names[(impedance != impedance[0]).any(axis=0)]:
            rule = Rule.SHARED_IN_LOOP
            causes = [d.attr for d in differences if (d.component, d.name, d.rule) == (component, name, rule)]
            raise Difference(component, name, " or ".join(causes), rule).error()
        if len(shorted := names[impedance[0] == 0]):
            warn(
                f"{component} {listed(shorted)}: it lies in a loop and has no impedance, so it draws the "
                "flow from the branches beside it. Give it an x, or an r if its buses' carrier is not AC."
            )


def _in_loops(market: Market) -> dict[str, pd.Index]:
    """By component, the active branches without which their two buses would still be connected."""
    tables = {component: market.table(component) for component in PASSIVE_BRANCHES}
    ends = {c: list(zip(table["bus0"], table["bus1"], strict=True)) for c, table in tables.items()}
    graph = nx.MultiGraph([pair for pairs in ends.values() for pair in pairs])
    bridges = {frozenset(pair) for pair in nx.bridges(graph)}
    looped = {
        c: tables[c].index[[frozenset(pair) not in bridges for pair in ends[c]]] for c in tables if ends[c]
    }
    return {component: names for component, names in looped.items() if len(names)}
