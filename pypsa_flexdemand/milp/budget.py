"""The time, the options and the Ctrl-C that all solves of one call share."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class SolveBudget:
    options: Mapping[str, Any] = field(default_factory=dict)  # the user's, which win over ours
    deadline: float = np.inf
    interrupted: bool = False
    kept: float = 0.0  # seconds before the deadline that are not for the search
    step_deadline: float = np.inf
    integrality: float = 1e-6  # how far from a whole number counts as whole
    last_stop: str = ""  # HiGHS's words for the last solve that it did not finish
    cores: int = 1  # on which solves may run at once
    is_stalled: Callable[[], bool] = bool  # whether the search has long gained next to nothing

    @property
    def is_called_off(self) -> bool:
        return self.interrupted or self.is_stalled()

    def remaining(self) -> float:
        end = min(self.deadline - self.kept, self.step_deadline)
        return 0.0 if self.is_called_off else max(end - time.monotonic(), 0.0)

    def tighten(self) -> None:
        """Ask for all the precision that HiGHS has."""
        self.integrality = 1e-10
        self.options = {"mip_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10} | {
            **self.options
        }

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """An earlier deadline for one step, which leaves time for the next."""
        before, self.step_deadline = self.step_deadline, min(deadline, self.step_deadline)
        try:
            yield
        finally:
            self.step_deadline = before

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C end the search. A second one is an ordinary KeyboardInterrupt."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*_: Any) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, before)

        before = signal.signal(signal.SIGINT, note) or signal.default_int_handler
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)
