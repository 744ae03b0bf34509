"""What a provider's reserve offers are worth, to the system and to their owner."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from ..errors import InfeasibleError, InputError, listed, warn
from ..market.checks.shedding import refuse_cap_on_shedding
from ..market.data.market import Market
from ..market.declare.draws import checked_scenarios
from ..market.kinds import LSE
from ..market.network import copy_network, quiet
from ..market.owners import Asset, offering, owned_with, providers_named, without_offers
from ..market.variants import without_input_warnings
from ..parallel.pool import chosen_workers
from ..results.costs import UTILITY, Accounts, relative_gap
from ..results.decisions import Decisions
from ..results.ledger import PARTS, Ledger
from ..results.present.worth import ValueOfFlexibility
from ..results.result import Result
from ..solve.compiled import Hook
from ..solve.methods.choice import choose_method
from .careful_plan import mean_over_own, operate
from .evaluation.fairness import warn_unless_fair
from .evaluation.intervals import mean_interval
from .evaluation.run import GAP, evaluate_checked, knowledge_of
from .evaluation.statistics import Evaluation
from .steps import clear_step, proven_difference

if TYPE_CHECKING:
    from distributed import Client

_SMALL = 0.02  # of the peak load: a provider under it seldom decides whether a unit runs
_ROUGH_GAP = 0.005


def value_of_flexibility(
    n: pypsa.Network,
    name: str | Iterable[str],
    *,
    gap: float = 1e-4,
    time_limit: float | None = None,
    extra_functionality: Hook | None = None,
    foresight: int | None = None,
    workers: int | None = None,
    client: Client | None = None,
    fresh: Mapping[str, Any] | None = None,
) -> ValueOfFlexibility:
    """Clear the market with and without a provider's reserve offers, and compare the two plans.

    Without offers the provider is still scheduled where it suits the market, but does the same in every
    scenario. A small provider in a market of many scenarios is valued with the commitment of all other
    units held, so that the gap of the rest does not hide its worth.

    Args:
        n: The network. It is not changed.
        name: A plant, LSE, store, converter or unit, or several to value together. A store off the market
            stands for its converters. Write "NAME (COMPONENT)" where two components share a name.
        gap: As for `clear`. A smaller one narrows the solver's range.
        time_limit: Seconds for each clearing.
        extra_functionality: Your own hook, as for `clear`.
        foresight: As for `clear`, like the next two. The value is then what the offers save in operation. By
            default the operator knows the whole horizon, which flatters the offers.
        workers: The number of local processes.
        client: A Dask client, to run on its cluster instead.
        fresh: Further scenarios to judge both plans on, such as those that the functions in `scenarios`
            return. Without them the value is that in the scenarios that were cleared, which flatter it.
    """
    names = [name] if isinstance(name, str) or not isinstance(name, Iterable) else list(name)
    options: dict[str, Any] = {
        "gap": gap,
        "time_limit": time_limit,
        "extra_functionality": extra_functionality,
    }
    options |= {"foresight": foresight, "workers": workers, "client": client}
    return Valuing(n, names, options, fresh).value()


def flexible_consumers(n: pypsa.Network) -> list[str]:
    """The industries that offer reserve, or else the LSEs that do."""
    market = Market(n)
    for component, names in (("Load", market.industries), ("Generator", market.with_role("Generator", LSE))):
        if found := [name for name in names if offering(market, (component, name))]:
            return found
    raise InputError("No plant or LSE offers reserve. Give one offers, or name another provider to value.")


@dataclass
class Valuing:
    """`options` are those of `clear`. All input is checked before anything is solved."""

    n: pypsa.Network
    names: list[str]
    options: dict[str, Any]
    fresh: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("Name at least one provider.")
        with quiet():
            self.market = market = Market(copy_network(self.n))
            self.providers = [asset for name in self.names for asset in providers_named(market, str(name))]
            self.owned = owned_with(market, self.providers)
            self.rigid = Market(without_offers(market.n, self.providers))
            if self.fresh is not None:
                refuse_cap_on_shedding(market, "A value on fresh scenarios")
            self.draws = None if self.fresh is None else checked_scenarios(market, self.fresh, "fresh")

    def value(self, flexible: Result | None = None) -> ValueOfFlexibility:
        """`flexible` is the result with the offers, if there is one already."""
        hook = self.options.get("extra_functionality")
        try:
            with without_input_warnings():
                if is_held := flexible is None and self._is_small():
                    gap = max(self.options["gap"], _ROUGH_GAP)
                    rough = self._clear(self.rigid, gap=gap, foresight=None)
                    hook = partial(_hold_commitment, rough, self.owned, hook)
                without = self._clear(self.rigid, extra_functionality=hook)
        except InfeasibleError as error:
            flexible = flexible or self._clear(self.market)
            warn(
                f"Without the offers of {listed(self.names)} the market cannot clear: their value is "
                f"infinite. {error}"
            )
            return ValueOfFlexibility(np.inf, (np.inf, np.inf), flexible, None)
        flexible = _no_dearer_than(without, flexible or self._clear(self.market, extra_functionality=hook))
        with quiet():
            return replace(self._compared(flexible, without), holds_commitment=is_held)

    def _clear(self, market: Market, **changes: Any) -> Result:
        with quiet():
            return clear_step(copy_network(market.n), **self.options | changes)

    def _is_small(self) -> bool:
        """Whether a search over the others' commitment would leave a gap far above the provider's worth."""
        market, mw, others_commit = self.market, 0.0, False
        for component, fleet in market.fleets.items():
            is_own = np.array([(component, name) in self.owned for name in fleet.names])
            mw += float((fleet.span * abs(fleet.injection).max("snapshot"))[is_own].sum())
            others_commit |= bool(fleet.committable[~is_own].any())
        is_large = choose_method(market, None, "highs", logs=False).decomposes
        return others_commit and is_large and mw <= _SMALL * float(market.load.sum("name").max())

    def _compared(self, flexible: Result, without: Result) -> ValueOfFlexibility:
        plans = (self.rigid, without), (self.market, flexible)
        ends = (pd.Series({"cost": plan.objective, "bound": plan.bound}) for _, plan in plans)
        cleared, (low, high) = proven_difference(*ends)
        if without.operated is not None and flexible.operated is not None:
            saved = without.operated.scenario_costs - flexible.operated.scenario_costs
            cleared, low, high = mean_over_own(self.market, saved, flexible.operated.probabilities)
        else:
            low = max(low, 0)  # offers can be left unused
        found = ValueOfFlexibility(cleared, (low, high), flexible, without, cleared, (low, high))
        if self.draws is None and flexible.operated is None:
            before, after = (
                Ledger(Accounts(Decisions.in_result(market, plan)), plan.prices, plan.settlement)
                .books()
                .of(self.owned)
                for market, plan in plans
            )
            gain = flexible.probabilities.to_numpy() @ after.gain_over(before)
            return replace(found, owner=pd.Series(gain, PARTS))
        rigid, moving = (self._evaluated(*plan) for plan in plans)
        if self.draws is not None:
            warn_unless_fair(self.rigid, without, self.draws)
            value, low, high = rigid.difference(moving).loc["cost"]
            found = replace(found, value=value, value_range=(low, high), fresh_draws=len(rigid.table))
        if len(rigid.infeasible) or len(moving.infeasible):
            return found
        gain = moving.books.of(self.owned).gain_over(rigid.books.of(self.owned))
        chances = rigid.table["probability"].to_numpy()
        _, low, high = mean_interval(gain.sum(axis=1), chances, 0.95, rigid.draws)
        return replace(found, owner=pd.Series(chances @ gain, PARTS), owner_range=(low, high))

    def _evaluated(self, market: Market, plan: Result) -> Evaluation:
        hook, foresight = self.options.get("extra_functionality"), self.options.get("foresight")
        where = chosen_workers(self.options.get("workers"), self.options.get("client"))
        with without_input_warnings():
            if self.draws is None:
                return operate(market, plan, foresight or 0, hook, where, details=True)
            return evaluate_checked(
                market, plan, self.draws, GAP, hook, where, knowledge_of(foresight), True
            )[0]


def _no_dearer_than(without: Result, flexible: Result) -> Result:
    """The plan without the offers is also one with them, so it stands where the search found none cheaper."""
    if flexible.operated is not None or flexible.objective <= without.objective:
        return flexible
    bound = min(flexible.bound, without.objective)
    gap = relative_gap(without.objective, bound, -without.costs[UTILITY].sum())
    return replace(without, bound=bound, gap=gap, status=flexible.status, history=flexible.history)


def _hold_commitment(
    plan: Result, free: set[Asset], hook: Hook | None, n: pypsa.Network, snapshots: pd.Index
) -> None:
    if hook is not None:
        hook(n, snapshots)
    market = Market(n, snapshots)
    planned = Decisions.in_result(market, plan)
    for component, fleet in market.fleets.items():
        units = fleet.only(
            fleet.committable & np.array([(component, name) not in free for name in fleet.names])
        )
        if len(units.names):
            commitment = n.model[f"{component}-commitment"].sel(name=units.names)
            held = planned.first_stage(units, "commitment").round()
            n.model.add_constraints(commitment == held, name=f"held {component} commitment")
