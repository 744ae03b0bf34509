"""The commands that clear many markets: `reproduce` and `roll`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ..files import replacing, replacing_together
from .common import (
    Case,
    ExitCode,
    Foresight,
    Gap,
    Json,
    Scheduler,
    Solver,
    StudyFolder,
    TimeLimit,
    Workers,
    check_apart_from_case,
    exit_if_short,
    on_workers,
    print_json,
    say,
)
from .hints import foresight_flag, name_next
from .wind_files import NO_OPTIONS, FileOptions, with_file_options

PAPER_FILE, RUNS_FILE = "tables.md", "runs.csv"
_SHOWN = {"gross": "cost", "cost": "net cost", "expected_cost": "net expected", "gap_cost": "gap"}
_SHOWN |= {"spillage_mwh": "MWh spilled", "shedding_mwh": "MWh shed", "status": "status"}


def reproduce(
    table: Annotated[
        str | None, typer.Argument(metavar="[TABLE]", help="IV, V, VI, VII or VIII. By default all.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help=f"Keep finished runs there, to resume from, with {PAPER_FILE} and {RUNS_FILE}.",
        ),
    ] = None,
    gap: Gap = 1e-5,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the paper's studies, and print its tables beside ours as Markdown."""
    from ..io.tables import write_table
    from ..studies.paper.reproduce import reproduce as run_studies

    with on_workers(scheduler, workers) as where:
        done = run_studies(
            table,
            out=out,
            gap=gap,
            time_limit=time_limit,
            solver_name=solver,
            progress=True,
            **where,
        )
    say(done.markdown)
    if out is not None:
        with replacing_together(out.expanduser()) as drafts:
            write_table(done.runs, drafts / RUNS_FILE, index=False)
            with replacing(drafts / PAPER_FILE) as draft:
                draft.write_text(done.markdown + "\n", encoding="utf-8")
    name_next("init", "my-case")
    if (done.runs["error"] != "").any():
        raise typer.Exit(ExitCode.FAILED)
    for status in done.runs["status"]:
        exit_if_short(status)


@with_file_options
def roll(
    case: Case,
    actual: Annotated[
        Path,
        typer.Argument(
            metavar="ACTUAL", help="The actual wind, per unit: a column of times, and one for each farm."
        ),
    ],
    scenarios: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Wind scenarios over the whole span. By default the case's own."),
    ] = None,
    look_ahead: Annotated[
        int, typer.Option(metavar="SNAPSHOTS", help="Clear so many more with each day, without booking them.")
    ] = 0,
    day_length: Annotated[
        int | None, typer.Option(metavar="SNAPSHOTS", help="By default as many as last 24 hours.")
    ] = None,
    out: StudyFolder = None,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    solver: Solver = "highs",
    as_json: Json = False,
    foresight: Foresight = None,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Clear day after day against the actual wind. A case of one day is repeated."""
    if out is not None:
        check_apart_from_case(case, out.expanduser())

    from ..io.case import read_case
    from ..studies.reports.rolling import rolling_caveat, with_gross_cost, write_rolling_report
    from ..studies.rolling.run import DAYS_REPORT, clear_rolling

    n = read_case(case)
    foreseen, probabilities = (None, None) if scenarios is None else files.read_scenarios(scenarios, n)
    wind = files.read(actual, n, actual=True, beside=n.snapshots if foreseen is None else foreseen.index)
    days = clear_rolling(
        n,
        wind,
        foreseen,
        probabilities=probabilities,
        look_ahead=look_ahead,
        day_length=day_length,
        out=out,
        gap=gap,
        time_limit=time_limit,
        solver_name=solver,
        progress=True,
        foresight=foresight,
    )
    if not as_json:
        shown = with_gross_cost(days)[list(_SHOWN)].rename(columns=_SHOWN)
        say(shown.reset_index().to_string(index=False, float_format="{:,.2f}".format))
        say(f"\nCost in all: {shown['cost'].sum():,.2f}; net of utility: {days['cost'].sum():,.2f}")
        if caveat := rolling_caveat(days):
            say(caveat)
    if out is not None:
        days.attrs["record"]["Case"] = Path(case).resolve().name
        write_rolling_report(days, out.expanduser() / DAYS_REPORT)
        if not as_json:
            say(f"Open {out / DAYS_REPORT}. The tables are beside it.")
    if as_json:
        operator = {"foresight": foresight, "caveat": rolling_caveat(days)}
        print_json({"case": case, "out": out, **operator, "days": days.reset_index().to_dict("records")})
    name_next(
        "backtest",
        case,
        "PAST_FORECAST.csv",
        "PAST_ACTUAL.csv",
        "--days",
        "DATES",
        *foresight_flag(foresight),
    )
    for status in days["status"]:
        exit_if_short(status)
