"""What studies of many clearings share: their options, and Ctrl-C."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa

from ..results.result import Result
from .clearing import clear


def clear_step(n: pypsa.Network, **options: Any) -> Result:
    """`clear` as one step of a study, which Ctrl-C ends as a whole."""
    return unless_interrupted(clear(n, **options))


def unless_interrupted(result: Result) -> Result:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def without_time_limit(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that define the answer. A step that reached its gap stands under any time limit."""
    return {key: value for key, value in options.items() if key != "time_limit"}


def proven_difference(dear: pd.Series, cheap: pd.Series) -> tuple[float, tuple[float, float]]:
    """One optimum less another, each of which lies between its `bound` and its `cost`."""
    low, high = dear["bound"] - cheap["cost"], dear["cost"] - cheap["bound"]
    return float(dear["cost"] - cheap["cost"]), (float(low), float(high))
