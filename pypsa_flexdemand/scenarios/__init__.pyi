from ._bands import bands as bands
from ._correlated import correlated as correlated
from ._history import from_history as from_history
from ._outages import draw_outages as draw_outages
from ._outages import single_outages as single_outages
from ._reduction import reduce as reduce
from ._roulette import roulette_wheel as roulette_wheel
from ._tables import Scenarios as Scenarios
