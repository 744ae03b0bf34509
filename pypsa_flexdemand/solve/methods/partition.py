"""Which scenarios the master problem takes together. Any choice gives a true bound."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...milp.problem import indicator

# The shares of probability at which the first bands part, from each end and the most useful first.
_TAILS = np.array([0.05, 0.015, 0.17, 0.004])
_MORE_BANDS = 0.4  # in a round, as a share of those that there are
_SMOOTHING = 0.05  # weight of plain distance, in units of the spread of slopes over that of the inputs


class Links(NamedTuple):
    """The rows that join snapshots, over (scenario, row)."""

    activity: np.ndarray  # if the scenario did in each snapshot what its band does in the master
    duals: np.ndarray  # in the scenario's own dispatch


class Split(NamedTuple):
    finer: Partition
    uncovered: float  # of the hidden cost, about


@dataclass(frozen=True, eq=False)
class Partition:
    """The scenarios fall into groups for the whole day, and a group's into bands in each snapshot."""

    group: np.ndarray  # numbered from 0
    band: np.ndarray  # over (scenario, snapshot)
    probability: np.ndarray
    patches: np.ndarray  # over (scenario, snapshot, input)
    surplus: np.ndarray  # MW of uncertain wind less load, over (scenario, snapshot)

    @classmethod
    def by_rank(
        cls, probability: np.ndarray, patches: np.ndarray, surplus: np.ndarray, count: int
    ) -> Partition:
        """About so many bands of similar surplus. They are narrow in the tails, which size the reserve."""
        tails = np.sort(_TAILS[: max(count // 2 - 2, 0)])
        order = surplus.argsort(axis=0, kind="stable")
        below = probability[order].cumsum(axis=0) - probability[order] / 2
        ranked = 1 + np.searchsorted(np.concatenate([tails, [0.5], 1 - tails[::-1]]), below)
        ranked[0], ranked[-1] = 0, ranked.max() + 1
        band = np.take_along_axis(ranked, order.argsort(axis=0), axis=0)
        band[:, (patches == patches[0]).all(axis=(0, 2))] = 0
        return cls(np.zeros(len(band), dtype=int), band, probability, patches, surplus)

    @cached_property
    def exact(self) -> np.ndarray:
        """The scenarios that are a group of their own."""
        return np.bincount(self.group)[self.group] == 1

    @cached_property
    def slot(self) -> np.ndarray:
        """Each scenario's copy of the second stage, by snapshot. No two groups share a number.

        A last column, with one band in each group, serves what belongs to no snapshot.
        """
        slot, used = np.zeros((len(self.band), self.band.shape[1] + 1), dtype=int), 0
        for members in self._groups():
            for t, band in enumerate(self.band[members].T):
                slot[members, t] = np.unique(band, return_inverse=True)[1]
            slot[members] += used
            used = slot[members].max() + 1
        return slot

    def _groups(self) -> list[np.ndarray]:
        return np.split(self.group.argsort(kind="stable"), np.bincount(self.group).cumsum()[:-1])

    @property
    def bands(self) -> float:
        """In all groups, as a mean over the snapshots."""
        return float(np.count_nonzero(self.weight[:, :-1]) / self.band.shape[1])

    @cached_property
    def weight(self) -> np.ndarray:
        """The probability of each (slot, snapshot)."""
        return np.column_stack(
            [np.bincount(own, self.probability, self.slot.max() + 1) for own in self.slot.T]
        )

    def means(self, values: np.ndarray, snapshot: np.ndarray) -> np.ndarray:
        """From values over (scenario, column), those over (slot, column). Each column has a snapshot."""
        means = np.zeros((len(self.weight), len(snapshot)))
        for t in np.unique(snapshot):
            share = self.probability / self.weight[self.slot[:, t], t]
            means[:, snapshot == t] = (
                indicator(self.slot[:, t], len(means), share).T @ values[:, snapshot == t]
            )
        return means

    def with_more_exact(self, candidates: np.ndarray) -> Partition:
        """Twice as many exact scenarios: the candidates that lie furthest from their bands."""
        snapshots = np.arange(self.band.shape[1])
        mean = self.means(self.surplus, snapshots)[self.slot[:, :-1], snapshots]
        furthest = np.argsort(-self.probability * abs(self.surplus - mean).sum(axis=1), kind="stable")
        chosen = furthest[(candidates & ~self.exact)[furthest]][: max(2, self.exact.sum())]
        group = self.group.copy()
        group[chosen] = group.max() + 1 + np.arange(len(chosen))
        return replace(self, group=np.unique(group, return_inverse=True)[1])

    def split_bands(self, slopes: np.ndarray) -> Split:
        """Those that hide the most cost. `slopes` are those of each scenario's cost in its inputs."""
        band, slopes = self.slot[:, :-1].copy(), slopes.reshape(self.patches.shape)
        curvature = _SMOOTHING * np.median(slopes.std(axis=0)) / (self.patches.std(axis=0).mean() or 1) + 1e-9
        splits: list[tuple[float, int, int, np.ndarray]] = []

        def consider(t: int, label: int) -> None:
            members = np.flatnonzero(band[:, t] == label)
            if len(members) > 1:
                own = self.patches[members, t], slopes[members, t], self.probability[members]
                gain, upper = _best_split(*own, self.surplus[members, t], curvature)
                heapq.heappush(splits, (-gain, t, label, members[upper]))

        cells = [(t, int(label)) for t in range(band.shape[1]) for label in np.unique(band[:, t])]
        for cell in cells:
            consider(*cell)
        explained = 0.0
        for _ in range(math.ceil(_MORE_BANDS * len(cells))):
            if not splits or splits[0][0] >= 0:
                break
            loss, t, label, upper = heapq.heappop(splits)
            band[upper, t] = new = band[:, t].max() + 1
            explained -= loss
            consider(t, label)
            consider(t, new)
        return Split(replace(self, band=band), explained)

    def split_groups(self, links: Links) -> Split:
        """A group's scenarios lend each other ramps, stored energy and work. A split ends that."""
        total, finer, explained = self.surplus.sum(axis=1), self, 0.0
        splits = []
        for members in self._groups():
            if len(members) > 1 and links.duals[members].any():
                own = links.activity[members], links.duals[members], self.probability[members]
                gain, upper = _best_split(*own, total[members], 0)
                splits.append((gain, members[upper]))
        for gain, upper in sorted(splits, key=lambda split: -split[0]):
            if gain <= explained / 10 or finer.bands >= (1 + _MORE_BANDS) * self.bands:
                break
            group = finer.group.copy()
            group[upper] = group.max() + 1
            finer, explained = replace(self, group=group), explained + gain
        return Split(finer, explained)


def _best_split(
    inputs: np.ndarray, slopes: np.ndarray, weight: np.ndarray, surplus: np.ndarray, curvature: float
) -> tuple[float, np.ndarray]:
    """The cost that the best split of a band uncovers, and the members of one part.

    A snapshot's cost is convex in its inputs. So the mean of two parts hides about their difference in slope
    times their difference in input. A band is tried in the order of its surplus, and along the line on which
    its slopes differ most, which finds a full line between two farms.
    """
    inputs, slopes = (values - np.average(values, axis=0, weights=weight) for values in (inputs, slopes))
    line = slopes[np.argmax(weight * (slopes**2).sum(axis=1))]
    splits = []
    for key in (surplus, inputs @ line):
        order = key.argsort(kind="stable")
        below = weight[order].cumsum()[:-1]
        above = weight[order][::-1].cumsum()[::-1][1:]
        apart, steeper = ((weight[order, None] * v[order]).cumsum(axis=0)[:-1] for v in (inputs, slopes))
        gain = (
            (abs((apart * steeper).sum(axis=1)) + curvature * (apart**2).sum(axis=1))
            * (1 / below + 1 / above)
            / 2
        )
        splits.append((float(gain.max()), order[gain.argmax() + 1 :]))
    return max(splits, key=lambda split: split[0])
