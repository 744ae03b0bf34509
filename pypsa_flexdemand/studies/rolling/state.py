"""Carry what ran on one day into the next, through PyPSA's attributes for the initial state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...market.attributes import OUT_BEFORE, OUTAGE
from ...market.data.market import CONVERTERS, Market
from ...market.data.sectors import CYCLIC
from ...market.data.storage import INITIAL, LEVEL, storage_data
from ...market.network import assign
from ...results.decisions import Decisions

State = dict[str, dict[str, dict[str, float]]]
"""Values by component, attribute and name. The attribute "level" is MWh in store."""
_ALWAYS = 10**6  # snapshots


def end_state(decisions: Decisions) -> State:
    """Output, time up or down, and stored energy after the last snapshot of a single scenario."""
    state = {component: {"level": levels} for component, levels in end_levels(decisions).items()}
    return state | units_state(decisions.market, lambda *key: decisions.get(*key).values[0])


def units_state(market: Market, read: Callable[[str, str, pd.Index], np.ndarray]) -> State:
    """`read` gives the `p` or the true `status` of some components, over (snapshot, name)."""
    state: State = {}
    for component in ("Generator", *CONVERTERS):
        table = market.table(component)
        if table.empty:
            continue
        units = table[table["committable"]]
        output = read(component, "p", table.index)[-1]
        ran = read(component, "status", units.index) > 0.5
        planned = market.array(component, "status", units.index)[0] > 0.5  # had it been in service
        out_before = market.array(component, OUT_BEFORE, units.index)[0, 0]
        times, out_for = [], dict[str, float]()
        for k, (name, up, down) in enumerate(units[["up_time_before", "down_time_before"]].itertuples()):
            true_times = _times(ran[:, k], *((0, out_before[k]) if out_before[k] else (up, down)))
            times.append(_times(planned[:, k], up, down) if planned[-1, k] else true_times)
            if (is_out := planned[-1, k] and not ran[-1, k]) or out_before[k]:
                out_for[name] = (true_times[1] or _ALWAYS) if is_out else 0
        out = market.array(component, OUTAGE, table.index)[0, -1] > 0.5
        output = np.where(out, np.nan, output)  # it comes back free of its ramp
        state[component] = {
            "p_init": dict(zip(table.index, output.tolist(), strict=True)),
            "up_time_before": dict(zip(units.index, (up for up, _ in times), strict=True)),
            "down_time_before": dict(zip(units.index, (down for _, down in times), strict=True)),
        }
        if out_for:
            state[component][OUT_BEFORE] = out_for
    return state


def end_levels(decisions: Decisions) -> dict[str, dict[str, float]]:
    """The expected MWh in each store after the last snapshot."""
    market = decisions.market
    return {
        component: market.expectation(decisions.get(component, attr, names))[-1].to_series().to_dict()
        for component, attr in LEVEL.items()
        if len(names := market.table(component).index)
    }


def _times(on: np.ndarray, up_before: float, down_before: float) -> tuple[int, int]:
    """Snapshots up and down at the end. PyPSA takes a unit with neither for one that was always off."""
    other = np.flatnonzero(on != on[-1])
    was_on = up_before > 0 and down_before <= 0
    if len(other):
        spell = len(on) - 1 - other[-1]
    elif on[-1]:
        spell = len(on) + was_on * up_before
    elif was_on:
        spell = len(on)
    else:
        spell = len(on) + down_before if down_before > 0 else 0
    return (int(spell), 0) if on[-1] else (0, int(spell))


def start_from(n: pypsa.Network, state: State) -> None:
    market = Market(n)
    for component, attributes in state.items():
        for attr, values in attributes.items():
            if attr == "level":
                # PyPSA takes no standing loss from an initial level, though a snapshot passes.
                kept = storage_data(market, component, pd.Index(list(values))).kept.values[0, 0]
                left = {name: mwh * share for (name, mwh), share in zip(values.items(), kept, strict=True)}
                _set_static(n, component, INITIAL[component], left)
            else:
                _set_static(n, component, attr, values)


def cyclic_storage(n: pypsa.Network) -> dict[str, pd.Index]:
    tables = {component: Market(n).table(component) for component in CYCLIC}
    names = {component: table.index[table[CYCLIC[component]]] for component, table in tables.items()}
    return {component: index for component, index in names.items() if len(index)}


def levels_as_state(n: pypsa.Network, levels: Mapping[str, Mapping[str, float]]) -> State:
    """The state in which cyclic storage holds these levels."""
    cyclic = cyclic_storage(n).items()
    return {
        component: {"level": {name: levels[component][name] for name in names}} for component, names in cyclic
    }


def return_to(n: pypsa.Network, levels: Mapping[str, Mapping[str, float]]) -> None:
    """Let cyclic storage end at a given level, for it cannot choose the one that it starts from."""
    market = Market(n)
    for component, names in cyclic_storage(n).items():
        attr = f"{LEVEL[component]}_set"
        for name, given in zip(names, market.array(component, attr, names)[0].T.copy(), strict=True):
            if np.isnan(given[-1]):
                given[-1] = levels[component][name]
                assign(n, component, [name], **{attr: given})
        _set_static(n, component, CYCLIC[component], dict.fromkeys(names, False))


def _set_static(n: pypsa.Network, component: str, attr: str, values: Mapping[str, Any]) -> None:
    static = n.components[component].static
    names = static.index.get_level_values("name")
    before = static.get(attr, np.zeros(len(static)))
    static[attr] = [values.get(name, old) for name, old in zip(names, before, strict=True)]
