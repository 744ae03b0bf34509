"""Keep a study's finished steps on disk, under a fingerprint of all that went into them."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from ..errors import InputError, warn
from ..files import replacing, scratch_folder, write_error
from ..market.network import META_KEY, WRITTEN_BY_SOLVE, is_output, read_meta

FORMAT_VERSION = 1
# These only make a study's input or show its output. Any other source, also a new file, may change a result.
_BESIDE_THE_MODEL = (
    "cli.py",
    "commands/",
    "io/",
    "scenarios/",
    "results/present/plots/",
    "results/present/report/",
    "results/present/page.py",
    "studies/appraisal/answer.py",
    "studies/appraisal/report.py",
    "studies/backtest/answer.py",
    "studies/backtest/report.py",
    "studies/reports/",
    "studies/sizing/report.py",
)


def model_version(package: Path) -> str:
    """A digest of the source that decides results, and of the versions of what builds the model with it."""
    digest = hashlib.sha256(" ".join(map(version, ("pypsa-flexdemand", "pypsa", "linopy"))).encode())
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        if not name.startswith(_BESIDE_THE_MODEL):
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:32]


MODEL_VERSION = model_version(Path(__file__).parents[1])  # now, for a later edit does not reach loaded code


class Checkpoints:
    """A folder with one JSON record for each finished step. Without a folder, nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is None:
            return
        try:  # now, and not after the first long solve
            with scratch_folder(self.folder):
                pass
        except OSError as error:
            raise write_error(folder, error) from None

    def load(self, key: str) -> dict[str, Any] | None:
        if self.folder is None or not (path := self.folder / f"{key}.json").exists():
            return None
        try:
            stored = json.loads(path.read_bytes())
            is_newer = stored["format_version"] > FORMAT_VERSION
            if not is_newer and stored["checksum"] == fingerprint(key, stored["record"]):
                return stored["record"]
        except (ValueError, KeyError, TypeError):
            is_newer = False
        if is_newer:
            raise InputError(
                f"{path} is in format {stored['format_version']}, and this version reads formats up to "
                f"{FORMAT_VERSION}. Upgrade pypsa-flexdemand, or choose another folder."
            )
        warn(f"{path} is damaged or was edited, so that step is solved again.")
        return None

    def save(self, key: str, record: Mapping[str, Any]) -> None:
        if self.folder is not None:
            stored = {
                "format_version": FORMAT_VERSION,
                "checksum": fingerprint(key, record),
                "record": record,
            }
            with replacing(self.folder / f"{key}.json") as draft:
                draft.write_text(json.dumps(stored, indent=1), encoding="utf-8")


def is_finished(status: str, limit_then: float | None, limit_now: float | None) -> bool:
    """Whether a kept step stands. One that ran out of time does only for a run with no more time.

    One that stalled does until it is given a time limit, under which it goes on.
    """
    if status == "time_limit" and limit_then is not None and limit_now is not None:
        return limit_now <= limit_then
    return status == "optimal" or (status == "stalled" and limit_now is None)


def input_key(n: pypsa.Network, *more: Any) -> str:
    """A fingerprint of the network's inputs and the model's version, the same on every machine."""
    meta = {
        **n.meta,
        META_KEY: {key: value for key, value in read_meta(n).items() if key not in WRITTEN_BY_SOLVE},
    }
    weightings = (n.snapshot_weightings, n.scenario_weightings, n.risk_preference)
    return fingerprint(MODEL_VERSION, meta, *weightings, *_input_tables(n), *more)


def model_key(model: linopy.Model) -> str:
    """A fingerprint of a built model. Only this shows what a hook does, whatever data it reads."""
    m = model.matrices
    sparse = [matrix.tocsr() for matrix in (m.A, m.Q) if matrix is not None]
    entries = [array for matrix in sparse for array in (matrix.indptr, matrix.indices, matrix.data)]
    return fingerprint(m.c, m.lb, m.ub, m.vtypes, m.b, m.sense, *entries)


def fingerprint(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _input_tables(n: pypsa.Network) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for c in sorted(n.components.values(), key=lambda c: c.name):
        if c.static.empty or c.name == "SubNetwork":
            continue
        yield c.name, "", c.static[sorted(attr for attr in c.static if not is_output(c, attr))]
        for kind, tables in (("series", c.dynamic), ("piecewise", c.piecewise)):
            for attr in sorted(tables):
                if not tables[attr].empty and not is_output(c, attr):
                    yield c.name, f"{kind} {attr}", tables[attr]


def _plain(value: Any) -> Any:
    """What JSON cannot hold, in a form that it can, and with no digit lost."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        return [value.index.tolist(), value.columns.tolist(), value.to_numpy()]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        # NaN and zero each have more than one pattern of bits.
        numbers = np.where(np.isnan(value), np.nan, value + 0.0).astype("<f8")
        return [value.shape, hashlib.sha256(numbers.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return value.tolist()
    return sorted(map(str, value)) if isinstance(value, set | frozenset) else str(value)
