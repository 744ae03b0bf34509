"""What a worker is given once, and keeps between its tasks."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import cloudpickle
import highspy

Task = TypeVar("Task")


class Job:
    """What is the same for all tasks, and the state that each thread of a worker makes from it."""

    def __init__(
        self, work: Callable[[Any, Any], Any], shared: Any, setup: Callable[[Any], Any] | None
    ) -> None:
        self.work, self.shared, self.setup = work, shared, setup
        self.local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.work, self.shared, self.setup)

    def run(self, task: Any) -> Any:
        if not hasattr(self.local, "state"):
            self.local.state = self.setup(self.shared) if self.setup else self.shared
        return self.work(self.local.state, task)


class WorkerJob:
    """A job as it travels. Each thread of a worker unpacks a copy of its own, which it may then change."""

    def __init__(self, packed: bytes, threads: int) -> None:
        self.packed, self.threads = packed, threads
        self.jobs: dict[int, Job] = {}

    def run(self, task: Any) -> Any:
        thread = threading.get_ident()
        if thread not in self.jobs:
            _limit_highs_threads(self.threads)
            self.jobs[thread] = cloudpickle.loads(self.packed)
        return self.jobs[thread].run(task)


def _limit_highs_threads(threads: int) -> None:
    """HiGHS sizes its pool at a thread's first solve, and later solves that name no size share it."""
    h = highspy.Highs()
    h.setOptionValue("output_flag", False)
    h.setOptionValue("threads", threads)
    h.run()
