"""Which inputs may differ between scenarios: one rule for each attribute of each PyPSA component."""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .attributes import describe
from .fleet import WIND
from .network import columns_for, is_output, names_of
from .view import Market


class Rule(Enum):
    """What a difference between scenarios means. Where it is refused, the value says why."""

    MODELLED = "each scenario has its own value"
    NO_EFFECT = "no clearing reads it"
    SHARED = "all scenarios share it"
    OUTAGE = "there are no outages"
    DECLARED = "a declaration holds for both stages"
    # These four are modelled, or of no effect, for all but some components.
    SHARED_IF_COMMITTABLE = "it is committable"
    SHARED_IF_SCHEDULED = "it holds one schedule"
    SHARED_IF_FLEXIBLE = "it may leave its schedule, as far as one set of ramps allows"
    SHARED_IN_LOOP = "it changes the impedance of a branch in a loop, and all scenarios share one power flow"


_UNITS = "Generator Link Process"
_SIZED = f"{_UNITS} StorageUnit"
_PASSIVE = "Line Transformer"
_ASSETS = f"{_SIZED} Store {_PASSIVE}"

# Components, and their attributes. One that ends in # stands for that of every port.
# SHARED holds what PyPSA's consistency check wants the same, or its model takes from the first scenario.
_TABLE = {
    Rule.MODELLED: {
        _ASSETS: "capital_cost overnight_cost discount_rate fom_cost",
        _SIZED: "p_nom p_nom_min p_nom_max p_min_pu p_max_pu",
        f"{_SIZED} Store": "p_set marginal_cost marginal_cost_quadratic",
        _UNITS: "p_init start_up_cost shut_down_cost stand_by_cost",
        "Generator": "e_sum_min e_sum_max efficiency",
        "Link": "efficiency efficiency# length",
        "Process": "rate#",
        "StorageUnit": "max_hours inflow spill_cost marginal_cost_storage state_of_charge_initial "
        "state_of_charge_set p_dispatch_set p_store_set",
        "Store": "e_nom e_nom_min e_nom_max e_min_pu e_max_pu e_initial e_set marginal_cost_storage",
        "Load": "p_set",
        _PASSIVE: "s_nom_min s_nom_max s_max_pu v_ang_max",
        "Line": "s_nom",
        "Transformer": "phase_shift phase_shift_min phase_shift_max",
        "Carrier": "co2_emissions",
        "GlobalConstraint": "constant sense carrier_attribute",
    },
    Rule.NO_EFFECT: {
        "Bus": "x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
        "Carrier": "color nice_name max_growth max_relative_growth",
        "Generator StorageUnit Store Load": "q_set",
        "Generator StorageUnit": "control",
        "StorageUnit": "state_of_charge_initial_per_period cyclic_state_of_charge_per_period",
        "Store": "e_initial_per_period e_cyclic_per_period",
        "Line Link Process": "terrain_factor",
        "Process": "length",
        _PASSIVE: "v_ang_min",
        "Line ShuntImpedance": "g b",
        "Transformer": "tap_side",
        "LineType": "f_nom c_per_length i_nom mounting cross_section references",
        "TransformerType": "f_nom v_nom_0 v_nom_1 tap_side tap_min tap_max references",
        "Shape": "geometry component idx",
    },
    Rule.SHARED: {
        _ASSETS: "build_year lifetime",
        f"{_ASSETS} Load Bus GlobalConstraint Shape": "type",
        f"{_SIZED} Store Line Load Bus": "carrier",
        "Generator StorageUnit Store Load ShuntImpedance": "bus sign",
        f"Link Process {_PASSIVE}": "bus#",
        _SIZED: "p_nom_extendable p_nom_mod p_nom_set",
        "Store": "e_nom_extendable e_nom_mod e_nom_set",
        _PASSIVE: "s_nom_extendable s_nom_mod s_nom_set",
        _UNITS: "committable maintainable maintenance_duration maintenance_pu maintenance_events",
        "Generator": "weight",
        "Link": "delay cyclic_delay",
        "Link Process": "delay# cyclic_delay#",
        "Bus": "v_nom",
        "GlobalConstraint": "bus investment_period",
        "LineType": "r_per_length x_per_length",
        "TransformerType": "s_nom vsc vscr pfe i0 phase_shift tap_neutral tap_step",
    },
    Rule.OUTAGE: {f"{_ASSETS} Load ShuntImpedance": "active"},
    Rule.SHARED_IF_COMMITTABLE: {_UNITS: "min_up_time min_down_time up_time_before down_time_before"},
    Rule.SHARED_IF_SCHEDULED: {
        "StorageUnit": "efficiency_store efficiency_dispatch standing_loss cyclic_state_of_charge",
        "Store": "standing_loss e_cyclic",
    },
    Rule.SHARED_IF_FLEXIBLE: {
        _UNITS: "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down"
    },
    Rule.SHARED_IN_LOOP: {
        _PASSIVE: "x r num_parallel",
        "Line": "length",
        "Transformer": "s_nom g b model tap_ratio tap_position",
    },
}
RULES = {
    (component, attr): rule
    for rule, rows in _TABLE.items()
    for components, attrs in rows.items()
    for component in components.split()
    for attr in attrs.split()
}
_OURS_BY_SCENARIO = ("spillage_cost", "utility", "max_power")


def rule_for(component: str, attr: str) -> Rule | None:
    if describe(component, attr):
        return Rule.MODELLED if attr in _OURS_BY_SCENARIO else Rule.DECLARED
    return RULES.get((component, attr)) or RULES.get((component, re.sub(r"\d+$", "#", attr)))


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
        names, rows = names_of(market.n, c.name), rows_by_scenario(market, c.name)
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
        component, name, _, rule = found
        table, fleet = market.table(component), market.fleets.get(component)
        if rule is Rule.NO_EFFECT or name not in table.index:
            continue
        holds_schedule = fleet is not None and name in fleet.names
        is_committable = "committable" in table and table.at[name, "committable"]
        # One commitment serves all scenarios, so nothing about a participant that has one may differ.
        if is_committable and (holds_schedule or rule is Rule.SHARED_IF_COMMITTABLE):
            yield found._replace(rule=Rule.SHARED_IF_COMMITTABLE)
        elif fleet and holds_schedule:
            is_flexible = fleet.kind[name] == WIND or fleet.offering.values[fleet.names.get_loc(name)]
            if rule is Rule.SHARED_IF_SCHEDULED or (rule is Rule.SHARED_IF_FLEXIBLE and is_flexible):
                yield found


def rows_by_scenario(market: Market, component: str) -> np.ndarray:
    """Positions in the static table, over (scenario, name)."""
    labels = columns_for(market.n, names_of(market.n, component))
    rows = market.n.components[component].static.index.get_indexer(labels)
    for scenario, name in labels[rows < 0]:
        raise InputError(f"{component} {name!r} is missing from scenario {scenario!r}. Use n.add.")
    return rows.reshape(len(market.scenarios), -1)
