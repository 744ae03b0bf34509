"""Which columns of a published file tell the time, and when each row starts."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ...errors import listed, warn
from .cells import to_text, to_time
from .clocks import HOUR, common_step, in_zone
from .reading import Reading
from .series import TIME_HEADERS, series_table
from .sheets import MAX_TITLE_ROWS, Cell, Sheet
from .table import Table, key_of, words_of

# The names of Europe's clocks, each with a place that keeps it and its hours from UTC.
_CLOCKS = {
    "wet": ("Europe/Lisbon", 0),
    "west": ("Europe/Lisbon", 1),
    "cet": ("Europe/Brussels", 1),
    "cest": ("Europe/Brussels", 2),
    "eet": ("Europe/Athens", 2),
    "eest": ("Europe/Athens", 3),
}
_TAG = re.compile(r"\s*\(?\b(?:(utc|gmt)(?=\))|([wce]es?t)(/[wce]est)?)\)?$")
_UNTIL = re.compile(r"\s+(?:[-\u2013]|to)\s+|(?<=[\dz])/(?=\d{4}-)")
_DASHED = re.compile(r"(.*\d:\d\d)[-\u2013](\d\d?:\d\d)")  # an interval, or else a time with its offset
_DAY = dt.timedelta(days=1)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?")

# These are looked for in a header's words.
_ZONE_NAMES = re.compile(
    r"\b(?!et heure)(?:[wce]es?t|mes?z|[ecmp][sdp]?t|(?:a[ecwk]?|nz|[bhijkn]|sa)[sd]t|msk|brt|sgt|hkt"
    r"|eastern|central|mountain|pacific)\b"
)
_ZONE_WORDS = re.compile(rf"\b(?:utc|gmt|local)\b|{_ZONE_NAMES.pattern}")
_ENDS = re.compile(r"\b(end|ende|ending|to|bis|until|he)\b|end(time|date)|hourending")
_ISSUED = re.compile(r"issue|creat|publi|update|version")
_HOURS = re.compile(
    r"(opr |delivery |trading )?(hour|hr|he|stunde|heure|hora|ora|period) ?(ending|beginning)?"
)
_USUAL = {*TIME_HEADERS, "mtu", "datum", "datum_von", "zeit", "start", "start_date", "opr_dt"}


class TimeColumns(NamedTuple):
    start: str
    time_of_day: str | None = None  # where `start` holds only the date
    end: str | None = None


class Stamps(NamedTuple):
    starts: pd.Index  # with a zone if one is known, and then NaT where the clocks skip; or labels
    lengths: pd.TimedeltaIndex | None  # if the file tells them


def _words(header: Cell) -> str:
    return " ".join(words_of(header))


def _stem(header: Cell) -> str:
    return key_of(_ZONE_WORDS.sub("", _words(header)))


def _counts_hours(header: str) -> bool:
    return _HOURS.fullmatch(_stem(header).replace("_", " ").strip()) is not None


def _ends_of(text: str) -> list[str]:
    """The start and the end of an interval, or else the one time."""
    return _UNTIL.split(text.lower(), maxsplit=1)


def _moment(cell: Cell) -> dt.datetime | None:
    """The time in a cell, with day and month either way round."""
    text = _TAG.sub("", _ends_of(to_text(cell))[0])
    for day_first in (True, False):
        with suppress(ValueError):
            return to_time(text, day_first)
    return None


def _is_clock(cell: Cell) -> bool:
    return _CLOCK.fullmatch(re.split(r"\s*[-\u2013]\s*", to_text(cell).lower())[0]) is not None


def timed_table(sheet: Sheet, reading: Reading) -> tuple[Table, TimeColumns]:
    """The table below any preamble, without comment lines, and its columns of time."""
    top = sheet.rows[: MAX_TITLE_ROWS + 5]
    timed = [any(map(_moment, row.cells)) and sum(cell != "" for cell in row.cells) > 1 for row in top]

    def score(k: int) -> tuple[bool, bool, int]:
        width = max(position for position, cell in enumerate(top[k].cells) if cell != "")
        return width > 0 and any(_stem(cell) in _USUAL for cell in top[k].cells), timed[k + 1], width

    headers = [k for k in range(len(top) - 1) if not timed[k] and any(timed[k + 1 :])]
    if headers:
        header = top[max(headers, key=score)]
        rows = [row for row in sheet.rows if not to_text(row.cells[0]).startswith("#")]
        table = Table(
            sheet._replace(rows=rows), header._replace(cells=[header.cells[0] or "time", *header.cells[1:]])
        )
        if columns := _time_columns(table, reading):
            return table, columns
    table = series_table(sheet)  # its rows are numbered, or have labels
    return table, TimeColumns("snapshot")


def _time_columns(table: Table, reading: Reading) -> TimeColumns | None:
    first = table.rows(range(min(len(table), 5)))
    moments = [column for column in table.columns if any(map(_moment, first.cells(column)))]
    clocks = [column for column in table.columns if any(map(_is_clock, first.cells(column)))]
    hours = [column for column in table.columns if _counts_hours(column) and column not in moments]
    given = reading.time_columns
    if (reading.beside_wind or len(moments + clocks + hours) == 1) and not all(map(table.matching, given)):
        given = ()  # they are meant for another file
    if chosen := [table.find(header, "--time-column") for header in given]:
        return _with_end(TimeColumns(*chosen), clocks if chosen[1:] else moments)
    moments = [column for column in moments if not _ISSUED.search(_words(column))] or moments
    if not moments:
        return None
    starts = [column for column in moments if not _ENDS.search(_words(column))] or moments
    dates = [
        column
        for column in starts
        if all(
            (time := _moment(cell)) is None or time.time() == dt.time() for cell in set(table.cells(column))
        )
    ]
    of_day = [column for column in clocks if not _ENDS.search(_words(column))] or hours or clocks
    starts = [column for column in starts if column not in dates] or dates
    if len({_stem(column) for column in starts}) > 1:
        raise table.error(f"{listed(starts)} all hold times. Say with --time-column which one to read.")
    if starts == dates and of_day:
        return _with_end(TimeColumns(dates[0], of_day[0]), clocks)
    return _with_end(TimeColumns(max(starts, key=lambda column: _zone_of(table, column) is dt.UTC)), moments)


def _with_end(columns: TimeColumns, among: list[str]) -> TimeColumns:
    own = columns.time_of_day or columns.start
    zone = _ZONE_WORDS.findall(_words(own))
    ends = [
        c for c in among if c != own and _ENDS.search(_words(c)) and _ZONE_WORDS.findall(_words(c)) == zone
    ]
    return columns._replace(end=ends[0]) if ends else columns


def _zone_of(table: Table, column: str) -> dt.tzinfo | None:
    """The zone that a column names, in its header or behind its first time."""
    words = _words(column)
    tag = _TAG.search(to_text(table.rows([0]).cells(column)[0]).lower()) if len(table) else None
    beside_local = words == "time" and "local_time" in table  # as renewables.ninja has them
    if re.search(r"\b(utc|gmt)\b(?! \d)", words) or beside_local or (tag and tag[1]):
        return dt.UTC
    if fixed := re.search(r"\b(?:utc|gmt) ?([+-]\d\d?)(?::?(\d\d))?\b", column.lower()):
        return dt.timezone(dt.timedelta(hours=int(fixed[1]), minutes=int(fixed[1][0] + (fixed[2] or "0"))))
    for place in re.findall(r"[A-Z][a-z]+(?:/[\w-]+)+", column):
        if place in available_timezones():
            return ZoneInfo(place)
    both = re.search(r"\b([wce]et) [wce]est\b", words)  # "CET" alone may or may not change in summer
    name = both[1] if both else tag[2] if tag else None
    return ZoneInfo(_CLOCKS[name][0]) if name else None


def read_stamps(table: Table, columns: TimeColumns, reading: Reading) -> Stamps:
    if not any(map(_moment, table.cells(columns.start))):
        return Stamps(table.snapshots(columns.start, unique=False), None)
    times, ends = _intervals(table, columns, reading.day_first)
    own = columns.time_of_day or columns.start
    zone = _zone_of(table, own) or _zone_of(table, columns.start) or reading.file_timezone
    for column in (own, columns.start) if zone is None and times[0].tzinfo is None else ():
        if named := _ZONE_NAMES.search(_words(column)):
            problem = (
                f"{named[0].upper()} does not tell for certain which clock this is, or whether it changes in "
                "summer. Give --file-timezone, as a place like Europe/Berlin or an offset like -05:00."
            )
            raise table.error(problem, None, column)
    zone = zone or reading.timezone
    numbered = columns.time_of_day is not None and (
        not _is_clock(table.cells(own)[0]) or (_counts_hours(own) and _ENDS.search(_words(own)))
    )
    if numbered:
        times = _at_hours(table, own, times, zone, reading.time_marks)
        ends = [time + HOUR for time in times]
    elif columns.time_of_day:
        times, ends = _at_clock_times(table, columns, times)
    closing = ends is None and _midnight_closes_its_date(times)
    if closing and reading.time_marks == "end":
        times = [time + _DAY * (time.time() == dt.time()) for time in times]
    starts = _instants(times, zone)
    if ends is not None:
        return Stamps(starts, _lengths(table, own, times, ends))
    if reading.time_marks == "end":
        if (step := common_step(starts)) is None:
            raise table.error("one time does not tell when its step began. Give more rows.", 0, own)
        return Stamps(starts - step, None)
    if reading.time_marks is None and (
        closing
        or _ENDS.search(_words(own))
        or any(re.search(r"(^|[ T])24:00", text) for text in table.texts(own))
    ):
        warn(
            f"{table.place(None, own)}: each time is read as the start of its step, but may be its end. "
            "Give --time-marks end or --time-marks start."
        )
    return Stamps(starts, None)


def _midnight_closes_its_date(times: Sequence[dt.datetime]) -> bool:
    """Whether 00:00 stands for 24:00, as it does where its row adjoins the last of the same date."""
    wall = pd.Series([time.replace(tzinfo=None) for time in times])
    day = wall.dt.normalize()
    last = day.where((wall == wall.groupby(day).transform("max")) & (wall - day > 12 * HOUR))
    return bool(((last.shift() == wall) | (last.shift(-1) == wall)).sum() > (wall == day).sum() / 2)


def _intervals(
    table: Table, columns: TimeColumns, day_first: bool | None
) -> tuple[list[dt.datetime], list[dt.datetime] | None]:
    """The times in the first column, and their ends if it or another column has them."""
    column, texts = columns.start, table.texts(columns.start)
    dashed = len({found[2] for text in set(texts) if (found := _DASHED.fullmatch(text))}) > 2

    @cache
    def parts(cell: Cell) -> list[str]:
        found = _DASHED.fullmatch(to_text(cell)) if dashed else None
        return list(found.groups()) if found else _ends_of(to_text(cell))

    dates = [_TAG.sub("", parts(text)[0]) for text in texts]
    order = table.is_day_first(dates, column, day_first, " Or give --day-first or --month-first.")

    @cache
    def start(cell: Cell) -> dt.datetime:
        text = parts(cell)[0]
        time, tag = to_time(_TAG.sub("", text), order), _TAG.search(text)
        if tag and tag[2] and not tag[3]:
            return time.replace(tzinfo=dt.timezone(_CLOCKS[tag[2]][1] * dt.timedelta(hours=1)))
        return time

    def end(cell: Cell) -> dt.datetime:
        text = _TAG.sub("", parts(cell)[-1])
        return _next(start(cell), text) if _CLOCK.fullmatch(text) else to_time(text, order)

    times = table.converted(column, start)
    bare = [
        time.tzinfo is None or bool(_TAG.search(parts(t)[0])) for time, t in zip(times, texts, strict=True)
    ]
    if len(set(bare)) > 1:
        problem = "only some times have a UTC offset. Give it to all or none."
        raise table.error(problem, bare.index(not bare[0]), column)
    if len(parts(texts[0])) > 1:
        return times, table.converted(column, end)
    return times, table.converted(columns.end, end) if columns.end and not columns.time_of_day else None


def _time_of_day(text: str) -> dt.timedelta:
    if not _CLOCK.fullmatch(text.lower()):
        raise ValueError(f"{text!r} is not a time of day. Write it as 18:00.")
    return to_time(f"2000-01-01 {text}", True) - dt.datetime(2000, 1, 1)


def _next(start: dt.datetime, clock: str) -> dt.datetime:
    """The end of an interval that is given without its date."""
    end = start.replace(hour=0, minute=0, second=0) + _time_of_day(clock)
    return end + dt.timedelta(days=start - end > HOUR)


def _at_clock_times(
    table: Table, columns: TimeColumns, days: list[dt.datetime]
) -> tuple[list[dt.datetime], list[dt.datetime] | None]:
    def clocks(cell: Cell) -> list[str]:
        texts = re.split(r"\s*[-\u2013]\s*", to_text(cell), maxsplit=1)
        for text in texts:
            _time_of_day(text)
        return texts

    spans = table.converted(columns.time_of_day or "", cache(clocks))
    times = [day + _time_of_day(span[0]) for day, span in zip(days, spans, strict=True)]
    if columns.end:
        spans = table.converted(columns.end, cache(clocks))
    elif len(spans[0]) == 1:
        return times, None
    return times, [_next(time, span[-1]) for time, span in zip(times, spans, strict=True)]


def _at_hours(
    table: Table, column: str, days: list[dt.datetime], zone: dt.tzinfo | None, marks: str | None
) -> list[dt.datetime]:
    """From a date and the number of an hour. On a day on which the clocks change, they may have an offset."""

    def number(cell: Cell) -> int:
        found = re.fullmatch(r"(?:he? ?)?(\d\d?)(?:(?::00){1,2}|[.,]0)?", to_text(cell).lower())
        if not found or int(found[1]) > 25:
            raise ValueError(f"{to_text(cell)!r} is not an hour of the day. Write 0 to 23, or 1 to 24.")
        return int(found[1])

    hours, words = np.array(table.converted(column, number)), _words(column)
    caiso = words == "opr hr"
    if hours.min() == 0 and hours.max() >= 24:
        raise table.error("there are the hours 0 and 24. Number them 0 to 23, or 1 to 24.", None, column)
    as_written = [day + hour * HOUR for day, hour in zip(days, hours, strict=True)]
    if "beginning" in words or (marks == "start" and hours.max() < 24):
        return as_written
    is_certain = hours.max() >= 24 or marks or caiso or _ENDS.search(words)
    if hours.min() == 0:
        if not _midnight_closes_its_date(as_written):
            if not (marks or _ENDS.search(words)):
                return as_written
            if min(as_written).hour == 0:  # whole dates from 0 to 23 fit both ways of writing midnight
                warn(
                    f"{table.place(None, column)}: hour 0 is read as the last of the day before. If it is "
                    "the last of its own date, write 24. If it is the first, give --time-marks start."
                )
            days = [day - _DAY * int(hour == 0) for day, hour in zip(days, hours, strict=True)]
        hours = np.where(hours == 0, 24, hours)
    if not is_certain:
        warn(
            f"{table.place(None, column)}: hour 1 is read as 00:00 to 01:00. Confirm that with "
            "--time-marks end, or give --time-marks start if it is 01:00 to 02:00."
        )
    times = [day + (hour - 1) * HOUR for day, hour in zip(days, hours, strict=True)]
    for day, rows in pd.Series(hours).groupby(pd.Index(days)).indices.items():
        midnight, last = day.to_pydatetime().replace(tzinfo=zone), hours[rows].max()
        start = midnight.astimezone(dt.UTC) if zone else midnight
        length = (midnight + _DAY - start) / HOUR
        if last == 25 and length != 25:
            cure = f"They do not in {zone} on this day." if zone else "Give --timezone."
            problem = f"there is an hour 25 only when the clocks go back. {cure}"
            raise table.error(problem, int(rows[hours[rows].argmax()]), column)
        passed = hours[rows] - 1
        if last == 25 and caiso:  # its hour 25 lies between hours 2 and 3
            passed = np.where(passed == 24, 2, passed + (passed >= 2))
        elif last == 25:
            warn(
                f"{table.place(None, column)}: the 25 hours of {day:%Y-%m-%d} are read in the order of their "
                "numbers. If hour 25 is the one that the clocks repeat, name the column OPR_HR."
            )
        elif not length == last == len(set(passed)) == 23:  # else the hours are named by the clock
            continue
        for row, hour in zip(rows, passed, strict=True):
            times[row] = start + hour * HOUR
    return times


def _instants(times: list[dt.datetime], zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    wall = pd.DatetimeIndex([time.replace(tzinfo=None) for time in times]).as_unit("us")
    offsets = pd.to_timedelta([time.utcoffset() for time in times]).as_unit("us")
    if offsets.isna().all():
        return wall if zone is None else in_zone(wall, zone)
    told = (wall - offsets).tz_localize(dt.UTC).tz_convert(zone or dt.UTC)
    return told.where(told.notna(), in_zone(wall, zone or dt.UTC))


def _lengths(
    table: Table, column: str, starts: list[dt.datetime], ends: list[dt.datetime]
) -> pd.TimedeltaIndex:
    lengths = pd.Series(
        end - start if start.tzinfo and end.tzinfo else end.replace(tzinfo=None) - start.replace(tzinfo=None)
        for start, end in zip(starts, ends, strict=True)
    )
    # An interval in which the clocks change seems an hour longer or shorter than it is.
    counts = lengths.value_counts()
    longer = (lengths - HOUR).map(counts).fillna(0) > lengths.map(counts)
    lengths = lengths.mask(lengths <= pd.Timedelta(0), lengths + HOUR).mask(longer, lengths - HOUR)
    for row in np.flatnonzero(lengths <= pd.Timedelta(0)):
        raise table.error("the interval ends before it starts. Correct it.", int(row), column)
    return pd.TimedeltaIndex(lengths.dt.ceil("min"))  # some end at 00:59:59
