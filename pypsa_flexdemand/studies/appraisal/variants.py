"""Each option's network for a day, such that the options can be compared fairly."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError
from ...market.checks.market import check_market
from ...market.checks.shedding import refuse_cap_on_shedding
from ...market.data.market import NOMINAL, Market
from ...market.data.sectors import CYCLIC
from ...market.data.storage import storage_data
from ...market.declare.levels import end_with_at_least
from ...market.network import copy_network
from ...market.owners import Asset, changed_assets, owned_with
from ..year.cut import day_of
from .options import Option


class Variants:
    """`n` is a solved year, from which days are cut; or a network that covers the days, or is one of them."""

    def __init__(self, n: pypsa.Network, options: list[Option]) -> None:
        self.market, self.options = Market(copy_network(n)), options
        self.is_year = n.is_solved and not n.has_scenarios and self.market.hours.sum() > 24.01
        self.owners: dict[str, tuple[Asset, ...]] = {}
        self._networks: dict[str, pypsa.Network] = {}
        for component, size in () if self.is_year else NOMINAL.items():
            for name in self.market.table(component).query(f"{size}_extendable").index:
                raise InputError(
                    f"{component} {name!r} is extendable. Solve the year first, or fix its size."
                )

    def on(self, date: pd.Timestamp) -> dict[str, pypsa.Network]:
        """By option. Unless the days are cut, all have the same networks."""
        if self._networks and not self.is_year:
            return self._networks
        markets = {
            option.name: Market(
                day_of(self.market, date, edit=option.applied_to)
                if self.is_year
                else option.applied_to(self.market.n)
            )
            for option in self.options
        }
        if not self.owners:
            self._find_owners(markets)
        owned = {asset for assets in self.owners.values() for asset in assets}
        for option in self.options:
            n = markets[option.name].n
            n.snapshot_weightings.loc[:, ["objective", "generators"]] = n.snapshot_weightings[
                ["stores"] * 2
            ].to_numpy()
            self._hand_back_energy(Market(n), owned, option)
        self._networks = {name: market.n for name, market in markets.items()}
        return self._networks

    def _find_owners(self, markets: dict[str, Market]) -> None:
        baseline, *others = markets.values()
        for option, market in zip(self.options[1:], others, strict=True):
            if not market.snapshots.equals(baseline.snapshots):
                raise InputError(
                    f"{option.title} has other snapshots than the baseline. Leave those as they are."
                )
            if not (changed := changed_assets(baseline, market)):
                raise InputError(
                    f"{option.title} has the same components as the baseline, so there is nothing to "
                    "appraise. Let it add or change one, or let the baseline take it away."
                )
            self.owners[option.name] = tuple(
                sorted(owned_with(baseline, changed) | owned_with(market, changed))
            )

    def _hand_back_energy(self, market: Market, owned: set[Asset], option: Option) -> None:
        """An appraised store ends each day as full as it began, or it would get that energy for nothing."""
        for component, cyclic in CYCLIC.items():
            table = market.table(component)
            names = table.index[
                table.index.isin([name for c, name in owned if c == component]) & ~table[cyclic]
            ]
            if names.empty:
                continue
            data = storage_data(market, component, names).expected(market)
            initial, most = data.initial.values[0], (data.size * data.most_pu).values[0]
            for k in np.flatnonzero(initial > most + 1e-6):
                raise InputError(
                    f"{option.title}: {component} {names[k]!r} starts with {initial[k]:g} MWh, and holds "
                    f"only {most[k]:g}. Change its initial level with its size, or make it inactive."
                )
            if len(market.snapshots) * market.hours.values[0] > 24.01 and initial.any():
                raise InputError(
                    f"{option.title}: {component} {names[initial.argmax()]!r} would get its initial energy "
                    "anew on every day. Make it cyclic."
                )
            is_new = ~names.isin(self.market.table(component).index if self.is_year else [])
            end_with_at_least(market.n, component, pd.Series(initial, names)[is_new])


def check_day(n: pypsa.Network, option: Option) -> None:
    """Before any solve, so that a slip is one error and not a failure of every clearing."""
    try:
        check_market(market := Market(n))
    except InputError as error:
        raise InputError(f"{option.title}: {error}") from None
    refuse_cap_on_shedding(market, "An appraisal")
    if market.shedding.empty:
        raise InputError(
            "An appraisal needs a price for lost load, since the wind will leave the reserve that some plan "
            "holds. Call allow_load_shedding."
        )
