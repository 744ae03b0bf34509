"""Which scenarios the master problem takes together. Any choice gives a true bound."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...milp.problem import NONE

# The shares of probability at which the first bands part, from each end and the most useful first.
_TAILS = np.array([0.05, 0.015, 0.17, 0.004])
_FINE_TAIL = np.geomspace(0.002, 0.25, 12)
_DAYS, _MOST_LOWEST = np.array([0.1, 0.5, 0.88]), 6  # likewise for groups; and exact scenarios beside those
_SMOOTHING = 0.05  # weight of plain distance, in units of the spread of the duals over that of the misses
GROUPS = NONE  # the last way of grouping, which holds all day


class Cells(NamedTuple):
    """The sets of scenarios that are taken together. Each snapshot has its way of grouping: its bands."""

    of: np.ndarray  # over (scenario, way)
    member: np.ndarray  # each cell's first scenario
    weight: np.ndarray  # its probability
    first: np.ndarray  # over (template, way); a template's cells are numbered in one run
    number: np.ndarray


class Evidence(NamedTuple):
    """What a dispatch shows of the rows in which scenarios differ. The first two are over (scenario, row)."""

    misses: np.ndarray  # by which the row would fail, if the scenario did what its cells do in the master
    duals: np.ndarray  # in the scenario's own dispatch
    way: np.ndarray  # over (template, row): in which the master takes the row's mean; GROUPS or a snapshot


class Split(NamedTuple):
    finer: Partition
    uncovered: float  # about how much of the cost that the master overlooked


@dataclass(frozen=True, eq=False)
class Partition:
    """A template's scenarios fall into groups for the day, and a group's into bands in each snapshot."""

    template: np.ndarray
    group: np.ndarray
    band: np.ndarray  # over (scenario, snapshot)
    probability: np.ndarray
    surplus: np.ndarray  # MW of uncertain wind less load, over (scenario, snapshot)

    @classmethod
    def by_rank(
        cls,
        template: np.ndarray,
        probability: np.ndarray,
        surplus: np.ndarray,
        count: int,
        *,
        fine_low_tail: bool = False,
    ) -> Partition:
        """About so many bands of similar surplus. They are narrow in the tails, which size the reserve.

        A `fine_low_tail` shows more exactly how much load a reserve leaves to be shed.
        """
        tails = np.sort(_TAILS[: max(count // 2 - 2, 0)])
        order = surplus.argsort(axis=0, kind="stable")
        below = probability[order].cumsum(axis=0) - probability[order] / 2
        parts = np.concatenate(
            [_FINE_TAIL if fine_low_tail else tails, [0.5] if count > 3 else [], 1 - tails[::-1]]
        )
        ranked = 1 + np.searchsorted(parts, below)
        ranked[0], ranked[-1] = 0, ranked.max() + 1
        band = np.take_along_axis(ranked, order.argsort(axis=0), axis=0)
        band[:, (surplus == surplus[0]).all(axis=0)] = 0
        return cls(template, template, band * (count > 1), probability, surplus)

    def by_day(self) -> Partition:
        """About as many cells, in groups by the day's surplus, so that few scenarios lend each other energy.

        Those that size the up reserve are exact: the lowest over most stretches of time, since a long
        shortage empties the storage. One band in each snapshot sizes the down reserve.
        """
        order, count = self.surplus.sum(axis=1).argsort(kind="stable"), len(self.group)
        below = (self.probability[order].cumsum() - self.probability[order] / 2)[order.argsort()]
        group = self.group * (len(_DAYS) + 1) + np.searchsorted(_DAYS, below)
        energy = np.pad(self.surplus, [(0, 0), (1, 0)]).cumsum(axis=1)
        stretches = (energy[:, length:] - energy[:, :-length] for length in range(1, energy.shape[1]))
        times_lowest = np.bincount(np.concatenate([mwh.argmin(axis=0) for mwh in stretches]), minlength=count)
        lowest = np.argsort(-times_lowest, kind="stable")[: min(np.count_nonzero(times_lowest), _MOST_LOWEST)]
        group[lowest] = group.max() + 1 + np.arange(len(lowest))
        is_extreme = [
            np.arange(count)[:, None] == at for at in (self.surplus.argmin(0), self.surplus.argmax(0))
        ]
        return replace(self, group=group, band=is_extreme[0] + 2 * is_extreme[1])

    @cached_property
    def exact(self) -> np.ndarray:
        """The scenarios that are a group of their own."""
        return np.bincount(self.group)[self.group] == 1

    @cached_property
    def cells(self) -> Cells:
        def within(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
            return np.unique(outer * (inner.max() + 1) + inner, return_inverse=True)[1]

        groups = within(self.template, self.group)
        bands = [within(groups, band) for band in self.band.T]
        of = np.column_stack([*bands, groups])
        of += np.cumsum(of.max(axis=0) + 1) - of.max(axis=0) - 1
        member = np.unique(of, return_index=True)[1] // of.shape[1]
        first, last = np.full((2, self.template.max() + 1, of.shape[1]), [[[len(member)]], [[NONE]]])
        np.minimum.at(first, self.template, of)
        np.maximum.at(last, self.template, of)
        weight = np.bincount(of.ravel(), np.repeat(self.probability, of.shape[1]))
        return Cells(of, member, weight, first, last - first + 1)

    @property
    def bands(self) -> float:
        """In all groups, as a mean over the snapshots."""
        return float(self.cells.number[:, : self.band.shape[1]].sum() / self.band.shape[1])

    @property
    def groups(self) -> int:
        return int(self.cells.number[:, GROUPS].sum())

    def with_more_exact(self, candidates: np.ndarray) -> Partition:
        """Twice as many exact scenarios: the candidates that lie furthest from their bands."""
        band = self.cells.of[:, : self.band.shape[1]]
        total = np.bincount(band.ravel(), (self.probability[:, None] * self.surplus).ravel())
        distance = abs(self.surplus - total[band] / self.cells.weight[band]).sum(axis=1)
        furthest = np.argsort(-self.probability * distance, kind="stable")
        chosen = furthest[(candidates & ~self.exact)[furthest]][: max(2, self.exact.sum())]
        group = self.group.copy()
        group[chosen] = group.max() + 1 + np.arange(len(chosen))
        return replace(self, group=group) if len(chosen) else self

    def split_bands(self, evidence: Evidence, more: float) -> Split:
        """Those that hide the most cost, so that there are about `more` further bands in a snapshot."""
        band = self.cells.of[:, : self.band.shape[1]].copy()
        splits: list[tuple[float, int, int, np.ndarray, np.ndarray]] = []
        in_band = (evidence.way != GROUPS).any(axis=0)
        miss, dual = (values[:, in_band].std(axis=0) for values in (evidence.misses, evidence.duals))
        curvature = _SMOOTHING * np.median(dual) / miss.mean() + 1e-9 if miss.any() else 0

        def consider(t: int, members: np.ndarray) -> None:
            rows = np.flatnonzero(evidence.way[self.template[members[0]]] == t)
            if len(members) > 1 and len(rows):
                misses, duals = (
                    values[np.ix_(members, rows)] for values in (evidence.misses, evidence.duals)
                )
                gain, upper = _best_split(
                    misses, duals, self.probability[members], self.surplus[members, t], curvature
                )
                heapq.heappush(splits, (-gain, t, members[0], members[upper], members[~upper]))

        for t, own in enumerate(band.T):
            for members in _members(own):
                consider(t, members)
        explained = 0.0
        for new in len(self.cells.member) + np.arange(math.ceil(more * band.shape[1])):
            if not splits or splits[0][0] >= -1e-12:
                break
            loss, t, _, upper, lower = heapq.heappop(splits)
            band[upper, t], explained = new, explained - loss
            consider(t, upper)
            consider(t, lower)
        return Split(replace(self, band=band) if explained else self, explained)

    def split_groups(self, evidence: Evidence, more: float) -> Split:
        """A group's scenarios lend each other ramps, energy budgets and work. A split ends that."""
        total, finer, explained = self.surplus.sum(axis=1), self, 0.0
        splits = []
        for members in _members(self.group):
            rows = np.flatnonzero(evidence.way[self.template[members[0]]] == GROUPS)
            misses, duals = (values[np.ix_(members, rows)] for values in (evidence.misses, evidence.duals))
            if len(members) > 1 and duals.any():
                gain, upper = _best_split(misses, duals, self.probability[members], total[members], 0)
                splits.append((gain, members[upper]))
        for gain, upper in sorted(splits, key=lambda split: -split[0]):
            if gain <= explained / 10 or finer.bands >= self.bands + more:
                break
            group = finer.group.copy()
            group[upper] = group.max() + 1
            finer, explained = replace(self, group=group), explained + gain
        return Split(finer, explained)


