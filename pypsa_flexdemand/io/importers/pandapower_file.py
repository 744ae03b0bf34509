"""The tables of a pandapower net, from a live net or a JSON file.

pandapower's own reader imports and calls what a file names, so the JSON is read here, as data only.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from .json_file import read_text

_SETTINGS = ("name", "version", "sn_mva", "f_hz", "user_pf_options")


def read_tables(source: Any) -> dict[str, Any]:
    """Copies of the net's tables that have rows, and its settings."""
    if isinstance(source, Mapping):
        fields, place = dict(source), "The net"
    elif isinstance(source, str | Path) or hasattr(source, "__fspath__"):
        fields, place = _read_json(Path(source)), str(source)
        fields["name"] = fields.get("name") or Path(source).stem
    else:
        raise InputError(
            f"Give a pandapower net or the path of its JSON file, not a {type(source).__name__}."
        )
    tables = {
        name: _with_plain_types(table)
        for name, table in fields.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith("_")
    }
    if "bus" not in tables:
        raise InputError(f"{place} has no table of buses. Give a net as pandapower.to_json saves it.")
    if not re.match(r"[23]\.", str(fields.get("version"))):
        raise InputError(f"{place} is of pandapower {fields.get('version')}; versions 2 and 3 can be read.")
    return tables | {name: fields[name] for name in _SETTINGS if name in fields}


def _read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = _unwrapped(json.loads(text))
        fields = json.loads(content) if isinstance(content, str) else content
        return {
            name: _table(value) if _is_table(value) else _unwrapped(value) for name, value in fields.items()
        }
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a net as pandapower.to_json saves it ({type(error).__name__}: {error}). "
            "Load other formats with pandapower, and pass the net."
        ) from error


def _unwrapped(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) and "_object" in value else value


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _table(saved: dict[str, Any]) -> pd.DataFrame:
    content = json.loads(saved["_object"])
    if saved.get("orient") == "split":
        return pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    return pd.DataFrame(content, dtype=object).rename(index=lambda key: int(key) if key.isdigit() else key)


def _with_plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers and flags as numpy's types, whichever way they were saved, with NaN where one is missing."""
    columns = {}
    for name, cells in table.items():
        values = [float("nan") if cell is None or cell is pd.NA else cell for cell in cells]
        inferred = pd.Series(values, table.index, dtype=object if name == "name" else None)
        columns[name] = inferred.astype(object) if inferred.dtype == "str" else inferred
    return pd.DataFrame(columns)
