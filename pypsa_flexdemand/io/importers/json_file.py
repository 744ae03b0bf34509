"""The text of a JSON file, however an editor has saved it."""

from __future__ import annotations

import json
from pathlib import Path

from ...errors import InputError

MAX_BYTES = 500 * 2**20


def read_text(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the {MAX_BYTES // 2**20} MiB that a JSON file may have.")
    raw = path.read_bytes()
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:  # the tools write ASCII, so an editor on Windows has been at work
        return raw.decode("cp1252", errors="replace")
