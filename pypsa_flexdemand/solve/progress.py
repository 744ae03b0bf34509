"""A line on the terminal that shows how the search is going."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from rich.console import Console
from rich.live import Live
from rich.text import Text

_GAIN = 0.1  # of the gap: less is next to nothing


@dataclass
class Progress:
    step: str = "building the model"
    cost: float = np.inf
    gap: float = np.inf
    cost_unit: float = 1.0  # the currency in one unit of `cost`
    started: float = field(default_factory=time.monotonic)
    history: list[tuple[float, float, float, str]] = field(default_factory=list)
    patience: float = np.inf  # seconds
    gained: tuple[float, float] = (np.inf, np.inf)  # the seconds at the last gain, and the gap then
    has_stalled: bool = False

    def is_stalled(self) -> bool:
        """There is a solution, and no gain for as long as it took to get this far, and for `patience`."""
        then = self.gained[0]
        self.has_stalled |= time.monotonic() - self.started > then + max(then, self.patience)
        return self.has_stalled

    def wait_again(self) -> None:
        self.gained, self.has_stalled = (time.monotonic() - self.started, self.gap), False

    def record(self, cost: float, bound: float, gross: float) -> None:
        """`gross` is the cost with the utility of demand left out."""
        self.cost, self.gap = cost, max(cost - bound, 0) / max(gross, 1e-6)
        if self.gap < (1 - _GAIN) * self.gained[1]:
            self.gained = time.monotonic() - self.started, self.gap
        figures = (cost * self.cost_unit, bound * self.cost_unit)
        if not self.history or figures != self.history[-1][1:3]:
            self.history.append((time.monotonic() - self.started, *figures, self.step))

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.history, columns=["seconds", "objective", "bound", "step"])
        return (
            table.replace([np.inf, -np.inf], np.nan)
            .dropna(how="all", subset=["objective", "bound"])
            .reset_index(drop=True)
        )

    def __rich__(self) -> Text:
        cost = f"cost {self.cost * self.cost_unit:,.2f}" if np.isfinite(self.cost) else "no solution yet"
        gap = f"  gap {self.gap:.3%}" if np.isfinite(self.gap) else ""
        return Text(f"{time.monotonic() - self.started:5.0f} s  {cost}{gap}  {self.step}")


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[Progress]:
    progress = Progress()
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield progress
        return
    with Live(progress, console=Console(stderr=True), transient=True, redirect_stdout=False):
        yield progress
