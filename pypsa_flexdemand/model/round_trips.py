"""Storage either charges or discharges, wherever the market's own costs could reward doing both."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..errors import InputError, listed
from ..market.data.round_trips import RoundTrips, Side
from ..milp.highs import limit_qp_iterations
from ..milp.problem import Role
from .builder import Builder
from .linear import Linear
from .storage import SCHEDULED_CHARGE

_MOST_TRIAL_VARIABLES = 100_000


def define_storage_modes(b: Builder) -> None:
    """charge <= most * mode and discharge <= most * (1 - mode), in each scenario and in the schedule."""
    for trips in b.market.round_trips:
        if not trips.exclusive.any():
            continue
        _define_mode(
            b, trips, "scenario", *(_actual(b, trips, side) for side in (trips.charging, trips.discharging))
        )
        if trips.component == "StorageUnit":
            charge = charging(b, trips)[1]
            net = Linear.of(b.m["StorageUnit-schedule"]).for_names(trips.names)
            _define_mode(b, trips, "scheduled", charge, net + charge)


def charging(b: Builder, trips: RoundTrips) -> list[Linear]:
    """What charges this storage: in the scenarios, and in the schedule."""
    side = trips.charging
    scheduled = SCHEDULED_CHARGE if side.component == "StorageUnit" else f"{side.component}-schedule"
    return [_actual(b, trips, side), Linear.of(b.m[scheduled]).for_names(side.names)]


def _define_mode(b: Builder, trips: RoundTrips, stage: str, charge: Linear, discharge: Linear) -> None:
    name = f"{trips.component}-{stage}_mode"
    exclusive = trips.exclusive if "scenario" in charge.axes else trips.exclusive.all("scenario")
    charges = b.variable(name, list(charge.axes.values()), 0, exclusive, Role.MODE, integer=True)
    most_in, most_out = (side.most.where(exclusive, 0) for side in (trips.charging, trips.discharging))
    about = "cannot charge and discharge at once"
    b.require(f"{name}_charges", charge <= charges * most_in, exclusive, about)
    b.require(f"{name}_discharges", discharge <= (1 - charges) * most_out, exclusive, about)


def _actual(b: Builder, trips: RoundTrips, side: Side) -> Linear:
    flow = b.second_stage(side.component, side.attr, side.names)
    return flow.take("name", np.arange(len(side.names)), trips.names)


def needs_storage_modes(b: Builder) -> bool:
    """For the plain hook, which cannot add binaries once the user's solver has run.

    Binaries would cost an LP its duals. So an LP is tried first, and gets them only if it burns energy.
    """
    exclusive = [trips for trips in b.market.round_trips if trips.exclusive.any()]
    if not exclusive or "I" in b.m.type:
        return bool(exclusive)
    if (x := _trial_solution(b)) is None:
        return False
    for trips in exclusive:
        charged, discharged = (
            x[_actual(b, trips, side).labels[..., 0]] for side in (trips.charging, trips.discharging)
        )
        burns = ((trips.burnt(charged, discharged) > 1e-6) & trips.exclusive).any(["scenario", "snapshot"])
        if burns.any() and "Q" in b.m.type:
            raise InputError(
                f"{trips.component} {listed(trips.names[burns.values])} would charge and discharge at once. "
                "That takes binaries to prevent, which the hook cannot add to quadratic costs. Use clear."
            )
        if burns.any():
            return True
    return False


def _trial_solution(b: Builder) -> np.ndarray | None:
    """The optimum by linopy's labels, unless the model is large or has none."""
    if b.m.nvars > _MOST_TRIAL_VARIABLES:
        return None
    b.m.constraints.sanitize_infinities()
    h = b.m.to_highspy()
    h.setOptionValue("output_flag", False)
    limit_qp_iterations(h)
    with ThreadPoolExecutor(1) as apart:  # HiGHS fixes its number of threads at a thread's first solve
        apart.submit(h.run).result()
    if not h.getSolution().value_valid:
        return None
    labels = b.m.variables.label_index.vlabels
    x = np.zeros(labels.max() + 1)
    x[labels] = h.getSolution().col_value
    return x
