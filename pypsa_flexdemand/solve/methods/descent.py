"""Improve a first stage in small steps, and gather cuts on the way.

Cuts are good only near where they were made, so each step stays within a trust region (Linderoth and Wright,
Computational Optimization and Applications 24, 2003).
"""

from __future__ import annotations

import time

import numpy as np

from ..two_stage.dispatch import Dispatches
from .cuts import Cuts
from .incumbents import Incumbents

_AIM = 0.3  # of the gap, which a step must expect to gain; or its cuts would prove nothing further out
_PATIENCE = 5  # steps, within which a tenth of the gap must close
_OVERSHOT = 5
_SHARE = 0.75  # of the time that is left; the rest is for whole dispatches, and a master with the cuts
_FAR = 1e7  # MW


def descend(solutions: Incumbents, cuts: Cuts, centre: np.ndarray, allowance: float) -> None:
    """From the best solution, or from the mean `centre` if there is none yet."""
    with solutions.budget.until(time.monotonic() + _SHARE * solutions.budget.remaining()):
        fractional, least = _steps(solutions, cuts, centre, allowance)
    if fractional is not None and least < solutions.value:
        gap = least - max(solutions.bound, cuts.floor)
        solutions.keep(fractional, cuts.prices, max(allowance, gap / 2) / 10)


def _steps(
    solutions: Incumbents, cuts: Cuts, centre: np.ndarray, allowance: float
) -> tuple[Dispatches | None, float]:
    """Returns the best dispatches if they still have fractions, and their cost."""
    two_stage, fractional, gaps = solutions.two_stage, None, []
    centre, least = (centre, np.inf) if solutions.best is None else (solutions.best.mean, solutions.value)
    while not solutions.done:
        solutions.progress.step = "improving the first stage by cuts"
        cuts.floor = (cuts.step(centre, np.inf) or (centre, cuts.floor))[1]
        gaps.append(least - max(cuts.floor, solutions.bound))
        patience = _PATIENCE if least < np.inf else 4 * _PATIENCE
        if gaps[-1] <= 0.8 * allowance or (len(gaps) > patience and gaps[-1] >= 0.9 * gaps[-1 - patience]):
            break
        aim = least - _AIM * gaps[-1] if least < np.inf else np.inf
        while ((step := cuts.step(centre, cuts.radius)) is None or step[1] > aim) and cuts.radius < _FAR:
            cuts.radius *= 1.5
        if step is None:
            break
        order = solutions.order(centre, cuts.prices)._replace(first_stage=step[0], with_slopes=True)
        if (found := solutions.dispatch(order)) is None:
            break
        cuts.add(order.first_stage, found)
        x = found.x if found.is_feasible.all() else None
        if x is not None and two_stage.coupling.any():
            x = solutions.fitted(x, cuts.prices, steering=least == np.inf)
        gain = -np.inf if x is None else least - two_stage.value(x)
        cuts.radius *= 1 if least == np.inf else _growth(gain, least - step[1])
        if x is not None and gain > 0:
            centre, least = two_stage.mean(x), two_stage.value(x)
            fractional = None if found.is_whole.all() and not solutions.burns_in_schedule(x) else found
            if fractional is None:
                solutions.record(x, found.duals, has_ties=True)
    return fractional, least


def _growth(gain: float, expected: float) -> float:
    """Of the radius. A step that lost many times what it should have gained was far too long."""
    if -np.inf < gain < -_OVERSHOT * expected:
        return 0.4
    return 1.3 if gain > expected / 2 else 0.75 if gain < 0 else 1
