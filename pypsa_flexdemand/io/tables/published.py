"""Forecasts, histories and actual values, read from files as system operators publish them."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, warn
from . import values as readings
from .cells import to_text
from .clocks import common_step
from .columns import chosen_columns, chosen_rows, conditions_for, text_columns
from .reading import Reading
from .series import WindTable, holds_scenarios, wind_table
from .sheets import MAX_TITLE_ROWS, Sheet, read_sheet
from .steps import CaseClock, Steps, in_steps, of_one_length
from .table import Table
from .times import Stamps, TimeColumns, read_stamps, timed_table
from .units import unit_of

_TINY = 0.01  # of capacity: a farm that never gives more is probably in another unit


class Published(NamedTuple):
    values: pd.DataFrame  # with a column for each name
    source: str
    clock: dt.tzinfo | None  # of its times, if anything tells
    mended: Counter[str]  # how many readings had each flaw
    origins: dict[str, object]  # the column and rows of each name


def read_published(path: Path, reading: Reading) -> Published:
    sheet = None
    if reading.beside_wind and reading.sheet:
        with suppress(InputError):  # --sheet is for this file only if it has several
            sheet = read_sheet(path, keep_errors=True)
    return _File(sheet or read_sheet(path, reading.sheet, keep_errors=True), reading).read()


def read_published_scenarios(path: Path, reading: Reading) -> tuple[WindTable, dt.tzinfo | None] | None:
    """A file of scenarios and its clock, or None if it is none. Its plain times are the case's already."""
    if not holds_scenarios(sheet := read_sheet(path, reading.sheet, keep_errors=True)):
        return None
    own = replace(reading, timezone=None, file_timezone=None, time_marks="start")

    def snapshots(table: Table) -> pd.Index:
        table.settle_decimal(reading.decimal)
        return read_stamps(table, TimeColumns("snapshot"), own).starts

    wind, probabilities = wind_table(sheet, snapshots=snapshots)
    clock = CaseClock([wind.index], reading, sheet.source)
    wind.index = clock.times(wind.index)
    wind = wind[clock.wanted(wind.index)]
    if (
        reading.beside is None or not wind.index.isin(reading.beside).all()
    ):  # it may cover only some snapshots
        wind = in_steps(wind, reading, sheet.source)
    return WindTable(wind, probabilities), clock.zone


