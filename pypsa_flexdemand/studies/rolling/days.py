"""Cut the span of a rolling study into days, each a network of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError
from ...market.attributes import numbers_of
from ...market.data.market import NOMINAL, Market
from ...market.data.time_blocks import LOOKS_AHEAD
from ...market.days import network_on, refuse_maintenance_and_delays
from ...market.declare.draws import as_outage_rows, checked_outages, outage_rows, outage_spell
from ...market.declare.participants import wind_farms
from ...market.declare.scenarios import set_scenarios
from ...market.kinds import LSE, PROCESS
from ...market.network import assign, known_names, update_meta
from ...market.values import checked_availability, number, varying
from ...scenarios import Scenarios
from .plants import set_orders_of_day

Foreseen: TypeAlias = Scenarios | pd.DataFrame | Callable[[pd.Index], Scenarios | pd.DataFrame] | None


class Window(NamedTuple):
    """A day and its look-ahead."""

    n: pypsa.Network
    day: pd.Index  # the snapshots that are booked
    wind: pd.DataFrame  # actual within the day, and expected after it
    load: pd.DataFrame | None = None  # likewise, where it is uncertain
    outages: pd.DataFrame | None = None  # actual, counted from the day's start


class Calendar:
    """The snapshots of the whole span, and the network's own snapshot that gives each its data."""

    def __init__(
        self,
        n: pypsa.Network,
        actual: pd.DataFrame,
        scenarios: Foreseen,
        probabilities: Any,
        day_length: int | None,
        look_ahead: int,
        load: pd.DataFrame | None = None,
        outages: Any = None,
    ) -> None:
        self.n, self.probabilities = n, probabilities
        self.scenarios = scenarios = _unpacked(scenarios, probabilities)
        market = Market(n)
        self.length = _snapshots_per_day(market, day_length)
        self.look_ahead = int(number(look_ahead, "look_ahead", least=0, whole=True))
        self.actual = _checked_actual(n, actual, self.length)
        self.repeats = len(n.snapshots) == self.length
        self.load, self.out = (
            _checked_load(n, load, actual.index),
            outages_over(market, outage_rows(outages, scenario="actual"), actual.index),
        )
        if isinstance(scenarios, dict):
            tables = [scenarios[key] for key in ("p_max_pu", "load") if key in scenarios]
            known = _from_first_day(tables[0].index, actual.index, "The scenarios") if tables else None
            if "outages" in scenarios:
                rows, span = outage_rows(scenarios["outages"]), tables[0].index if tables else actual.index
                self.foreseen_out = outages_over(market, rows, span)
                ends = pd.to_numeric(rows["end"], errors="coerce")
                if self.repeats and (ends <= self.length).all():  # made for the day that is repeated
                    daily = np.arange(len(span)) % self.length
                    self.foreseen_out = self.foreseen_out.iloc[daily].set_axis(span)
        else:
            known = None
        if self.repeats:
            self.snapshots = actual.index if known is None else known
            self.sources = np.arange(len(self.snapshots)) % self.length
            _check_repeatable(market, self.snapshots[: len(actual) + self.look_ahead], self.sources)
        else:
            own = _from_first_day(n.snapshots, actual.index, "The network's snapshots")
            self.snapshots = own if known is None else own[own.isin(known).cumprod().astype(bool)]
            self.sources = n.snapshots.get_indexer(self.snapshots)
            _check_whole_days(market, self.sources[: len(actual)], self.length, inferred=day_length is None)
        _refuse_what_cannot_roll(market, is_one_day=self.repeats and not self.look_ahead)

    def __len__(self) -> int:
        return len(self.actual) // self.length

    def __iter__(self) -> Iterator[pd.Index]:
        return (self.actual.index[k * self.length :][: self.length] for k in range(len(self)))

    def window(self, day: pd.Index) -> Window:
        start = self.snapshots.get_loc(day[0])
        part = slice(start, start + self.length + self.look_ahead)
        n = network_on(self.n, self.snapshots[part], self.sources[part])
        self._set_scenarios(n)
        if len(n.snapshots) > self.length:
            _end_within(n, self.length)
            update_meta(n, **{LOOKS_AHEAD: True})
        set_orders_of_day(n, start, self.length)
        market, farms = Market(n), self.actual.columns
        for farm in market.uncertain_generators.difference(farms):
            raise InputError(
                f"Generator {farm!r} is uncertain, and the actual wind has no column for it. Add one."
            )
        expected = market.expected("Generator", "p_max_pu", farms).values[self.length :]
        wind = pd.DataFrame(np.vstack([self.actual.loc[day], expected]), n.snapshots, farms)
        load = None
        if self.load is not None:
            expected = market.expected("Load", "p_set", self.load.columns).values[self.length :]
            load = pd.DataFrame(np.vstack([self.load.loc[day], expected]), n.snapshots, self.load.columns)
        outages = as_outage_rows(self.out.reindex(n.snapshots[: self.length]))
        return Window(n, n.snapshots[: self.length], wind, load, outages if len(outages) else None)

    def _set_scenarios(self, n: pypsa.Network) -> None:
        if isinstance(self.scenarios, dict):
            own = {
                key: self.scenarios[key].loc[n.snapshots]
                for key in self.scenarios.keys() & {"p_max_pu", "load"}
            }
            if "outages" in self.scenarios:
                own["outages"] = as_outage_rows(self.foreseen_out.reindex(n.snapshots))
            set_scenarios(n, **self.scenarios | own)
        elif self.scenarios is not None:
            set_scenarios(n, **_unpacked(self.scenarios(n.snapshots), self.probabilities, is_day=True))


