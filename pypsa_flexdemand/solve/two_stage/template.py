"""A market of many scenarios as the matrices of one, and a patch for each.

Two scenarios at the mean are built, for only with two does the model show what all scenarios share.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pypsa.optimization.common import _set_dynamic_data

from ...market.attributes import PASSIVE_BRANCHES
from ...market.checks.scenario_data import scenario_differences
from ...market.data.initial import follows_solved_snapshot, note_idle_snapshots
from ...market.data.market import Market
from ...market.network import columns_for, read_meta, replace_series, update_meta
from ...market.scenarios import AVAILABILITY, DEMAND, OUTAGES, TRACE, Input, Rule
from ...market.variants import with_alike_scenarios, without_input_warnings
from ...milp.presolve import Reduction, merge_equal_columns, presolve, substitute
from ...milp.problem import NONE, Problem, indicator
from ...model.builder import PREFIX
from ..compiled import CompiledModel, compile_market
from .patches import Inputs, inputs_of, patched_farms, side_by_side, with_inputs


class NotSeparable(Exception):
    """The scenarios cannot be dispatched apart, as patches to one model. The message says why."""


class Template:
    """`problem` has the first stage, the second stage of a scenario that is certain, and its inputs."""

    def __init__(self, market: Market) -> None:
        self.market, self.uncertain = market, _patchable_differences(market)
        means = {key: market.expected(*key, names).values for key, names in self.uncertain.items()}
        means |= {key: TRACE * (means[key] > 0) for key in OUTAGES if key in means}
        twins = {key: np.stack([mean, mean + TRACE * (key == AVAILABILITY)]) for key, mean in means.items()}
        self.compiled = self._compile(["mean", "twin"], twins)
        if _exclusive_storage(market) != _exclusive_storage(self.compiled.market):
            raise NotSeparable("the load of some scenarios lets storage burn energy")
        inputs = self._inputs(market)
        self.patches = side_by_side(part.values for part in inputs)
        self.surplus = side_by_side(part.surplus for part in inputs)
        patchable = with_inputs(self.compiled, self._inputs(self.compiled.market))
        single = patchable.then(_one_scenario(patchable.problem))
        self.reduction = single.then(presolve(single.problem))
        self.problem = self.reduction.problem

    def _inputs(self, market: Market) -> list[Inputs]:
        farms = patched_farms(self.market, self.uncertain)
        return inputs_of(market, self.uncertain, farms, market.array("Generator", "p_nom", farms)[0])

    def _compile(self, scenarios: Sequence[str], values: Mapping[Input, np.ndarray]) -> CompiledModel:
        """The model with other scenarios, whose uncertain data are over (scenario, snapshot, name)."""
        n, snapshots = (
            with_alike_scenarios(self.market, self.market.scenarios[0], scenarios),
            self.market.snapshots,
        )
        for key, names in self.uncertain.items():
            table = pd.DataFrame(np.hstack(list(values[key])), snapshots, columns_for(n, names))
            replace_series(n, *key, table.reindex(n.snapshots))
        with without_input_warnings():
            return compile_market(Market(n, snapshots))

    def whole_model_of(self, scenarios: np.ndarray) -> CompiledModel:
        """The whole model of a few scenarios, given by position."""
        values = {key: self.market.array(*key, names)[scenarios] for key, names in self.uncertain.items()}
        return self._compile(list(self.market.scenarios[scenarios]), values)

    def values(self, variable: str, x: np.ndarray) -> xr.DataArray:
        """One of the model's variables, from a row of x for each scenario."""
        columns = self.compiled.columns(variable)
        if "scenario" in columns.dims:
            columns = columns.isel(scenario=0, drop=True)
        else:
            x = x[:1]
        at = columns.values.ravel()
        values = np.where(at >= 0, x @ self.reduction.expansion[at].T + self.reduction.constant[at], np.nan)
        if "scenario" not in self.compiled.columns(variable).dims:
            return columns.copy(data=values.reshape(columns.shape))
        return columns.expand_dims(scenario=self.market.scenarios).copy(
            data=values.reshape(-1, *columns.shape)
        )

    def store(self, x: np.ndarray, objective: float) -> None:
        """Write a solution to the network. PyPSA does that from a model, which here holds nothing else."""
        n, small = self.market.n, self.compiled.market.n
        solutions = {
            name: self.values(name, x) for name in small.model.variables if not name.startswith(PREFIX)
        }
        model: Any = SimpleNamespace(
            variables={name: SimpleNamespace(solution=x, dims=x.dims) for name, x in solutions.items()},
            objective=SimpleNamespace(value=objective),
        )
        n._model, n._optimize_window, n._objective_constant = (
            model,
            small._optimize_window,
            small.objective_constant,
        )
        n.optimize.assign_solution()
        n._model = None
        if len(n.components["Load"].static):
            _set_dynamic_data(
                n, "Load", "p", n.get_switchable_as_dense("Load", "p_set", self.market.snapshots)
            )
        note_idle_snapshots(self.market)
        update_meta(n, solved=read_meta(small)["solved"])


