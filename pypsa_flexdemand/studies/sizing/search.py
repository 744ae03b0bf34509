"""Find the least reserve that reaches a reliability: buy along curves, dispatch the draws, and adjust.

Buying each MW where its chance of being needed is worth its price gives the cheapest plan for its risk. So
one number is left to find, the height of the curves.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...market.data.market import Market
from ...market.declare.draws import Draws, as_outage_rows
from ...market.network import copy_network
from ...market.scenarios import AVAILABILITY, DEMAND, OUTAGES
from ...market.variants import mean_scenario, without_input_warnings
from ...parallel.pool import Workers
from ...results.decisions import Decisions
from ...results.derived import as_table
from ...results.result import Result
from ..evaluation.causes import LINE
from ..evaluation.intervals import mean_interval
from ..evaluation.run import evaluate_checked, knowledge_of
from ..evaluation.statistics import Evaluation, lost_shares
from ..steps import clear_step
from .curves import Curves, ZoneNeeds, requirement_name
from .exposure import exposure_of
from .needs import Balance, errors_of, steering_penalty

_DISPATCH_GAP = 1e-4
_MOST_TRIALS, _LONGEST_STRIDE, _HEIGHTS = 7, 8.0, (1e-3, 1e4)
_USUAL_TRIALS = 4
_CLOSE = 0.8  # of the hours that may shed: a plan that uses so many of them is near enough
_ONE_ERROR = 0.6827  # the confidence of an interval that is one standard error wide


class Trial(NamedTuple):
    height: float
    apart: bool
    bought: Curves  # cut off at the MW that were bought
    missed: float  # the share of hours that shed in the sizing's draws, plus its standard error
    by_lines: float  # the share of the energy shed that full lines caused
    cost: float  # of the plan, without what comes of it in the draws


class Tested(NamedTuple):
    result: Result
    evaluation: Evaluation  # whose costs are what is truly paid


@dataclass
class Sizer:
    """`draws` are some of the market's own scenarios. `options` are those of `clear`."""

    market: Market
    draws: Draws
    zones: Mapping[str, Sequence[str]]
    block_hours: float
    largest_unit: bool
    options: Mapping[str, Any]
    workers: Workers
    foresight: int | None
    report: Callable[[str], None] = lambda _: None
    trials: list[Trial] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.n, exposure = mean_scenario(self.market), None
        expected = Market(self.n)
        errors = errors_of(expected, self.draws)
        if errors.out:
            n = copy_network(self.n)
            exposure = exposure_of(Decisions.in_result(expected, self._clear(n)), errors.out)
        weights = self.draws.probabilities.to_numpy()
        self.needs = ZoneNeeds(Balance(expected, errors, exposure), weights, self.zones, self.block_hours)

    def best(self, reliability: float) -> Trial:
        """The cheapest trial that reaches it, or else the first that comes as close as any."""
        allowed = 1 - reliability
        self._search(allowed, apart=False)
        if self._lines_are_at_fault(allowed):
            self._search(allowed, apart=True)
        least = min(trial.missed for trial in self.trials)
        enough = [
            trial for trial in self.trials if trial.missed <= (allowed if least <= allowed else 1.1 * least)
        ]
        # A clearing's gap blurs small differences in cost, so within one kind of curve the height decides.
        lowest = {trial.apart: trial for trial in sorted(enough, key=lambda trial: -trial.height)}
        return min(lowest.values(), key=lambda trial: trial.cost)

    def _lines_are_at_fault(self, allowed: float) -> bool:
        """Whether full lines alone shed too much, at a height that should have been enough."""
        shared = [trial for trial in self.trials if not trial.apart]
        highest = max(shared, key=lambda trial: trial.height)
        is_tried = len(shared) > 1 and len(self.zones) > 1
        return is_tried and highest.missed * highest.by_lines > allowed

    def _search(self, allowed: float, *, apart: bool) -> None:
        for count in range(_MOST_TRIALS):
            known = sorted(
                (trial for trial in self.trials if trial.apart == apart), key=lambda trial: trial.height
            )
            height = _next_height(known, allowed) if known else self._first_height(allowed)
            is_bracketed = len({trial.missed <= allowed for trial in known}) == 2
            if (
                is_bracketed and count >= _USUAL_TRIALS
            ):  # the start of one more unit can leave nothing between
                return
            if height is None or (not apart and known and self._lines_are_at_fault(allowed)):
                return
            self.trials.append(self._try(height, apart))

    def _first_height(self, allowed: float) -> float:
        """That at which a typical offer is bought up to half the allowed chance."""
        offers = np.concatenate(
            [price.values.ravel() for f in self.needs.market.fleets.values() for price in f.offers.values()]
        )
        typical = np.nanmedian(offers) if np.isfinite(offers).any() else 0
        return float(np.clip(max(typical / self.needs.loss["up"].mean(), 1e-3) * 2 / allowed, *_HEIGHTS))

    def _try(self, height: float, apart: bool) -> Trial:
        curves = self.needs.curves(height, apart=apart, largest_unit=self.largest_unit)
        result, evaluation = self.test(curves, self.draws)
        counted, bought = result.counted_reserve.droplevel("direction", axis=1), {}
        for (zone, way), curve in curves.items():
            mw = (
                counted.get(requirement_name(zone, way), 0 * result.weightings["hours"])
                .groupby(self.needs.block)
                .max()
            )
            # What is published is valued at the true loss at least, so that it is bought in full.
            loss = np.maximum(curve.loss, self.needs.loss[way])
            bought[zone, way] = curve._replace(
                corners=curve.corners.clip(0, np.floor(mw.to_numpy() * 1000 + 1e-3) / 1000), loss=loss
            )
        lost = lost_shares(evaluation.table, result.weightings["hours"])
        mean, _, high = mean_interval(lost, evaluation.table["probability"].to_numpy(), _ONE_ERROR)
        shed = evaluation.causes["shedding"].groupby(level="cause").sum()
        up = np.mean(sum(curve.mw for (_, way), curve in bought.items() if way == "up"))
        self.report(f"With {up:,.1f} MW of up reserve, {mean:.2%} of the hours shed load.")
        cost = result.expected_cost - result.costs["reserve_shortfall"]
        return Trial(height, apart, bought, np.fmax(mean, high), shed.get(LINE, 0) / (shed.sum() or 1), cost)

    def test(self, curves: Curves, draws: Draws) -> Tested:
        """Clear the expected day under these curves, and dispatch the draws."""
        n = copy_network(self.n)
        self.needs.zoning.declare(n, curves)
        result, outlook = self._clear(n), None if self.foresight is None else _as_arguments(self.draws)
        knowledge = knowledge_of(self.foresight, outlook)
        with without_input_warnings():
            evaluation = evaluate_checked(
                self.market, result, draws, _DISPATCH_GAP, None, self.workers, knowledge, zones=self.zones
            )[0]
        sized = [requirement_name(zone, way) for zone, way in curves]
        evaluation.table["cost"] -= steering_penalty(Market(n), result, sized)
        return Tested(result, evaluation)

    def _clear(self, n: Any) -> Result:
        with without_input_warnings():
            return clear_step(n, **self.options, progress=False, workers=1)


