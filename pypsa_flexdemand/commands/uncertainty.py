"""The commands for uncertain wind: `scenarios` and `evaluate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from ..files import locked, replacing_together
from ..results.evaluation_files import BY_SCENARIO, LOCATED, PAGE, SUMMARY
from .clearing import NETWORK
from .common import (
    RESULT,
    Case,
    ExitCode,
    Foresight,
    Json,
    Scheduler,
    TransmissionLosses,
    Workers,
    Zones,
    check_writable,
    on_workers,
    print_json,
    saved_result,
    say,
    zones_in,
)
from .hints import foresight_flag, name_next
from .wind_files import NO_OPTIONS, FileOptions, with_file_options

if TYPE_CHECKING:
    import pypsa

    from ..results.result import Result
    from ..studies.evaluation.statistics import Evaluation


@with_file_options
def scenarios(
    source: Annotated[
        Path, typer.Argument(metavar="FORECAST", help="A column of times, and one for each farm, per unit.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Write the scenarios there, as CSV or .xlsx.")],
    count: Annotated[int | None, typer.Option(metavar="N", help="How many to draw. By default 10.")] = None,
    past_forecast: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Earlier forecasts. Without them: the roulette wheel.")
    ] = None,
    past_actual: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The output that was then available.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Both in one file. See --actual-column.")
    ] = None,
    step: Annotated[
        int | None, typer.Option(metavar="MINUTES", min=1, help="Average the forecast to the case's step.")
    ] = None,
    sigma: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The error, of capacity: 0.1, or 0.24 if correlated."),
    ] = None,
    levels: Annotated[int | None, typer.Option(metavar="N", help="The wheel's levels. By default 7.")] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="KIND", help="The wheel's weights: equal (default) or likelihood.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="By default 0.")] = None,
    keep: Annotated[int | None, typer.Option(metavar="N", help="Reduce them to so many.")] = None,
    keep_extremes: Annotated[
        bool, typer.Option("--keep-extremes", help="Keep those with the least and the most energy.")
    ] = False,
    reduce_only: Annotated[
        bool, typer.Option("--reduce-only", help="FORECAST holds scenarios already: only reduce them.")
    ] = False,
    as_json: Json = False,
    correlated: Annotated[
        bool, typer.Option("--correlated", help="Without a history: errors that last, and that farms share.")
    ] = False,
    persistence: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Their correlation after an hour. By default 0.82.")
    ] = None,
    correlation: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Their correlation between farms. By default 0.4.")
    ] = None,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Make wind scenarios from a forecast."""
    wheel = _given(levels=levels, weights=weights)
    lasting = _given(correlated=correlated or None, persistence=persistence, correlation=correlation)
    size = _given(sigma=sigma)
    past = _given(history=history, past_forecast=past_forecast, past_actual=past_actual)
    drawing = _given(count=count, seed=seed)
    if past and list(past) not in (["history"], ["past_forecast", "past_actual"]):
        raise InputError("A history needs both --past-forecast and --past-actual, or else --history alone.")
    if keep is None and (keep_extremes or reduce_only):
        raise InputError("Say with --keep how many scenarios to keep.")
    for applies, other, idle in (
        (reduce_only, "--reduce-only", wheel | lasting | size | past | drawing),
        (past, "a history", wheel | lasting | size),
        (lasting, "correlated errors", wheel),
    ):
        for option in idle if applies else ():
            raise InputError(f"--{option.replace('_', '-')} has no effect with {other}. Leave it out.")
    out = out.expanduser()
    check_writable(out.parent)
    _check_not_an_input(out, source, *past.values())

    import pandas as pd

    from .. import scenarios as making
    from ..io.tables import write_wind_table

    capacities, drawing = files.capacities, {"count": 10} | drawing
    length = None if step is None else pd.Timedelta(minutes=step)
    if reduce_only:
        table, given = files.read_scenarios(source, step=length)
        names = table.columns.unique(0)
        made = making.Scenarios(table, pd.Series(1 / len(names), names) if given is None else given)
    elif past:
        forecast = files.read(source, step=length)
        then, came = files.read_history(next(iter(past.values())), past_actual, like=forecast)
        made = making.from_history(forecast, past_forecast=then, past_actual=came, **drawing)
    elif lasting:
        lasting.pop("correlated", None)
        made = making.correlated(files.read(source, step=length), **lasting, **size, **drawing)
    else:
        made = making.roulette_wheel(files.read(source, step=length), **wheel, **size, **drawing)
    if keep is not None:
        made = making.reduce(made, keep, keep_extremes=keep_extremes, capacities=capacities or None)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_wind_table(made.p_max_pu, out, made.probabilities)
    if as_json:
        print_json(
            {"out": out, "farms": made.p_max_pu.columns.unique(1), "probabilities": made.probabilities}
        )
    else:
        say(f"Wrote {made} to {out}.")
    name_next("set-scenarios", "CASE", out)
    name_next("evaluate", "CASE", "RESULT", out, lead="Or, to test a result on them")


