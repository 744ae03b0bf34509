"""Check the options of a clearing, before anything is built."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..market.values import number
from .highs import new_instance
from .other_solvers import check_installed


class Options(NamedTuple):
    relative_gap: float
    absolute_gap: float
    seconds: float
    for_solver: dict[str, Any]


def checked_options(
    gap: float, time_limit: float | None, solver_name: str, solver_options: Mapping[str, Any] | None
) -> Options:
    check_installed(solver_name)
    for_solver = dict(solver_options or {})
    for_highs = for_solver if solver_name == "highs" else {}
    new_instance(for_highs | {"output_flag": False})  # refuses a misspelt option
    # These three would otherwise apply to each of the search's many solves, and not to the whole.
    relative = number(for_highs.pop("mip_rel_gap", gap), "gap", least=0)
    absolute = number(for_highs.pop("mip_abs_gap", 0), "mip_abs_gap", least=0)
    limit = for_highs.pop("time_limit", time_limit)
    seconds = np.inf if limit is None or limit == np.inf else number(limit, "time_limit", least=0)
    return Options(relative, absolute, seconds, for_solver)
