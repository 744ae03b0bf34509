"""Which method clears a market."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import InputError, suggestion
from ...market.data.market import NOMINAL, Market
from ...market.kinds import MACHINE, PROCESS
from ...model.commitment import same_status
from .many_processes import search_many_processes
from .many_units import search_many_units
from .scenario_starts import search_with_starts
from .search import Search
from .tree_search import FEW_COMMITMENTS, search_by_tree, search_diving_first

logger = logging.getLogger("pypsa_flexdemand")

FEW_SCENARIOS, SEVERAL_SCENARIOS, MANY_SCENARIOS = 4, 20, 60
LARGE_MODEL = 120_000  # variables, from which building all of many scenarios takes too long
HUGE_MODEL = 300_000  # from which even few scenarios take too long as one LP
LARGE_LP, LARGE_MILP = 8_000, 80_000  # from which a master's bands are quicker than the whole model
LARGE_GRID = 25_000  # variables of one scenario
MANY_STARTS = 90  # commitments in the scenarios, from which our tree is the slower way
PLAN_SHARE = 0.25  # of the variables, from which the plans slow down the relaxation
MANY_PROCESSES = 12
MOST_VARIABLES = 200_000_000  # about 35 GiB


class Method(NamedTuple):
    name: str
    search: Callable[[Search], None]  # for the whole numbers, in the whole model or in a master problem
    decomposes: bool = False
    builds_all: bool = True  # or only the scenarios that stand in for the others
    by_snapshot: bool = False  # how its masters are solved


METHODS = {
    method.name: method
    for method in (
        Method("whole", search_by_tree),
        Method("counts", search_many_units),
        Method("plans", search_many_processes),
        Method("starts", search_with_starts),
        Method("bands", search_diving_first, decomposes=True),
        Method("apart", search_diving_first, decomposes=True, builds_all=False),
        Method("snapshots", search_diving_first, decomposes=True, builds_all=False, by_snapshot=True),
    )
}


def check_method(name: str | None, solver_name: str) -> None:
    if name is not None and (not isinstance(name, str) or name not in METHODS):
        raise InputError(f"There is no method {name!r}. {suggestion(name, METHODS)}")
    if name not in (None, "whole") and solver_name != "highs":
        raise InputError(f"The method {name!r} needs HiGHS. Leave out either method or solver_name.")


def choose_method(market: Market, wanted: str | None, solver_name: str, *, logs: bool = True) -> Method:
    if len(market.scenarios) == 1 and wanted is not None and METHODS[wanted].decomposes:
        name, reason = "whole", "one scenario cannot be dispatched apart from others"
    elif wanted is not None:
        name, reason = wanted, "it was asked for"
    elif solver_name != "highs":
        name, reason = "whole", f"{solver_name} takes only the whole model"
    else:
        name, reason = _best_method(market)
    logger.log(logging.INFO if logs else logging.DEBUG, "Clearing by the method %r, since %s.", name, reason)
    method = METHODS[name]
    return (
        method._replace(search=search_many_processes)
        if method.decomposes and _is_mostly_plans(market)
        else method
    )


def _is_mostly_plans(market: Market) -> bool:
    processes = len(market.with_role("Generator", PROCESS))
    return processes >= max(
        MANY_PROCESSES, size_of(market) / len(market.scenarios) / len(market.snapshots) / 2
    )


def _best_method(market: Market) -> tuple[str, str]:
    count, size, snapshots = len(market.scenarios), size_of(market), len(market.snapshots)
    units = [fleet.only(fleet.committable) for fleet in market.fleets.values() if fleet.committable.any()]
    starts = count * sum(int((~same_status(own)).sum()) for own in units)
    commitments = starts + snapshots * sum(len(own.names) for own in units)
    # A plan has three variables of its own in each snapshot: its blocks, and whether it has started or ended.
    members = sum(len(market.with_role("Generator", kind)) for kind in (PROCESS, MACHINE))
    plans = 3 * count * snapshots * members
    about = f"{count:,} scenarios have about {size:,} variables"
    if count >= 3 and size >= max(LARGE_MODEL, count * LARGE_GRID) and not units:
        return "snapshots", f"one scenario of this grid has about {size // count:,} variables"
    if size >= (LARGE_MODEL if count >= SEVERAL_SCENARIOS else HUGE_MODEL) and count >= FEW_SCENARIOS:
        return "apart", about
    if (count >= MANY_SCENARIOS and size >= LARGE_LP) or (
        count >= (FEW_SCENARIOS if units else SEVERAL_SCENARIOS) and size >= LARGE_MILP
    ):
        return "bands", about
    if _is_mostly_plans(market):
        return "plans", "processes make up most of the market"
    if starts >= MANY_STARTS and plans >= PLAN_SHARE * (size + plans):
        return "starts", f"the scenarios plan processes, and have {starts:,} chances to start a unit"
    if commitments > FEW_COMMITMENTS and not plans:
        return "counts", f"there are {commitments:,} commitments"
    return "whole", f"the model is small: about {size:,} variables"


def size_of(market: Market) -> int:
    """About how many variables the whole model has."""
    tables = [market.table(component) for component in NOMINAL]
    each = sum(len(table) + 3 * int(np.sum(table.get("committable", 0))) for table in tables)
    return each * len(market.scenarios) * len(market.snapshots)


def refuse_if_too_large(market: Market) -> None:
    count, size = len(market.scenarios), size_of(market)
    if size > MOST_VARIABLES:
        raise InputError(
            f"{count:,} scenarios of this market have about {size:,} variables, and the limit is "
            f"{MOST_VARIABLES:,}. Use at most {count * MOST_VARIABLES // size:,} scenarios, or clear "
            "fewer snapshots."
        )
