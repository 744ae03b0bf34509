"""The commands that give results: `clear` and `report`."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from ..files import scratch_folder
from ..results.evaluation_files import remove_evaluation
from .common import (
    Case,
    Gap,
    Json,
    Scheduler,
    Solver,
    TimeLimit,
    Workers,
    check_apart_from_case,
    check_writable,
    exit_if_short,
    print_json,
    say,
)

if TYPE_CHECKING:
    import pypsa

    from ..results.result import Result

REPORT, RESULT, NETWORK, TABLES = "report.html", "result.zip", "network.nc", "tables"


def clear(
    case: Case,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"Write {REPORT}, {RESULT}, {NETWORK} and {TABLES}/*.csv there."),
    ] = None,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Clear a market and print a summary."""
    if out is not None:
        out = out.expanduser()
        _check_out(out, case)

    from ..io.case import read_case
    from ..results.present.summary import key_figures
    from ..solve.clear import clear as clear_market
    from ..studies.parallel import connected

    with redirect_stdout(sys.stderr), connected(scheduler, workers) as chosen:
        where: dict[str, Any] = {"workers" if scheduler is None else "client": chosen}
        n = read_case(case)
        result = clear_market(n, gap=gap, time_limit=time_limit, solver_name=solver, **where)
    if not as_json:
        say(result)  # before writing, so that a full disk does not cost the answer
    if out is not None:
        _write_all(n, result, out, title=Path(case).resolve().name)
    if as_json:
        print_json({"case": case, "out": out, **key_figures(result)})
    elif out is not None:
        say(f"\nOpen {out / REPORT}. Beside it are {TABLES}/, {RESULT} and {NETWORK}.")
    exit_if_short(result.status)


def _check_out(out: Path, case: str) -> None:
    from ..results.present.export import check_not_a_case

    check_writable(out)
    check_writable(out / TABLES)
    check_apart_from_case(case, out, TABLES, NETWORK)
    check_not_a_case(out / TABLES)
    for name in (REPORT, RESULT, NETWORK):
        path = out / name
        if path.is_dir() or (path.exists() and not (out / RESULT).exists()):
            raise InputError(f"{path} is in the way, and is not from an earlier run. Choose another folder.")


def _write_all(n: pypsa.Network, result: Result, out: Path, title: str) -> None:
    """Make everything first, so that a failure leaves an earlier run's files as they were."""
    from ..io.case import write_case

    with scratch_folder(out) as drafts:
        result.save(drafts / RESULT)
        write_case(n, drafts / NETWORK)
        result.to_html(drafts / REPORT, title=title)
        result.to_csv(out / TABLES)
        remove_evaluation(out)
        for name in (RESULT, NETWORK, REPORT):
            (drafts / name).replace(out / name)


def saved_result(path: Path) -> Result:
    """The result in a file, or in a folder that `clear --out` wrote."""
    from ..results.result import load_result

    path = path.expanduser()
    return load_result(path / RESULT if path.is_dir() else path)


def report(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A saved result, or a folder that clear --out wrote.")
    ],
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the report.")] = None,
    excel: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the tables as a workbook.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a saved result without solving again."""
    from ..results.present.summary import key_figures

    loaded = saved_result(result)
    if html is not None:
        loaded.to_html(html)
    if excel is not None:
        loaded.to_excel(excel)
    if as_json:
        print_json(key_figures(loaded))
    else:
        say(loaded)