def _next_height(known: Sequence[Trial], allowed: float) -> float | None:
    """The hours that shed fall about in proportion as the height rises. None where the search is over."""
    aim = allowed * (1 + _CLOSE) / 2
    above = next((trial for trial in known if trial.missed <= allowed), None)
    below = next(
        (t for t in reversed(known) if t.missed > allowed and (above is None or t.height < above.height)),
        None,
    )
    if above is not None and above.missed >= _CLOSE * allowed:
        return None
    if above is not None and below is not None:
        along = np.log(below.missed / aim) / np.log(below.missed / above.missed) if above.missed else 0.5
        ratio = above.height / below.height
        return below.height * ratio ** float(np.clip(along, 0.3, 0.7)) if ratio > 1.1 else None
    last, *others = known if above is not None else known[::-1]
    is_stuck = bool(others) and abs(last.missed - others[0].missed) <= 0.1 * last.missed
    if above is not None and not any(
        curve.mw.any() for (_, way), curve in last.bought.items() if way == "up"
    ):
        return None
    stride = np.clip(last.missed / aim, 1 / _LONGEST_STRIDE, _LONGEST_STRIDE)
    if is_stuck:
        stride = _LONGEST_STRIDE ** (1 if above is None else -1)
    height = float(np.clip(last.height * stride, *_HEIGHTS))
    return None if height == last.height else height


def _as_arguments(draws: Draws) -> dict[str, Any]:
    """As `evaluate` takes scenarios."""
    tables = {"p_max_pu": draws.values.get(AVAILABILITY), "load": draws.values.get(DEMAND)}
    given: dict[str, Any] = {key: as_table(x) for key, x in tables.items() if x is not None and x.size}
    out = [as_table(x.expand_dims(component=[key[0]])) for key, x in draws.values.items() if key in OUTAGES]
    if out:
        given["outages"] = as_outage_rows(pd.concat(out, axis=1))
    return given | {"probabilities": draws.probabilities}
