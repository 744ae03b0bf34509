"""Build a market's second stage with the first stage held at a result's values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from ...errors import InputError, listed
from ...market.attributes import AS_DISPATCHED, AS_SCHEDULED
from ...market.data.market import NOMINAL, Market
from ...market.declare.draws import Draws
from ...market.kinds import WIND
from ...market.network import columns_for, replace_series
from ...market.plants.machine_plan import DECISIONS
from ...market.products import PRODUCTS
from ...market.scenarios import AVAILABILITY, Input
from ...market.variants import one_scenario
from ...milp.problem import NONE, Role
from ...model.builder import PREFIX
from ...model.families import START_LEVEL, Family, Stage
from ...model.industries import PLANS
from ...results.costs import UTILITY, Accounts
from ...results.decisions import Decisions, start_levels
from ...results.plants import PlantRun
from ...results.result import Result
from ...solve.compiled import Hook, build
from ...solve.operation.operator import Operator, Policy
from ...solve.operation.outlook import Outlook, bands_of, tree_of
from ...solve.operation.steps import Day
from ...solve.two_stage.patches import inputs_of, patched_farms, side_by_side, with_inputs
from ...solve.two_stage.subproblem import Subproblem, binds_second_stage, held
from .knowledge import Knowledge
from .measures import Dispatcher

_OPERATOR_GAP = 2e-4  # an operator knows the future no better, so a finer search gains nothing
_SAME_NETWORK = "Pass the network that was cleared."


class HeldFirstStage:
    """The model of one scenario of `market`, on a copy of its network.

    `built_for` has the data that may change, over (snapshot, name). An outage needs at least a trace there.
    """

    def __init__(
        self,
        market: Market,
        result: Result,
        scenario: str,
        built_for: Mapping[Input, xr.DataArray],
        hook: Hook | None,
    ) -> None:
        self.result, self.uncertain = result, {key: x.get_index("name") for key, x in built_for.items()}
        given = self.uncertain.get(AVAILABILITY, market.farms[:0])
        self.n = one_scenario(market, scenario, _wind_among(market, result, given))
        for key, names in self.uncertain.items():
            values = market.array(*key, names, all_snapshots=True)[market.scenarios.get_loc(scenario)].copy()
            values[market.positions] = built_for[key].values
            replace_series(self.n, *key, pd.DataFrame(values, self.n.snapshots, columns_for(self.n, names)))
        self.hook = hook
        self.compiled = build(self.n, market.snapshots, hook and self._run_hook, tighten=False)
        self.market = self.compiled.market
        self.planned = Decisions.in_result(self.market, result)
        self._check_participants()
        self.farms = patched_farms(self.market, self.uncertain)
        self.capacity = self.planned.capacity("Generator", self.farms).values[0]
        patchable = with_inputs(
            self.compiled, inputs_of(self.market, self.uncertain, self.farms, self.capacity)
        )
        cost = np.where(patchable.problem.columns["role"] == Role.SHORTFALL, 0, patchable.problem.cost)
        for name, family in self.compiled.variables.items():
            if (family.stage, family.role, family.attr) == (Stage.FIRST, Role.PLAN, ""):
                cost[self.compiled.columns(name).values] = 0  # a result does not hold these
        self.steering_price = _price_of_cap(market, result)
        if self.steering_price:
            shed = self.compiled.builder.second_stage("Generator", "p", self.market.shedding.index)
            mwh = self.compiled.affine((shed * (self.market.shedding_to_mw * self.market.hours)).sum()).matrix
            cost[: mwh.shape[1]] += mwh.toarray()[0] * self.steering_price / self.compiled.cost_unit
        settled = _costs_outside_model(market, result) + _costs_of_rigid_plants(self.planned)
        offset = patchable.problem.offset + settled / self.compiled.cost_unit
        self.problem = replace(patchable.problem, cost=cost, offset=offset)
        self.x = self._first_stage()
        self.reduction = patchable.then(held(self.problem, self.x))

    def dispatcher(self, gap: float, typical: np.ndarray) -> Dispatcher:
        """One that knows each scenario's whole day."""
        problem, weight = self.problem, self.market.weight.values
        tags = problem.columns
        is_energy = ~tags["first_stage"] & ~problem.integer & (tags["role"] != Role.SWITCH)
        weights = weight[tags["snapshot"]] * (is_energy & (tags["snapshot"] != NONE))
        dearest = (abs(problem.cost)[weights > 0] / weights[weights > 0]).max(initial=0)
        tolerance = allowance(self.result, gap) / self.compiled.cost_unit
        return Dispatcher(Subproblem(self.reduction.problem, tolerance, typical), dearest * weight)

    def operator(
        self, knowledge: Knowledge, outlook: Draws, patches: np.ndarray, gap: float
    ) -> Operator | None:
        """One that is trained for these patches. None where knowing the whole day would change nothing."""
        problem, snapshots = self.reduction.problem, len(self.market.snapshots)
        if knowledge.foresight >= snapshots - 1 or not patches.size:
            return None
        inputs = inputs_of(_Redrawn(self.market, outlook.values), self.uncertain, self.farms, self.capacity)
        expected, probability = side_by_side(part.values for part in inputs), outlook.probabilities.to_numpy()
        balances = self.compiled.nodal_rows.sel(name=list(self.market.buses)).values
        day = Day(problem, np.isin(problem.rows["origin"], balances), expected.min(axis=0), self._notice())
        if not day.joins_snapshots:
            return None
        mean = np.tensordot(probability, expected, 1)
        typical = Subproblem(problem, 0, mean).solve(mean, relaxed=True, fullest=False).x
        typical = day.cautious.clip(problem.lower, problem.upper) if typical is None else typical
        surplus = side_by_side(np.broadcast_to(part.surplus, part.values.shape)[0] for part in inputs)
        outlooks: list[Outlook] = []
        tree, seen = tree_of(expected, probability), knowledge.foresight + 1
        if tree is not None and (knowledge.trusts_paths or tree.branches_to_the_end):
            outlooks += [tree] * any(tree.outcome(patch[:seen]) is not None for patch in patches)
        if not outlooks or any(outlooks[0].outcome(patch) is None for patch in patches):
            outlooks.append(bands_of(expected, probability, surplus))
        tolerance = allowance(self.result, max(gap, _OPERATOR_GAP)) / self.compiled.cost_unit / snapshots
        return Operator(day, [Policy(day, own, typical, tolerance) for own in outlooks], knowledge.foresight)

    def _notice(self) -> np.ndarray:
        """For each column of the second stage, by how many snapshots it is decided ahead."""
        compiled, ahead = self.compiled, np.zeros(len(self.compiled.problem.cost))
        decisions = tuple(f"{PREFIX}{PLANS[AS_DISPATCHED]}-{name}" for name in DECISIONS)
        for columns in (compiled.columns(name) for name in compiled.variables if name.startswith(decisions)):
            members = self.market.plant_members
            ahead[columns.values] = [
                getattr(members[name], "notice", 0) for name in columns.get_index("name")
            ]
        return (sp.diags_array(ahead) @ self.reduction.expansion).max(axis=0).toarray().astype(int)

    def patches(self, values: Mapping[Input, xr.DataArray]) -> np.ndarray:
        """Over (scenario, snapshot, input), for the data of some scenarios."""
        inputs = inputs_of(_Redrawn(self.market, values), self.uncertain, self.farms, self.capacity)
        return side_by_side(part.values for part in inputs)

    def decisions(self, x: np.ndarray) -> Decisions:
        """Write a dispatch to the copy of the network, and read it from there."""
        self.compiled.store(self.reduction.expand(x), "optimal")
        return Decisions.on_network(Market(self.n, self.market.snapshots))

    def has_same_rules(self, other: HeldFirstStage) -> bool:
        """Whether a model built for other wind is the same, once the wind is a patch."""
        pairs = zip(self._rules(), other._rules(), strict=True)
        return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=1e-9) for a, b in pairs)

    def _rules(self) -> list[np.ndarray]:
        """Before presolve, which drops what does not bind in this wind."""
        problem, is_first = self.problem, self.problem.columns["first_stage"]
        rows = problem.with_rows(binds_second_stage(problem))
        matrix, shift = rows.matrix[:, ~is_first], rows.matrix @ np.where(is_first, self.x, 0)
        cost, limits = (
            problem.cost[~is_first] * self.compiled.cost_unit,
            [rows.row_lower - shift, rows.row_upper - shift],
        )
        return [cost, problem.lower, problem.upper, *limits, matrix.indices, matrix.data]

    def _run_hook(self, n: object, snapshots: pd.Index) -> None:
        assert self.hook is not None
        variables = self.n.model.variables
        before = set(variables)
        self.hook(self.n, snapshots)
        for name in variables:
            if name not in before and self.n.has_scenarios and "scenario" not in variables[name].dims:
                raise InputError(
                    f"Your hook's variable {name!r} is the same in all scenarios, and a result does not hold "
                    "its value. Pass a hook that has the cleared value in its place."
                )

    def _check_participants(self) -> None:
        labels = [label for component in self.market.fleets for label in self.planned.labels[component]]
        if len(odd := self.result.schedule.columns.symmetric_difference(labels)):
            raise InputError(f"Only one of the network and the result has {listed(odd)}. {_SAME_NETWORK}")
        for fleet in self.market.fleets.values():
            for product in PRODUCTS:
                held = self.planned.first_stage(fleet, product.held) > 1e-4
                for name in fleet.names[(held & fleet.offers[product].isnull()).any("snapshot").values]:
                    raise InputError(
                        f"{fleet.component} {name!r} holds {product.name} reserve in the result, and "
                        f"offers none on the network. {_SAME_NETWORK}"
                    )

    def _first_stage(self) -> np.ndarray:
        compiled, problem = self.compiled, self.problem
        needed = (binds_second_stage(problem) @ abs(problem.matrix) > 0) | (problem.cost != 0)
        x = np.where(problem.lower == problem.upper, problem.lower, np.nan)
        for name, family in compiled.variables.items():
            if family.stage is Stage.SECOND:
                continue
            columns = compiled.columns(name)
            if family.attr:
                x[columns.values] = self._cleared(family, columns.get_index("name"))
            if (needed & np.isnan(x))[columns.values].any():
                raise InputError(
                    f"The result lacks values of {name!r}, which the model needs. {_SAME_NETWORK}"
                )
        return np.nan_to_num(x)

    def _cleared(self, family: Family, names: pd.Index) -> np.ndarray:
        if family.attr == NOMINAL.get(family.component):
            return np.array([self.planned.capacities.get((family.component, name), np.nan) for name in names])
        if family.attr == START_LEVEL:
            return start_levels(self.market, self.result, family.component, names).to_numpy()
        return self.planned.get(family.component, family.attr, names).values[0]


