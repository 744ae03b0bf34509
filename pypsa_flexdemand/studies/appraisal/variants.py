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
from ...market.data.storage import INITIAL, storage_data
from ...market.declare.levels import end_with_at_least
from ...market.network import assign, copy_network
from ...market.owners import Asset, changed_assets, owned_with
from ..year.cut import day_of
from .options import BASELINE, Option
from .sample import DAYS_A_YEAR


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
            market = Market(n)  # anew, since the levels have changed
            _refuse_what_days_would_repeat(market, option)
            _refuse_free_material(market, markets[BASELINE], option)
            _share_out_peak_charges(market)
        self._networks = {name: market.n for name, market in markets.items()}
        return self._networks

    def owners_in(self, name: str) -> tuple[tuple[Asset, ...], ...]:
        """Whose earnings an option's days must keep. The baseline's must keep everyone's."""
        return tuple(dict.fromkeys(owned for key, owned in self.owners.items() if name in (key, BASELINE)))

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
            is_new = ~names.isin(self.market.table(component).index if self.is_year else [])
            end_with_at_least(market.n, component, pd.Series(initial, names)[is_new])


def _refuse_what_days_would_repeat(market: Market, option: Option) -> None:
    """Each day of a longer network starts from its initial state, and does all of its work."""
    if market.hours.sum() <= 24.01:
        return
    for component, cyclic in CYCLIC.items():
        table = market.table(component)
        for name in table.index[~table[cyclic] & (table[INITIAL[component]] > 0)]:
            raise InputError(
                f"{option.title}: {component} {name!r} would get its initial energy anew on every day. Solve "
                "the year first, or make it cyclic."
            )
    generators, length = market.fleets.get("Generator"), round(24 / market.hours.values[0])
    for window in generators.energy_windows if generators else ():
        if window.end > length:
            raise InputError(
                f"{option.title}: LSE {window.name!r} would take its energy anew on every day. State one "
                "day's energy, within the first day's snapshots."
            )


def _refuse_free_material(market: Market, baseline: Market, option: Option) -> None:
    def used_up(own: Market) -> dict[str, float]:
        materials = (material for plant in own.plants.values() for material in plant.materials)
        return {material.name: material.initial - material.floor.max() for material in materials}

    before = used_up(baseline)
    for name, amount in used_up(market).items():
        if name in before and amount > max(before[name], 0) + 1e-6:
            raise InputError(
                f"{option.title}: the material {name!r} may end each day {amount:g} below its start, which "
                "it would get for nothing. Change its final stock with its initial one."
            )


def _share_out_peak_charges(market: Market) -> None:
    """They are for a month, of which each day bears its part."""
    for plant in (plant for plant in market.plants.values() if plant.peak_charge):
        assign(market.n, "Load", [plant.name], industry_peak_charge=plant.peak_charge * 12 / DAYS_A_YEAR)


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
