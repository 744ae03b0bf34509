"""What a reader of a result must be warned of, in whole sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...errors import listed
from . import facts
from .phrases import knowing, operator_line
from .summary import in_the_way, uncertain_paths, uncertain_prices

if TYPE_CHECKING:
    from ..result import Result


def foresight_warning(result: Result) -> str:
    """Which of a result's figures rest on foresight; empty where that does not matter."""
    limited = facts.limited_holders(result) if len(result.probabilities) > 1 else []
    if result.operated is None or not limited:
        return operator_line(None, limited, "clear")
    k = result.operated.foresight
    return (
        f"All figures but the cost {knowing(k)} let the operator know the whole day. To check them, evaluate "
        f"with foresight={k} (--foresight {k})."
    )


def tail_warning(result: Result) -> str:
    """Why load may be shed more often than the result says; empty if the scenarios are enough."""
    count, cure = len(result.probabilities), "Evaluate the result on fresh scenarios."
    if count == 1:
        return f"One scenario has no tails, so it cannot tell how often load is shed. {cure}"
    sizes = {what: facts.distinct_paths(result, paths) for what, paths in uncertain_paths(result).items()}
    if not sizes and facts.with_outage(result).any():
        return "Reserve is bought only for the outages in the scenarios. Any other may shed load."
    sizes = sizes or {"the data": 1 / (result.probabilities**2).sum()}
    what, size = min(sizes.items(), key=lambda item: item[1])
    if round(size) >= facts.ENOUGH_SCENARIOS:
        return ""
    worth = f", worth {size:.0f} that differ and are equally likely," * (count >= facts.ENOUGH_SCENARIOS)
    return (
        f"{count:,} scenarios{worth} are too few to cover the tails of {what}, unless they were built for "
        f"that. No reserve is bought beyond them, so load may be shed more often than shown. {cure}"
    )


def own_shedding_warning(names: Sequence[str]) -> str:
    """For figures of shedding that leave out the network's own generators for it; empty without those."""
    return (
        f"Generator {listed(names)} looks like load shedding, but was cleared as a power station. Its output "
        "does not count as shed, so more load may go unserved than is shown."
    ) * bool(len(names))


def delivery_warnings(result: Result) -> Iterator[str]:
    mwh = result.undeliverable_reserve.sum().sort_values(ascending=False, kind="stable")
    for name in mwh.index.unique(0):
        yield (
            f"{cannot_arrive(name)}: {in_the_way(mwh[name].index)}. The result's undeliverable_reserve has "
            "the MW. Make the requirement deliverable, or name the places of its calls."
        )


def cannot_arrive(requirement: str) -> str:
    return f"Reserve requirement {requirement!r} is met by reserve that cannot all arrive"


def price_warnings(result: Result) -> Iterator[str]:
    for figure in uncertain_prices(result):
        yield (
            f"The day-ahead prices of {figure.value} may be off by more than 5%, and so may what is settled "
            "at them. The table prices.uncertain marks those. For firmer prices, ask for a smaller gap, or "
            "clear at most 10 scenarios."
        )
