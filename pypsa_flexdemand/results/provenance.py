"""Where a result comes from."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

OWN_SHEDDING = "shedding by "


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a result keeps of its case and its solve, for the report. A text is empty where it is unknown.

    Attributes:
        case: The network's name.
        date: When it was solved, in UTC.
        version: The version of this package that solved it.
        solver: The solver.
        currency: As set by `configure`.
        penalties: The `lowest` and `highest` price per MWh of "shedding", of "spillage", and of the
            "shortfall of NAME" for each requirement. What is not allowed has an infinite price. A generator
            that looks like load shedding, but was cleared as a power station, has a row "shedding by NAME".
        buses: The `x` and `y` of each bus of the market.
        branches: For each branch in `flows`, its `bus0` and `bus1`, whether it is a listed `contingency`,
            and its `emergency_rating`.
        colours: The `color` of each carrier that has one.
        transmission_losses: The option that it was solved with, as JSON; None if it had none.
    """

    case: str
    date: str
    version: str
    solver: str
    currency: str
    penalties: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    colours: pd.Series
    transmission_losses: str | None = None
