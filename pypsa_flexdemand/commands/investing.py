"""The commands that start from a year: `cut-day` and `appraise`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import (
    Case,
    Gap,
    Json,
    Scheduler,
    StudyFolder,
    TimeLimit,
    Workers,
    check_apart_from_case,
    check_writable,
    exit_if_short,
    on_workers,
    print_json,
    say,
)
from .hints import name_next, name_next_for
from .wind_files import NO_OPTIONS, FileOptions, with_file_options


def cut_day(
    year: Annotated[Path, typer.Argument(metavar="YEAR", help="A solved PyPSA network, as a netCDF file.")],
    day: Annotated[str, typer.Argument(metavar="DATE", help="Such as 2030-02-05.")],
    out: Annotated[
        Path, typer.Option(metavar="CASE", help="Write the day there: a folder, an .xlsx or an .nc file.")
    ],
    period: Annotated[int | None, typer.Option(metavar="YEAR", help="The investment period.")] = None,
    price: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=PRICE", help="Of a global constraint, in place of its shadow price."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make a case of one day from a solved year."""
    from ..io.case import read_case, write_case
    from ..market.data.market import Market
    from ..studies.year.cut import cut_day as cut

    year, out = year.expanduser(), out.expanduser()
    if year.exists() and out.exists() and out.samefile(year):
        raise InputError(f"--out would overwrite the year {year}. Choose another name.")
    check_writable(out.parent)
    prices = {}
    for name, _, amount in (text.rpartition("=") for text in price or ()):
        try:
            prices[name.strip()] = float(amount if name else "")
        except ValueError:
            raise InputError(f"--price {name}={amount} is not NAME=PRICE. Write it as in co2=80.") from None
    write_case(n := cut(read_case(year), day, period=period, prices=prices), out)
    if as_json:
        print_json({"year": year, "out": out, "snapshots": len(n.snapshots)})
    else:
        say(f"Wrote the {len(n.snapshots)} snapshots of {day} to {out}.")
    name_next_for(out, Market(n))


@with_file_options
def appraise(
    case: Case,
    forecast: Annotated[
        Path,
        typer.Argument(metavar="FORECAST", help="Past forecasts: a column of times, and one for each farm."),
    ],
    actual: Annotated[
        Path,
        typer.Argument(metavar="ACTUAL", help="The output that was then available. It may be the same file."),
    ],
    options: Annotated[
        Path,
        typer.Argument(
            metavar="OPTIONS",
            help="A row for each option, with the columns name, capital_cost and lifetime, and one for each "
            "cell that it sets, such as stores.tank.e_nom. A row named baseline sets what they are compared "
            "with.",
        ),
    ],
    discount_rate: Annotated[float, typer.Option(metavar="SHARE", help="The real rate a year.")] = 0.07,
    days: Annotated[int, typer.Option(metavar="N", help="How many stand for the year.")] = 12,
    scenarios: Annotated[int, typer.Option(metavar="N", help="Draws to plan on.")] = 200,
    fresh_draws: Annotated[int, typer.Option(metavar="N", help="Further draws, to operate in.")] = 100,
    foresight: Annotated[int, typer.Option(metavar="N", help="Snapshots that the operator sees ahead.")] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same days and draws.")] = 0,
    out: StudyFolder = None,
    gap: Gap = 1e-3,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Compare investments by their yearly worth and net present value."""
    if files.start or files.hours:
        raise InputError("--start and --hours have no effect on a history. Leave them out.")
    if out is not None:
        check_apart_from_case(case, out.expanduser())

    from ..io.case import read_case
    from ..studies.appraisal.options import read_options
    from ..studies.appraisal.run import REPORT
    from ..studies.appraisal.run import appraise as run

    n, terms = read_case(case), read_options(options.expanduser())
    with on_workers(scheduler, workers) as where:
        sample: dict[str, Any] = {
            "days": days,
            "scenarios": scenarios,
            "fresh_draws": fresh_draws,
            "seed": seed,
        }
        solving = {"foresight": foresight, "gap": gap, "time_limit": time_limit, "progress": True, **where}
        history = files.read_history(forecast, actual, case=n)
        answer = run(n, *history, terms, discount_rate=discount_rate, out=out, **sample | solving)
    if as_json:
        tables = {
            "system": answer.system,
            "owner": answer.owner,
            "differences": answer.differences(),
            "days": answer.days,
        }
        rows = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        said = {
            "conclusions": answer.conclusions(),
            "caveats": answer.caveats,
            "assumptions": answer.assumptions,
        }
        print_json({"case": case, "out": out, "best": answer.best(), **said, **rows})
    else:
        say(answer)
        if out is not None:
            say(f"\nOpen {out / REPORT}. The tables are beside it.")
    name_next("appraise", case, forecast, actual, options, "--days", 2 * days, "--out", out or "appraisal")
    exit_if_short("time_limit" if answer.outcomes.stopped else "optimal")
