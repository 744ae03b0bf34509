"""The commands that say what something is worth: `value-flexibility`, `value-information` and `compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import (
    Case,
    Foresight,
    Gap,
    Json,
    Scheduler,
    TimeLimit,
    Workers,
    check_writable,
    exit_if_short,
    on_workers,
    print_json,
    saved_result,
    say,
)
from .hints import name_next
from .wind_files import NO_OPTIONS, FileOptions, with_file_options
from .wording import for_commands

if TYPE_CHECKING:
    from ..results.present.worth import ValueOfFlexibility
    from ..results.result import Result

_RESULT = "A saved result, or a folder that clear --out wrote."


@with_file_options
def value_flexibility(
    case: Case,
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="Plants, LSEs, stores, converters or units, together. By default all plants that offer.",
        ),
    ] = None,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    as_json: Json = False,
    foresight: Foresight = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    fresh: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New wind scenarios, to judge both plans on.")
    ] = None,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Clear with and without a provider's reserve offers."""
    from ..io.case import read_case
    from ..studies.value import flexible_consumers, value_of_flexibility

    with on_workers(scheduler, workers) as where:
        n = read_case(case)
        names, options = names or flexible_consumers(n), {"gap": gap, "time_limit": time_limit, **where}
        if fresh is not None:
            options["fresh"] = dict(
                zip(("p_max_pu", "probabilities"), files.read_scenarios(fresh, n), strict=True)
            )
        worth = value_of_flexibility(n, names, foresight=foresight, **options)
    if as_json:
        print_json({"case": case, **flexibility_figures(worth, names)})
    else:
        say(flexibility_in_words(worth, names))
    name_next("value-information", case)
    exit_if_either_is_short(worth)


def flexibility_figures(worth: ValueOfFlexibility, names: list[str]) -> dict[str, Any]:
    def cost(result: Result) -> float:
        operated = result.operated
        return result.objective if operated is None else operated.scenario_costs @ operated.probabilities

    plans = {
        "with_offers": cost(worth.with_offers),
        "without_offers": None if worth.without_offers is None else cost(worth.without_offers),
    }
    return {"names": names, **vars(worth), **plans, "foresight": worth.foresight, "caveat": worth.caveat}


def flexibility_in_words(worth: ValueOfFlexibility, names: list[str]) -> str:
    from ..errors import listed
    from ..results.present.worth import doubt

    value, *rest = repr(worth).splitlines()
    meaning = f"That is what the reserve offers of {listed(names)} save, after paying for them."
    return "\n".join([value, meaning, *rest, doubt(worth)]).strip()


def exit_if_either_is_short(worth: ValueOfFlexibility) -> None:
    for result in (worth.with_offers, worth.without_offers):
        if result is not None:
            exit_if_short(result.status)


def value_information(
    case: Case,
    gap: Gap = 1e-4,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compare with perfect foresight and with a plan for the mean. It clears each scenario alone."""
    from ..io.case import read_case
    from ..studies.information import value_of_information

    with on_workers(scheduler, workers) as where:
        worth = value_of_information(read_case(case), gap=gap, time_limit=time_limit, **where)
    if as_json:
        figures = {key: getattr(worth, key) for key in ("evpi", "evpi_range", "vss", "vss_range")}
        notes = list(map(for_commands, worth.notes))
        print_json({"case": case, **figures, "costs": worth.costs["cost"], "notes": notes})
    else:
        say(for_commands(worth))
        say("\nEVPI is what a perfect forecast would save.")
        say("VSS is what planning for all scenarios saves against planning for their mean.")
    name_next("sweep", case, "--scale", "loads.p_set=0.9,1,1.1")


def compare(
    first: Annotated[Path, typer.Argument(metavar="FIRST", help=_RESULT)],
    second: Annotated[Path, typer.Argument(metavar="SECOND", help="Another.")],
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report of the two.")] = None,
    as_json: Json = False,
) -> None:
    """Show two results side by side."""
    from ..results.present.report.comparison import comparison_table
    from ..studies.reports.comparison import compare_results, foresight_warnings, write_comparison_report

    results, names = (saved_result(first), saved_result(second)), (str(first), str(second))
    if html is not None:
        check_writable(html.expanduser().parent)
    table = compare_results(*results, names)
    if not as_json:
        shown = comparison_table(*results, list(table.columns[:2])).body.rename_axis(None)
        say(
            shown.rename(lambda title: title.replace("\N{EM SPACE}", "  ")).to_string(
                float_format="{:,.2f}".format, na_rep="-"
            )
        )
        for warning in foresight_warnings(*results):
            say(warning)
    if html is not None:
        write_comparison_report(*results, names, html.expanduser())
    if as_json:
        rows = table.set_axis(["first", "second", "difference"], axis=1).to_dict("index")
        print_json({"first": first, "second": second, "html": html, "figures": rows})
    name_next("report", second, "--excel", "tables.xlsx")
