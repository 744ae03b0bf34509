"""The files of an evaluation, which must not outlive the result beside them."""

from __future__ import annotations

from pathlib import Path

BY_SCENARIO, SUMMARY, PAGE = "evaluation.csv", "evaluation_summary.csv", "evaluation.html"
_HEADERS = {BY_SCENARIO: b"scenario,probability,feasible,cost,", SUMMARY: b"measure,mean,low,high"}
LOCATED = {"by_snapshot": b"snapshot,loss_of", "by_bus": b"bus,loss_of", "by_zone": b"zone,loss_of"}
LOCATED |= {"by_snapshot_and_zone": b"snapshot,zone,loss_of", "causes": b"snapshot,cause,name,"}
_HEADERS |= {f"evaluation_{name}.csv": header for name, header in LOCATED.items()}


def evaluation_files(folder: Path) -> list[Path]:
    """Those in a folder. A user's own file of the same name has other columns, and is not among them."""
    found = []
    for name, header in _HEADERS.items():
        if (path := folder / name).is_file():
            with path.open("rb") as file:
                if file.read(100).removeprefix(b"\xef\xbb\xbf").startswith(header):
                    found.append(path)
    return [*found, folder / PAGE] if found and (folder / PAGE).is_file() else found
