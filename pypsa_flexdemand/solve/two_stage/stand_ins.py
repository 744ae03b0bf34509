"""A model of a few scenarios that stand in for many, so that those need not be built.

Wind, load and outages are at their mean there, and each real scenario is a patch to them. Whatever else
differs, such as a fuel price, has a stand-in for each of its versions. There are at least two, for only then
does the model show what all scenarios share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...market.attributes import PASSIVE_BRANCHES
from ...market.checks.scenario_data import scenario_differences
from ...market.data.initial import follows_solved_snapshot
from ...market.data.market import Market
from ...market.declare.crossing import versions
from ...market.network import columns_for, replace_series
from ...market.scenarios import AVAILABILITY, DEMAND, OUTAGES, TRACE, Input, Rule
from ...market.variants import with_scenarios, without_input_warnings
from ...milp.presolve import Reduction
from ...model.placeholders import mean_load_gives_useful_sizes
from ..compiled import CompiledModel, Hook, compile_market
from .folding import Folded, fold
from .patches import inputs_of, patched_farms, side_by_side, with_inputs
from .uniform_hook import HookRecord


class StandIns(NamedTuple):
    compiled: CompiledModel
    patchable: Reduction  # its problem with the inputs as columns
    of_scenario: np.ndarray  # each real scenario's stand-in
    patches: np.ndarray  # over (real scenario, input)

    def folded(self, market: Market) -> Folded:
        found = fold(self.patchable.problem, self.of_scenario, market.probability.values, self.patches)
        return found._replace(reduction=self.patchable.then(found.reduction))


def each_for_itself(compiled: CompiledModel) -> StandIns:
    count, unchanged = (
        len(compiled.market.scenarios),
        Reduction.widening(compiled.problem, len(compiled.problem.cost)),
    )
    return StandIns(compiled, unchanged, np.arange(count), np.empty((count, 0)))


def few_stand_ins(market: Market, hook: Hook | None) -> StandIns | None:
    """None where the model of a few would not be true to the market."""
    if follows_solved_snapshot(market):  # each scenario goes on from its own results
        return None
    uncertain, version = _patches_and_versions(market)
    if not version.any():
        version[-1] = len(version) - 1
    sources, of_scenario = np.unique(version, return_inverse=True)
    if len(sources) == len(version) > 2:
        return None
    n = with_scenarios(market, sources, np.bincount(of_scenario, market.probability.values))
    for key, names in uncertain.items():
        mean = market.expected(*key, names).values
        values = np.stack([TRACE * (mean > 0) if key in OUTAGES else mean] * len(sources))
        values[-1] += TRACE * (key == AVAILABILITY) * mean.clip(min=1)
        table = pd.DataFrame(np.hstack(list(values)), market.snapshots, columns_for(n, names))
        replace_series(n, *key, table.reindex(n.snapshots))
    small, record = Market(n, market.snapshots), hook and HookRecord(hook)
    if any(requirement.deliverable for requirement in market.requirements):
        small.spread = market.spread  # which says where a call appears
    if _exclusive_storage(market, sources) != _exclusive_storage(small, slice(None)):
        return None
    with without_input_warnings():
        compiled = compile_market(small, record)
    if record and not record.holds_for(market, of_scenario):
        return None
    farms = patched_farms(market, uncertain)
    real, built = (
        inputs_of(m, uncertain, farms, m.array("Generator", "p_nom", farms)) for m in (market, small)
    )
    patches = side_by_side(part.values for part in real).reshape(len(version), -1)
    return StandIns(compiled, with_inputs(compiled, built), of_scenario, patches)


def _patches_and_versions(market: Market) -> tuple[dict[Input, pd.Index], np.ndarray]:
    """What differs and is a patch, and for each scenario the first that agrees with it in all else."""
    patchable, others = _patchable(market), []
    patched: dict[Input, list[str]] = {}
    for found in scenario_differences(market):
        if found.name in patchable.get((found.component, found.attr), ()):
            patched.setdefault((found.component, found.attr), []).append(found.name)
        elif found.rule is not Rule.NO_EFFECT and found.name in market.table(found.component).index:
            others.append(found)
    uncertain = {
        key: pd.Index(patched[key], dtype=object, name="name") for key in patchable if key in patched
    }
    return uncertain, versions(market, others)


def _patchable(market: Market) -> dict[Input, pd.Index]:
    """The data that enters the model only where `patches.py` looks for it."""
    generators = market.table("Generator")
    sized = market.farms.intersection(generators.index[generators["p_nom_extendable"]])
    patchable = {}
    if not any(requirement.wind for requirement in market.requirements):
        # An outage's rows read the wind where it exceeds the capacity, or lowers a minimum of energy.
        failing = market.farms.intersection(market.with_outages("Generator"))
        wind, least = (market.compact("Generator", attr, failing) for attr in ("p_max_pu", "e_sum_min"))
        read = failing[((wind > 1) | (least > -np.inf)).any(axis=(0, 1))]
        patchable[AVAILABILITY] = market.farms.difference(sized).difference(read)
    burns_alike = all((trips.exclusive == trips.exclusive[0]).all() for trips in market.round_trips)
    if burns_alike and mean_load_gives_useful_sizes(market):
        patchable[DEMAND] = market.on_market("Load").difference(market.industries)
    for component, attr in () if market.requirements else OUTAGES:
        if not (market.has_contingencies and component in PASSIVE_BRANCHES):
            names = market.table(component).index
            patchable[component, attr] = names.difference(sized) if component == "Generator" else names
    return patchable


def _exclusive_storage(market: Market, scenarios: np.ndarray | slice) -> list[list[list[bool]]]:
    """The load decides whether storage may burn energy, so the mean load can change that."""
    return [trips.exclusive.values[scenarios].tolist() for trips in market.round_trips]
