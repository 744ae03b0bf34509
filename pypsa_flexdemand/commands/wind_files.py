"""How commands read forecasts, histories and actual values: one group of options, and its readers.

A command under `@with_file_options` with the parameter `files: FileOptions = NO_OPTIONS` has all the flags.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from ..errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd
    import pypsa

    from ..io.tables.series import WindTable


@dataclass(frozen=True)
class FileOptions:
    """Each field is a flag."""

    capacity: Annotated[
        list[str] | None, typer.Option(metavar="FARM=MW", help="Once for each farm, if the files are in MW.")
    ] = None

    @property
    def capacities(self) -> dict[str, float]:
        capacities: dict[str, float] = {}
        for option in self.capacity or ():
            farm, _, text = option.rpartition("=")
            try:
                mw = float(text)
            except ValueError:
                mw = math.nan
            if not farm or not 0 < mw < math.inf or farm in capacities:
                raise InputError(f"--capacity {option}: give each farm once, with its MW, as in North=150.5.")
            capacities[farm] = mw
        return capacities

    def read(
        self, path: Path, case: pypsa.Network | None = None, *, actual: bool = False, per_unit: bool = True
    ) -> pd.DataFrame:
        """A forecast, or `actual` values, with a column for each name: per unit, or else in MW."""
        from ..io.tables import read_series_table

        table = read_series_table(path.expanduser())
        for farm, mw in self.capacities.items() if per_unit else ():
            if farm not in table:
                raise InputError(f"{path} has no column {farm!r}. {suggestion(farm, table.columns)}")
            table[farm] /= mw
        return table[list(self.capacities)] if per_unit and self.capacities else table

    def read_history(
        self, forecast: Path, actual: Path | None, *, per_unit: bool = True
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Past forecasts and actual values, which may have gaps. Without `actual`, one file holds both."""
        return (
            self.read(forecast, per_unit=per_unit),
            self.read(actual or forecast, actual=True, per_unit=per_unit),
        )

    def read_scenarios(self, path: Path, case: pypsa.Network | None = None) -> WindTable:
        from ..io.tables import read_wind_table

        return read_wind_table(path.expanduser())


NO_OPTIONS = FileOptions()


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `FileOptions` in place of the command's parameter `files`."""
    flags = [field.name for field in fields(FileOptions)]

    def run(**given: Any) -> None:
        files = FileOptions(**{flag: given.pop(flag) for flag in flags})
        command(**given, files=files)

    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[name])
        for source in (command, FileOptions)
        for hints in [get_type_hints(source, include_extras=True)]
        for name, parameter in inspect.signature(source).parameters.items()
        if name != "files"
    ]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run
