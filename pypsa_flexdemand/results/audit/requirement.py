"""A reserve requirement is met, and by reserve that can be delivered."""

from __future__ import annotations

from ...market.attributes import PROCESS, PRODUCTS
from ...market.fleet import Fleet
from ...market.settings import DIRECTIONS
from ...market.storage import storage_data
from ..derived import shortfall, sized
from .findings import Findings
from .industries import check_plan


def check_requirement(found: Findings) -> None:
    market, outcome = found.market, found.outcome
    if not market.requirement:
        return
    if market.shortfall_cost is None:
        for way, missing in shortfall(outcome).items():
            found.at_most(f"{way} reserve requirement", missing, 0)
    for fleet in market.fleets.values():
        for way in DIRECTIONS:
            firm, held = outcome.planned(fleet, f"firm_{way}"), outcome.planned(fleet, f"reserve_{way}")
            found.between(f"firm {way} reserve is held", firm, 0, held)
        if fleet.stores:
            _check_storage(found, fleet)
        _check_lses(found, fleet)
        processes = fleet.only(fleet.is_a(PROCESS) & fleet.offering)
        if len(processes.names):
            _check_processes(found, processes)


def _check_storage(found: Findings, fleet: Fleet) -> None:
    market, outcome = found.market, found.outcome
    data = storage_data(market, fleet.component, fleet.names)
    data = data._replace(size=outcome.capacity(fleet.component, fleet.names)).expected(market)
    for way, sign in zip(DIRECTIONS, (1, -1), strict=True):
        drawn = (
            sign * outcome.planned(fleet, f"firm_{way}") / fleet.injection * market.hours / data.discharging
        )
        level = outcome.planned(fleet, "scheduled_level") - drawn
        found.between(
            f"energy for firm {way} reserve",
            level,
            sized(data.least_pu, data.size),
            sized(data.most_pu, data.size),
        )


def _check_lses(found: Findings, fleet: Fleet) -> None:
    for name, start, end, _ in fleet.energy_windows:
        window = {"name": [name], "snapshot": found.market.snapshots[start:end]}
        for way, opposite in (DIRECTIONS, DIRECTIONS[::-1]):
            given, make_up = (
                (found.outcome.planned(fleet, attr) * found.market.hours).sel(window)
                for attr in (f"firm_{way}", f"reserve_{opposite}")
            )
            found.at_most(f"firm {way} reserve can be made up", given, make_up.sum("snapshot") - make_up)


def _check_processes(found: Findings, fleet: Fleet) -> None:
    outcome = found.outcome
    called = outcome.planned(fleet, "called_plan")
    check_plan(found, called, None, prefix="called plan: ")
    change = called - outcome.planned(fleet, "schedule")
    up, down, non_spinning = (outcome.planned(fleet, f"reserve_{product}") for product in PRODUCTS)
    found.between("called plan: within the reserve", change, -up, down + non_spinning)
    found.at_most("firm up reserve is delivered", outcome.planned(fleet, "firm_up"), (-change).clip(min=0))
    found.at_most("firm down reserve is delivered", outcome.planned(fleet, "firm_down"), change.clip(min=0))