class _Redrawn(Market):
    """A market of one scenario, read as if it had many that differ in some data."""

    def __init__(self, base: Market, values: Mapping[Input, xr.DataArray]) -> None:
        super().__init__(base.n, base.snapshots)
        self.base, self.drawn, self.is_plain = base, values, base.is_plain
        self.scenarios = next((x.get_index("scenario") for x in values.values()), base.scenarios)
        self.shedding = base.shedding

    def compact(
        self, component: str, attr: str, names: pd.Index, *, all_snapshots: bool = False
    ) -> np.ndarray:
        values, drawn = self.base.compact(component, attr, names), self.drawn.get((component, attr))
        if drawn is None or not drawn.size:
            return values
        at = drawn.get_index("name").get_indexer(names)
        return np.where(at >= 0, drawn.values[:, :, at], values)


def allowance(result: Result, gap: float) -> float:
    """The gap in currency: as in `clear`, it is a share of the cost with the utility of demand left out."""
    return max(gap * abs(result.expected_cost - result.costs[UTILITY].sum()), 1e-6)


def _wind_among(market: Market, result: Result, given: pd.Index) -> pd.Index:
    """What was wind in the clearing, what is wind on the network, and the farms that get new wind."""
    generators = market.fleets.get("Generator")
    if generators is None:
        return given[:0]
    cleared = result.participants.query(
        "component == 'Generator' and kind == @WIND", local_dict={"WIND": WIND}
    )
    was_wind = generators.names.isin(cleared["name"]) | (generators.kind == WIND).to_numpy()
    is_given = generators.names.isin(given)
    for name in generators.names[is_given & ~was_wind & generators.offers_reserve.values]:
        raise InputError(
            f"Generator {name!r} offers reserve, so it is not wind. Leave it out of the scenarios, or call "
            "allow_spillage on it and clear again."
        )
    return generators.names[was_wind | is_given]


