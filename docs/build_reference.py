"""Build reference.md from the docstrings: python docs/build_reference.py"""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.attributes import INPUTS, OUTPUTS
from pypsa_flexdemand.results.prices import Prices, Settlement

SECTIONS = {
    "Declaring a market": ("market",),
    "Solving": ("model", "solve"),
    "Results": ("results",),
    "Reading and writing": ("io",),
    "Scenarios": ("scenarios",),
    "Studies": ("studies",),
    "Errors": ("errors",),
}


def reference() -> str:
    public = {f"fd.{name}": getattr(fd, name) for name in fd.__all__ if name != "scenarios"}
    public |= {f"fd.scenarios.{name}": getattr(fd.scenarios, name) for name in fd.scenarios.__all__}
    public |= {"result.prices": Prices, "result.settlement": Settlement}
    parts = [
        "# Reference",
        "Built from the docstrings by `python docs/build_reference.py`. `fd` is `pypsa_flexdemand`.",
    ]
    for title, packages in SECTIONS.items():
        parts.append(f"## {title}")
        for name, thing in public.items():
            if thing.__module__.split(".")[1] in packages:
                parts += entry(name, thing)
    return "\n\n".join([*parts, *attributes()]) + "\n"


def entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if inspect.isfunction(thing):
        yield f"`{name}{signature(thing)}`"
    yield markdown(inspect.getdoc(thing) or "")
    members = vars(thing).items() if inspect.isclass(thing) else ()
    methods = [
        f"- `{key}{signature(member) if inspect.isfunction(member) else ''}`: {doc.splitlines()[0]}"
        for key, member in members
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
        if (doc := inspect.getdoc(member))
    ]
    if methods:
        yield "Methods and properties:\n\n" + "\n".join(methods)


def signature(function: Any) -> str:
    given = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=inspect.Parameter.empty) for p in given if p.name != "self"]
    return str(inspect.Signature(bare))


def markdown(docstring: str) -> str:
    """Turn the indented entries under "Args:" and its like into lists."""
    text = re.sub(r"\n {8}", " ", docstring)
    text = re.sub(r"^(Args|Returns|Raises|Attributes):$", r"\1:\n", text, flags=re.MULTILINE)
    text = re.sub(r"^ {4}(\*{0,2}\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {4}", "", text, flags=re.MULTILINE)


def attributes() -> Iterator[str]:
    yield "## Attributes on the network"
    yield (
        "The declarations store these in PyPSA's tables, where an edit takes effect at the next solve. "
        '`#` is a number from 1. Settings and the requirement are in `n.meta["flexdemand"]`, with the format '
        "version."
    )
    for title, table in (("Inputs", INPUTS), ("Series that a solve writes", OUTPUTS)):
        rows = [
            f"| `{name}` | {', '.join(a.components)} | {'yes' if a.varies else ''} | {a.meaning} |"
            for name, a in table.items()
        ]
        yield f"### {title}"
        yield "\n".join(["| attribute | on | varies in time | meaning |", "|---|---|---|---|", *rows])


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
