"""Draw the README's picture: the wind of the six-bus case, and how the plant answers it.

Run it with the file to write, such as docs/six-bus.png. By default it writes into the current folder.
"""

import sys

from matplotlib.figure import Figure

import pypsa_flexdemand as fd

result = fd.clear(fd.read_case("six-bus"))

figure = Figure(figsize=(9, 6), layout="constrained")
above, below = figure.subplots(2, sharex=True, height_ratios=[2, 3])
result.plot.wind(ax=above)
result.plot.processes(ax=below)
figure.savefig(sys.argv[1] if sys.argv[1:] else "six-bus.png", dpi=90)
