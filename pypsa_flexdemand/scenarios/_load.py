"""Load beside the wind in one table per unit, so that one model of errors keeps their correlation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ._past import usual_step
from ._tables import Scenarios

_MARK = " (load)"


class LoadScale:
    """A load's peak is taken for a half, where the model of errors is nearly linear."""

    def __init__(self, *tables: Any) -> None:
        """The first table names the loads."""
        self.names = _frame(tables[0]).columns
        self.mw = 2 * pd.concat(map(self._checked, tables)).max().clip(lower=1e-9)

    def _checked(self, given: Any) -> pd.DataFrame:
        table = _frame(given)
        for name in self.names.difference(table.columns):
            raise InputError(f"A table of load has no column {name!r}. {suggestion(name, table.columns)}")
        try:
            table = table[self.names].astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The load must hold only numbers: {error}.") from None
        for row, column in np.argwhere(((table < 0) | np.isinf(table)).to_numpy())[:1]:
            raise InputError(
                f"The load {self.names[column]!r} is {table.iat[row, column]:g} at {table.index[row]}. Give "
                "MW of 0 or more, and enter what produces as a generator."
            )
        return table

    def join(self, wind: Any, load: Any) -> pd.DataFrame:
        per_unit = (self._checked(load) / self.mw).add_suffix(_MARK)
        if wind is None:
            return per_unit
        try:
            return pd.concat(_in_one_step(wind, per_unit), axis=1, sort=False)
        except (TypeError, ValueError, pd.errors.InvalidIndexError):
            raise InputError(
                "The wind and the load need tables with the same times as rows, each once."
            ) from None

    def split(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The wind and the load in MW. The names are the last level of the columns."""
        original = {f"{name}{_MARK}": name for name in self.names}
        is_load = table.columns.get_level_values(-1).isin(list(original))
        load = table.loc[:, is_load].rename(columns=original, level=table.columns.nlevels - 1)
        return table.loc[:, ~is_load], load * self.mw[load.columns.get_level_values(-1)].to_numpy()

    def scenarios(self, joined: Scenarios) -> Scenarios:
        wind, load = self.split(joined.p_max_pu)
        return Scenarios(wind if len(wind.columns) else None, joined.probabilities, load)


def _in_one_step(*tables: Any) -> list[Any]:
    """Repeat the rows of the table with the longer step, so that each is known throughout its step."""
    if not all(isinstance(getattr(t, "index", None), pd.DatetimeIndex) and len(t) > 1 for t in tables):
        return list(tables)
    steps = [usual_step(table.index.sort_values()) for table in tables]
    if (shortest := min(steps)) <= pd.Timedelta(0) or any(step % shortest for step in steps):
        raise ValueError
    return [
        pd.concat([table.shift(k, shortest) for k in range(step // shortest)]).sort_index()
        for table, step in zip(tables, steps, strict=True)
    ]


def _frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series) and table.name is not None:
        return table.to_frame()
    if (
        not isinstance(table, pd.DataFrame)
        or table.empty
        or table.columns.nlevels > 1
        or not table.columns.is_unique
    ):
        raise InputError(
            "The load's forecast and its history each need a table in MW, with a row for each time and one "
            "column for each load."
        )
    return table
