"""Race PyPSA on `scigrid-de`, secure against the loss of each branch that cuts nothing off.

python -m tests.benchmark.security [SNAPSHOTS ...]
"""

import logging
import os
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_flexdemand import clear, require_security
from tests.benchmark.unit_commitment import apart

LIMIT, MEMORY = 600, 20 * 2**30


def grid(snapshots):
    """Some loads cannot be served securely, so both sides may shed load."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    n = pypsa.Network(Path(os.environ["FLEXDEMAND_DATA"], "real", "pypsa", "scigrid-de.nc"))
    n.set_snapshots(n.snapshots[:snapshots])
    for branches in (n.lines, n.transformers):  # PyPSA's contingency takes all circuits
        branches["circuits_per_outage"] = np.ceil(branches["num_parallel"]).clip(lower=1)
    buses = pd.Index(n.loads["bus"].unique())
    n.add("Generator", buses + " unserved", bus=buses, p_nom=5000, marginal_cost=3000)
    return n


def ours(snapshots, limit):
    n, started = grid(snapshots), time.monotonic()
    require_security(n)
    return _figures(started, f"cost {clear(n, time_limit=limit, progress=False).objective:,.2f}")


def pypsas_own(snapshots, limit):
    n, listed = grid(snapshots), grid(snapshots)
    require_security(listed)
    branches = [(c, name) for c in ("Line", "Transformer") for name in _listed(listed, c)]
    started = time.monotonic()
    _, ending = n.optimize.optimize_security_constrained(
        branch_outages=pd.MultiIndex.from_tuples(branches),
        io_api="direct",
        time_limit=limit,
        log_to_console=False,
    )
    return _figures(started, f"cost {n.objective:,.2f}" if ending == "optimal" else f"no solution ({ending})")


def _figures(started, answer):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return f"{time.monotonic() - started:.0f} s, {peak:.1f} GiB, {answer}"


def _listed(n, component):
    return n.components[component].static.query("listed_contingency > 0").index


def main(sizes):
    for snapshots in sizes or [1, 24]:
        for runner in (ours, pypsas_own):
            try:
                figures = apart(runner, snapshots, LIMIT)
            except Exception as error:  # running out of memory takes several forms
                figures = f"failed: {error!r:.200}"
            print(f"{snapshots} snapshots, {runner.__name__}: {figures}", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]])
