"""Race Egret on the pglib-uc cases, from the file to a gap of 0.1%, each in a fresh process.

The cases are dealt out to the cores, and both sides of a case run in turn on the same one.
The largest case then runs alone, to 1%.
pip install gridx-egret, then: python -m tests.benchmark.unit_commitment [CASE ...]
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

GAP, LIMIT = 1e-3, 300
LARGEST = "ferc/2015-01-01_lw"


def ours(path, limit=LIMIT, gap=GAP):
    from pypsa_flexdemand import clear, read_pglib_uc

    started = time.monotonic()
    result = clear(read_pglib_uc(path), gap=gap, time_limit=limit, progress=False)
    assert not result.violations
    return time.monotonic() - started, result.objective, result.bound


def egret(path, limit=LIMIT):
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.contrib.appsi.solvers import Highs

    started, solver = time.monotonic(), Highs()
    data = create_ModelData(str(path))
    model = create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")
    solver.config.mip_gap, solver.config.load_solution = GAP, False
    solver.config.time_limit = limit - (time.monotonic() - started)
    answer = solver.solve(model)
    return time.monotonic() - started, answer.best_feasible_objective or np.inf, answer.best_objective_bound


def apart(runner, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(runner, *arguments).result()


def race(path, lower, upper):
    own, other = apart(ours, path), apart(egret, path)
    agrees = own[1] >= lower * (1 - 1e-6) and own[2] <= upper * (1 + 1e-6)
    figures = [f"{seconds:.0f} s, gap {1 - bound / cost:.3%}" for seconds, cost, bound in (own, other)]
    print(
        f"{path.stem}: {figures[0]}, cost {own[1]:,.1f}, in its bracket: {agrees}; Egret {figures[1]}",
        flush=True,
    )
    return other[0] / own[0]


def main(chosen):
    folder, cores = Path(os.environ["FLEXDEMAND_DATA"], "real", "pglib-uc"), list(os.sched_getaffinity(0))
    cases = pd.read_csv(folder / "expected.csv", index_col=0).sort_values("seconds", ascending=False)
    cases = cases.loc[chosen or cases.index]
    paths = [folder / f"{case}.json" for case in cases.index]
    with ThreadPoolExecutor(len(cores), initializer=lambda: os.sched_setaffinity(0, {cores.pop()})) as lanes:
        ratios = list(lanes.map(race, paths, cases["lower"], cases["upper"]))
    mean = np.exp(np.log(ratios).mean())
    print(f"Speed over Egret's: {mean:.2f} in the geometric mean, {min(ratios):.2f} at worst")
    if not chosen:
        seconds, cost, bound = apart(ours, folder / f"{LARGEST}.json", 600, 0.01)
        print(f"{LARGEST}: {seconds:.0f} s, gap {1 - bound / cost:.3%}")


if __name__ == "__main__":
    main(sys.argv[1:])
