"""How the steps around a clearing grow with the scenarios, and how its dispatches shrink with the workers."""

import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pypsa_flexdemand as fd
from pypsa_flexdemand.solve.methods import incumbents
from tests.benchmark import many

DAY = "2020-05-13"


def _timed(seconds, step, function, *arguments, **options):
    started = time.perf_counter()
    answer = function(*arguments, **options)
    seconds[step] = seconds.get(step, 0) + time.perf_counter() - started
    return answer


def journey(count):
    def work():
        seconds = {}
        n = _timed(seconds, "drawing and declaring", many.rts24, DAY, count)
        with tempfile.TemporaryDirectory() as folder:
            _timed(seconds, "writing the case", fd.write_case, n, Path(folder, "case"))
            n = _timed(seconds, "reading the case", fd.read_case, Path(folder, "case"))
            result = _timed(seconds, "clearing to 1%", fd.clear, n, gap=0.01, workers=1)
            _timed(seconds, "audit", fd.audit, n, result)
            _timed(seconds, "saving", result.save, Path(folder, "result.zip"))
            _timed(seconds, "report", result.to_html, Path(folder, "report.html"), n=n)
        return {"steps": seconds}

    return work


def dispatching(workers):
    n, seconds = many.gmlc("2020-01-27", 1000), {}
    timed = partial(_timed, seconds, "dispatch", incumbents.dispatch_all)

    def work():
        with patch.object(incumbents, "dispatch_all", timed):
            return {"cost": fd.clear(n, gap=0.01, workers=workers).objective} | seconds

    return work
