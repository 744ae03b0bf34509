"""A bar on the terminal for work that comes in steps."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn


def _console(wanted: bool | None) -> Console | None:
    """None if nothing is to be shown, which by default holds unless standard error is a terminal."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if is_terminal if wanted is None else wanted:
        return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    return None


def line_printer(wanted: bool | None) -> Callable[[str], None]:
    """For work whose number of steps is not known."""
    return console.print if (console := _console(wanted)) else lambda _: None


@contextmanager
def showing_steps(total: int, wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield a function to call after each step. It prints any text, above a bar if there is a terminal."""
    if (console := _console(wanted)) is None:
        yield lambda _: None
        return
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=total)

    def step(text: str) -> None:
        bar.advance(task)
        if text:
            console.print(f"[{bar.tasks[0].completed:.0f}/{total}] {text}")

    if console.is_interactive or console.is_jupyter:
        bar.start()
    try:
        yield step
    finally:
        if bar.live.is_started:
            bar.stop()
