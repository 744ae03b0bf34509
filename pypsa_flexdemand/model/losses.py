"""Tell from a model which `transmission_losses` PyPSA was given, since it keeps no note of that."""

from __future__ import annotations

import numpy as np

from ..market.data.market import PASSIVE_BRANCHES, Market
from ..market.losses import SECANTS, Losses, checked_losses


def losses_in_model(market: Market) -> Losses:
    """An option that builds the same rows."""
    constraints, secants = market.n.model.constraints, []
    for component in PASSIVE_BRANCHES:
        if count := sum(name.startswith(f"{component}-loss_tangents-") for name in constraints):
            return checked_losses(count // 2)
        if (name := f"{component}-loss_secants-pos") in constraints:
            slopes = constraints[name].coeffs.isel(_term=1)
            names = market.table(component).index
            r = market.values(component, "r_pu_eff", names)
            # A secant from a to b has the slope r * (a + b). Scaled so, the points of all branches agree.
            sums = slopes.sel(name=names) / np.sqrt(r.where(r > 0))
            secants.append(sums.fillna(0).max(["scenario", "snapshot", "name"]).values if len(names) else [0])
    if not secants:
        return False
    points = [0.0]
    for both in max(secants, key=lambda sums: sums[-1]):
        points.append(both - points[-1])
    count, found = len(points) - 1, {}
    if points[1]:
        found["atol"] = points[1] ** 2 / 4
    if points[1] and count > 1:
        step = points[-1] / points[-2]
        rtol = (step - 1) ** 2 / (4 * step)
        # Where atol sets every step, any smaller rtol gives the same.
        found["rtol"] = min(rtol, 0.1) if np.isclose(step, count / (count - 1)) else rtol
    rounded = {key: float(f"{value:.10g}") for key, value in found.items()}
    return checked_losses(SECANTS | rounded | {"max_segments": max(count + 1, 20)})