def _patchable_differences(market: Market) -> dict[Input, pd.Index]:
    if market.risk:
        raise NotSeparable("a risk preference joins the scenarios")
    if market.requirements:
        raise NotSeparable("a reserve requirement counts from the expected dispatch of all scenarios")
    if follows_solved_snapshot(market):
        raise NotSeparable("each scenario goes on from its own results before the first snapshot")
    generators = market.table("Generator")
    sized = market.farms.intersection(generators.index[generators["p_nom_extendable"]])
    patchable = {
        AVAILABILITY: market.farms.difference(sized),
        DEMAND: market.on_market("Load").difference(market.industries),
    }
    for component, attr in OUTAGES:
        if market.has_contingencies and component in PASSIVE_BRANCHES and len(market.with_outages(component)):
            raise NotSeparable("a branch that is out changes the flows after a contingency")
        names = market.table(component).index
        patchable[component, attr] = names.difference(sized) if component == "Generator" else names
    found: dict[Input, list[str]] = {key: [] for key in patchable}
    for component, name, attr, rule in scenario_differences(market):
        if name in patchable.get((component, attr), ()):
            found[component, attr].append(name)
        elif rule is not Rule.NO_EFFECT and name in market.table(component).index:
            raise NotSeparable(f"{attr} of {component} {name!r} differs between scenarios")
    return {key: pd.Index(names, dtype=object, name="name") for key, names in found.items() if names}


def _exclusive_storage(market: Market) -> list[list[list[bool]]]:
    return [np.unique(trips.exclusive, axis=0).tolist() for trips in market.round_trips]


def _one_scenario(problem: Problem) -> Reduction:
    """Take the second scenario for the first. What the two share is first-stage, whatever its family."""
    if problem.hessian is not None:
        raise NotSeparable("costs are quadratic")
    shared = merge_equal_columns(problem)
    problem, tags = shared.problem, shared.problem.columns
    tags["first_stage"] = tags["scenario"] == NONE
    in_row = {k: abs(problem.matrix) @ (tags["scenario"] == k) > 0 for k in (0, 1)}
    if (in_row[0] & in_row[1]).any():
        raise NotSeparable("a constraint joins the scenarios, as the expected losses of a link do day-ahead")
    problem.rows["first_stage"] = ~in_row[0]
    kept = tags["scenario"] != 1
    keys = pd.MultiIndex.from_arrays(
        [tags["series"], tags["snapshot"], tags["first_stage"] * (1 + np.arange(len(tags)))]
    )
    if not keys[kept].is_unique or (twin := keys[kept].get_indexer(keys)).min() < 0:
        raise NotSeparable("the scenarios' variables are not alike")
    own = {name: getattr(problem, name)[kept] for name in ("lower", "upper", "integer", "columns")}
    first = problem.with_rows(~in_row[1] & (problem.rows["scenario"] != 1))
    return shared.then(substitute(first, indicator(twin, int(kept.sum())), np.zeros(len(tags)), **own))
