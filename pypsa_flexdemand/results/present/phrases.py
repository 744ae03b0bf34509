"""Numbers, names and times as a person reads them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import listed


def number(value: float, digits: int = 2) -> str:
    """With thousands separators, never as minus zero, and a dash for NaN."""
    return "-" if math.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}"


def three_digits(value: float) -> str:
    """For what is rare, and must not round to nothing."""
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def percent(share: float) -> str:
    return f"{three_digits(100 * share)}%"


def span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.6g}" for value in (low, high)))


def rounded(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A figure with no more digits than its range bears out, and that range, rounded outward."""
    if not 0.01 < (width := high - low) < math.inf:
        return number(value), number(low), number(high)
    power = math.floor(math.log10(width / (2 if width < 20 else 5)))
    step = 10.0 ** (power := max(power, -2))
    ends = round(value / step), math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    middle, least, most = (number(steps * step, max(-power, 0)) for steps in ends)
    return middle, least, most


def with_interval(value: float, low: float, high: float) -> str:
    middle, least, most = rounded(value, low, high)
    return f"{middle} (95% interval {least} to {most})" if math.isfinite(low) else middle


def interval(low: float, high: float) -> str:
    """Empty where there is none, as for one scenario."""
    return f"95% interval {number(low)} to {number(high)}" if math.isfinite(low) else ""


def knowing(foresight: int | None) -> str:
    """What the operator knows, as the end of a figure's name."""
    if foresight is None:
        return "with full foresight"
    return f"seeing {counted(foresight, 'snapshot')} ahead" if foresight else "without foresight"


def operator_line(foresight: int | None, limited: Sequence[str], verb: str) -> str:
    """How a study dispatched. Full foresight is worth a line only if `limited` providers hold reserve."""
    if foresight is not None:
        return f"The operator dispatches one snapshot at a time, {knowing(foresight)}."
    return (
        f"These figures let the operator know the whole day, which flatters the reserve of "
        f"{listed(limited)}. To check, {verb} with foresight=0 (--foresight 0)."
    ) * bool(len(limited))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith(('ch', 's')) else 's'}"


def in_words(key: str) -> str:
    """The heading for a name such as "lse_reserve"."""
    words = key
    for joined in ("start_up", "shut_down", "stand_by", "day_ahead", "real_time", "make_whole"):
        words = words.replace(joined, joined.replace("_", "-"))
    return words.replace("_", " ").capitalize().replace("Lse", "LSE")


def moment(snapshot: object) -> str:
    return f"{snapshot:%Y-%m-%d %H:%M}" if isinstance(snapshot, pd.Timestamp) else f"snapshot {snapshot}"
