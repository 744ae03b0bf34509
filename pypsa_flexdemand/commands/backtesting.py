"""The command `backtest`."""

from __future__ import annotations

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import (
    BlockHours,
    Case,
    ExitCode,
    Foresight,
    Gap,
    Json,
    LargestUnit,
    Reliability,
    Scheduler,
    StudyFolder,
    TimeLimit,
    Workers,
    Zones,
    check_apart_from_case,
    exit_if_short,
    on_workers,
    print_json,
    say,
    zones_in,
)
from .hints import name_next
from .wind_files import NO_OPTIONS, FileOptions, with_file_options
from .wording import for_commands


@with_file_options
def backtest(
    case: Case,
    forecast: Annotated[
        Path,
        typer.Argument(metavar="FORECAST", help="Past forecasts: a column of times, and one for each farm."),
    ],
    actual: Annotated[
        Path,
        typer.Argument(metavar="ACTUAL", help="The output that was then available. It may be the same file."),
    ],
    days: Annotated[
        str, typer.Option(metavar="DATES", help="The days to test, as in 2020-05-13,2020-07-01..2020-07-14.")
    ],
    training_days: Annotated[
        str | None, typer.Option(metavar="DATES", help="The days to learn from. By default those before.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Once for each, the reference first: stochastic, without_flexible_demand, fixed_rule, "
            "forecast_rule, perfect_foresight or sized_reserve. By default all but the last.",
        ),
    ] = None,
    rolling: Annotated[
        bool, typer.Option("--rolling", help="Start each day where the last one ended.")
    ] = False,
    scenarios: Annotated[int, typer.Option(metavar="N", help="Draws to plan on.")] = 1000,
    fresh_draws: Annotated[int, typer.Option(metavar="N", help="Further draws, to judge the plans.")] = 200,
    tuning_days: Annotated[int, typer.Option(metavar="N", help="Training days to tune the rules on.")] = 6,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")] = 0,
    out: StudyFolder = None,
    gap: Gap = 5e-3,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    foresight: Foresight = None,
    reliability: Reliability = 0.99,
    zone: Zones = None,
    block_hours: BlockHours = 4,
    largest_unit: LargestUnit = False,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Compare stochastic clearing with reserve rules on past days."""
    tested = _dates(days, "--days")
    options: dict[str, Any] = {"policies": policy} if policy else {}
    sizing = {
        "reliability": reliability,
        "zones": zones_in(zone),
        "block_hours": block_hours,
        "largest_unit": largest_unit,
    }
    if list(sizing.values()) != [0.99, None, 4, False]:
        options["sizing"] = sizing
    if training_days is not None:
        options["training_days"] = _dates(training_days, "--training-days")
    if files.start or files.hours:
        raise InputError("--start and --hours have no effect on a history. Give --days or --training-days.")
    if out is not None:
        check_apart_from_case(case, out.expanduser())

    from ..io.case import read_case
    from ..studies.backtest.run import REPORT
    from ..studies.backtest.run import backtest as run_backtest

    n = read_case(case)
    foreseen, came = files.read_history(forecast, actual, case=n)
    with on_workers(scheduler, workers) as where:
        answer = run_backtest(
            n,
            foreseen,
            came,
            tested,
            rolling=rolling,
            scenarios=scenarios,
            fresh_draws=fresh_draws,
            tuning_days=tuning_days,
            seed=seed,
            gap=gap,
            time_limit=time_limit,
            out=out,
            progress=True,
            foresight=foresight,
            **options,
            **where,
        )
    if as_json:
        days_told = answer.table.assign(error=answer.table["error"].map(for_commands))
        tables = {
            "days": days_told,
            "differences": answer.differences(),
            "scores": answer.scores(),
            "tuning": answer.tuning,
        }
        rows = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        print_json(
            {
                "case": case,
                "out": out,
                "foresight": foresight,
                "caveat": answer.caveat,
                "conclusions": answer.conclusions(),
                "summary": answer.summary().T,
                **rows,
            }
        )
    else:
        say(answer)
        if out is not None:
            say(f"\nOpen {out / REPORT}. The tables are beside it.")
    name_next("forecast", case, "FORECAST.csv", "--past-forecast", forecast, "--past-actual", actual)
    if (answer.table["error"] != "").any():
        raise typer.Exit(ExitCode.FAILED)
    for status in answer.table["status"]:
        exit_if_short(status)


def _dates(text: str, flag: str) -> list[date]:
    dates = []
    for part in text.split(","):
        try:
            first, *last = (date.fromisoformat(end.strip()) for end in part.split("..", 1))
            count = (last[0] - first).days + 1 if last else 1
        except ValueError:
            count = 0
        if count < 1:
            raise InputError(
                f"{flag}: {part!r} is no date or span. Write 2020-05-13, or 2020-07-01..2020-07-14."
            )
        dates += [first + timedelta(days=k) for k in range(count)]
    return dates
