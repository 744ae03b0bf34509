"""Make-whole payments: up to a profit of zero, or to the best that a participant could do at the prices.

That best comes from the market's own model. With the prices in place of the rows that they belong to, it
falls apart into one small problem for each participant. Only those with a loss are solved.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components

from ...errors import listed, warn
from ...market.attributes import ASSETS
from ...market.data.market import NOMINAL, Market
from ...market.kinds import IN_PLANT, WIND
from ...market.network import read_meta, update_meta
from ...milp.budget import SolveBudget
from ...milp.highs import PLAIN_MIP, Highs
from ...milp.presolve import presolve
from ...milp.problem import NONE, PRICED, Problem, Role
from ...model.builder import PREFIX
from ...model.delivery import answers_of
from ...model.requirement import constraint_of
from ...results import totals
from ...results.decisions import Decisions
from ...results.plants import own_costs
from ...results.result import Result
from ...results.settlement import made_whole
from ..compiled import CompiledModel

_NOTHING = 1e-7  # of a participant's turnover
_SEARCH = PLAIN_MIP | {"mip_rel_gap": 1e-7, "mip_max_nodes": 1000}
_LEAST_SECONDS = 2.0  # for the searches, where the clearing has used up its time


def with_make_whole(
    result: Result, market: Market, compiled: CompiledModel, stand_in: np.ndarray, deadline: float
) -> Result:
    """Settle the payments, and note them on the network. Each scenario has its stand-in in `compiled`."""
    assert result.settlement is not None
    who, books = result.participants.query("component != 'Load'"), result.settlement.participants
    profit = (books["profit"] - books["make_whole"])[who.index]
    noise = _NOTHING * books.loc[who.index].abs().sum(axis=1) + 1e-9
    # The members of a plant share its limits, and so its profit and its own costs.
    plant = who["industry"].where(who["kind"].isin(IN_PLANT))
    profit -= plant.map(_own_costs(result, market) / plant.value_counts()).fillna(0).astype(float)
    party = pd.Series(pd.factorize(plant.fillna(pd.Series(range(len(who)), who.index)))[0], who.index)
    loss, noise = -profit.groupby(party).sum(), noise.groupby(party).sum()
    paid, unproven = 0.0 * loss, []
    if len(losing := loss.index[loss > noise]):
        takers = _PriceTakers(
            result, Market(market.n, market.snapshots), compiled, stand_in, who.assign(party=party)
        )
        budget = SolveBudget(deadline=max(deadline, time.monotonic() + _LEAST_SECONDS))
        for k in losing:
            least, is_proven = takers.least_loss(k, budget)
            paid[k] = loss[k] - np.clip(least, 0, loss[k])
            unproven += [] if is_proven else list(who.index[party == k])
    if unproven:
        warn(
            f"The search for the best that {listed(unproven)} could do at these prices stopped short, so the "
            "make-whole payment may be too low. It does not affect the schedule, the cost or the prices."
        )
    own = (-profit).clip(lower=0)
    payments = (party.map(paid.where(paid > noise)) * own / own.groupby(party).transform("sum")).dropna()
    update_meta(market.n, solved=read_meta(market.n)["solved"] | {"make_whole": payments.to_dict()})
    return replace(result, settlement=made_whole(result.settlement, payments))


def _own_costs(result: Result, market: Market) -> pd.Series:
    """Of each plant, as expected. The settlement has them in the row of its industry."""
    if not (plants := [p for p in market.plants.values() if p.recorded or p.materials or p.peak_charge]):
        return pd.Series(dtype=float)
    decisions, chances = Decisions.in_result(market, result), market.probability.values
    return pd.Series({p.name: sum(chances @ cost for _, cost in own_costs(decisions, p)) for p in plants})


class _PriceTakers:
    """The model, with each party paid the prices and bound by its own limits alone."""

    def __init__(
        self, result: Result, market: Market, compiled: CompiledModel, stand_in: np.ndarray, who: pd.DataFrame
    ) -> None:
        self.result, self.market, self.compiled, self.who = result, market, compiled, who
        problem, self.stand_in, self.is_mean = compiled.problem, stand_in, compiled.market.n is not market.n
        self.owner, self.power, capacity = self._columns()
        is_built = ~np.isnan(capacity)
        cost = problem.cost - self._duals() @ problem.matrix
        self.problem = replace(problem, cost=np.where(is_built, 0, cost)).fixed(is_built, capacity)
        is_free = self.problem.lower < self.problem.upper
        self.constant = np.where(is_free, 0, self.problem.lower)
        entries = sp.csr_array(abs(problem.matrix) @ sp.diags_array(1.0 * is_free))
        entries.eliminate_zeros()
        is_own, is_behind = self._rows(entries)
        # A converter earns by its own columns, and is also bound by what lies behind it, off the market.
        self.account = _linked(entries, is_own)[1]
        self.row_block, self.block = _linked(entries, is_own | is_behind)
        self.account[~is_free] = self.block[~is_free] = NONE

    def _columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each column: its party, or a number past them all; whether it is power; any capacity built."""
        size, parties = len(self.compiled.problem.cost), self.who.set_index(["component", "name"])["party"]
        owner, power, capacity = np.full(size + 1, NONE), np.zeros(size + 1, bool), np.full(size + 1, np.nan)
        for variable, family in self.compiled.variables.items():
            columns = self.compiled.columns(variable)
            if family.component in ASSETS and "name" in columns.dims:
                at = columns.transpose(..., "name").values
                keys = pd.MultiIndex.from_product([[family.component], columns.get_index("name")])
                owner[at] = parties.reindex(keys, fill_value=len(parties))
                power[at] = family.attr in ("schedule", "p", "p_dispatch", "p_store")
                if family.attr == NOMINAL[family.component]:
                    capacity[at] = self.result.capacities.reindex(keys)
        return owner[:-1], power[:-1], capacity[:-1]

    def _rows(self, entries: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are the limits of a single party, and which are balances off the market."""
        compiled, role = self.compiled, self.problem.rows["role"]
        is_shared, is_behind = np.append(np.isin(role, PRICED), True), np.zeros(len(role) + 1, bool)
        for name in compiled.constraints:
            if name.startswith(("GlobalConstraint", "CVaR")):
                is_shared[compiled.rows(name).values] = True
        is_behind[compiled.nodal_rows.drop_sel(name=list(self.market.buses)).values] = True
        # What a requirement has beside the providers' reserve, such as the largest unit, is the market's.
        in_requirement = (role == Role.REQUIREMENT) @ entries > 0
        owner = np.where(in_requirement & (self.owner == NONE), len(self.who), self.owner)
        row, column = entries.nonzero()
        row, party = row[owner[column] != NONE], owner[column][owner[column] != NONE]
        is_shared[row[1:][(np.diff(row) == 0) & (np.diff(party) != 0)]] = True
        return ~is_shared[:-1], is_behind[:-1]

    def _duals(self) -> np.ndarray:
        """The prices, as duals of the rows that they belong to."""
        market, compiled, prices = self.market, self.compiled, self.result.prices
        assert prices is not None
        duals, weight = np.zeros(len(compiled.problem.rows) + 1), market.weight / compiled.cost_unit

        def note(rows: xr.DataArray, values: xr.DataArray) -> None:
            duals[rows.values] = values.transpose(*rows.dims).values

        buses = compiled.nodal_rows.get_index("name")
        real_time, day_ahead = (market.values("Bus", a, buses) for a in ("marginal_price", "day_ahead_price"))
        mean, chance = market.expectation(real_time), compiled.market.probability
        weighted = (real_time * market.probability * weight).values
        duals += np.bincount(
            compiled.nodal_rows.values[self.stand_in].ravel() % len(duals), weighted.ravel(), len(duals)
        )
        balances = compiled.rows(*compiled.constraints_with(Role.BALANCE))
        premium = (day_ahead[0] - mean).sel(name=list(balances.get_index("island")))
        note(balances, premium.rename(name="island") * weight)
        for requirement in market.requirements:
            price = weight * prices.reserve[requirement.name].to_numpy()
            note(compiled.rows(PREFIX + constraint_of(requirement)), price)
            if requirement.deliverable:
                rows = compiled.rows(PREFIX + answers_of(requirement)).transpose("snapshot", "bus")
                note(rows, rows.copy(data=prices.reserve_by_bus[requirement.name][market.buses]) * weight)
        # A risk preference moves a share of each scenario's cost from the objective to these rows.
        for scenario, probability in chance.to_series().items() if compiled.market.risk else ():
            share = probability * compiled.market.risk["omega"] / compiled.cost_unit
            duals[compiled.rows(f"CVaR-excess-{scenario}").values] = share
        return np.nan_to_num(duals[:-1])

    def least_loss(self, party: int, budget: SolveBudget) -> tuple[float, bool]:
        """The least that a party can lose, or anything up to 0 if it need not; and whether that is proven."""
        problem, power = self._problem(party)
        members = self.who[self.who["party"] == party]
        if self.is_mean and not problem.integer.any() and self._varies(members):
            return np.inf, True  # the mean is not its data; but without whole numbers it is at its best
        problem = replace(
            problem, offset=problem.offset + self._spilling_all(members) / self.compiled.cost_unit
        )
        if (problem.lower[power] <= 0).all() and (problem.upper[power] >= 0).all():
            idle, _ = _minimum(problem.fixed(power, np.zeros(len(power))), SolveBudget())
            if idle <= 1e-9:
                return 0.0, True
        least, is_proven = _minimum(problem, budget)
        return least * self.compiled.cost_unit, is_proven

    def _problem(self, party: int) -> tuple[Problem, np.ndarray]:
        """A party's problem, and which of its columns are the party's power."""
        whole, is_own = self.problem, self.owner == party
        accounts, blocks = (np.setdiff1d(labels[is_own], NONE) for labels in (self.account, self.block))
        is_own |= np.isin(self.account, accounts) & (self.owner == NONE)
        kept = np.flatnonzero(is_own | np.isin(self.block, blocks))
        rows, counts = whole.with_rows(np.flatnonzero(np.isin(self.row_block, blocks))), is_own[kept]
        shift = rows.matrix @ np.where(is_own, 0, self.constant)
        squares, only_own = whole.hessian, sp.diags_array(1.0 * counts)
        problem = Problem(
            cost=whole.cost[kept] * counts,
            offset=0.0,
            lower=whole.lower[kept],
            upper=whole.upper[kept],
            integer=whole.integer[kept] & counts,
            matrix=rows.matrix[:, kept],
            row_lower=rows.row_lower - shift,
            row_upper=rows.row_upper - shift,
            columns=whole.columns[kept],
            rows=rows.rows,
            hessian=None if squares is None else sp.csc_array(only_own @ squares[:, kept][kept] @ only_own),
        )
        return problem, self.power[kept] & counts

    def _varies(self, members: pd.DataFrame) -> bool:
        component, name, kind = members.iloc[0][["component", "name", "kind"]]
        return kind == WIND or name in self.market.with_outages(component)

    def _spilling_all(self, members: pd.DataFrame) -> float:
        """What a farm pays if it produces nothing. The model's columns hold only what it saves of that."""
        if (farms := members[members["kind"] == WIND]).empty:
            return 0.0
        available = totals.wind_available(self.result, farms.index)[self.market.scenarios].to_numpy().T
        price = self.market.values("Generator", "spillage_cost", pd.Index(farms["name"]))[..., 0].fillna(0)
        return float(self.market.expectation(price * abs(available) * self.market.weight).sum())


def _linked(entries: sp.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each of some rows, and for each column, which is the same for all that those rows link."""
    links = sp.diags_array(1.0 * rows) @ entries
    links.eliminate_zeros()
    graph = sp.block_array([[None, links], [sp.csr_array(links.T.shape), None]])
    labels = connected_components(graph, directed=False)[1]
    return np.where(rows, labels[: len(rows)], NONE), labels[len(rows) :]


def _minimum(problem: Problem, budget: SolveBudget) -> tuple[float, bool]:
    """The value of the best solution found, and whether it is the optimum or at most 0."""
    problem = presolve(problem).problem
    if problem.hessian is not None:  # only the modes of storage can be whole numbers beside squares
        problem = problem.relaxed() if problem.hessian.count_nonzero() else replace(problem, hessian=None)
    # A plant falls apart into the processes that nothing ties together, and each alone is far quicker.
    rows, columns = _linked(abs(problem.matrix), np.ones(len(problem.rows), dtype=bool))
    if len(labels := np.unique(columns[problem.integer])) < 2:
        return _searched(problem, budget, {"objective_target": 0.0})
    rows, columns = (np.where(np.isin(own, labels), own, labels[0]) for own in (rows, columns))
    value, is_proven, known = problem.offset, True, dict[bytes, tuple[float, bool]]()
    for label in labels:
        part = replace(problem, offset=0.0).with_rows(rows == label).with_columns(columns == label)
        data = part.cost, part.lower, part.upper, part.row_lower, part.row_upper, part.matrix.data
        if (
            key := b"".join(
                x.tobytes() for x in (*data, part.integer, part.matrix.indices, part.matrix.indptr)
            )
        ) not in known:
            known[key] = _searched(part, budget, {})
        value, is_proven = value + known[key][0], is_proven and known[key][1]
    return value, is_proven or value <= 0


def _searched(problem: Problem, budget: SolveBudget, options: dict[str, float]) -> tuple[float, bool]:
    answer = Highs(problem, budget, _SEARCH | options if problem.integer.any() else None).run()
    if answer.status == "unbounded":
        return -np.inf, True
    value = np.inf if answer.x is None else problem.value(answer.x)
    return value, answer.status == "optimal" or (bool(options) and value <= 0)
