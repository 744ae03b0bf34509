"""A plan for a set of processes, (19) and (22)-(31), written with step functions.

`started[t]` says that a process has started by t, and `ended[t]` that it has ended before t. Both only
rise, and the process is in progress where they differ. The relaxation of this form is far tighter than
that of the paper's start and end flags. The schedule has a plan, and so has each scenario.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable, merge

from ..market.processes import Process
from .builder import Builder, previous, select, spread


class Plan:
    """Adds a plan's variables and constraints. `stage` names them, and `copies` is the scenarios or none."""

    def __init__(
        self, b: Builder, stage: str, processes: Sequence[Process], copies: Sequence[pd.Index], *, spans: bool
    ) -> None:
        """`spans` asks for step functions even where no rule of the process needs them."""
        self.b, self.stage, self.copies = b, stage, list(copies)
        self.snapshots = b.market.snapshots
        self.processes = list(processes)
        self.names = _names(processes)
        self.limit = xr.DataArray(
            np.array([p.limit for p in processes]).T, coords=[self.snapshots, self.names]
        )
        self.blocks = self._variable("blocks", self.names, self.limit, integer=True)
        self._require("complete", self.blocks.sum("snapshot") == _each(processes, lambda p: p.blocks))

        followed = {before.name for p in processes for before in p.predecessors}
        self.stepped = [
            p for p in processes if spans or p.name in followed or not _is_free(p, len(self.snapshots))
        ]
        if self.stepped:
            self._define_steps()
            self._define_blocks_in_span()
            self._define_progress()
            self._define_profiles()
            self._define_order()
        self._define_pauses_and_equipment()

    def in_progress(self, names: pd.Index) -> LinearExpression:
        return select(self.started, names) - select(self.ended, names)

    def _variable(self, name: str, names: pd.Index, upper: Any, lower: Any = 0, **options: Any) -> Variable:
        coords = [*self.copies, self.snapshots, names]
        return self.b.variable(f"{self.stage}-{name}", lower, upper, coords=coords, **options)

    def _require(self, rule: str, constraint: Any, where: xr.DataArray | None = None) -> None:
        self.b.require(f"{self.stage}-{rule}", constraint, where)

    def _shifted(self, step: Variable, by: xr.DataArray) -> LinearExpression:
        """step[t + by], for the names that `by` has: 0 before the first snapshot and 1 after the last."""
        step = select(step, by.indexes["name"]) if by.indexes["name"].is_unique else step
        position = xr.DataArray(np.arange(len(self.snapshots)), coords=[self.snapshots]) + by
        labels = step.labels.transpose(..., "snapshot", "name")
        source = position.clip(0, len(self.snapshots) - 1).values
        moved = labels.copy(data=np.take_along_axis(labels.values, np.broadcast_to(source, labels.shape), -2))
        inside = (position >= 0) & (position < len(self.snapshots))
        data = {
            "vars": moved.where(inside, -1).expand_dims("_term", -1),
            "coeffs": xr.ones_like(moved, dtype=float).expand_dims("_term", -1),
            "const": (position >= len(self.snapshots)) + xr.zeros_like(moved, dtype=float),
        }
        return LinearExpression(xr.Dataset(data), self.b.m)

    def _define_steps(self) -> None:
        """One run, (27)-(30), that lasts from the shortest to the longest time, (24)."""
        names, periods = _names(self.stepped), len(self.snapshots)
        shortest, longest = (
            _each(self.stepped, lambda p: p.shortest),
            _each(self.stepped, lambda p: p.longest),
        )
        position = xr.DataArray(np.arange(periods), coords=[self.snapshots])
        is_open = self.limit.sel(name=names) > 0
        opens, closes = position.where(is_open).min("snapshot"), position.where(is_open).max("snapshot") + 1
        self.started = self._variable(
            "started", names, 1.0 * (position >= opens), 1.0 * (position >= closes - shortest), integer=True
        )
        self.ended = self._variable(
            "ended", names, 1.0 * (position >= opens + shortest), 1.0 * (position >= closes), integer=True
        )
        self._require("starts_once", self.started - previous(self.started) >= 0)
        self._require("ends_once", self.ended - previous(self.ended) >= 0)
        self._require("shortest_run", self._shifted(self.ended, shortest) - self.started <= 0)
        self._require(
            "longest_run",
            self._shifted(self.ended, longest) - self.started >= 0,
            position + longest < periods,
        )

    def _define_blocks_in_span(self) -> None:
        """(22), (23), (25) and (26): blocks run within the span, in all of it or at least at both ends."""
        names = _names(self.stepped)
        blocks, in_progress = select(self.blocks, names), self.in_progress(names)
        least = _each(self.stepped, lambda p: p.min_blocks)
        pauses = _each(self.stepped, lambda p: p.interruptible)
        continuous = ~pauses & _each(self.stepped, lambda p: not p.profile)
        self._require("max_blocks", blocks - in_progress * self.limit.sel(name=names) <= 0)
        self._require("no_pause", blocks - in_progress * least >= 0, continuous)
        if pauses.any():
            starts = self.started - previous(self.started)
            ends = self._shifted(self.ended, xr.ones_like(least)) - self.ended
            self._require("runs_at_start", blocks - starts * least >= 0, pauses)
            self._require("runs_at_end", blocks - ends * least >= 0, pauses)

    def _define_progress(self) -> None:
        """Work done by t is at most what full speed since the start gives, and leaves no more than full
        speed can finish. Whole solutions obey this anyway; it is what makes the relaxation tight.
        """
        processes = [p for p in self.stepped if not p.profile]
        if not processes:
            return
        names = _names(processes)
        total, most = _each(processes, lambda p: p.blocks), _each(processes, lambda p: int(p.limit.max()))
        done = self._variable("done", names, total)
        self._require("progress", done - previous(done) - select(self.blocks, names) == 0)
        lags = range(max(p.shortest for p in processes))
        shares = [(total - j * most).clip(0, most) for j in lags]
        one = xr.ones_like(total)
        fastest = merge([self._shifted(self.started, -j * one) * shares[j] for j in lags])
        slowest = merge([self._shifted(self.ended, (j + 1) * one) * shares[j] for j in lags])
        self._require("progress_since_start", done - fastest <= 0)
        self._require("progress_before_end", done - slowest >= 0)

    def _define_profiles(self) -> None:
        """blocks[t] is the profile's step j where the process started at t - j."""
        processes = [p for p in self.stepped if p.profile]
        if not processes:
            return
        length = max(len(p.profile) for p in processes) + 1
        jumps = np.diff([(0, *p.profile, *[0] * (length - len(p.profile))) for p in processes])
        one = _each(processes, lambda p: 1)
        shape = merge([self._shifted(self.started, -j * one) * (one * jumps[:, j]) for j in range(length)])
        self._require("profile", select(self.blocks, _names(processes)) - shape == 0)

    def _define_order(self) -> None:
        """(31): ended'[t - max_gap] <= started[t] <= ended'[t - min_gap], for each predecessor."""
        periods = len(self.snapshots)
        position = xr.DataArray(np.arange(periods), coords=[self.snapshots])
        for k in range(max(len(p.predecessors) for p in self.stepped)):
            followers = [p for p in self.stepped if len(p.predecessors) > k]
            names, before = _names(followers), [p.predecessors[k] for p in followers]
            ended = self.ended.sel(name=[link.name for link in before]).assign_coords(name=names)
            min_gap = xr.DataArray([link.min_gap for link in before], coords=[names])
            max_gap = xr.DataArray([link.max_gap for link in before], coords=[names])
            started = select(self.started, names)
            self._require(f"min_gap{k + 1}", started - self._shifted(ended, -min_gap) <= 0)
            self._require(
                f"max_gap{k + 1}", started - self._shifted(ended, -max_gap) >= 0, position >= max_gap
            )

    def _define_pauses_and_equipment(self) -> None:
        """An interruptible process runs at least its minimum or pauses; equipment serves one at a time."""
        pausing = [p for p in self.processes if p.interruptible and (p.min_blocks > 1 or p.equipment)]
        holding = [p for p in self.processes if not p.interruptible and p.equipment]
        busy = []
        if pausing:
            names = _names(pausing)
            blocks, running = select(self.blocks, names), self._variable("running", names, 1, integer=True)
            self._require("paused", blocks - running * self.limit.sel(name=names) <= 0)
            self._require("min_blocks", blocks - running * _each(pausing, lambda p: p.min_blocks) >= 0)
            busy.append(spread(running, self.names))
        if holding:
            busy.append(spread(self.in_progress(_names(holding)), self.names))
        pieces = sorted({(p.industry, piece) for p in self.processes for piece in p.equipment})
        if pieces:
            labels = pd.Index([f"{industry}: {piece}" for industry, piece in pieces], name="equipment")
            uses = [
                [p.industry == plant and piece in p.equipment for p in self.processes]
                for plant, piece in pieces
            ]
            self._require(
                "equipment", (merge(busy) * xr.DataArray(uses, coords=[labels, self.names])).sum("name") <= 1
            )


def _is_free(process: Process, periods: int) -> bool:
    """Whether nothing but its total and its limit in each snapshot binds the process."""
    return process.interruptible and process.max_duration >= periods and not process.predecessors


def _names(processes: Sequence[Process]) -> pd.Index:
    return pd.Index([process.name for process in processes], dtype=object, name="name")


def _each(processes: Sequence[Process], value: Callable[[Process], Any]) -> xr.DataArray:
    return xr.DataArray([value(process) for process in processes], coords=[_names(processes)])
