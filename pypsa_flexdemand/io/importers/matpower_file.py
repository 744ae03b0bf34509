"""The matrices of a MATPOWER case, from a .m or a .mat file. Nothing in the file is run."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import powerio
import scipy.io

from ...errors import InputError

MAX_BYTES = 200 * 2**20  # ten times MATPOWER's largest case
SAVE_AS_MAT = "In MATLAB or Octave, run mpc = loadcase('{0}'); save('-v7', '{0}.mat', 'mpc') and read that."

_TEXT = r"""'[^'\n]*'|"[^"\n]*\""""
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?(?:^[ \t]*[%#]\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_TEXT_OR_COMMENT = re.compile(rf"({_TEXT})|[%#].*|\.\.\..*\n")
_STATEMENT = re.compile(rf"(?:{_TEXT}|\[[^\[\]]*\]|\{{(?:{_TEXT}|[^{{}}'\"])*+\}}|\([^()\n]*\)|[^;,\n])++")
_HEADER = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*\w+\s*(\(\s*\))?")
_LITERAL = re.compile(rf"mpc\.([\w.]+)\s*=\s*(\[[^\[\]]*\]|\{{.*\}}|{_TEXT}|[-+.\deE]+)", re.DOTALL)
# Statements that leave the case alone, and changes to columns, which powerio applies or reports.
_HARMLESS = re.compile(r"end|endfunction|define_constants|mpc\s*=\s*struct(\(\))?")
_CONVERSION = re.compile(r"(?!mpc\b)\w+\s*=.*|\[(?![^\]]*\bmpc\b)[\w\s,]+\]\s*=.*|mpc\.(bus|branch)\(.*")


def read_matrices(path: Path, *, with_reserves: bool = False) -> dict[str, Any]:
    """The fields of the case: numbers as arrays, cell arrays as lists of text."""
    if path.suffix.lower() not in (".m", ".mat"):
        raise InputError(f"{path} is not a MATPOWER case: the name must end in .m or .mat.")
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the {MAX_BYTES // 2**20} MiB that a case may have.")
    return _read_mat(path) if path.suffix.lower() == ".mat" else _read_m(path, with_reserves)


def _read_mat(path: Path) -> dict[str, Any]:
    try:
        variables = scipy.io.loadmat(path, simplify_cells=True)
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(
            f"{path} cannot be read as a MAT-file ({error}). Save it with save('-v7', '{path.name}', 'mpc')."
        ) from error
    cases = [
        value for value in (*variables.values(), variables) if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) != 1:
        raise InputError(f"{path} holds {len(cases)} MATPOWER cases. Save one struct, mpc, in it.")
    return cases[0]


def _read_m(path: Path, with_reserves: bool) -> dict[str, Any]:
    statements = _statements(path)
    literals = _literals(path, statements)
    try:
        module = powerio.parse(io.StringIO(";\n".join([*statements, ""])), format="matpower")
    except powerio.PowerIOError as error:
        raise InputError(f"{path} cannot be read: {error}. {SAVE_AS_MAT.format(path.stem)}") from error
    if doubts := [found.message for found in module.diagnostics if found.severity in ("warning", "error")]:
        raise _unsafe(path, doubts[0])
    case = dict.fromkeys(name.split(".")[0] for name, value in literals.items() if value.strip("[]{} \n"))
    case |= module.value.to_ppc()
    # powerio's matrices leave these out.
    case |= {name: _matrix(path, name, literals[name]) for name in ("dcline", "dclinecost") if name in case}
    if with_reserves and "reserves" in case:
        own = [name for name in literals if name.startswith("reserves.")]
        case["reserves"] = {name.partition(".")[2]: _matrix(path, name, literals[name]) for name in own}
    if "genfuel" in case:
        case["genfuel"] = [text[1:-1] for text in re.findall(_TEXT, literals["genfuel"])]
    return case


def _statements(path: Path) -> list[str]:
    """The file's statements without comments, with the case called mpc."""
    raw = path.read_bytes()
    # Only comments and labels hold letters beyond ASCII, so a wrong code page changes no number.
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    text = _BLOCK_COMMENT.sub("", re.sub(r"\r\n?", "\n", text))
    text = _TEXT_OR_COMMENT.sub(lambda found: found[1] or " ", text)
    if header := _HEADER.search(text):
        text = re.sub(rf"\b{header[1]}\b", "mpc", text)
    return [statement for found in _STATEMENT.findall(text) if (statement := found.strip())]


def _literals(path: Path, statements: list[str]) -> dict[str, str]:
    """The text of each field's value. Refuses the code that powerio would pass over in silence."""
    literals: dict[str, str] = {}
    for position, statement in enumerate(statements):
        last = position == len(statements) - 1
        if (literal := _LITERAL.fullmatch(statement)) and literal[1] not in literals:
            literals[literal[1]] = literal[2]
        elif not (
            (position == 0 and _HEADER.fullmatch(statement))
            or (last and statement == "return")
            or _HARMLESS.fullmatch(statement)
            or _CONVERSION.fullmatch(statement)
        ):
            words = " ".join(statement.split())
            raise _unsafe(path, words if len(words) < 70 else f"{words[:40]} ... {words[-20:]}")
    return literals


def _matrix(path: Path, name: str, literal: str) -> np.ndarray:
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", literal.strip("[]"))]
    try:
        return np.array([row for row in rows if row], dtype=float)
    except ValueError as error:
        raise InputError(f"{path}: mpc.{name} is not a matrix of plain numbers ({error}).") from error


def _unsafe(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} has code that cannot be applied safely ({what}). {SAVE_AS_MAT.format(path.stem)}"
    )