def _price_of_cap(market: Market, result: Result) -> float:
    """A cap on expected shedding binds no single scenario, so the price that it implied takes its place.

    That price may be just a unit's cost, and then the unit must come first.
    """
    price = None if result.prices is None else result.prices.lost_load
    if price is None and market.settings.max_expected_shedding < np.inf:
        raise InputError(
            "The network has a max_expected_shedding, and the result has no price of lost load to dispatch "
            "by. Clear it again, with clear."
        )
    return (price or 0.0) * 1.001 * float(market.weight.sum() / market.hours.sum())


def _costs_outside_model(market: Market, result: Result) -> float:
    """The shortfall of reserve, and the capacity that already stands if the clearing counted it."""
    standing = 0.0
    if len(result.capacities):
        standing = result.costs["capital"] - Accounts(Decisions.in_result(market, result)).parts["capital"]
    return float(result.costs["reserve_shortfall"] + standing)


def _costs_of_rigid_plants(planned: Decisions) -> float:
    """Those that follow from the schedule of a plant without offers."""
    market = planned.market
    rigid = (plant for plant in market.plants.values() if plant.name not in market.flexible_plants)
    return float(
        sum(cost[0] for plant in rigid for _, cost in PlantRun(planned, plant, AS_SCHEDULED).costs())
    )
