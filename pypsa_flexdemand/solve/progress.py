"""A line on the terminal that shows how the search is going."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text


@dataclass
class Progress:
    step: str = "building the model"
    cost: float = np.inf
    gap: float = np.inf
    money: float = 1.0  # the currency in one unit of `cost`
    started: float = field(default_factory=time.monotonic)

    def __rich__(self) -> Text:
        cost = f"cost {self.cost * self.money:,.2f}" if np.isfinite(self.cost) else "no solution yet"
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
