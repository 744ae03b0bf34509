"""Try a law on drawn examples, and print each distinct failure as a short script that repeats it."""

import logging
import random
import re
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from pprint import pformat

from hypothesis import HealthCheck, Phase, given, seed, settings

from tests.properties.laws import INFEASIBLE, VACUOUS

_BATCH = 20  # examples from one seed in a long search
_SHRINK_SECONDS = 40


class Search:
    """Hypothesis draws. Its shrinker needs hundreds of clearings, so failures only lose calls here."""

    def __init__(self, law, examples):
        self.law, self.examples = law, examples
        self.outcomes, self.failures, self.known = Counter(), [], []
        self.shrink_seconds = 0.0

    @property
    def tested(self):
        """The examples that put the law to the test."""
        return self.outcomes.total() - self.outcomes[INFEASIBLE] - self.outcomes[VACUOUS]

    def quick(self, count, number):
        self.shrink_seconds = _SHRINK_SECONDS
        self._batch(number, count + 5, lambda: self.tested >= count)

    def long(self, seconds):
        deadline, self.shrink_seconds = time.monotonic() + seconds, seconds / 3
        while time.monotonic() < deadline:
            self._batch(random.SystemRandom().getrandbits(32), _BATCH, lambda: time.monotonic() >= deadline)

    def _batch(self, number, count, enough):
        @seed(number)
        @settings(
            max_examples=count,
            database=None,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(self.examples)
        def run(example):
            if not enough():
                self._try(example, number)

        run()

    def _try(self, example, number):
        outcome, error = self._outcome(example)
        self.outcomes["FAILED" if error else outcome] += 1
        if not error or any(outcome == seen and parts <= _parts(example) for seen, parts in self.known):
            return
        example, error = self._shrunk(example, outcome, error)
        self.known.append((outcome, _parts(example)))
        self.failures.append(self._script(example, error, number))
        print(self.failures[-1], flush=True)

    def _outcome(self, example):
        """What the law returns, or else the kind of failure and the error."""
        logging.disable(logging.WARNING)
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.law(**example), None
        except Exception as error:
            place = _place(error)
            words = re.sub(r"'.*?'|[\d.]+", "", str(error).partition(":")[0])[:60]
            return f"{type(error).__name__} {place.filename}:{place.lineno} {words}", error
        finally:
            logging.disable(logging.NOTSET)

    def _shrunk(self, example, outcome, error):
        """Drop the calls that the failure does not need, those about one name together."""
        started = time.monotonic()
        subjects = list(dict.fromkeys(_subject(*step) for step in reversed(example["case"]["calls"])))
        for dropped in (subjects[k : k + size] for size in (3, 1) for k in range(0, len(subjects), size)):
            if time.monotonic() - started >= min(_SHRINK_SECONDS, self.shrink_seconds):
                break
            calls = [step for step in example["case"]["calls"] if _subject(*step) not in dropped]
            if len(calls) == len(example["case"]["calls"]):
                continue
            smaller = example | {"case": example["case"] | {"calls": calls}}
            found, found_error = self._outcome(smaller)
            if found == outcome:
                example, error = smaller, found_error
        self.shrink_seconds -= time.monotonic() - started
        return example, error

    def _script(self, example, error, number):
        place = _place(error)
        said = f"{type(error).__name__}: {error}".splitlines()[0][:400]
        case, rest = example["case"], {key: value for key, value in example.items() if key != "case"}
        lines = [
            f"\n# ---- {self.law.__name__} fails (seed {number}). Run this from the project's folder.",
            f"# {said}\n# in {place.name}, {place.filename}:{place.lineno}",
            "from math import inf, nan\nfrom tests.properties import laws\ncalls = [",
            *(f"    {step!r}," for step in case["calls"]),
            f"]\ncase = dict(snapshots={case['snapshots']}, scenarios={case['scenarios']}, calls=calls)",
            f"laws.{self.law.__name__}(case, **{pformat(rest, width=200)})\n# ---- end",
        ]
        return "\n".join(lines)


def _place(error):
    """The deepest line of the package or of the tests that the error passed."""
    frames = traceback.extract_tb(error.__traceback__)
    return [f for f in frames if {"pypsa_flexdemand", "properties"} & set(Path(f.filename).parts)][-1]


def _subject(call, arguments):
    return str(arguments.get("name", arguments.get("names", call)))


def _parts(example):
    """A failure is a known one if it has the same message and all the parts that the known one needed."""
    return {(call, _subject(call, arguments)) for call, arguments in example["case"]["calls"]}
