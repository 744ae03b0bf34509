"""The hook: PyPSA's stochastic model is the second stage, and this adds the first stage and the links."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import pandas as pd
import pypsa

from ..errors import InputError, warn
from ..market.checks.market import check_market
from ..market.data.initial import follows_solved_snapshot, note_idle_snapshots
from ..market.data.market import Market
from ..market.losses import Losses
from ..market.network import attached_model, named_like_scenarios, quiet, update_meta
from .balance import define_day_ahead_balance
from .blocks import define_cost_blocks
from .builder import CONSTANT, Builder
from .carry import carry_storage
from .cold_starts import define_cold_starts
from .commitment import define_commitment, define_switches
from .demand import define_energy_requirements, define_load_shedding
from .flows import restate_flows
from .industries import define_industries
from .losses import losses_in_model
from .objective import define_objective
from .outages import define_outages
from .participants import define_limits, define_ramps, define_reserve_links, define_schedule_and_reserves
from .placeholders import define_useful_sizes
from .requirement import define_reserve_requirements
from .round_trips import define_storage_modes, needs_storage_modes
from .sectors import define_sector_schedules
from .security import define_security
from .storage import define_least_levels, define_start_levels, define_storage_schedule
from .trajectories import define_trajectories, tightened
from .wind import define_spillage


def extra_functionality(n: pypsa.Network, snapshots: Sequence[Any] | pd.Index) -> None:
    """Turn PyPSA's model into the two-stage market: `n.optimize(extra_functionality=extra_functionality)`.

    To add constraints of your own, call this first from your hook. `n.model` then also has the variables
    `Generator-schedule`, `Generator-commitment`, `Generator-reserve_up`, `Generator-reserve_down` and
    `Generator-reserve_non_spinning` over (snapshot, name), and their like for storage and converters.

    Args:
        n: The network, whose model PyPSA has just built.
        snapshots: The snapshots of that model.
    """
    model = attached_model(n)
    if model is None:
        raise InputError(
            "The network has no model yet. Pass this function to n.optimize(extra_functionality=)."
        )
    if CONSTANT in model.variables:
        return  # a user's hook that calls this one may also be given to `clear`
    if model.freeze_constraints:
        raise InputError(
            "The market edits some of PyPSA's constraints, and this model has frozen them. Leave sparse and "
            "freeze_constraints out of model_kwargs."
        )
    market = Market(n, snapshots)
    check_market(market)
    for component, name in named_like_scenarios(n):
        raise InputError(
            f"{component} {name!r} is named like a scenario, on which n.optimize fails after its solve. "
            "Rename one of them, or use clear."
        )
    _warn_of_false_history(market)
    losses = losses_in_model(market)
    if market.settings.transmission_losses and not losses:
        warn(
            "The network has the setting transmission_losses, and this model has no losses. Pass them to "
            "n.optimize too, or use clear."
        )
    with quiet():
        b = define_market(market, losses)
        define_security(b)
        if needs_storage_modes(b):
            define_storage_modes(b)
        restate_flows(b)  # `clear` needs none of this, as it takes the grid out itself


def define_market(market: Market, losses: Losses = False, *, tighten: bool = False) -> Builder:
    """Add the market to the model of a network that has been checked. It was built with `losses`."""
    with quiet():
        b = Builder(market, tighten=tighten)
        define_least_levels(b)
        define_outages(b)
        define_start_levels(b)
        for fleet in market.fleets.values():
            define_schedule_and_reserves(b, fleet)
            define_reserve_links(b, fleet)
            define_commitment(b, fleet)
            define_switches(b, fleet, tightened(b, fleet).names)
            define_cold_starts(b, fleet)
            define_limits(b, fleet)
            define_useful_sizes(b, fleet)
            define_ramps(b, fleet)
            define_trajectories(b, fleet)
            define_storage_schedule(b, fleet)
        define_sector_schedules(b)
        carry_storage(b)
        define_cost_blocks(b)
        define_spillage(b)
        define_load_shedding(b)
        define_energy_requirements(b)
        define_industries(b)
        define_reserve_requirements(b)
        define_day_ahead_balance(b)
        define_objective(b)
    note_idle_snapshots(market)
    update_meta(market.n, solved={"snapshots": market.positions.tolist(), "losses": losses} | stamp())
    return b


def stamp() -> dict[str, str]:
    return {"date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", "version": version("pypsa-flexdemand")}


def _warn_of_false_history(market: Market) -> None:
    has_results = not market.n.components["Generator"].dynamic["p"].empty
    if market.positions[0] > 0 and has_results and not follows_solved_snapshot(market):
        warn(
            f"PyPSA reads the state before snapshot {market.snapshots[0]} from the results on the network, "
            "which are zero there because an earlier solve left that snapshot out. Solve a fresh copy, or "
            "use clear, which takes the declared initial state."
        )
