"""Plans of industrial processes, checked by walking through them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...market.data.fleet import Fleet
from ...market.data.processes import Process
from ...market.kinds import PROCESS
from ...market.products import START
from ..derived import online
from .findings import TOLERANCE, Findings

Breach = tuple[str, int | None, float]  # rule, position of the snapshot, size


def check_industries(found: Findings) -> None:
    market, decisions = found.market, found.decisions
    if not market.processes:
        return
    fleet = market.fleets["Generator"].of_kind(PROCESS)
    schedule = decisions.first_stage(fleet, "schedule")
    check_plan(found, schedule, None)
    for scenario, power in zip(market.scenarios, decisions.get("Generator", "p", fleet.names), strict=True):
        check_plan(found, power, scenario)
    _check_reserve(found, fleet, schedule)


def check_plan(found: Findings, power: xr.DataArray, scenario: str | None, prefix: str = "") -> None:
    """`power` is over (snapshot, name), and has all the processes of the plants that it covers."""
    market = found.market
    processes = [market.processes[name] for name in power.indexes["name"]]
    mw = dict(zip(power.indexes["name"], power.values.T, strict=True))
    blocks = {p.name: np.round(mw[p.name] / p.block_mw).astype(int) for p in processes}

    def note(who: str, breaches: Iterator[Breach]) -> None:
        for rule, t, size in breaches:
            found.add(prefix + rule, who, float(size), None if t is None else market.snapshots[t], scenario)

    for process in processes:
        off_grid = abs(mw[process.name] - blocks[process.name] * process.block_mw)
        note(process.name, _where("whole blocks (20)", off_grid))
        note(process.name, _breaches_of_run(process, blocks[process.name]))
        note(process.name, _breaches_of_order(process, blocks))
    for industry in dict.fromkeys(p.industry for p in processes):
        own = [p for p in processes if p.industry == industry]
        drawn = np.sum([mw[p.name] for p in own], axis=0)
        note(industry, _where("the plant's max_power", drawn - market.room_for_processes[industry]))
        for piece in sorted({piece for p in own for piece in p.equipment}):
            users = [
                blocks[p.name] > 0 if p.interruptible else _span(blocks[p.name])
                for p in own
                if piece in p.equipment
            ]
            note(industry, _where(f"one process at a time on {piece!r}", np.sum(users, axis=0) - 1))


def _where(rule: str, excess: np.ndarray) -> Iterator[Breach]:
    return ((rule, int(t), excess[t]) for t in np.flatnonzero(excess > TOLERANCE))


def _span(blocks: np.ndarray) -> np.ndarray:
    return (np.cumsum(blocks > 0) > 0) & (np.cumsum(blocks[::-1] > 0)[::-1] > 0)


def _breaches_of_run(process: Process, blocks: np.ndarray) -> Iterator[Breach]:
    if blocks.sum() != process.blocks:
        yield "all blocks done (19)", None, abs(blocks.sum() - process.blocks)
    yield from _where("blocks in a snapshot (22), (23)", np.maximum(blocks - process.limit, -blocks))
    yield from _where("min_blocks", (process.min_blocks - blocks) * (blocks > 0))
    span = np.flatnonzero(_span(blocks))
    if len(span) > process.max_duration:
        yield "completion time (24)", int(span[-1]), len(span) - process.max_duration
    if process.profile and len(span):
        wanted = np.zeros(len(blocks) + len(process.profile))
        wanted[span[0] : span[0] + len(process.profile)] = process.profile
        yield from _where("profile", abs(blocks - wanted[: len(blocks)]))
    elif not process.interruptible:
        yield from _where("no pause (22)", 1.0 * (_span(blocks) & (blocks == 0)))


def _breaches_of_order(process: Process, blocks: dict[str, np.ndarray]) -> Iterator[Breach]:
    own = np.flatnonzero(blocks[process.name] > 0)
    for before in process.predecessors:
        other = np.flatnonzero(blocks[before.name] > 0)
        if len(own) and len(other):
            idle = own[0] - other[-1] - 1
            if not before.min_gap <= idle <= before.max_gap:
                size = max(before.min_gap - idle, idle - before.max_gap)
                yield f"gap after {before.name!r} (31)", int(own[0]), size


def _check_reserve(found: Findings, fleet: Fleet, schedule: xr.DataArray) -> None:
    processes = [found.market.processes[name] for name in fleet.names]
    most = schedule.copy(data=np.array([p.limit * p.block_mw for p in processes]).T)
    in_span = online(found.decisions, fleet)
    up, down, non_spinning = (found.decisions.reserve(fleet, way) for way in ("up", "down", START))
    found.at_most("up reserve within the plan (34)", up, schedule)
    found.at_most("down reserve inside the span (37)", down, (most * in_span - schedule).clip(min=0))
    found.at_most("non-spinning reserve outside the span (40)", non_spinning, most * ~in_span)
