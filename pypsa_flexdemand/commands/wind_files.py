"""Read the forecasts and histories that commands are given."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

Capacity = Annotated[
    list[str] | None,
    typer.Option(metavar="FARM=MW", help="Once for each farm, if forecasts and history are in MW."),
]


def parsed_capacities(options: list[str]) -> dict[str, float]:
    capacities: dict[str, float] = {}
    for option in options:
        farm, _, text = option.rpartition("=")
        try:
            mw = float(text)
        except ValueError:
            mw = math.nan
        if not farm or not 0 < mw < math.inf or farm in capacities:
            raise InputError(f"--capacity {option}: give each farm once, with its MW, as in North=150.5.")
        capacities[farm] = mw
    return capacities


def read_per_unit(path: Path, capacities: dict[str, float]) -> pd.DataFrame:
    from ..io.tables import read_series_table

    table = read_series_table(path.expanduser())
    for farm, mw in capacities.items():
        if farm not in table:
            raise InputError(f"{path} has no column {farm!r}. {suggestion(farm, table.columns)}")
        table[farm] /= mw
    return table


def read_forecast(path: Path, capacities: dict[str, float]) -> pd.DataFrame:
    forecast = read_per_unit(path, capacities)
    for farm in forecast.columns.difference(list(capacities)) if capacities else ():
        raise InputError(f"{path} also has the farm {farm!r}. Give its --capacity too.")
    return forecast