def _unpacked(scenarios: Any, probabilities: Any, *, is_day: bool = False) -> Any:
    """The arguments of `set_scenarios`, unless there are none yet."""
    if scenarios is None and probabilities is not None:
        raise InputError("probabilities are given without scenarios. Give both, or neither.")
    if isinstance(scenarios, Scenarios):
        return dict(scenarios) | ({} if probabilities is None else {"probabilities": probabilities})
    if isinstance(scenarios, pd.DataFrame) or is_day:
        return {"p_max_pu": {} if scenarios is None else scenarios, "probabilities": probabilities}
    if scenarios is not None and not callable(scenarios):
        raise InputError("scenarios must be a table with columns (scenario, generator), or a function.")
    return scenarios


def _checked_load(n: pypsa.Network, load: Any, span: pd.Index) -> pd.DataFrame | None:
    if load is None:
        return None
    if not isinstance(load, pd.DataFrame) or load.columns.nlevels != 1 or not load.columns.is_unique:
        raise InputError("The actual load must be a table in MW, with one column for each load.")
    for missing in span[~span.isin(load.index)]:
        raise InputError(f"The actual load lacks {missing}, which the actual wind has. Add it.")
    given = zip(known_names(n, "Load", load.columns), load.loc[span].to_numpy().T, strict=True)
    return pd.DataFrame({name: varying(mw, span, f"The actual load {name!r}") for name, mw in given}, span)


def outages_over(market: Market, rows: pd.DataFrame, span: pd.Index) -> pd.DataFrame:
    """How many are out, with columns (scenario, component, name). A start or an end may be a time too."""
    checked_outages(market, rows.assign(start=np.nan, end=np.nan), pd.Index(rows["scenario"].unique()))
    spells: dict[tuple[str, str, str], np.ndarray] = {}
    for scenario, component, name, start, end in rows.itertuples(index=False):
        out, what = (
            spells.setdefault((scenario, component, name), np.zeros(len(span))),
            f"The outage of {component} {name!r}",
        )
        if isinstance(span, pd.DatetimeIndex) and any(isinstance(x, str | datetime) for x in (start, end)):
            try:
                if any(isinstance(x, Real) and pd.notna(x) for x in (start, end)):
                    raise TypeError
                out[~(span < pd.Timestamp(start)) & ~(span >= pd.Timestamp(end))] += 1
            except (TypeError, ValueError):
                raise InputError(f"{what} is from {start} to {end}. Give two times without a zone.") from None
        else:
            out[outage_spell(span, start, end, what)] += 1
    return pd.DataFrame(spells, span)


def _snapshots_per_day(market: Market, given: int | None) -> int:
    if given is not None:
        return int(number(given, "day_length", least=1, whole=True))
    ends = np.flatnonzero(np.isclose(market.hours.values.cumsum(), 24))
    if not len(ends):
        raise InputError(
            "The network's first snapshots do not add up to 24 hours. Give a day's snapshots as day_length."
        )
    return int(ends[0]) + 1


