"""Everything that is checked before a market is built."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import InfeasibleError, InputError, listed, suggestion, warn
from ..attributes import PROVIDERS, describe
from ..data.couplings import has_curve, port_suffix
from ..data.fleet import Fleet
from ..data.market import CONVERTERS, NOMINAL, PASSIVE_BRANCHES, Market
from ..kinds import DECLARATIONS, WIND
from ..network import names_of, text_column
from ..products import PRODUCTS
from ..scenarios import AVAILABILITY
from .as_pypsa import check_as_pypsa, check_references
from .grid import check_impedances
from .losses import check_losses
from .offers import (
    check_cost_blocks,
    check_energy_windows,
    check_offers,
    check_piecewise_costs,
    refuse,
    warn_of_idle_offers,
)
from .orders import check_orders, warn_of_machines
from .outages import check_outages
from .requirements import check_requirements
from .scenario_data import never_covered, not_covered_here, scenario_differences
from .schedulable import check_schedulable
from .shedding import check_shedding
from .timing import check_weightings, warn_of_ramps, warn_of_spacing, warn_of_whole_horizon
from .units import check_units

_CONNECTED = (*PROVIDERS, "Load", *PASSIVE_BRANCHES)
_NEVER_NEGATIVE = (
    *("p_nom", "s_nom", "e_nom", "max_hours", "s_max_pu", "spillage_cost", "max_power"),
    *(product.cap for product in PRODUCTS),
    *("start_up_cost", "shut_down_cost", "min_up_time", "min_down_time"),
    *("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"),
)
_ALWAYS_FINITE = (
    *("marginal_cost", "marginal_cost_storage", "marginal_cost_quadratic", "capital_cost", "spill_cost"),
    *("utility", "spillage_cost", "start_up_cost", "shut_down_cost", "stand_by_cost", "sign", "efficiency"),
    *("p_set", "p_init", "e_set", "state_of_charge_set", "e_initial", "state_of_charge_initial", "inflow"),
)
# PyPSA gives these a default, but only its power flow or its plots read them.
_UNUSED = ("q_set", "weight", "b", "g", "length", "terrain_factor", "num_parallel", "build_year", "lifetime")


def check_market(market: Market, deadline: float = np.inf) -> None:
    """Raise an InputError for what is wrong or not covered, and warn of what is probably not meant.

    The search for a plan of each plant ends by `deadline`, a time of `time.monotonic`.
    """
    check_probabilities(market.probability.to_series())
    check_weightings(market)
    check_references(market.n)
    differences = scenario_differences(market)
    for found in never_covered(differences):
        raise found.error()
    for component in _CONNECTED:
        if not market.table(component).empty:
            _check_names(market, component)
            _check_numbers(market, component)
    for industry, plant in sorted(market.plants.items()):
        check_schedulable(market, industry, deadline)
        check_orders(market, plant, deadline)
    _check_market_exists(market)
    check_shedding(market)
    _check_covered(market)
    check_as_pypsa(market.n)
    check_impedances(market, differences)
    for found in not_covered_here(market, differences):
        raise found.error()
    check_losses(market)
    check_cost_blocks(market, market.table("Generator").index)
    check_piecewise_costs(market)
    check_offers(market)
    check_units(market, market.table("Generator").index)
    check_outages(market)
    check_energy_windows(market)
    check_requirements(market)
    for fleet in market.fleets.values():
        _check_fleet(fleet)
        warn_of_idle_offers(fleet)
    for plant in market.plants.values():
        warn_of_machines(market, plant)
    warn_of_ramps(market)
    warn_of_spacing(market)
    warn_of_whole_horizon(market)
    _warn_of_missing_flexibility(market)


def check_probabilities(weights: pd.Series) -> None:
    for scenario in weights.index[~(weights > 0)]:
        raise InputError(
            f"The probability of scenario {scenario!r} is {weights[scenario]:g}. "
            "Give a positive one, or drop it."
        )
    if abs(weights.sum() - 1) > 1e-5:
        raise InputError(f"The scenarios' probabilities sum to {weights.sum():.8g}, not 1. Scale them to 1.")


def _check_names(market: Market, component: str) -> None:
    c = market.n.components[component]
    for attr in market.inputs(component):
        if attr in c.dynamic:
            known = names_of(market.n, component)
            for name in c.dynamic[attr].columns.unique(-1).difference(known):
                raise InputError(
                    f"{c.list_name}_t.{attr} has a column {name!r}, and there is no such {component}. "
                    f"{suggestion(name, known)}"
                )
    roles = text_column(market.table(component), "market_role")
    for name, role in roles[~roles.isin([*DECLARATIONS, ""])].items():
        raise InputError(f"{component} {name!r}: market_role is {role!r}. {suggestion(role, DECLARATIONS)}")
    for name in roles.index[roles != ""].difference(market.on_market(component)):
        raise InputError(
            f"{component} {name!r} is at a bus off the market. Move it, or add its bus's carrier to "
            "market_carriers with configure."
        )


def _check_numbers(market: Market, component: str) -> None:
    names, c = market.table(component).index, market.n.components[component]
    has_default = pd.to_numeric(c.defaults["default"], errors="coerce").notna()
    typed_as_text = [attr for attr in (*_NEVER_NEGATIVE, *_ALWAYS_FINITE) if attr in c.static]
    for attr in dict.fromkeys([*market.inputs(component), *typed_as_text]):
        ours = describe(component, attr)
        if attr in _UNUSED or (isinstance(ours.default, str) if ours else attr not in c.defaults.index):
            continue
        values = market.compact(component, attr, names)
        missing = np.isnan(values)
        if attr[-1].isdigit() and not ours:  # an attribute of a port that a component may not have
            missing = missing & (market.port_buses(component).get(f"bus{attr[-1]}", "") != "").to_numpy()
        elif attr == "spillage_cost":
            missing = missing & ~missing.all(axis=(0, 1))
        elif not (has_default.get(attr, False) or (ours and not pd.isna(ours.default))):
            missing = missing & ((component, attr) == ("Load", "p_set"))
        cure = "Fill the gap, and check that a series has n.snapshots as its index."
        if (component, attr) == AVAILABILITY and market.n.has_scenarios:
            cure = "Give scenarios for every snapshot that is cleared, or choose those with snapshots=."
        for wrong, problem in (
            (missing, f"is NaN{{where}}. {cure}"),
            ((values == 0) & (attr == "efficiency_dispatch"), "is 0{where}. Use p_max_pu=0 instead."),
            ((values > 1) & (attr == "standing_loss"), "is {value:g}{where}. It is per unit, at most 1."),
            ((values < 0) & (attr in _NEVER_NEGATIVE), "is {value:g}{where}. It cannot be negative."),
            ((values == -np.inf) & ("max" in attr.split("_")), "is -inf{where}. For no limit, give inf."),
            ((values == np.inf) & ("min" in attr.split("_")), "is inf{where}. Give a finite number."),
            (np.isinf(values) & (attr in _ALWAYS_FINITE), "is {value:g}{where}. Give a finite number."),
        ):
            if wrong.any():
                labelled = market.values(component, attr, names)
                refuse(
                    labelled.copy(data=np.broadcast_to(wrong, labelled.shape)),
                    component,
                    f"{attr} {problem}",
                    labelled,
                )


def _check_market_exists(market: Market) -> None:
    if market.buses.empty:
        raise InputError(
            f"No bus has one of the market's carriers {listed(market.settings.market_carriers)}. Name the "
            f"right ones among {listed(market.table('Bus')['carrier'].unique())} with "
            "configure(market_carriers=)."
        )
    if not market.fleets:
        raise InputError("Nothing on the market produces, stores or converts energy. Add a generator.")
    for component in PASSIVE_BRANCHES:
        for name in market.on_market(component).difference(market.transmission(component)):
            raise InputError(
                f"{component} {name!r} joins a market bus to one off the market. Give both a market carrier."
            )
    _check_loads_are_reached(market)


def _check_loads_are_reached(market: Market) -> None:
    """PyPSA refuses to build a balance that has a load and no variable, without naming the bus."""
    reached = {
        bus for c in (*PROVIDERS, *PASSIVE_BRANCHES) for bus in market.port_buses(c).to_numpy().ravel()
    }
    loads = market.table("Load")
    for name in loads.index[~loads["bus"].isin(reached)]:
        peak = abs(market.array("Load", "p_set", pd.Index([name]))).max()
        if peak > 0:
            raise InfeasibleError(
                f"The market cannot clear: Load {name!r} draws up to {peak:g} MW at bus "
                f"{loads.at[name, 'bus']!r}, and no active branch or generator reaches that bus. Connect it, "
                "or remove the load."
            )


def _check_covered(market: Market) -> None:
    """Refuse what PyPSA can express and the market cannot."""
    plants = market.plants.values()
    integers = [f"process {process.name!r}" for plant in plants for process in plant.processes]
    integers += [
        f"machine {m.name!r}" for p in plants for m in p.machines if m.modes[1:] or not m.is_always_on
    ]
    quadratic = []
    for component in (*PROVIDERS, *PASSIVE_BRANCHES):
        table = market.table(component)
        if table.empty:
            continue
        nominal = NOMINAL[component]
        modular, extendable = table[f"{nominal}_mod"] > 0, table[f"{nominal}_extendable"]
        committable, maintainable = (
            table.get(flag, modular & False) for flag in ("committable", "maintainable")
        )
        on_market = table.index.isin(market.on_market(component))
        for name in table.index[on_market & committable & (modular | extendable)]:
            raise InputError(
                f"{component} {name!r} is committable and also extendable or modular, which is not covered. "
                "Fix its capacity, and add one component for each module."
            )
        for name in table.index[on_market & maintainable]:
            raise InputError(
                f"{component} {name!r} is maintainable, which is not covered. Put the outage in p_max_pu."
            )
        whole = committable | maintainable | (modular & extendable)
        integers += [f"{component} {name!r}" for name in table.index[whole]]
        if component in PROVIDERS:
            has_square = market.array(component, "marginal_cost_quadratic", table.index).any(axis=(0, 1))
            quadratic += [f"{component} {name!r}" for name in table.index[has_square]]
        if component in CONVERTERS:
            _check_converters(market, component)
    for squared in quadratic if market.risk else ():
        raise InputError(
            f"{squared} has a quadratic cost, which PyPSA refuses with a risk preference. Set "
            "marginal_cost_quadratic to 0, and use set_cost_blocks."
        )
    if integers and quadratic:
        raise InputError(
            f"{quadratic[0]} has a quadratic cost, which is not covered together with whole-number decisions "
            f"such as those of {integers[0]}. Set marginal_cost_quadratic to 0, and use set_cost_blocks."
        )


def _check_converters(market: Market, component: str) -> None:
    table, buses = market.table(component), market.port_buses(component)
    for port in market.n.components[component].ports:
        at_market = buses[f"bus{port}"].isin(market.buses)
        if (component, port) == ("Link", "0"):
            continue
        suffix = port_suffix(component, port)
        for name in table.index[at_market & (table.get(f"delay{suffix}", 0) > 0)]:
            raise InputError(
                f"{component} {name!r} delivers to the market with a delay, which is not covered."
            )
        attr = ("efficiency" if component == "Link" else "rate") + suffix
        for name in table.index[at_market & has_curve(market, component, port)]:
            raise InputError(
                f"{component} {name!r} has a piecewise {attr} at a market bus, which is not covered. "
                "Give it one value."
            )


def _check_fleet(fleet: Fleet) -> None:
    market, component = fleet.market, fleet.component
    injection = market.net_injection(component, fleet.names)
    refuse(
        (injection != fleet.injection) | (injection * fleet.injection.isel(snapshot=0, drop=True) <= 0),
        component,
        "its sign or efficiency at the market is 0, changes sign, or differs between scenarios{where}, which "
        "is not covered. Use p_max_pu to take it out of service.",
    )
    if component == "Store":
        return
    lower, upper = (market.values(component, attr, fleet.names) for attr in ("p_min_pu", "p_max_pu"))
    refuse(
        # A committable unit is simply off where its minimum is out of reach, unless that is always.
        xr.where(fleet.committable, ((lower > upper) & (lower > 1)).all("snapshot"), lower > upper + 1e-9),
        component,
        "p_min_pu is {value:g}{where}, above p_max_pu. "
        "Both are per unit: if it is in MW, divide it by p_nom.",
        lower,
    )
    is_wind = fleet.is_a(WIND)
    refuse(
        is_wind & (upper > 1 + 1e-6),
        component,
        "p_max_pu is {value:g}{where}, but it is per unit, from 0 to 1. If it is in MW, divide it by p_nom.",
        upper,
    )
    refuse(is_wind & np.isinf(fleet.nominal), component, "wind needs a finite p_nom.")
    if component == "Generator":
        spills = fleet["spillage_cost"].notnull().any("snapshot")
        refuse(
            spills & ~is_wind, component, "it has a spillage cost but is committable or demand. Remove one."
        )
        refuse(
            fleet.in_plant & (fleet.committable | fleet.extendable | (fleet.injection != -1)),
            component,
            "a process or machine has sign=-1 and is neither committable nor extendable. Reset those.",
        )


def _warn_of_missing_flexibility(market: Market) -> None:
    generators = market.fleets.get("Generator")
    uncertain = generators.names[generators.uncertain.values] if generators else []
    if len(uncertain) and not any(fleet.offers_reserve.any() for fleet in market.fleets.values()):
        warn(
            f"The output of {listed(uncertain)} is uncertain and no reserve is offered, so only spillage and "
            "load shedding can follow it. Make offers with offer_reserve."
        )
