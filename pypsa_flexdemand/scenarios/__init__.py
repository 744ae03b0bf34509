"""Make wind scenarios from a forecast, and reduce many to a few. All wind is per unit of capacity."""

from ._bands import bands
from ._correlated import correlated
from ._history import from_history
from ._reduction import reduce
from ._roulette import roulette_wheel
from ._tables import Scenarios

__all__ = ["Scenarios", "bands", "correlated", "from_history", "reduce", "roulette_wheel"]
