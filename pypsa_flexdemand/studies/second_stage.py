"""Build a market's second stage with the first stage held at a result's values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..errors import InputError, listed
from ..market.attributes import OUTPUTS, PRODUCTS
from ..market.fleet import WIND
from ..market.network import assign, post_process
from ..market.view import NOMINAL, Market
from ..model.balance import BALANCE
from ..model.builder import CONSTANT, PREFIX
from ..model.demand import UNSCHEDULED
from ..model.requirement import is_requirement
from ..results.costs import UTILITY, Accounts
from ..results.derived import start_direction
from ..results.outcome import Outcome
from ..results.result import Result
from ..solve.clear import Hook, build
from ..solve.presolve import presolve
from ..solve.problem import Problem, Role, indicator
from .recourse import Affine, Meters, Recourse, Wind
from .variants import farms_of, one_scenario

_SAME_NETWORK = "Pass the network that was cleared."


class SecondStage:
    """The model of one scenario of `market`, on a copy of its network.

    `available` is per unit, over the market's snapshots, with a column for each farm whose wind may change.
    """

    def __init__(
        self, market: Market, result: Result, scenario: str, available: pd.DataFrame, hook: Hook | None
    ) -> None:
        self.result, self.available, self.farms = result, available, available.columns.rename("name")
        self.n = one_scenario(market, scenario, _wind_among(market, result, self.farms))
        for farm, values in available.reindex(self.n.snapshots, fill_value=1.0).items():
            assign(self.n, "Generator", [str(farm)], p_max_pu=values.to_numpy(float))
        self.hook = hook
        self.matrices = build(self.n, market.snapshots, hook and self._run_hook)
        self.market = self.matrices.market
        self.planned = Outcome.in_result(self.market, result)
        self._check_participants()
        held = self._held_problem()
        self.problem = replace(held, offset=_costs_outside_model(market, result) / self.matrices.money)
        self.reduction = presolve(self.problem)

    def recourse(self, gap: float) -> Recourse:
        problem, money = self.reduction.problem, self.matrices.money
        return Recourse(problem, self._wind(), self._meters(), allowance(self.result, gap), money)

    def outcome(self, x: np.ndarray) -> Outcome:
        """Write a solution of the recourse to the copy of the network, and read it from there."""
        self.matrices.store(self.reduction.expand(x), "optimal")
        self.n.optimize.assign_solution()
        post_process(self.n)
        return Outcome.on_network(Market(self.n, self.market.snapshots))

    def has_same_rules(self, other: SecondStage) -> bool:
        """Whether a model built for other wind differs only where `Recourse` follows the wind."""
        ours, theirs = self._rules(), other._rules()
        return all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))

    def _rules(self) -> list[np.ndarray]:
        limits = [f"Generator-{kind}-p-upper" for kind in ("fix", "ext")]
        rows = [self.matrices.rows(name).values for name in limits if name in self.matrices.model.constraints]
        rest = self.problem.with_rows(~np.isin(self.problem.rows["origin"], np.concatenate(rows, axis=None)))
        cost, matrix = rest.cost[rest.lower < rest.upper] * self.matrices.money, rest.matrix
        return [cost, rest.lower, rest.upper, rest.row_lower, rest.row_upper, matrix.indices, matrix.data]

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
                held = self.planned.planned(fleet, f"reserve_{product}") > 1e-4
                for name in fleet.names[(held & fleet.offers[product].isnull()).any("snapshot").values]:
                    raise InputError(
                        f"{fleet.component} {name!r} holds {product} reserve in the result, and offers none "
                        f"on the network. {_SAME_NETWORK}"
                    )

    def _held_problem(self) -> Problem:
        """The first stage fixed, and without the rows that concern it alone or keep reserve unspent."""
        problem, matrices = self.matrices.problem, self.matrices
        first, known = np.zeros((2, len(problem.cost)), dtype=bool)
        x, cost = np.zeros(len(first)), problem.cost.copy()
        for name, values in self._first_stage():
            columns = matrices.columns(name).values
            first[columns], known[columns] = True, np.isfinite(values)
            x[columns] = np.nan_to_num(values)
            if name.startswith(PREFIX + "shortfall_"):
                cost[columns] = 0  # the result says what it cost
        kept = (abs(problem.matrix) @ ~first > 0) | (problem.rows["role"] == Role.NODAL)
        for name in matrices.model.constraints:
            if name == PREFIX + BALANCE or is_requirement(name):
                rows = matrices.rows(name).values
                kept[rows[rows >= 0]] = False
        needed = ((kept @ abs(problem.matrix) > 0) | (cost != 0)) & first & ~known
        for name, _ in self._first_stage() if needed.any() else ():
            if needed[matrices.columns(name).values].any():
                raise InputError(
                    f"The result lacks values of {name!r}, which the model needs. {_SAME_NETWORK}"
                )
        problem = replace(problem, cost=cost).with_rows(kept).relaxed(first)
        return problem.fixed(first, x)

    def _first_stage(self) -> Iterator[tuple[str, np.ndarray | float]]:
        """Each first-stage variable with its values; NaN where the result does not hold them."""
        for name, variable in self.matrices.model.variables.items():
            component, _, attr = name.partition("-")
            if name == CONSTANT:
                yield name, 1.0
            elif name == PREFIX + UNSCHEDULED:
                yield name, 0.0  # it serves the day-ahead balance alone
            elif name.startswith(PREFIX) and "scenario" not in variable.dims:
                yield name, np.nan
            elif component in self.market.fleets and attr in OUTPUTS:
                yield name, self.planned.get(component, attr, variable.indexes["name"]).values[0]
            elif attr == NOMINAL.get(component):
                built = self.planned.capacities
                yield name, np.array([built.get((component, n), np.nan) for n in variable.indexes["name"]])

    def _p(self, component: str, names: pd.Index, scale: ArrayLike = 1.0) -> Affine:
        """PyPSA's `p` times a scale, over (snapshot, name)."""
        shape, size = (len(self.market.snapshots), len(names)), len(self.problem.cost)
        factor = np.broadcast_to(scale, shape).ravel()
        matrix = sp.csr_array((len(factor), size))
        parts = {"p_dispatch": 1, "p_store": -1} if component == "StorageUnit" else {"p": 1}
        for attr, sign in parts.items() if len(names) else ():
            columns = self.matrices.by_scenario(self.matrices.columns(f"{component}-{attr}"))
            matrix = matrix + indicator(columns.sel(name=names).values.ravel(), size, sign * factor)
        return Affine(matrix, np.zeros(shape)).reduced(self.reduction)

    def _to_mw(self, farms: pd.Index) -> np.ndarray:
        return abs(self.market.net_injection("Generator", farms).values[0])

    def _wind(self) -> Wind:
        market, farms = self.market, self.farms
        price = np.nan_to_num(market.array("Generator", "spillage_cost", farms)[0])
        return Wind(
            output=self._p("Generator", farms),
            capacity=self.planned.capacity("Generator", farms).values[0],
            built_for=self.available.to_numpy(float),
            spillage_cost=price * self._to_mw(farms) * market.weight.values[:, None],
        )

    def _meters(self) -> Meters:
        market, planned, wind = self.market, self.planned, farms_of(self.market)
        available = market.values("Generator", "p_max_pu", wind) * planned.capacity("Generator", wind)
        to_mw = self._to_mw(wind)
        injections, starts = [], []
        for component, fleet in market.fleets.items():
            providers = fleet.only(fleet.offering)
            if len(providers.names):
                scheduled = planned.planned(providers, "schedule") * providers.injection
                injections.append(_plus(self._p(component, providers.names, providers.injection), -scheduled))
                starts.append(start_direction(planned, providers).transpose("snapshot", "name").values)
        nobody = self._p("Generator", wind[:0])
        return Meters(
            hours=market.hours.values,
            shedding=self._p("Generator", market.shedding.index, market.shedding_to_mw.values[0]),
            spillage=_plus(self._p("Generator", wind, -to_mw), available.values[0] * to_mw),
            wind_to_mw=self._to_mw(self.farms),
            injection=_side_by_side([nobody, *injections]),
            starts=np.hstack([nobody.constant, *starts]),
        )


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
    for name in generators.names[is_given & ~was_wind & generators.offering.values]:
        raise InputError(
            f"Generator {name!r} offers reserve, so it is not wind. Leave it out of the scenarios, or call "
            "allow_spillage on it and clear again."
        )
    return generators.names[was_wind | is_given]


def _costs_outside_model(market: Market, result: Result) -> float:
    """The shortfall of reserve, and the capacity that already stands if the clearing counted it."""
    standing = 0.0
    if len(result.capacities):
        standing = result.costs["capital"] - Accounts(Outcome.in_result(market, result)).parts["capital"]
    return float(result.costs["reserve_shortfall"] + standing)


def _plus(array: Affine, constant: ArrayLike) -> Affine:
    return replace(array, constant=array.constant + np.asarray(constant))


def _side_by_side(arrays: list[Affine]) -> Affine:
    starts = np.cumsum([0, *(array.constant.size for array in arrays)])
    rows = [
        start + np.arange(a.constant.size).reshape(a.constant.shape)
        for start, a in zip(starts, arrays, strict=False)
    ]
    matrix = sp.vstack([array.matrix for array in arrays], format="csr")
    return Affine(matrix[np.hstack(rows).ravel()], np.hstack([array.constant for array in arrays]))
