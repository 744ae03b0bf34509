"""The ways to solve a case. Each is timed in a process of its own, which also gives its peak memory."""

import logging
import multiprocessing
import resource
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor

import pypsa

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.network import quiet
from pypsa_flexdemand.milp.highs import PLAIN_MIP
from pypsa_flexdemand.solve.compiled import build
from tests.benchmark.cases import data_folder
from tests.reference import literal
from tests.reference.build import build_network

SILENT = {"log_to_console": False, "progress": False}


def measured(method, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, method, *arguments).result()


def _measure(method, *arguments):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    work = method(*arguments)  # reading the case is not timed
    started = time.perf_counter()
    found = work()
    return found | {"seconds": time.perf_counter() - started, "peak_mib": _peak_mib()}


def _peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _summary(result):
    return {"cost": result.expected_cost, "bound": result.bound, "gap": result.gap, "status": result.status}


def literal_model(case, abs_gap, limit):
    def work():
        solution = literal.solve(case, abs_gap=abs_gap, time_limit=limit)
        return {"cost": solution.cost, "bound": solution.bound, "status": solution.status}

    return work


def clear(case, gap, abs_gap, limit):
    n, options = build_network(case), {"mip_abs_gap": abs_gap} if abs_gap else None
    return lambda: _summary(fd.clear(n, gap=gap, time_limit=limit, solver_options=options, progress=False))


def plain_hook(case, abs_gap, limit, lean):
    n, options = build_network(case), {"mip_rel_gap": 0, "mip_abs_gap": abs_gap, "time_limit": limit}
    options |= PLAIN_MIP if lean else {}

    def work():
        n.optimize(extra_functionality=fd.extra_functionality, solver_options=options, **SILENT)
        return _summary(fd.read_result(n))

    return work


def _day_with_nothing_declared():
    """Without the cost blocks, which `n.optimize()` would not see, so that both solve the same problem."""
    n = fd.read_rts_gmlc(data_folder() / "rts-gmlc")
    n.generators = n.generators[pypsa.Network().generators.columns]
    return n


def deterministic_clear(gap, limit):
    n = _day_with_nothing_declared()
    return lambda: _summary(fd.clear(n, gap=gap, time_limit=limit, progress=False))


def deterministic_optimize(gap, limit):
    n = _day_with_nothing_declared()

    def work():
        _, condition = n.optimize(solver_options={"mip_rel_gap": gap, "time_limit": limit}, **SILENT)
        return {"cost": n.objective, "status": condition}

    return work


def building(case):
    n = build_network(case)

    def work():
        with quiet():
            return {"nonzeros": build(n).problem.matrix.nnz}

    return work


def building_memory(case):
    """Allocations are traced, which is slow: the process's own peak hides a small model in freed memory."""
    build_once = building(case)

    def work():
        tracemalloc.start()
        build_once()
        return {"allocated_mib": tracemalloc.get_traced_memory()[1] / 2**20}

    return work
