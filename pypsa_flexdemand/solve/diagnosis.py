"""Say why a market is infeasible: when, by how much, and whose limits stand in the way.

The balances are allowed to miss, and the miss is minimised. Where it is not zero tells the snapshots, and
the rows with a dual tell whose limits keep it from being smaller.
"""

from __future__ import annotations

import re
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..errors import listed
from ..market.attributes import PROCESS, PRODUCTS, SHEDDING
from ..market.network import text_column
from ..model.balance import BALANCE
from ..model.builder import PREFIX
from .highs import Control, Highs
from .matrices import Matrices
from .problem import Problem, Role, indicator

_SECONDS = 60.0
_SMALL = 1e-6
# The first pattern that a constraint's name matches gives the user's words for it; None leaves it out.
_RULES = {
    r"nodal_balance|day_ahead_balance|requirement_|Kirchhoff|same_|transition|fixed-upper": None,
    r"within_reserve|block_excess|CVaR|whole_blocks|start_needs|stays_on|firm_(up|down)$": None,
    r"_mode": "cannot charge and discharge at once",
    r"-s-(lower|upper)": "flow limit",
    r"v_ang": "angle limit",
    r"follows_schedule": "offers no reserve",
    r"response": "ramp within the response time",
    r"ramp": "ramp limit",
    r"up.time": "minimum up time",
    r"down.time": "minimum down time",
    r"level|state_of_charge|energy_balance|-e-|firm_(energy|room)": "stored energy",
    r"energy|e_sum|made_up": "energy requirement or limit",
    r"max_power": "the plant's max_power",
    r"_plan-": "the process's rules",
    r"_set$": "set point",
    r"(p_nom|s_nom|e_nom)-": "limit on capacity",
    r"lower": "minimum",
    r"upper|charge": "maximum",
}


def diagnose(matrices: Matrices, seconds: float = np.inf) -> str:
    problem = matrices.problem
    control = Control(deadline=time.monotonic() + float(np.clip(seconds, 5, _SECONDS)))
    balances = np.isin(problem.rows["role"], [Role.NODAL, Role.PRICED])
    required = [matrices.rows(f"{PREFIX}requirement_{way}").values for way in matrices.market.requirement]
    # A requirement is blamed first: if the market clears without it, a missed balance would mislead.
    suspects = [np.concatenate(required)] if required else []
    for soft in (*suspects, np.flatnonzero(balances), np.arange(len(balances))):
        found = _least_miss(problem, soft[soft >= 0], control)
        if found is not None:
            miss, duals, slopes = found
            lines = [*_describe_misses(matrices, miss), *_describe_limits(matrices, duals, slopes)]
            cure = "Relax one of these, offer more reserve, or add capacity."
            if matrices.market.shedding.empty:
                cure += " allow_load_shedding lets a scenario fall short at a price."
            return "\n".join(["The market cannot clear.", *lines, cure])
    return (
        "The market cannot clear, and the cause was not found in time. "
        "Clear fewer snapshots to narrow it down."
    )


def _least_miss(problem: Problem, soft: np.ndarray, control: Control) -> tuple[np.ndarray, ...] | None:
    """What each row lacks (positive) or has too much of, the rows' duals, and the columns' reduced costs."""
    size, slack = len(problem.cost), indicator(soft, len(problem.rows)).T
    elastic = replace(problem, cost=np.zeros(size), hessian=None)
    elastic = elastic.with_more_columns(sp.hstack([slack, -slack]), np.ones(2 * len(soft)))
    answer = Highs(elastic.relaxed(), control).run()
    if answer.x is not None and answer.bound < _SMALL:  # only whole numbers are at fault
        whole = Highs(elastic, control, {"mip_rel_gap": 0.05}).run(seconds=0.8 * control.remaining())
        if whole.x is None:
            return None
        answer = Highs(elastic.fixed(elastic.integer, whole.x), control).run()
    if answer.x is None or answer.duals is None or answer.bound < _SMALL:
        return None
    lacking, surplus = answer.x[size:].reshape(2, -1)
    return slack @ (lacking - surplus), answer.duals, -answer.duals @ problem.matrix


