"""The command `flexdemand`. The commands themselves stand in `commands/`."""

from __future__ import annotations

import gc
from typing import Annotated

import typer

from .commands import (
    backtesting,
    building,
    cases,
    clearing,
    forecasting,
    investing,
    sizing,
    studies,
    sweeping,
    uncertainty,
    valuing,
)
from .commands.common import PlainErrors

app = typer.Typer(
    cls=PlainErrors,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # square brackets in a user's names are not markup
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(cases.init)
app.command("import")(cases.import_network)
app.command()(investing.cut_day)
app.command()(building.load_profile)
app.command()(building.add_wind)
app.command()(building.offer)
app.command()(building.add_plant)
app.command("set")(building.set_cells)
app.command()(forecasting.forecast)
app.command()(uncertainty.scenarios)
app.command()(forecasting.set_scenarios)
app.command()(cases.check)
app.command()(clearing.clear)
app.command()(clearing.report)
app.command()(uncertainty.evaluate)
app.command()(sizing.size_reserve)
app.command()(valuing.value_flexibility)
app.command()(valuing.value_information)
app.command()(sweeping.sweep)
app.command()(valuing.compare)
app.command()(studies.roll)
app.command()(backtesting.backtest)
app.command()(investing.appraise)
app.command()(studies.reproduce)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"flexdemand {version('pypsa-flexdemand')}")
        raise typer.Exit


@app.callback()
def flexdemand(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Clear stochastic energy and reserve markets with flexible industry.

    Start with: flexdemand clear six-bus --out results
    """


def main() -> None:
    # The collector would scan all that PyPSA imports again and again, and once more at the end.
    gc.set_threshold(100_000)
    try:
        app(prog_name="flexdemand")
    finally:
        gc.freeze()
