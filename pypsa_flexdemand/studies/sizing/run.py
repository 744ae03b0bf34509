"""How much reserve a reliability needs, by zone, block and direction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pypsa

from ...errors import InputError, listed, warn
from ...market.attributes import PASSIVE_BRANCHES
from ...market.checks.market import check_market
from ...market.checks.shedding import refuse_cap_on_shedding
from ...market.data.market import CONVERTERS, Market
from ...market.data.zones import Zones, checked_zones
from ...market.declare.crossing import samples_in
from ...market.declare.draws import Draws, checked_scenarios
from ...market.kinds import WIND
from ...market.network import copy_network, drop_output_series, quiet
from ...market.scenarios import AVAILABILITY, DEMAND, OUTAGES
from ...market.values import checked_foresight, flag, number
from ...parallel.pool import chosen_workers
from ...solve.options import checked_options
from ..evaluation.fairness import repeated_scenarios
from ..evaluation.other_data import with_own_values
from ..progress import line_printer
from .answer import ReserveSizing, sizing_of
from .needs import loss_if_short
from .search import Sizer

if TYPE_CHECKING:
    from distributed import Client

TRADE_OFF = (0.95, 0.98, 0.99, 0.995, 0.999)


def size_reserve(
    n: pypsa.Network,
    *,
    reliability: float = 0.99,
    zones: Zones = None,
    block_hours: float = 4,
    largest_unit: bool = False,
    fresh: Mapping[str, Any] | None = None,
    trade_off: bool = False,
    foresight: int | None = None,
    seed: int = 0,
    gap: float = 5e-3,
    time_limit: float | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
) -> ReserveSizing:
    """Find the cheapest requirements under which a market on the expected day reaches a reliability.

    They are deliverable, hold for blocks, and come on top of any that the network has. Up reserve is sized
    for the reliability. Down reserve sheds no load, so it is bought as far as it saves spillage and fuel.

    Args:
        n: A network that allows load shedding, with scenarios of wind, load or outages. It is not changed.
        reliability: The share of hours in which no load may be shed.
        zones: Each zone's buses by its name, or the column of `n.buses` that has those names. By default the
            whole market is one zone, "system".
        block_hours: The length of a block.
        largest_unit: Whether the zones' up reserve must add up to the size of the largest unit at least.
        fresh: Further scenarios to measure the reliability on, such as those that the functions in
            `scenarios` return. By default half of the network's are set aside for that.
        trade_off: Whether to size for 95%, 98%, 99%, 99.5% and 99.9% too, and show what each costs.
        foresight: As for `evaluate`. By default each scenario is dispatched knowing its whole day.
        seed: Chooses the half that is set aside.
        gap: As for `clear`, for each clearing.
        time_limit: Seconds for each clearing.
        workers: The number of local processes that dispatch the scenarios.
        client: A Dask client, to dispatch them on its cluster instead.
        progress: Whether to report each trial on standard error. By default, if that is a terminal.
    """
    where, options = (
        chosen_workers(workers, client),
        checked_options(gap, time_limit, "highs", None).arguments,
    )
    levels = sorted(
        {reliability := checked_reliability(reliability), *TRADE_OFF * flag(trade_off, "trade_off")}
    )
    foresight, seed = checked_foresight(foresight), int(number(seed, "seed", least=0, whole=True))
    with quiet():
        drop_output_series(n := copy_network(n))
        market = Market(n)
        check_market(market)
        terms = checked_terms(market, zones, block_hours, largest_unit)
        draws, unseen = _apart(market, own_draws(market, terms[0]), fresh, seed)
        sizer = Sizer(market, draws, *terms, options, where, foresight, line_printer(progress))
        found = {}
        for level in levels:
            trial = sizer.best(level)
            found[level] = trial, sizer.test(trial.bought, unseen)
        sizing = sizing_of(sizer, reliability, found)
    if sizing.status in ("out of reach", "missed", "too few draws"):
        warn(sizing.verdict)
    return sizing


def checked_reliability(reliability: float) -> float:
    if not 0 < number(reliability, "reliability") < 1:
        raise InputError(f"reliability is {reliability:g}. Give a share between 0 and 1, such as 0.99.")
    return float(reliability)


def checked_terms(
    market: Market, zones: Zones = None, block_hours: float = 4, largest_unit: bool = False
) -> tuple[dict[str, list[str]], float, bool]:
    refuse_cap_on_shedding(market, "Sizing reserve")
    if market.shedding.empty or not loss_if_short(market).min() > 0:
        raise InputError(
            "Sizing reserve needs a price above 0 for lost load, to value a MW by. Call allow_load_shedding."
        )
    if not number(block_hours, "block_hours") > 0:
        raise InputError(f"block_hours is {block_hours:g}. Give the hours of a block, such as 4.")
    for fleet in market.fleets.values():
        for name in fleet.names[(fleet.extendable & (fleet.is_a(WIND) | bool(largest_unit))).values]:
            raise InputError(
                f"{fleet.component} {name!r} is extendable, so the reserve that it needs is unknown. Fix its "
                "size first."
            )
    checked = checked_zones(market, zones)
    buses = [bus for own in checked.values() for bus in own]
    if twice := [bus for bus in dict.fromkeys(buses) if buses.count(bus) > 1]:
        raise InputError(f"Bus {listed(twice)} is in two zones, whose reserve adds up. Put it in one.")
    return checked, float(block_hours), flag(largest_unit, "largest_unit")


def own_draws(market: Market, zones: Mapping[str, Sequence[str]]) -> Draws:
    """The wind, load and outages of the market's scenarios."""
    loads = market.on_market("Load")
    wanted = {AVAILABILITY: market.farms.intersection(market.uncertain_generators)}
    wanted |= {DEMAND: loads[market.differs(*DEMAND, loads)]}
    wanted |= {
        key: names[market.differs(*key, names)]
        for key in OUTAGES
        if len(names := market.with_outages(key[0]))
    }
    draws = with_own_values(
        market, Draws({}, market.probability.to_series()), np.arange(len(market.scenarios)), wanted
    )
    if not any(x.size for x in draws.values.values()):
        raise InputError(
            "The network has no scenarios that differ in wind, load or outages, so there is nothing to size "
            "reserve for. Give it some with set_wind_scenarios."
        )
    zoned = {bus for buses in zones.values() for bus in buses}
    for (component, _), names in draws.names.items():
        is_branch = component in (*PASSIVE_BRANCHES, *CONVERTERS) and names.isin(
            market.transmission(component)
        )
        for name, bus in market.bus_of(component)[names].mask(names.notna() & is_branch, "").items():
            if bus and bus not in zoned:
                raise InputError(
                    f"{component} {name!r} is uncertain, and its bus {bus!r} is in no zone. Add it to one."
                )
    return draws


def _apart(market: Market, draws: Draws, fresh: Mapping[str, Any] | None, seed: int) -> tuple[Draws, Draws]:
    """The draws to size on, and those to measure on."""
    if fresh is not None:
        unseen = checked_scenarios(market, fresh, "fresh")
        if repeated_scenarios(
            market, unseen, market, market.values(*AVAILABILITY, market.table("Generator").index)
        ):
            raise InputError(
                "The fresh scenarios repeat the network's, so they cannot test the sizing. Draw them with "
                "another seed."
            )
        return draws, unseen
    sample = samples_in(draws)[0]  # scenarios that share a draw stay together
    if sample.max() < 3:
        raise InputError(
            f"{sample.max() + 1} draws are too few to size reserve on some and test it on others. Give the "
            "network several hundred."
        )
    is_unseen = np.random.default_rng(seed).permutation(sample.max() + 1)[sample] % 2 == 1
    first, second = (
        draws.take(np.flatnonzero(half), draws.probabilities[half] / draws.probabilities[half].sum())
        for half in (~is_unseen, is_unseen)
    )
    return first, second
