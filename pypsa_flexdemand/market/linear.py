"""Labelled linear expressions that become linopy objects only when a constraint is complete.

linopy aligns xarray datasets at every operator, which costs about 10 ms each time and would take longer
than the solve of a small market. These broadcast by dimension name on plain arrays, and refuse labels
that differ instead of aligning them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr

Axes: TypeAlias = dict[str, pd.Index]
Constant: TypeAlias = float | xr.DataArray
NO_VARIABLE = -1


class Relation(NamedTuple):
    """expression `sign` 0"""

    expression: Linear
    sign: str


@dataclass(frozen=True, eq=False)
class Linear:
    axes: Axes
    labels: np.ndarray  # linopy's variable labels, over the axes and then the terms
    coefficients: np.ndarray
    constant: np.ndarray  # over the axes

    @classmethod
    def of(cls, value: Linear | linopy.Variable | Constant) -> Linear:
        if isinstance(value, Linear):
            return value
        if isinstance(value, linopy.Variable):
            labels = value.labels.values[..., None]
            return cls(_axes(value.labels), labels, np.ones(labels.shape), np.zeros(labels.shape[:-1]))
        constant = np.asarray(value, dtype=float)
        none = np.empty((*constant.shape, 0))
        return cls(_axes(value) if isinstance(value, xr.DataArray) else {}, none.astype(int), none, constant)

    def __add__(self, other: Linear | Constant) -> Linear:
        return total([self, Linear.of(other)])

    def __sub__(self, other: Linear | Constant) -> Linear:
        return self + -Linear.of(other)

    def __rsub__(self, other: float) -> Linear:
        return -self + other

    def __neg__(self) -> Linear:
        return Linear(self.axes, self.labels, -self.coefficients, -self.constant)

    def __mul__(self, factor: Constant) -> Linear:
        scale = Linear.of(factor)
        axes = _union([self, scale])
        own, by = self.over(axes), scale.over(axes).constant
        return Linear(axes, own.labels, own.coefficients * by[..., None], own.constant * by)

    def __truediv__(self, divisor: Constant) -> Linear:
        return self * (1 / divisor)

    def __le__(self, other: Linear | Constant) -> Relation:
        return Relation(self - other, "<=")

    def __ge__(self, other: Linear | Constant) -> Relation:
        return Relation(self - other, ">=")

    def __eq__(self, other: Linear | Constant) -> Relation:  # type: ignore[override]
        return Relation(self - other, "=")

    def over(self, axes: Axes) -> Linear:
        """Broadcast to axes that include this expression's own."""
        order = [list(self.axes).index(dim) for dim in axes if dim in self.axes]
        added = [k for k, dim in enumerate(axes) if dim not in self.axes]
        shape = tuple(map(len, axes.values()))

        def arranged(array: np.ndarray) -> np.ndarray:
            moved = np.expand_dims(array.transpose(*order, len(order)), added)
            return np.broadcast_to(moved, (*shape, array.shape[-1]))

        constant = arranged(self.constant[..., None])[..., 0]
        return Linear(axes, arranged(self.labels), arranged(self.coefficients), constant)

    def sum(self, *dims: str) -> Linear:
        """Sum over some dimensions, or over all."""
        dims = dims or tuple(self.axes)
        kept = {dim: index for dim, index in self.axes.items() if dim not in dims}
        last = self.over(kept | {dim: self.axes[dim] for dim in dims})
        constant = last.constant.sum(tuple(range(len(kept), len(self.axes))))
        shape = (*np.shape(constant), math.prod(last.labels.shape[len(kept) :]))
        return Linear(
            kept, last.labels.reshape(shape), last.coefficients.reshape(shape), np.asarray(constant)
        )

    def take(self, dim: str, positions: np.ndarray, index: pd.Index) -> Linear:
        """The entries at some positions along `dim`, labelled by `index`. Position -1 gives nothing."""
        axis = list(self.axes).index(dim)
        if not len(self.axes[dim]):
            axes = self.axes | {dim: index}
            return Linear.of(
                xr.DataArray(np.zeros(list(map(len, axes.values()))), dims=list(axes), coords=axes)
            )
        present = (positions >= 0).reshape([-1 if k == axis else 1 for k in range(len(self.axes))])
        return Linear(
            self.axes | {dim: index},
            self.labels.take(positions, axis),
            self.coefficients.take(positions, axis) * present[..., None],
            self.constant.take(positions, axis) * present,
        )

    def for_names(self, names: pd.Index) -> Linear:
        """Select names, with nothing for those that this expression lacks."""
        return self.take("name", self.axes["name"].get_indexer(names), names)

    def at_buses(self, buses: pd.Series) -> Linear:
        """From an expression over the buses, the entry at each name's bus."""
        names = buses.index.rename("name")
        taken = self.take("bus", self.axes["bus"].get_indexer(buses), names)
        return replace(taken, axes={str(index.name): index for index in taken.axes.values()})

    def at(self, dim: str, position: int) -> Linear:
        return self.take(dim, np.array([position]), self.axes[dim][[position]]).sum(dim)

    def grouped(self, groups: Sequence[Any], index: pd.Index) -> Linear:
        """Sum over `name` into the labels of `index`; `groups` gives each name's label."""
        group = pd.Series(index.get_indexer(pd.Index(groups)))
        place = group.groupby(group).cumcount().to_numpy()
        members = np.full((place.max() + 1, len(index)), -1)
        members[place, group] = np.arange(len(group))
        summed = total(self.take("name", positions, index) for positions in members)
        axes = {index.name if dim == "name" else dim: labels for dim, labels in summed.axes.items()}
        return Linear(axes, summed.labels, summed.coefficients, summed.constant)

    def shifted(self, by: int | xr.DataArray, *, after: float = 0, cyclic: bool = False) -> Linear:
        """The value at snapshot t + by: 0 before the first snapshot, and `after` past the last."""
        snapshots, axis = self.axes["snapshot"], list(self.axes).index("snapshot")
        position = Linear.of(xr.DataArray(np.arange(len(snapshots)), coords=[snapshots])) + by
        source = position.over(_union([self, position])).constant.astype(int)
        if cyclic:
            source = source % len(snapshots)
        inside, clipped = (source >= 0) & (source < len(snapshots)), source.clip(0, len(snapshots) - 1)
        return Linear(
            self.axes,
            np.take_along_axis(self.labels, clipped[..., None], axis),
            np.take_along_axis(self.coefficients, clipped[..., None], axis) * inside[..., None],
            np.take_along_axis(self.constant, clipped, axis) * inside + after * (source >= len(snapshots)),
        )

    def terms(self, **more: Any) -> xr.Dataset:
        """The variables and their coefficients, as linopy stores them."""
        dims = (*self.axes, "_term")
        labels = np.where(self.coefficients != 0, self.labels, NO_VARIABLE)
        terms = {"coeffs": (dims, np.array(self.coefficients)), "vars": (dims, labels)}
        return xr.Dataset(terms | more, self.axes)


def total(expressions: Iterable[Linear]) -> Linear:
    parts = list(expressions)
    axes = _union(parts)
    parts = [part.over(axes) for part in parts]
    return Linear(
        axes,
        np.concatenate([part.labels for part in parts], axis=-1),
        np.concatenate([part.coefficients for part in parts], axis=-1),
        np.sum([part.constant for part in parts], axis=0),
    )


def _axes(array: xr.DataArray) -> Axes:
    return {str(dim): array.get_index(dim) for dim in array.dims}


def _union(expressions: Iterable[Linear]) -> Axes:
    axes: Axes = {}
    for expression in expressions:
        for dim, index in expression.axes.items():
            if not axes.setdefault(dim, index).equals(index):
                raise ValueError(f"Two terms of a constraint have different labels along {dim!r}.")
    return axes