def _checked_actual(n: pypsa.Network, actual: Any, length: int) -> pd.DataFrame:
    if not isinstance(actual, pd.DataFrame) or actual.columns.nlevels != 1 or not len(actual):
        raise InputError(
            "The actual wind must be a table with a row for each snapshot and a column for each farm."
        )
    if getattr(actual.index, "tz", None) is not None:
        raise InputError(
            "PyPSA takes no time zones. Use actual.tz_convert(None), and the same for the scenarios."
        )
    if len(actual) % length:
        raise InputError(
            f"The actual wind has {len(actual)} rows, which is not whole days of {length} snapshots. Give it "
            "the network's time step, and cut off a part of a day."
        )
    farms = wind_farms(n, actual.columns)
    if len(farms) != len(actual.columns) or not actual.index.is_unique:
        raise InputError("The actual wind has a farm or a snapshot twice. Remove one.")
    given = zip(farms, actual.to_numpy().T, strict=True)
    checked = {
        farm: checked_availability(pu, actual.index, f"The actual wind of {farm!r}") for farm, pu in given
    }
    return pd.DataFrame(checked, actual.index)


def _from_first_day(snapshots: pd.Index, span: pd.Index, what: str) -> pd.Index:
    """The snapshots from the start of the span on, which must begin with the span itself."""
    if len(missing := span[~span.isin(snapshots)]):
        raise InputError(
            f"{what} lack {missing[0]}, which the actual wind has. They must cover its whole span; only a "
            "network of exactly one day is repeated."
        )
    rest = snapshots[int(np.argmax(snapshots == span[0])) :]
    if not snapshots.is_unique or not rest[: len(span)].equals(span):
        raise InputError(
            f"{what} and the actual wind differ in time step or order, or one has a gap or a snapshot twice. "
            "Give both the same snapshots."
        )
    return rest


def _check_repeatable(market: Market, snapshots: pd.Index, sources: np.ndarray) -> None:
    """The wind's snapshots must fall on the hours of the day that is repeated, with no gap."""
    if isinstance(snapshots, pd.DatetimeIndex):
        steps, due = (
            np.diff(snapshots) / np.timedelta64(1, "h"),
            market.hours.values[sources[: len(snapshots) - 1]],
        )
        first = market.snapshots[0]
        if isinstance(first, pd.Timestamp) and first.time() != snapshots[0].time():
            raise InputError(
                f"The actual wind starts at {snapshots[0].time()}, and the network's day at {first.time()}. "
                "Start both at the same time of day."
            )
    elif pd.api.types.is_numeric_dtype(snapshots):
        steps = np.diff(snapshots)
        due = abs(steps[:1])
    else:
        return
    for k in np.flatnonzero(~np.isclose(steps, due)):
        raise InputError(
            f"The wind goes from {snapshots[k]} to {snapshots[k + 1]}, which is not one snapshot of the "
            "network's day. Give it the network's time step, in order and without gaps."
        )


def _check_whole_days(market: Market, sources: np.ndarray, length: int, *, inferred: bool) -> None:
    if sources[0] % length:
        raise InputError(
            f"The actual wind starts at {market.snapshots[sources[0]]}, within one of the network's days. "
            "Start it with a day."
        )
    hours = market.hours.values[sources].reshape(-1, length).sum(axis=1)
    for k in np.flatnonzero(~np.isclose(hours, 24) & inferred):
        raise InputError(
            f"The {length} snapshots from {market.snapshots[sources[k * length]]} last {hours[k]:g} hours, "
            "not 24. Give every day the same number of snapshots."
        )


def _refuse_what_cannot_roll(market: Market, *, is_one_day: bool) -> None:
    for component, nominal in NOMINAL.items():
        table = market.table(component)
        for name in table.index[table[f"{nominal}_extendable"]]:
            raise InputError(
                f"{component} {name!r} is extendable, and each day would size it anew. Fix its size."
            )
        refuse_maintenance_and_delays(market, component)
    if is_one_day:
        return
    generators = market.table("Generator")
    limited = generators.index[np.isfinite(generators[["e_sum_min", "e_sum_max"]]).any(axis=1)]
    totals = [f"Generator {name!r}: e_sum_min or e_sum_max" for name in limited]
    totals += [f"Global constraint {name!r}" for name in market.table("GlobalConstraint").index]
    for total in totals:
        raise InputError(
            f"{total} limits a sum over all snapshots, and it is unknown how much of that is one day's. "
            "Remove it, or roll a network of one day with no look-ahead."
        )


def _end_within(n: pypsa.Network, length: int) -> None:
    """Keep the day's processes and energy windows out of the look-ahead."""
    market = Market(n)
    windows = numbers_of("energy", market.table("Generator").columns)
    for role, attr in [(PROCESS, "deadline"), *((LSE, f"energy_end{k}") for k in windows)]:
        names = market.with_role("Generator", role)
        late = names[market.array("Generator", attr, names)[0, 0] > length]
        if len(late):
            assign(n, "Generator", late, **{attr: float(length)})