def _members(labels: np.ndarray) -> list[np.ndarray]:
    order = labels.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _best_split(
    misses: np.ndarray, duals: np.ndarray, weight: np.ndarray, surplus: np.ndarray, curvature: float
) -> tuple[float, np.ndarray]:
    """The cost that the best split of a cell uncovers, and whether each member is in the upper part.

    A scenario's cost is convex in its right-hand sides. So the mean of two parts hides about their difference
    in duals times their difference in misses. A cell is tried in the order of its surplus, and along the line
    on which its duals differ most, which finds a full line between two farms.
    """
    misses, duals = (values - weight @ values / weight.sum() for values in (misses, duals))
    line = duals[np.argmax(weight * (duals**2).sum(axis=1))]
    splits = []
    for key in (surplus, misses @ line):
        order = key.argsort(kind="stable")
        below = weight[order].cumsum()[:-1]
        above = weight[order][::-1].cumsum()[::-1][1:]
        apart, steeper = ((weight[order, None] * v[order]).cumsum(axis=0)[:-1] for v in (misses, duals))
        gain = (
            (abs((apart * steeper).sum(axis=1)) + curvature * (apart**2).sum(axis=1))
            * (1 / below + 1 / above)
            / 2
        )
        splits.append((float(gain.max()), order.argsort() > gain.argmax()))
    return max(splits, key=lambda split: split[0])
