"""Hourly cost as a function of output, and its form as blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError

ROUNDING = 1e-4  # a price that falls by less than this share of the dearest is taken as rounded


@dataclass(frozen=True)
class Polynomial:
    """A cost whose coefficients run from the constant term up."""

    coefficients: tuple[float, ...] = (0.0,)

    def __call__(self, p: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.polynomial.polynomial.polyval(np.asarray(p), self.coefficients))

    @property
    def degree(self) -> int:
        return max((power for power, value in enumerate(self.coefficients) if value), default=0)

    def term(self, power: int) -> float:
        return self.coefficients[power] if power < len(self.coefficients) else 0.0

    def mirrored(self) -> Polynomial:
        return Polynomial(tuple(value * (-1) ** power for power, value in enumerate(self.coefficients)))

    def above_no_load(self) -> Polynomial:
        return Polynomial((0.0, *self.coefficients[1:]))

    def knots(self, low: float, high: float, count: int) -> NDArray[np.float64]:
        return np.linspace(low, high, count + 1) if self.degree > 1 else np.array([])


@dataclass(frozen=True)
class Piecewise:
    """Straight lines through points of rising output. The first and the last line carry on beyond them."""

    outputs: tuple[float, ...]
    costs: tuple[float, ...]

    def __call__(self, p: ArrayLike) -> NDArray[np.float64]:
        x, y = np.array(self.outputs), np.array(self.costs)
        line = np.clip(np.searchsorted(x, p) - 1, 0, len(x) - 2)
        return np.asarray(y[line] + (np.diff(y) / np.diff(x))[line] * (np.asarray(p) - x[line]))

    def mirrored(self) -> Piecewise:
        return Piecewise(tuple(-p for p in reversed(self.outputs)), self.costs[::-1])

    def above_no_load(self) -> Piecewise:
        return Piecewise(self.outputs, tuple(np.array(self.costs) - self(0.0)))

    def knots(self, low: float, high: float, count: int) -> NDArray[np.float64]:
        return np.array(self.outputs[1:-1])


CostCurve = Polynomial | Piecewise


@dataclass(frozen=True)
class Blocks:
    """A convex cost above that of zero output: blocks of `sizes` MW at `prices`."""

    sizes: NDArray[np.float64]
    prices: NDArray[np.float64]
    error: float  # the furthest from the curve between minimum and full output, in currency an hour


def piecewise(owner: str, outputs: ArrayLike, costs: ArrayLike) -> Piecewise:
    """The curve through the given points, checked."""
    x, y = np.asarray(outputs, dtype=float), np.asarray(costs, dtype=float)
    if len(x) < 2 or not np.isfinite([x, y]).all() or (np.diff(x) <= 0).any():
        raise InputError(
            f"The piecewise cost of {owner} needs two or more finite points of rising output, "
            f"but has outputs {x.tolist()} and costs {y.tolist()}."
        )
    return Piecewise(tuple(x), tuple(y))


def as_blocks(name: str, curve: CostCurve, p_min: float, p_max: float, count: int) -> Blocks:
    """Chords of the curve from zero to `p_max`; a bent polynomial gets `count` of them above `p_min`."""
    knots = curve.knots(p_min, p_max, count)
    margin = 1e-9 * p_max  # a sliver of a block would get its price from rounding errors
    edges = np.unique([0.0, *knots[(knots > margin) & (knots < p_max - margin)], p_max])
    sizes = np.diff(edges)
    slopes = np.diff(curve(edges)) / sizes
    prices = np.maximum.accumulate(slopes)
    if (falls := prices - slopes > ROUNDING * np.abs(slopes).max()).any():
        at = falls.argmax()
        raise InputError(
            f"The cost of unit {name!r} is not convex: its marginal cost falls from {prices[at]:g} to "
            f"{slopes[at]:g} at {edges[at]:g} MW. Give it a curve whose slope never falls."
        )
    samples = np.linspace(p_min, p_max, 32 * count + 1)
    chords = np.interp(samples, edges, curve(0.0) + np.cumsum([0.0, *sizes * prices]))
    return Blocks(sizes, prices, float(np.abs(chords - curve(samples)).max()))
