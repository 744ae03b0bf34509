"""PyPSA's option `transmission_losses`, in one standard form."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, TypeAlias

import numpy as np

from ..errors import InputError, suggestion
from .values import number

GivenLosses: TypeAlias = bool | int | str | Mapping[str, Any]
Losses: TypeAlias = dict[str, Any] | Literal[False]

SECANTS = {"mode": "secants", "atol": 1.0, "rtol": 0.1, "max_segments": 20}  # PyPSA's defaults
BURNING = "Lines burn"  # how the warning starts that no study holds back
_KEYS = {"secants": list(SECANTS), "tangents": ["mode", "segments"]}
_WORDS = {"yes": True, "true": True, "no": False, "false": False}


def checked_losses(given: Any) -> Losses:
    """From what PyPSA takes, or its text in a case or a command."""
    value = given.item() if isinstance(given, np.generic) else given
    if isinstance(value, str):
        with suppress(ValueError, RecursionError):
            value = _WORDS[word] if (word := value.strip().lower()) in _WORDS else json.loads(value)
    if not isinstance(value, int | float | Mapping):
        raise InputError(
            f"transmission_losses is {given!r}. Give True, False, a number of tangents, or options such as "
            '{"mode": "secants", "atol": 0.1}.'
        )
    if not value:
        return False
    if not isinstance(value, Mapping):
        value = SECANTS if value is True else {"mode": "tangents", "segments": value}
    if (mode := value.get("mode", "secants")) not in list(_KEYS):
        raise InputError(f"transmission_losses has no mode {mode!r}. {suggestion(mode, _KEYS)}")
    for key in value.keys() - _KEYS[mode]:
        raise InputError(f"transmission_losses by {mode} has no {key!r}. {suggestion(key, _KEYS[mode])}")
    if mode == "tangents":
        if "segments" not in value:
            raise InputError("transmission_losses by tangents needs their number. Give segments, such as 3.")
        return {"mode": mode, "segments": _count(value, "segments")}
    options = SECANTS | dict(value)
    atol, rtol = (number(options[key], f"transmission_losses: {key}", least=0) for key in ("atol", "rtol"))
    if not atol:
        raise InputError("transmission_losses: atol is 0. Give the MW by which a loss may be too high.")
    return {"mode": mode, "atol": atol, "rtol": rtol, "max_segments": _count(options, "max_segments")}


def _count(options: Mapping[str, Any], key: str) -> int:
    return int(number(options[key], f"transmission_losses: {key}", least=1, whole=True))


def as_text(losses: Losses) -> str | None:
    return json.dumps(losses) if losses else None
