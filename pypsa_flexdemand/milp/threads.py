"""Solves that run at once. HiGHS lets go of Python's lock, so threads do, and they share their matrices.

What a solve gets is settled before it starts. So no result depends on the number of cores.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from .budget import SolveBudget
from .highs import Highs, SolverResult

Answer = TypeVar("Answer")


def run_all(problems: Sequence[Highs], budget: SolveBudget) -> list[SolverResult]:
    if budget.cores == 1:
        return [highs.run() for highs in problems]
    for highs in problems:  # or each of our threads would start a set of HiGHS's own
        highs.h.setOptionValue("threads", 1)
    with ThreadPoolExecutor(budget.cores) as threads:
        return list(threads.map(Highs.run, problems))


@contextmanager
def meanwhile(work: Callable[[SolveBudget], Answer], budget: SolveBudget) -> Iterator[Callable[[], Answer]]:
    """Gives a function that waits for the answer. Work that nobody has waited for is called off at the end.

    On one core the work starts only when it is waited for.
    """
    is_over = False
    own = replace(budget, is_stalled=lambda: is_over or budget.is_called_off)
    if budget.cores == 1:
        yield partial(work, own)
        return
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(work, own)

        def answer() -> Answer:
            while not future.done():  # once PyPSA is imported, Ctrl-C does not wake a wait without a timeout
                wait([future], timeout=0.2)
            return future.result()

        try:
            yield answer
        finally:
            is_over = True
