"""Run the paper's studies, and set its tables beside ours as Markdown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion
from ...market.network import quiet
from ...solve.compiled import build
from ..sweep.run import sweep
from .cases import COSTS, STATISTICS, Run, network_of

TITLES = {
    "IV": "Six buses, with and without industrial reserve",
    "V": "24 nodes, by the plant's location",
    "VI": "24 nodes, by the wind farm's size",
    "VII": "24 nodes, by the energy and block size of one flexible process",
    "VIII": "Model sizes and times, as the paper's / ours",
}
_NUMBERS = dict(zip("45678", TITLES, strict=True))
_VARIED = {
    "IV": {"industrial_reserve": "Industrial reserve"},
    "V": {"plant_bus": "Plant at bus", "industrial_reserve": "Industrial reserve"},
    "VI": {"wind_mw": "Wind, MW", "industrial_reserve": "Industrial reserve"},
    "VII": {"process_mwh": "Energy, MWh", "block_mwh": "Block, MWh"},
}
_COST_HEADERS = ["Energy, paper", "Energy, ours", "Reserve, paper", "Reserve, ours", "Expected cost", "Gap"]
_LEGEND = (
    "Costs are in €. Energy and reserve are the generators' day-ahead costs. The optimal expected cost lies "
    "at most the gap below ours, so a difference smaller than the gap means nothing. The saving is the range "
    "proven for what industrial reserve takes off the optimal expected cost."
)


class Reproduction(NamedTuple):
    markdown: str
    runs: pd.DataFrame  # the sweep's table


def reproduce(table: str | None = None, **options: Any) -> Reproduction:
    """One table, or all. The options are those of `sweep`."""
    names = table_names(table)
    # Table VIII gives the slowest of the runs behind all the others.
    runs = [row.run for name in (COSTS if "VIII" in names else names) for row in COSTS[name]]
    with quiet():
        unused = pypsa.Network()  # each run reads its own case
    cleared = sweep(
        unused, lambda _, **run: network_of(Run(**run)), [run._asdict() for run in runs], **options
    )
    ours = dict(zip(runs, cleared.to_dict("records"), strict=True))
    parts = [
        f"### Table {name}. {TITLES[name]}\n\n{_statistics(ours) if name == 'VIII' else _costs(name, ours)}"
        for name in names
    ]
    return Reproduction("\n\n".join(parts if names == ["VIII"] else [*parts, _LEGEND]), cleared)


def table_names(table: str | None) -> list[str]:
    if table is None:
        return list(TITLES)
    name = table.upper().removeprefix("TABLE").strip()
    name = _NUMBERS.get(name, name)
    if name not in TITLES:
        raise InputError(f"The paper's studies have no table {table!r}. {suggestion('', TITLES)}")
    return [name]


def _costs(name: str, ours: Mapping[Run, Mapping[str, Any]]) -> str:
    has_pairs, rows = "industrial_reserve" in _VARIED[name], []
    for run, energy, reserve in COSTS[name]:
        our = ours[run]
        figures = (
            energy,
            our["cost_scheduled_energy"],
            reserve,
            our["cost_unit_reserve"],
            our["expected_cost"],
        )
        row = [*(_label(getattr(run, field)) for field in _VARIED[name]), *map(_money, figures), _gap(our)]
        if has_pairs:
            without = ours[run._replace(industrial_reserve=False)]
            row.append(_saving(our, without) if run.industrial_reserve else "")
        rows.append(row)
    return _markdown([*_VARIED[name].values(), *_COST_HEADERS, *(["Saving"] if has_pairs else [])], rows)


def _statistics(ours: Mapping[Run, Mapping[str, Any]]) -> str:
    rows = []
    for printed in STATISTICS:
        # A run that failed must show, not give way to the slowest of the others.
        run = max(printed.runs, key=lambda run: (ours[run]["error"] != "", ours[run]["seconds"]))
        our, theirs = ours[run], (printed.equations, printed.continuous, printed.discrete)
        solved = our["error"] == ""
        rows.append(
            [
                printed.label,
                *(f"{a:,} / {b:,}" for a, b in zip(theirs, model_size(network_of(run)), strict=True)),
                f"{printed.seconds} / " + (f"{our['seconds']:.0f}" if solved else "-"),
                f"{printed.gap_percent:g} / " + (f"{100 * our['gap']:.4f}" if solved else "-"),
                _gap(our),
            ]
        )
    headers = [
        "Case, industrial reserve",
        "Constraints",
        "Continuous",
        "Discrete",
        "Seconds",
        "Gap, %",
        "Our gap, €",
    ]
    return _markdown(headers, rows)


def model_size(n: pypsa.Network) -> tuple[int, int, int]:
    """Constraints, continuous and discrete variables, as built and before any presolve."""
    with quiet():
        model = build(n).model
    discrete = model.binaries.nvars + model.integers.nvars
    return model.ncons, model.nvars - discrete, discrete


def _label(value: float) -> str:
    return ("with" if value else "without") if isinstance(value, bool) else f"{value:,g}"


def _money(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}" if np.isfinite(value) else "-"


def _gap(our: Mapping[str, Any]) -> str:
    status = our["status"].replace("_", " ")
    if np.isnan(our["expected_cost"]):
        return status
    return _money(our["objective"] - our["bound"]) + ("" if status == "optimal" else f" ({status})")


def _saving(our: Mapping[str, Any], without: Mapping[str, Any]) -> str:
    least, most = _money(without["bound"] - our["objective"]), _money(without["objective"] - our["bound"])
    return least if least == most else f"{least} to {most}"


def _markdown(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Padded, so that it also reads well on a terminal."""
    widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
    rule = ["-" * (width - 1) + ":" for width in widths]
    return "\n".join(
        "| " + " | ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) + " |"
        for row in (headers, rule, *rows)
    )
