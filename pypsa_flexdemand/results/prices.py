"""The prices of a result, and its settlement at them."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices per MWh, from the LP that remains when the whole-number decisions are fixed.

    Attributes:
        day_ahead: Columns bus. What one more MW of inelastic load there adds to the expected cost.
        real_time: Columns (scenario, bus). The same for a load that comes unscheduled in that scenario.
        reserve: A column for each reserve requirement. Per MW and hour of it.
        reserve_by_bus: For deliverable requirements, what a provider there earns; columns (requirement, bus).
        lost_load: Under `max_expected_shedding`, the price of a MWh shed that the cap implies, on top of any
            cost of shedding. Otherwise None.
        uncertain: For a large grid that was cleared by snapshot, whether each snapshot's day-ahead prices are
            uncertain: no second estimate confirms them to within 5%. None for the other methods.
    """

    day_ahead: pd.DataFrame
    real_time: pd.DataFrame
    reserve: pd.DataFrame
    reserve_by_bus: pd.DataFrame = field(default_factory=pd.DataFrame)
    lost_load: float | None = None
    uncertain: pd.Series | None = None


@dataclass(frozen=True, eq=False)
class Settlement:
    """Who pays whom. Schedules settle at the day-ahead price and deviations at the real-time price.

    Attributes:
        participants: Expected sums, a row for each participant: `day_ahead_revenue`, `real_time_revenue`,
            `reserve_revenue`, `utility`, `cost`, `reserve_cost`, `make_whole` and `profit`. A payment for
            consumption is a negative revenue. Profit includes the make-whole payment.
        profit: Each participant's profit (rows) in each scenario (columns).
        operator: The expected `surplus` from energy, the `reserve_payments` and `make_whole_payments` that
            the operator makes, and the `balance` that is left.
        surplus: The operator's surplus from energy in each scenario.
    """

    participants: pd.DataFrame
    profit: pd.DataFrame
    operator: pd.Series
    surplus: pd.Series
