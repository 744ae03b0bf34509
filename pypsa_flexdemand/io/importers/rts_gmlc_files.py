"""The tables and day-ahead series in an RTS-GMLC folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from ...errors import InputError, suggestion
from ..tables import Table, read_table

_DATE = ("Year", "Month", "Day")
_HOURS = [str(hour) for hour in range(1, 25)]  # the columns of a file that has a row for each day
_HOMES = ("", "SourceData", "RTS_Data/SourceData")


class Source:
    """An RTS-GMLC folder, with its series cut to some snapshots."""

    def __init__(self, folder: Path, snapshots: pd.DatetimeIndex) -> None:
        home = next(
            (found for part in _HOMES if (found := _find(folder, f"{part}/gen.csv".lstrip("/")))), None
        )
        if home is None:
            raise InputError(f"{folder} is not an RTS-GMLC folder: it has no RTS_Data/SourceData/gen.csv.")
        self.folder, self.snapshots = home.parent, snapshots
        keys = ("Simulation", "Category", "Object", "Parameter", "Data File")
        pointers = self.table("timeseries_pointers.csv", keys)
        self._files = {
            (category.lower(), name, parameter.lower()): file
            for simulation, category, name, parameter, file in zip(*map(pointers.texts, keys), strict=True)
            if simulation.upper() == "DAY_AHEAD"
        }
        self._series: dict[str, tuple[Table, np.ndarray]] = {}

    def has(self, name: str) -> bool:
        return _find(self.folder, name) is not None

    def table(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        path = _find(self.folder, name)
        if path is None:
            raise InputError(f"There is no {name} in {self.folder}. Copy the whole of RTS_Data.")
        return read_table(path, required, optional, others=True)

    def has_series(self, category: str, name: str, parameter: str) -> bool:
        return (category.lower(), name, parameter.lower()) in self._files

    def series(self, category: str, name: str, parameter: str, column: str | None = None) -> np.ndarray:
        """A series in MW, as the file has it: the pointer's Scaling Factor must not be applied."""
        if not self.has_series(category, name, parameter):
            raise InputError(
                f"timeseries_pointers.csv in {self.folder} has no DAY_AHEAD row for the {parameter} of "
                f"{category} {name!r}. Add one."
            )
        file = self._files[category.lower(), name, parameter.lower()]
        if file not in self._series:
            table = self.table(file, _DATE, ["Period", *_HOURS, *(key[1] for key in self._files)])
            self._series[file] = table, self._rows(table)
        table, rows = self._series[file]
        columns = [column or name] if "Period" in table else _HOURS
        return np.column_stack([finite(table, own) for own in columns]).ravel()[rows]

    def _rows(self, table: Table) -> np.ndarray:
        year, month, day = (table.numbers(column) for column in _DATE)
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
        for row in np.flatnonzero(dates.isna()).tolist():
            raise table.error("this is not a date. Correct Year, Month and Day.", row, "Day")
        if "Period" in table:
            period = table.numbers("Period")
            for row in np.flatnonzero(~np.isin(period, range(1, 25))).tolist():
                raise table.error("day-ahead periods are the hours 1 to 24.", row, "Period")
            times = pd.DatetimeIndex(dates + pd.to_timedelta(period - 1, unit="h"))
            table.check_unique(list(times), "Period")
        else:
            table.require(_HOURS if _HOURS[0] in table else ["Period"])
            table.check_unique(list(dates), "Day")
            times = pd.DatetimeIndex(np.add.outer(dates.to_numpy(), np.arange(24, dtype="m8[h]")).ravel())
        rows = times.get_indexer(self.snapshots)
        if (rows < 0).any():
            raise InputError(
                f"{table.source} has no row for {self.snapshots[rows < 0][0]}: it runs from {times.min()} to "
                f"{times.max()}. Change start or hours."
            )
        return rows


def finite(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        raise table.error("give a finite number.", row, column)
    return values


def frame(table: Table, key: str, numbers: Sequence[str]) -> pd.DataFrame:
    """Some columns of numbers, with `key` as the index."""
    return pd.DataFrame({column: finite(table, column) for column in numbers}, table.names(key))


def buses_in(table: Table, column: str, known: pd.Index) -> list[str]:
    buses = table.texts(column)
    for row, bus in enumerate(buses):
        if bus not in known:
            raise table.error(f"there is no bus {bus!r} in bus.csv. {suggestion(bus, known)}", row, column)
    return buses


def _find(folder: Path, relative: str) -> Path | None:
    """A file whatever the letter case of its path, in which the pointers and the real folders differ."""
    path = folder
    for part in PureWindowsPath(relative).parts:  # takes both kinds of slash
        if not (path / part).exists() and path.is_dir():
            part = next((entry.name for entry in path.iterdir() if entry.name.lower() == part.lower()), part)
        path = path / part
    return path if path.is_file() else None
