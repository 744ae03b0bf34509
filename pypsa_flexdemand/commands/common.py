"""What the commands share: options, exit codes, and how they speak.

A command simply raises or warns. `PlainErrors` turns that into a line on standard error and an exit code.
"""

from __future__ import annotations

import json
import math
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from ..errors import FileError, InfeasibleError, InputError, InputWarning
from ..files import settle, write_error
from .wording import for_commands

if TYPE_CHECKING:
    from ..results.result import Result

RESULT = "result.zip"

Case = Annotated[
    str,
    typer.Argument(
        metavar="CASE",
        help="A case folder, .xlsx workbook or netCDF file, or a bundled case: six-bus, rts24, steel-plant, "
        "cement, melt-shop, electrolyser, smelter, cold-store, island-year.",
    ),
]
Gap = Annotated[
    float, typer.Option(metavar="SHARE", help="Stop at this proven gap to the optimum; 0.01 is 1%.")
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop then, with the best solution so far.")
]
Solver = Annotated[str, typer.Option(metavar="NAME", help="A solver that linopy finds.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. By default as many as save time.")
]
StudyFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep finished days there, to resume from, with tables and a report."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the cluster of this Dask scheduler.")
]
Foresight = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The operator sees only so many snapshots ahead; 0 is none. By default the whole day is known.",
    ),
]
TransmissionLosses = Annotated[
    str | None,
    typer.Option(
        metavar="HOW", help="Losses on lines: yes, no, a number of tangents, or PyPSA's options as JSON."
    ),
]
Zones = Annotated[
    list[str] | None,
    typer.Option(
        "--zone",
        metavar="NAME=BUS,BUS",
        help="Once for each zone. Or give just the column of the buses that names their zones.",
    ),
]
Reliability = Annotated[
    float, typer.Option(metavar="SHARE", help="Of the hours in which no load may be shed.")
]
BlockHours = Annotated[float, typer.Option(metavar="HOURS", help="The length of a block of reserve.")]
LargestUnit = Annotated[
    bool, typer.Option("--largest-unit", help="Up reserve is at least the size of the largest unit.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, for an error too.")]


class ExitCode(IntEnum):
    """How a command ended. Scripts rely on these numbers; the names appear in JSON errors."""

    OK = 0
    FAILED = 1
    USAGE = 2
    BAD_INPUT = 3
    INFEASIBLE = 4
    STOPPED_SHORT = 5
    NO_SOLUTION = 6
    FILE_ERROR = 7
    INTERRUPTED = 130


# A subclass stands before its base.
_EXPECTED: dict[type[BaseException], ExitCode] = {
    FileError: ExitCode.FILE_ERROR,
    InputError: ExitCode.BAD_INPUT,
    InfeasibleError: ExitCode.INFEASIBLE,
    TimeoutError: ExitCode.NO_SOLUTION,
    OSError: ExitCode.FILE_ERROR,
    KeyboardInterrupt: ExitCode.INTERRUPTED,
    RuntimeError: ExitCode.FAILED,
    ImportError: ExitCode.FAILED,
    MemoryError: ExitCode.FAILED,
}


class PlainErrors(TyperGroup):
    """Runs each command so that what can be expected to go wrong shows no traceback."""

    def invoke(self, ctx: Any) -> Any:
        as_json = "--json" in ctx.args  # also where the command line does not parse
        try:
            with _plain_warnings():
                return super().invoke(ctx)
        except (typer.Exit, typer.Abort, BrokenPipeError):
            raise
        except BaseException as error:
            is_usage = hasattr(error, "format_message")  # their base class differs between versions of typer
            code = next((code for kind, code in _EXPECTED.items() if isinstance(error, kind)), None)
            if as_json and not isinstance(error, SystemExit):
                ended = code or (ExitCode.USAGE if is_usage else ExitCode.FAILED)
                print_json({"error": ended.name.lower(), "exit_code": ended.value, "message": _text(error)})
            if code is None:
                raise  # typer explains a wrong usage, and a bug deserves its traceback
            note(f"Error: {_text(error)}")
            raise typer.Exit(code) from None


def _text(error: BaseException) -> str:
    if hasattr(error, "format_message"):
        return error.format_message()
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer scenarios or snapshots."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return for_commands(error) or type(error).__name__


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of our warnings once, as it comes, without a line of source code."""
    shown: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *where)
        elif str(message) not in shown:
            shown.add(str(message))
            note(f"Warning: {for_commands(message)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def say(text: object, *, err: bool = False) -> None:
    """Print text as it is, escaping only what a terminal would obey or cannot show."""
    plain = "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in str(text))
    try:
        typer.echo(plain, err=err)
    except UnicodeEncodeError:
        typer.echo(plain.encode("ascii", "backslashreplace").decode(), err=err)


def note(text: object) -> None:
    """Print to standard error, which leaves standard output to the answer."""
    say(text, err=True)


def print_json(answer: Mapping[str, Any]) -> None:
    """Print strict JSON: NaN and infinity become null."""
    typer.echo(json.dumps(_json_ready(answer), indent=2, allow_nan=False, default=str))


def _json_ready(value: Any) -> Any:
    if hasattr(value, "items"):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def on_workers(scheduler: str | None = None, workers: int | None = None) -> Iterator[dict[str, Any]]:
    """Yield the library's argument for `--workers` or `--scheduler`. A solver's chatter is no answer."""
    from ..studies.parallel import connected

    with redirect_stdout(sys.stderr), connected(scheduler, workers) as chosen:
        yield {"workers" if scheduler is None else "client": chosen}


def saved_result(path: Path) -> Result:
    """The result in a file, or in a folder that `clear --out` wrote."""
    from ..results.result import load_result

    path = path.expanduser()
    return load_result(path / RESULT if path.is_dir() else path)


def split_assignment(text: str) -> tuple[str, str]:
    address, equals, value = text.rpartition("=")
    if not equals:
        raise InputError(f"{text!r} has no value. Write ADDRESS=VALUE, as in generators.Wind.p_nom=200.")
    return address.strip(), value.strip()


def zones_in(given: list[str] | None) -> dict[str, list[str]] | str | None:
    if not given or (len(given) == 1 and "=" not in given[0]):
        return given[0] if given else None
    zones: dict[str, list[str]] = {}
    for name, equals, buses in (text.partition("=") for text in given):
        if not equals:
            raise InputError(f"--zone {name!r} has no buses. Write NAME=BUS,BUS, as in --zone south=1,2,3.")
        zones.setdefault(name.strip(), []).extend(bus.strip() for bus in buses.split(",") if bus.strip())
    return zones


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any long work. Nothing is left behind."""
    existing = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{folder} cannot be a folder, since {existing} is a file. Choose another name.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise write_error(folder, error) from None
    settle(folder)


def check_apart_from_case(case: str, out: Path, *within: str) -> None:
    """Refuse an output folder that is the case, or in which one of the names `within` is."""
    source = Path(case).expanduser()
    for path in (out, *(out / name for name in within)):
        if source.exists() and path.exists() and path.samefile(source):
            raise InputError(f"--out {out} would write into the case itself. Choose another folder.")
    if out.resolve() == source.resolve():
        raise InputError(f"A folder named {out} would hide the bundled case of that name. Choose another.")


def exit_if_short(status: str) -> None:
    """End with the code for a result that is sound but not proven to be within the gap."""
    if status != "optimal":
        note(f"Stopped short of the gap ({status.replace('_', ' ')}): this is the best solution found.")
        raise typer.Exit(ExitCode.STOPPED_SHORT)