class _File:
    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.source, self.mended = sheet.source, Counter[str]()
        self.table, self.when = table, when = timed_table(sheet, reading)
        others = [column for column in table.columns if column not in when]
        self.labels = text_columns(table, others)
        self.headers = chosen_columns(table, [c for c in others if c not in self.labels], reading)
        if reading.beside_wind or not self.labels:  # the flags may be meant for another file
            where = [condition for condition in reading.where if table.matching(condition.column)]
            reading = replace(reading, where=where, sum_over=list(filter(table.matching, reading.sum_over)))
        self.reading = reading
        if not reading.beside_wind or {*map(table.doubtful_number, self.headers.values())} != {None}:
            table.settle_decimal(reading.decimal)
        titles = [row for row in sheet.rows[: MAX_TITLE_ROWS + 5] if row.number < table.header_row]
        preamble = "\n".join([*sheet.comments, *(",".join(map(to_text, row.cells)) for row in titles)])
        self.units = {name: unit_of(table, h, name, preamble, reading) for name, h in self.headers.items()}

    def read(self) -> Published:
        reading = self.reading
        conditions = {name: conditions_for(name, reading.where) for name in self.headers}
        parts = [
            (
                [name for name in conditions if conditions[name] == own],
                rows,
                read_stamps(rows, self.when, reading),
            )
            for own in dict.fromkeys(conditions.values())
            for rows in chosen_rows(self.table, own, reading.sum_over)
        ]
        clock = CaseClock([stamps.starts for *_, stamps in parts], reading, self.source)
        frames = of_one_length([self._part(*part, clock) for part in parts], self.source)
        every = pd.concat(frames, axis=1, sort=not pd.api.types.is_string_dtype(frames[0].index))
        values = pd.DataFrame({name: every[[name]].sum(axis=1, skipna=False) for name in self.headers})
        if not pd.api.types.is_string_dtype(values.index):
            values = values.sort_index()
        for row, column in np.argwhere(values.isna().to_numpy() & (not reading.history)):
            raise InputError(
                f"{self.source}: a row of {values.columns[column]!r} is missing at {values.index[row]}. Add "
                "it, or choose other times with --start and --hours."
            )
        if reading.history and (step := common_step(values.index)):
            due = (values.index[-1] - values.index[0]) // step + 1
            self.mended[readings.ABSENT] += max(0, due - len(values)) * len(values.columns)
        if reading.per_unit:
            values = self._within_capacity(values)
        values = in_steps(values.rename_axis("snapshot"), reading, self.source)
        origins: dict[str, object] = {name: (h, set(conditions[name])) for name, h in self.headers.items()}
        return Published(values, self.source, clock.zone, +self.mended, origins)

    def _part(self, names: list[str], table: Table, stamps: Stamps, clock: CaseClock) -> Steps:
        """Rows that have each time once."""
        reading, times = self.reading, clock.times(stamps.starts)
        self._check_skipped(table.rows(np.flatnonzero(times.isna())), names, stamps.starts)
        rows = np.flatnonzero(clock.wanted(times))
        once = readings.without_repeats(
            table.rows(rows), stamps.starts[rows], self.when.start, self.labels, history=reading.history
        )
        kept = rows[once]
        if clock.zone is not None:  # by the local clock, autumn's second hour has the times of the first
            kept = kept[stamps.starts[kept].argsort()]
            kept = np.sort(kept[~times[kept].duplicated()])
        self.mended[readings.REPEATED] += (len(rows) - len(kept)) * len(names)
        table = table.rows(kept)
        stamps = Stamps(stamps.starts[kept], None if stamps.lengths is None else stamps.lengths[kept])
        values = {}
        for name in names:
            header, unit = self.headers[name], self.units[name]
            mw = readings.numbers(table, header, reading, self.mended)
            values[name] = mw = readings.in_megawatts(mw, unit, stamps, table, header)
            if reading.per_unit:
                values[name] = readings.per_unit(mw, name, unit, reading, table, header, self.mended)
        return Steps(pd.DataFrame(values, times[kept]), stamps.lengths)

    def _check_skipped(self, rows: Table, names: list[str], starts: pd.Index) -> None:
        """Some files keep empty rows for the hour that the clocks skip."""
        for header in (self.headers[name] for name in names):
            for row in np.flatnonzero(np.nan_to_num(rows.numbers(header, gaps=True))):
                raise rows.error(
                    f"the clocks of {starts.tz} skip this time, but it has a value. If the file keeps one "
                    "offset all year, give it, as in --file-timezone +01:00 or --file-timezone UTC.",
                    int(row),
                    self.when.start,
                )

    def _within_capacity(self, values: pd.DataFrame) -> pd.DataFrame:
        for name, peak in values.max().items():
            if peak > 1 + readings.SLIGHTLY:
                raise InputError(
                    f"{self.source}: the rows of {name!r} add up to {peak:.0%} of its capacity at "
                    f"{values[name].idxmax()}. Check --capacity and --sum-over."
                )
            capacity = self.reading.capacities.get(name) if self.units[name].kind != "per unit" else None
            looks_per_unit = capacity and not self.units[name].kind and peak * capacity <= 1 < capacity / 5
            if peak > 0 and capacity and (peak < _TINY or looks_per_unit):
                warn(
                    f"{self.table.place(None, self.headers[name])}: it is read as at most "
                    f"{peak * capacity:g} MW, of a capacity of {capacity:g} MW. If it is in another unit, "
                    "give --unit, or put the unit in its header, as [pu] or [GW]."
                )
        self.mended[readings.ABOVE] += int((values > 1 + 1e-6).to_numpy().sum())
        return values.clip(upper=1)
