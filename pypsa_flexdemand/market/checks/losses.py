"""What PyPSA's losses need of the branches."""

from __future__ import annotations

import numpy as np

from ...errors import InputError, listed, warn
from ..data.loss_curves import loss_curves, resistance_and_rating, with_impedances
from ..data.market import PASSIVE_BRANCHES, Market
from ..network import names_of


def check_losses(market: Market) -> None:
    if not (losses := market.settings.transmission_losses):
        return
    market, has_resistance = with_impedances(market), False
    for component in PASSIVE_BRANCHES:
        if (names := names_of(market.n, component)).empty:  # PyPSA reads those that are not active too
            continue
        r, rating = resistance_and_rating(market, component, names)
        for name in names[~np.isfinite(rating).all(axis=(0, 1))]:
            raise InputError(
                f"{component} {name!r}: transmission_losses needs a limit on its flow. Give it a finite "
                "s_nom, or a finite s_nom_max if it is extendable."
            )
        for name in names[~(np.isfinite(r) & (r >= 0)).all(axis=(0, 1))]:
            raise InputError(
                f"{component} {name!r}: its resistance per unit is negative or not finite. For "
                "transmission_losses give an r of at least 0, and a line's v_nom or a transformer's s_nom "
                "above 0."
            )
        is_active = names.isin(market.table(component).index)
        has_resistance |= bool(r[..., is_active].any())
        if len(leaky := names[is_active & (r * rating > 1).any(axis=(0, 1))]):
            warn(
                f"{component} {listed(leaky)} would lose more than it carries at its rating. Check its r and "
                "its rating. A line's r is in ohms, so its buses need their v_nom in kV."
            )
    if not has_resistance:
        warn("No line or transformer has a resistance, so transmission_losses has no effect. Give them an r.")
    loss_curves(market, losses)  # refuses too many secants
