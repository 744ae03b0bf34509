"""Check the options of a clearing, before anything is built."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..market.values import number
from ..milp.highs import new_instance
from .methods.choice import check_method
from .methods.other_solvers import check_installed

PATIENCE = 180  # seconds


class Options(NamedTuple):
    """`arguments` is what `clear` was given, in a standard form. The rest is what then applies."""

    arguments: dict[str, Any]
    relative_gap: float
    absolute_gap: float
    seconds: float
    for_solver: dict[str, Any]
    for_highs: dict[str, Any]
    method: str | None
    patience: float = PATIENCE
    logs_method: bool = True

    def for_highs_in(self, money: float) -> dict[str, Any]:
        """For a problem whose costs count in units of so much currency."""
        amounts = ("objective_bound", "objective_target")
        return {
            key: float(value) / money if key in amounts else value for key, value in self.for_highs.items()
        }


def checked_options(
    gap: float,
    time_limit: float | None,
    solver_name: str,
    solver_options: Mapping[str, Any] | None,
    method: str | None = None,
    patience: float | None = PATIENCE,
) -> Options:
    check_installed(solver_name)
    check_method(method, solver_name)
    gap, time_limit, given = number(gap, "gap", least=0), _limit(time_limit), dict(solver_options or {})
    arguments = {"gap": gap, "time_limit": time_limit, "solver_name": solver_name, "solver_options": given}
    for_solver = dict(given)
    for_highs = for_solver if solver_name == "highs" else {}
    new_instance(for_highs | {"output_flag": False})  # refuses a misspelt option
    # These three would otherwise apply to each of the search's many solves, and not to the whole.
    relative = number(for_highs.pop("mip_rel_gap", gap), "gap", least=0)
    absolute = number(for_highs.pop("mip_abs_gap", 0), "mip_abs_gap", least=0)
    limit = _limit(for_highs.pop("time_limit", time_limit))
    seconds, patience = (np.inf if x is None else x for x in (limit, _limit(patience, "patience")))
    return Options(arguments, relative, absolute, seconds, for_solver, for_highs, method, patience)


def _limit(seconds: float | None, what: str = "time_limit") -> float | None:
    return None if seconds is None or seconds == np.inf else number(seconds, what, least=0)
