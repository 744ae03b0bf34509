"""The command `size-reserve`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ..files import replacing_together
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
    TimeLimit,
    Workers,
    Zones,
    check_apart_from_case,
    check_writable,
    on_workers,
    print_json,
    say,
    zones_in,
)
from .hints import name_next

_REPORT, _WORKBOOK, _CASE = "sizing.html", "sizing.xlsx", "sized.nc"


def size_reserve(
    case: Case,
    reliability: Reliability = 0.99,
    zone: Zones = None,
    block_hours: BlockHours = 4,
    largest_unit: LargestUnit = False,
    trade_off: Annotated[
        bool, typer.Option("--trade-off", help="Show the cost of each reliability from 95% to 99.9% too.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help=f"Write {_REPORT}, {_WORKBOOK} and CSV tables there, and {_CASE}: the expected day with "
            "the requirements.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses the scenarios that are set aside.")] = 0,
    gap: Gap = 5e-3,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    foresight: Foresight = None,
) -> None:
    """Size reserve by zone and block for a reliability, on half the scenarios, and test it on the rest."""
    from ..io.case import read_case, write_case
    from ..market.data.market import Market
    from ..market.variants import mean_scenario
    from ..results.present.export import check_not_a_case
    from ..studies.sizing.run import size_reserve as size

    zones = zones_in(zone)
    if out is not None:
        check_apart_from_case(case, out := out.expanduser(), _CASE, _WORKBOOK)
        check_writable(out)
        check_not_a_case(out)
    n = read_case(case)
    with on_workers(scheduler, workers) as where:
        sizing = size(
            n,
            reliability=reliability,
            zones=zones,
            block_hours=block_hours,
            largest_unit=largest_unit,
            trade_off=trade_off,
            foresight=foresight,
            seed=seed,
            gap=gap,
            time_limit=time_limit,
            progress=True,
            **where,
        )
    if not as_json:
        say(sizing)
    if out is not None:
        sizing.apply(expected := mean_scenario(Market(n)))
        with replacing_together(out) as drafts:
            sizing.to_csv(drafts)
            sizing.to_excel(drafts / _WORKBOOK)
            sizing.to_html(drafts / _REPORT)
            write_case(expected, drafts / _CASE)
        if not as_json:
            say(f"\nOpen {out / _REPORT}. The tables are beside it.")
        name_next("clear", out / _CASE, "--out", "results")
    if as_json:
        mw = sizing.requirements.unstack().rename("mw")
        tables = {"requirements": mw, "demand_curves": sizing.demand_curves, "trade_off": sizing.trade_off}
        said = {"status": sizing.status, "verdict": sizing.verdict, "caveats": sizing.caveats}
        rows = {name: table.reset_index().to_dict("records") for name, table in tables.items()}
        print_json(
            {
                "case": case,
                "out": out,
                "target": reliability,
                "reliability": sizing.reliability,
                **said,
                **rows,
            }
        )
    if sizing.status in ("out of reach", "missed") or sizing.result.status != "optimal":
        raise typer.Exit(ExitCode.STOPPED_SHORT)