def _entries(matrices: Matrices, name: str, values: np.ndarray) -> pd.DataFrame:
    """The labels of a constraint's rows that have a value, and that value."""
    rows = matrices.rows(name)
    place = np.argwhere((rows.values >= 0) & (abs(values[rows.values]) > _SMALL))
    labels = {dim: rows.get_index(dim)[place[:, k]] for k, dim in enumerate(rows.dims)}
    return pd.DataFrame(labels | {"value": values[rows.values[tuple(place.T)]].reshape(-1)[: len(place)]})


def _when(entries: pd.DataFrame) -> str:
    return f" at snapshot {listed(sorted(entries['snapshot'].unique()))}" if "snapshot" in entries else ""


def _describe_misses(matrices: Matrices, miss: np.ndarray) -> list[str]:
    lines = []
    for name in matrices.model.constraints:
        entries = _entries(matrices, name, miss)
        for lacks, group in entries.groupby(entries["value"] > 0):
            amount = f"by up to {group['value'].abs().max():,.4g} MW{_when(group)}"
            state = "falls short of demand" if lacks else "cannot come down to demand"
            if name == PREFIX + BALANCE:
                island = f" on the island of bus {listed(group['part'].unique())}"
                where = island if matrices.market.part.nunique() > 1 else ""
                note = " (no load is shed day-ahead)" if lacks and len(matrices.market.shedding) else ""
                lines.append(f"- Day-ahead{where}, supply {state} {amount}{note}.")
            elif name in matrices.nodal_balances():
                stage = (
                    f"In scenario {listed(group['scenario'].unique())}"
                    if "scenario" in group
                    else "In real time"
                )
                lines.append(f"- {stage}, supply at bus {listed(group['name'].unique())} {state} {amount}.")
            elif name.startswith(PREFIX + "requirement_"):
                way = name.rpartition("_")[2]
                lines.append(
                    f"- The {way} reserve requirement is missed {amount}; a shortfall_cost would price that."
                )
            elif len(lines) < 6:
                who = f" for {listed(group['name'].unique())}" if "name" in group else ""
                lines.append(f"- The limits{who} contradict each other{_when(group)}.")
    return list(dict.fromkeys(lines))


def _describe_limits(matrices: Matrices, duals: np.ndarray, slopes: np.ndarray) -> list[str]:
    culprits: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for name in matrices.model.constraints:
        entries = _entries(matrices, name, duals)
        component, rule = _rule_of(matrices, name)
        if rule and len(entries):
            labels = [dim for dim in ("name", "industry", "equipment") if dim in entries]
            for who in (
                entries[labels[0]] if labels and component else [name.removeprefix("GlobalConstraint-")]
            ):
                culprits[_kind_of(matrices, component, who), rule][who] = None
    for component, fleet in matrices.market.fleets.items():
        for product in PRODUCTS[:2]:
            wanted = slopes[matrices.columns(f"{component}-reserve_{product}").values] < -_SMALL
            for who in fleet.names[
                (wanted & fleet.offers[product].isnull().values).any(axis=0) & fleet.offering.values
            ]:
                culprits[_kind_of(matrices, component, who), f"offers no {product} reserve"][who] = None
    lines = [f"- {kind} {listed(names, most=10)}: {rule}" for (kind, rule), names in culprits.items()]
    return ["These limits stand in the way:", *lines] if lines else []


def _rule_of(matrices: Matrices, name: str) -> tuple[str, str | None]:
    """The component that a constraint is about, and the user's words for it."""
    owner = name.removeprefix(PREFIX).partition("-")[0]
    component = "Generator" if owner.endswith("_plan") else owner
    if name.startswith("GlobalConstraint-"):
        return "", "a global constraint"
    known = name.startswith((PREFIX, "CVaR", "Kirchhoff")) or component in matrices.market.n.all_components
    for pattern, words in _RULES.items() if known else ():
        if re.search(pattern, name):
            return component, words
    return "", "your own constraint"


def _kind_of(matrices: Matrices, component: str, name: str) -> str:
    if component != "Generator":
        return component or "Constraint"
    role = text_column(matrices.market.table(component), "market_role").get(name)
    return {"": "Generator", PROCESS: "Process", SHEDDING: "Load shedding", None: "Industry"}.get(role, "LSE")
