"""Make scenarios of wind, load and outages, and reduce many to a few. Wind is per unit of capacity."""

from ._bands import bands
from ._correlated import correlated
from ._history import from_history
from ._outages import draw_outages, single_outages
from ._reduction import reduce
from ._roulette import roulette_wheel
from ._tables import Scenarios

__all__ = [
    "Scenarios",
    "bands",
    "correlated",
    "draw_outages",
    "from_history",
    "reduce",
    "roulette_wheel",
    "single_outages",
]
