"""Which columns and rows of a published file belong to each name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from ...errors import listed, suggestion, warn
from .cells import GAPS, to_text
from .reading import Condition, Reading
from .table import Table, key_of
from .units import without_unit


def text_columns(table: Table, others: Sequence[str]) -> list[str]:
    """Those of `others` that hold words or times, and no number."""

    def is_text(column: str) -> bool:
        texts = {to_text(cell).lower() for cell in set(table.cells(column))} - GAPS
        return bool(texts) and not any(
            re.match(r"[-+\u2212]?[.,]?\d(?!.*[:/]|.*\d[-.]\d+[-.]\d+$)", t) for t in texts
        )

    return [column for column in others if is_text(column)]


def chosen_columns(table: Table, numeric: Sequence[str], reading: Reading) -> dict[str, str]:
    """The header of each name. Without flags, every column of numbers is one."""
    names = list(dict.fromkeys([*reading.columns, *reading.capacities]))
    if not numeric or not len(table):
        raise table.error("there are no values. Give a row for each time, and a column for each name.")
    own = _own_names(numeric, {*names, *reading.known, *(reading.among or ())})
    if reading.among is not None:
        names = [name for name in names if name in reading.among]
        numeric = numeric if names else [c for c in numeric if own[c] in reading.among] or numeric
    if not names:
        return {own[column]: column for column in numeric}
    plain = {own[column]: column for column in numeric}
    chosen = {}
    for name in names:
        header = reading.columns.get(name)
        # One command may read a downloaded file, and one that has just the names as its headers.
        if header is None or (
            not table.matching(header) and {plain.get(name) for name in names} == set(numeric)
        ):
            if name not in plain:
                raise table.error(
                    f"there is no column {name!r}. {suggestion(name, numeric)} To read another under that "
                    f'name, give --column "{name}=HEADER".'
                )
            chosen[name] = plain[name]
        else:
            chosen[name] = table.find(header, repr(name))
    left = [column for column in numeric if column not in chosen.values()]
    if left and not reading.columns and reading.among is None:
        warn(
            f"{table.source}: only the columns with a --capacity are read, and not {listed(left)}. "
            "Choose them with --column to confirm that."
        )
    return chosen


def _own_names(headers: Sequence[str], known: Collection[str]) -> dict[str, str]:
    """Each header without its unit, unless that is part of a known name, or tells two columns apart."""
    names = {header: header if header in known else without_unit(header) for header in headers}
    counts = Counter(names.values())
    return {header: name if counts[name] == 1 else header for header, name in names.items()}


def chosen_rows(table: Table, where: Sequence[Condition], sum_over: Sequence[str]) -> Iterator[Table]:
    """The rows that meet the conditions, as one table for each part of the sum."""
    for _, header, value in where:
        column = table.find(header, "--where")
        texts = table.texts(column, "")
        table = table.rows([row for row, text in enumerate(texts) if text.casefold() == value.casefold()])
        if not len(table):
            hint = suggestion(value, dict.fromkeys(texts))
            raise table.error(f"none of the chosen rows has {value!r}. {hint}", None, column)
    labels = [table.texts(table.find(header, "--sum-over"), "") for header in sum_over]
    parts: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(table)):
        parts.setdefault(tuple(column[row] for column in labels), []).append(row)
    return map(table.rows, parts.values())


def conditions_for(name: str, where: Sequence[Condition]) -> tuple[Condition, ...]:
    """Of two on one column, the later holds, and one for this name before one for all."""
    own = sorted(
        (condition for condition in where if condition.name in ("", name)), key=lambda c: bool(c.name)
    )
    return tuple({key_of(condition.column): condition._replace(name="") for condition in own}.values())
