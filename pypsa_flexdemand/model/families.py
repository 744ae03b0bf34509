"""What each family of variables or constraints is. The builder records ours, and PyPSA's are listed here."""

from __future__ import annotations

import re
from enum import Enum
from typing import NamedTuple

import linopy
import xarray as xr

from ..market.data.market import NOMINAL, PASSIVE_BRANCHES
from ..milp.problem import Role


class Stage(Enum):
    FIRST = "decided day-ahead; such a constraint lapses once the day has come"
    SECOND = "decided, or holding, in each scenario"


class Family(NamedTuple):
    stage: Stage
    role: Role = Role.OTHER
    description: str = ""  # a user's words for a limit; empty for a constraint that only keeps the books
    component: str = ""  # of the names that it is over
    attr: str = ""  # under which a result holds a first-stage variable
    having_role: tuple[xr.DataArray, ...] = ()  # masks of the entries that have the role, if not all


USERS_OWN = Family(Stage.SECOND, description="your own constraint")
ENERGY_LIMIT, STORED_ENERGY = "energy requirement or limit", "stored energy"
START_LEVEL = "start_level"  # of a cyclic store, which a result holds among its levels
CYCLES = "Kirchhoff-Voltage-Law"

# The first pattern that the name of one of PyPSA's constraints matches gives its description.
_DESCRIPTIONS = {
    r"^GlobalConstraint-": "a global constraint",
    r"nodal_balance|Kirchhoff|transition|fixed-upper|CVaR": "",
    r"-s-(lower|upper)": "flow limit",
    r"-loss_": "losses",
    r"v_ang": "angle limit",
    r"ramp": "ramp limit",
    r"up.time": "minimum up time",
    r"down.time": "minimum down time",
    r"state_of_charge|energy_balance|-e-": STORED_ENERGY,
    r"e_sum": ENERGY_LIMIT,
    r"_set$": "set point",
    r"(p_nom|s_nom|e_nom)-": "limit on capacity",
    r"lower": "minimum",
    r"upper": "maximum",
    r"": "one of PyPSA's rules",
}


def users_own(constraint: str) -> Family:
    """PyPSA gives a price to a constraint that is named like one of its global ones."""
    return USERS_OWN._replace(role=Role.GLOBAL) if constraint.startswith("GlobalConstraint-") else USERS_OWN


def pypsa_families(model: linopy.Model) -> tuple[dict[str, Family], dict[str, Family]]:
    """The variables and the constraints of a model that only PyPSA has built."""
    variables, constraints = {}, {}
    for name in model.variables:
        component, _, attr = name.partition("-")
        is_flow = component in PASSIVE_BRANCHES and attr == "s"
        role = Role.FLOW if is_flow else Role.SWITCH if attr in ("start_up", "shut_down") else Role.OTHER
        stage = Stage.FIRST if attr == NOMINAL.get(component) else Stage.SECOND
        variables[name] = Family(stage, role, "", component, attr)
    for name in model.constraints:
        component = name.partition("-")[0]
        is_nodal = component == "Bus" and name.endswith("-nodal_balance")
        role = Role.NODAL if is_nodal else Role.CYCLE if name == CYCLES else Role.OTHER
        role = Role.GLOBAL if component == "GlobalConstraint" else role
        description = next(words for pattern, words in _DESCRIPTIONS.items() if re.search(pattern, name))
        stage = Stage.FIRST if component == "CVaR" else Stage.SECOND  # a risk preference guides only the plan
        constraints[name] = Family(stage, role, description, component * (component in NOMINAL))
    return variables, constraints
