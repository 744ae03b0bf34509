"""Running sums by snapshot, bus and zone, which take the same memory however many scenarios are added."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .intervals import share_interval
from .measures import BY_BUS, Measured

_COLUMNS = ("loss_of_load_probability", "shedding_hours", *BY_BUS)
_CONFIDENCE = 0.95


class Tally:
    """Sums are over (snapshot, place, measure). Places are the buses, the zones and then the whole market.

    After the last snapshot comes the whole horizon.
    """

    def __init__(self, hours: pd.Series, buses: pd.Index, zones: Mapping[str, Sequence[str]]) -> None:
        self.hours, self.buses, self.zones = hours, buses, pd.Index(list(zones), name="zone")
        self.members = 1.0 * np.array([*(buses.isin(own) for own in zones.values()), buses.notna()])
        shape = len(hours) + 1, len(buses) + len(zones) + 1, len(_COLUMNS)
        self.probability, self.sums, self.squares = 0.0, np.zeros(shape), np.zeros(shape)
        self.causes: dict[tuple[int, str, str], np.ndarray] = {}
        self.excess_loss: np.ndarray | None = None  # MWh over (snapshot, branch), where there are losses

    def add(self, measured: Measured, probability: float) -> None:
        if measured.by_bus is None:
            return
        mw = np.concatenate([measured.by_bus, self.members @ measured.by_bus], axis=1)
        sheds, hours = 1.0 * (mw[..., :1] > 0), self.hours.to_numpy()
        values = np.concatenate([sheds, np.concatenate([sheds, mw], axis=2) * hours[:, None, None]], axis=2)
        values = np.concatenate([values, values.sum(axis=0, keepdims=True)])
        values[-1, :, 0] = values[-1, :, 1] > 0
        self.probability += probability
        self.sums += probability * values
        self.squares += probability * values**2
        if measured.excess_loss is not None:
            before = 0 if self.excess_loss is None else self.excess_loss
            self.excess_loss = before + probability * measured.excess_loss * hours[:, None]
        for key, shed in (measured.causes or {}).items():
            self.causes[key] = self.causes.get(key, 0) + probability * np.array([1, shed * hours[key[0]]])

    def table(self, by: Sequence[str], draws: float) -> pd.DataFrame:
        """`by` has "snapshot", or "bus" or "zone", or one of each."""
        count, indexes = (
            len(self.buses),
            {"snapshot": self.hours.index, "bus": self.buses, "zone": self.zones},
        )
        times = slice(-1) if "snapshot" in by else slice(-1, None)
        places = slice(count) if "bus" in by else slice(count, -1) if "zone" in by else slice(-1, None)
        mean, square = (
            sums[times, places].reshape(-1, len(_COLUMNS)) / (self.probability or np.nan)
            for sums in (self.sums, self.squares)
        )
        freedom = draws - 1 if draws > 1 + 1e-9 else np.nan
        half = stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt((square - mean**2).clip(min=0) / freedom)
        low, high = (mean - half).clip(min=0), mean + half
        _, low[:, 0], high[:, 0] = share_interval(mean[:, 0].clip(max=1), draws, _CONFIDENCE)
        index = pd.MultiIndex.from_product([indexes[key] for key in by]) if by[1:] else indexes[by[0]]
        columns = [*_COLUMNS, *(f"{name}_{end}" for end in ("low", "high") for name in _COLUMNS)]
        return pd.DataFrame(np.hstack([mean, low, high]), index, columns)

    def table_of_causes(self) -> pd.DataFrame:
        keys = sorted(self.causes)
        times, causes, names = zip(*keys, strict=True) if keys else ((), (), ())
        index = pd.MultiIndex.from_arrays(
            [self.hours.index[list(times)], causes, names], names=["snapshot", "cause", "name"]
        )
        values = np.reshape([self.causes[key] / self.probability for key in keys], (-1, 2))
        return pd.DataFrame(values, index, ["probability", "shedding"])
