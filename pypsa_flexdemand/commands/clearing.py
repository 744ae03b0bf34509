"""The commands that give results: `clear` and `report`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from ..files import locked, replacing_together
from ..results.evaluation_files import evaluation_files
from .common import (
    RESULT,
    Case,
    Foresight,
    Gap,
    Json,
    Scheduler,
    Solver,
    TimeLimit,
    TransmissionLosses,
    Workers,
    check_apart_from_case,
    check_writable,
    exit_if_short,
    on_workers,
    print_json,
    saved_result,
    say,
)
from .hints import foresight_flag, name_evaluate, name_next
from .valuing import exit_if_either_is_short, flexibility_figures, flexibility_in_words

if TYPE_CHECKING:
    import pypsa

    from ..results.present.worth import ValueOfFlexibility
    from ..results.result import Result

REPORT, NETWORK, TABLES = "report.html", "network.nc", "tables"


def clear(
    case: Case,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"Write {REPORT}, {RESULT}, {NETWORK} and {TABLES}/*.csv there."),
    ] = None,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="whole, counts, plans, starts, bands, apart or snapshots. By default it suits the market.",
        ),
    ] = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    value_flexibility: Annotated[
        bool,
        typer.Option("--value-flexibility", help="Clear again without the plants' offers, to value them."),
    ] = False,
    foresight: Foresight = None,
    patience: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", help="Without a time limit, stop after so long without gain; inf never."
        ),
    ] = 180,
    transmission_losses: TransmissionLosses = None,
) -> None:
    """Clear a market and print a summary."""
    if out is not None:
        out = out.expanduser()
        _check_out(out, case)

    from ..io.case import read_case
    from ..market.declare.rules import configure
    from ..results.present.summary import key_figures
    from ..studies.clearing import clear as clear_market
    from ..studies.value import Valuing, flexible_consumers

    with on_workers(scheduler, workers) as where:
        options = {"gap": gap, "time_limit": time_limit, "solver_name": solver, "method": method, **where}
        n = read_case(case)
        if transmission_losses is not None:
            configure(n, transmission_losses=transmission_losses)
        options |= {"foresight": foresight, "patience": patience}
        names = flexible_consumers(n) if value_flexibility else []
        valuing = Valuing(n, names, options) if names else None
        result = clear_market(n, **options)
    if not as_json:
        say(result)  # before writing, so that a full disk does not cost the answer
    worth = None
    try:
        if valuing is not None and result.status != "interrupted":
            with on_workers(scheduler, workers) as where:
                valuing.options = options | where
                worth = valuing.value(result)
            if not as_json:
                say(f"\n{flexibility_in_words(worth, names)}")
    finally:  # the first clearing is not lost with the second
        if out is not None:
            _write_all(n, result, out, Path(case).resolve().name, worth)
    if as_json:
        valued = {} if worth is None else {"flexibility": flexibility_figures(worth, names)}
        print_json({"case": case, "out": out, **key_figures(result), **valued})
    elif out is not None:
        say(f"\nOpen {out / REPORT}. Beside it are {TABLES}/, {RESULT} and {NETWORK}.")
    if out is None:
        name_next("clear", case, "--out", "results", *foresight_flag(foresight))
    else:
        name_evaluate(case, out, foresight)
    exit_if_short(result.status)
    if worth is not None:
        exit_if_either_is_short(worth)


def _check_out(out: Path, case: str) -> None:
    from ..results.present.export import check_not_a_case

    check_writable(out)
    check_writable(out / TABLES)
    check_apart_from_case(case, out, TABLES, NETWORK)
    check_not_a_case(out / TABLES)
    with locked(out):
        for path in (out / REPORT, out / RESULT, out / NETWORK):
            if path.is_dir() or (path.exists() and not (out / RESULT).exists()):
                raise InputError(
                    f"{path} is in the way, and is not from an earlier run. Choose another folder."
                )


def _write_all(
    n: pypsa.Network, result: Result, out: Path, title: str, worth: ValueOfFlexibility | None
) -> None:
    from ..io.case.netcdf import write_netcdf
    from ..market.network import quiet
    from ..results.present.export import table_files

    def outdated() -> list[Path]:
        return [*evaluation_files(out), *evaluation_files(out / TABLES), *table_files(result, out / TABLES)]

    result = replace(result, provenance=result.provenance and replace(result.provenance, case=title))
    with quiet(), replacing_together(out, outdated) as drafts:
        result.save(drafts / RESULT)
        write_netcdf(n, drafts / NETWORK)
        result.to_html(drafts / REPORT, title=title, case=title, flexibility=worth)
        result.to_csv(drafts / TABLES)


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
    name_next("compare", result, "OTHER_RESULT")