@with_file_options
def evaluate(
    case: Case,
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="Its saved result, or the folder that clear --out wrote.")
    ],
    wind: Annotated[
        Path, typer.Argument(metavar="SCENARIOS", help="New wind scenarios, or the actual wind.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"Write {PAGE} and its tables there.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    foresight: Foresight = None,
    outlook: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Wind scenarios that the operator expects. By default the cleared."
        ),
    ] = None,
    zone: Zones = None,
    transmission_losses: TransmissionLosses = None,
    files: FileOptions = NO_OPTIONS,
) -> None:
    """Hold a result's first stage, and dispatch new wind."""
    from ..io.case import read_case
    from ..io.tables import write_table
    from ..results.present import facts
    from ..results.present.export import check_not_a_case
    from ..studies.evaluation.fairness import comparing_inputs
    from ..studies.evaluation.run import evaluate as evaluate_result
    from ..studies.reports.evaluation import write_evaluation_report

    if outlook is not None and foresight is None:
        raise InputError(
            "--outlook has no effect on an operator who knows the whole day. Give --foresight 0."
        )
    if out is not None:
        out = out.expanduser()
        check_writable(out)
        check_not_a_case(out)
        for name in (BY_SCENARIO, SUMMARY, PAGE, *(f"evaluation_{name}.csv" for name in LOCATED)):
            _check_not_an_input(out / name, wind, outlook or wind)
    n, saved = read_case(case), result.expanduser()
    file = saved / RESULT if saved.is_dir() else saved
    with locked(file):
        cleared, solved, written = (n, saved_result(result)), file.with_name(NETWORK), file.stat().st_mtime_ns
    if len(elsewhere := cleared[1].schedule.index.difference(n.snapshots)):
        cure = f"Give {solved} as the case." if solved.is_file() else "Give the case that was cleared."
        raise InputError(f"{result} covers {elsewhere[0]}, and {case} starts at {n.snapshots[0]}. {cure}")
    p_max_pu, probabilities = files.read_scenarios(wind, n, or_actual=True)
    farms = p_max_pu.columns.unique(1)
    # Only the report's picture needs the details.
    operator: dict[str, Any] = {"foresight": foresight, "details": foresight is not None and out is not None}
    operator |= _given(transmission_losses=transmission_losses)
    if outlook is not None:
        expected, weights = files.read_scenarios(outlook, n, or_actual=True)
        operator["outlook"] = _given(p_max_pu=expected, probabilities=weights)
    with on_workers(scheduler, workers) as where, comparing_inputs(solved, *cleared, farms):
        evaluation = evaluate_result(
            n, cleared[1], p_max_pu, probabilities=probabilities, zones=zones_in(zone), **operator, **where
        )
    if not as_json:
        say(
            f"{_beside_cleared(evaluation, cleared[1])}\n\n{evaluation}"
        )  # before writing, so that a full disk does not cost the answer
    if out is not None:
        with locked(out), replacing_together(out) as drafts:
            if (out / file.name).resolve() == file.resolve() and file.stat().st_mtime_ns != written:
                raise InputError(f"{file} was replaced meanwhile, so nothing is written. Evaluate again.")
            write_table(evaluation.table, drafts / BY_SCENARIO)
            write_table(evaluation.summary().rename_axis("measure"), drafts / SUMMARY)
            for name in LOCATED:
                write_table(getattr(evaluation, name), drafts / f"evaluation_{name}.csv")
            write_evaluation_report(evaluation, cleared[1], drafts / PAGE)
    if as_json:
        figures = {"summary": evaluation.summary().T, "cvar_95": evaluation.cvar()}
        figures |= {"expected_cost": evaluation.expected_cost, "cleared_cost": cleared[1].expected_cost}
        figures |= {"foresight": foresight, "cleared_operated": facts.operated(cleared[1])}
        figures |= {"limited_providers": facts.limited_holders(cleared[1])}
        rows = {"infeasible": evaluation.infeasible, "scenarios": evaluation.table.to_dict("index")}
        rows |= {name: getattr(evaluation, name).reset_index().to_dict("records") for name in LOCATED}
        figures |= {"reliability": evaluation.reliability()}
        print_json({"case": case, "out": out, **figures, **rows})
    elif out is not None:
        say(f"\nOpen {out / PAGE}. The tables are beside it.")
    name_next(*_after_evaluating(case, n, evaluation))
    if len(evaluation.infeasible):
        raise typer.Exit(ExitCode.INFEASIBLE)


def _beside_cleared(evaluation: Evaluation, result: Result) -> str:
    from ..results.present import facts
    from ..results.present.phrases import counted, knowing
    from ..results.present.summary import money
    from ..studies.reports.evaluation import cleared_costs

    (cleared, alike), cost = (
        cleared_costs(evaluation, result),
        evaluation.expected_cost + facts.utility(result),
    )
    how = "" if evaluation.foresight is None else f", {knowing(evaluation.foresight)}"
    rows = {
        f"{alike}, on {counted(len(result.probabilities), 'scenario')}": cleared[alike],
        f"Cost as evaluated{how}, on {counted(len(evaluation.table), 'scenario')}": cost,
        "Difference": cost - cleared[alike],
    }
    width = max(42, *map(len, rows))
    lines = [f"{label:<{width}}{money(result, amount):>18}" for label, amount in rows.items()]
    if utility := facts.utility(result):
        lines.append(
            f"The costs below are net of the utility of demand, {money(result, utility)} as cleared."
        )
    return "\n".join(lines)


def _after_evaluating(case: str, n: pypsa.Network, evaluation: Evaluation) -> list[str]:
    from ..market.data.market import Market
    from ..studies.value import flexible_consumers

    if len(evaluation.infeasible) and Market(n).shedding.empty:
        return ["set", case, "settings.load_shedding_cost=PRICE"]
    try:
        flexible_consumers(n)
    except InputError:
        return ["value-information", case]
    return ["value-flexibility", case, *foresight_flag(evaluation.foresight)]


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_not_an_input(out: Path, *inputs: Path) -> None:
    for path in map(Path.expanduser, inputs):
        if out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"--out would overwrite the input {path}. Choose another name.")
