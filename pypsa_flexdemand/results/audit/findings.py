"""Violations, and how the audit collects them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..decisions import Decisions

TOLERANCE = 1e-3  # MW or MWh: a solver's tolerance on a status, times the size of a large unit
OFF_TOLERANCE = 1e-5  # MW from a unit that is off


@dataclass(frozen=True)
class Violation:
    """A rule that a result breaks.

    Attributes:
        rule: The rule, with the paper's equation number where it has one.
        component: The participant, branch, bus or part of the cost.
        snapshot: Where it is broken; None if it concerns no single snapshot.
        scenario: None for the day-ahead stage.
        size: By how much, in the rule's own unit.
    """

    rule: str
    component: str
    snapshot: Any
    scenario: str | None
    size: float

    def __str__(self) -> str:
        when = "" if self.snapshot is None else f" at {self.snapshot}"
        stage = "" if self.scenario is None else f" in scenario {self.scenario!r}"
        return f"{self.rule}: {self.component!r}{when}{stage}, by {self.size:.6g}"


class Findings:
    def __init__(self, decisions: Decisions) -> None:
        self.decisions = decisions
        self.market = decisions.market
        self.violations: list[Violation] = []

    def at_most(self, rule: str, value: Any, limit: Any, tolerance: Any = TOLERANCE) -> None:
        """Note each place where `value` is above `limit`. A limit of NaN is no limit."""
        excess: xr.DataArray = value - limit
        for place in np.argwhere((excess > tolerance).transpose(*excess.dims).values):
            at = {dim: excess.indexes[dim][k] for dim, k in zip(excess.dims, place, strict=True)}
            snapshot, scenario = at.pop("snapshot", None), at.pop("scenario", None)
            component = ", ".join(map(str, at.values())) or "market"
            self.add(rule, component, float(excess.values[tuple(place)]), snapshot, scenario)

    def equal(self, rule: str, value: Any, wanted: Any, tolerance: Any = TOLERANCE) -> None:
        self.at_most(rule, abs(value - wanted), 0, tolerance)

    def between(self, rule: str, value: Any, lower: Any, upper: Any) -> None:
        self.at_most(rule, np.fmax(lower - value, value - upper), 0)

    def add(
        self, rule: str, component: str, size: float, snapshot: Any = None, scenario: str | None = None
    ) -> None:
        self.violations.append(Violation(rule, component, snapshot, scenario, size))
