"""What studies of many clearings share: their options, Ctrl-C, and progress."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pypsa
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ..results.result import Result
from ..solve.clear import clear


def clear_step(n: pypsa.Network, **options: Any) -> Result:
    """`clear` as one step of a study, which Ctrl-C ends as a whole."""
    result = clear(n, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def without_time_limit(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that define the answer. A step that reached its gap stands under any time limit."""
    return {key: value for key, value in options.items() if key != "time_limit"}


@contextmanager
def showing_steps(total: int, wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield a function to call after each step. It prints a line, above a bar if there is a terminal."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (is_terminal if wanted is None else wanted):
        yield lambda _: None
        return
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=total)

    def step(text: str) -> None:
        bar.advance(task)
        console.print(f"[{bar.tasks[0].completed:.0f}/{total}] {text}")

    if console.is_interactive or console.is_jupyter:
        bar.start()
    try:
        yield step
    finally:
        if bar.live.is_started:
            bar.stop()
