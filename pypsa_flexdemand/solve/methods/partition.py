"""Which scenarios the master problem takes together. Any choice gives a true bound."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...milp.problem import indicator

# The shares of probability at which the first bands part, from each end and the most useful first.
_TAILS = np.array([0.05, 0.015, 0.17, 0.004])
_MORE_BANDS = 0.4  # in a round, as a share of those that there are
_SMOOTHING = 0.05  # weight of plain distance, in units of the spread of slopes over that of the inputs


@dataclass(frozen=True, eq=False)
class Partition:
    """In each snapshot the scenarios fall into bands. One that is `exact` stands alone for the whole day."""

    band: np.ndarray  # over (scenario, snapshot)
    exact: np.ndarray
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
        return cls(band, np.zeros(len(band), dtype=bool), probability, patches, surplus)

    @cached_property
    def slot(self) -> np.ndarray:
        """Each scenario's copy of the second stage: its band, or after all bands its own.

        A last column, with one band, serves what belongs to no snapshot.
        """
        slot = np.zeros((len(self.band), self.band.shape[1] + 1), dtype=int)
        for t, band in enumerate(self.band[~self.exact].T):
            slot[~self.exact, t] = np.unique(band, return_inverse=True)[1]
        slot[self.exact] = slot[~self.exact].max(initial=-1) + 1 + np.arange(self.exact.sum())[:, None]
        return slot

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

    def refined(self, slopes: np.ndarray, hidden: float) -> Partition:
        """Split the bands that hide the most cost. `slopes` are those of each scenario's cost in its inputs.

        What splitting cannot explain of the `hidden` cost lies in whole numbers and in the rows that join the
        snapshots, which only exact scenarios have.
        """
        band, explained = self._split(slopes.reshape(self.patches.shape))
        finer = replace(self, band=band)
        return finer if explained > hidden / 4 else finer.with_more_exact(~self.exact)

    def with_more_exact(self, candidates: np.ndarray) -> Partition:
        """Twice as many exact scenarios: the candidates that lie furthest from their bands."""
        snapshots = np.arange(self.band.shape[1])
        mean = self.means(self.surplus, snapshots)[self.slot[:, :-1], snapshots]
        furthest = np.argsort(-self.probability * abs(self.surplus - mean).sum(axis=1), kind="stable")
        exact = self.exact.copy()
        exact[furthest[(candidates & ~exact)[furthest]][: max(2, exact.sum())]] = True
        return replace(self, exact=exact if (~exact).sum() > 1 else np.ones_like(exact))

    def _split(self, slopes: np.ndarray) -> tuple[np.ndarray, float]:
        band, pooled = self.band.copy(), np.flatnonzero(~self.exact)
        curvature = _SMOOTHING * np.median(slopes.std(axis=0)) / (self.patches.std(axis=0).mean() or 1) + 1e-9
        splits: list[tuple[float, int, int, np.ndarray]] = []

        def consider(t: int, label: int) -> None:
            members = pooled[band[pooled, t] == label]
            if len(members) > 1:
                own = self.patches[members, t], slopes[members, t], self.probability[members]
                gain, upper = _best_split(*own, self.surplus[members, t], curvature)
                heapq.heappush(splits, (-gain, t, label, members[upper]))

        cells = [(t, int(label)) for t in range(band.shape[1]) for label in np.unique(band[pooled, t])]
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
        return band, explained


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
