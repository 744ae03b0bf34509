"""Clear one day by one policy and hold the plan against the wind, wherever that runs, and keep the record."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...errors import InfeasibleError, InputWarning, warn
from ...market.data.market import Market
from ...market.declare.draws import checked_scenarios
from ...market.declare.scenarios import set_scenarios
from ...market.network import copy_network, quiet
from ...market.owners import Asset
from ...parallel.pool import Crashed, Pool
from ...results import totals
from ...results.costs import UTILITY
from ...results.derived import spillage
from ...results.present import facts
from ...results.present.caveats import cannot_arrive
from ...results.present.summary import currency
from ...results.result import Result
from ...scenarios import Scenarios
from ...solve.options import checked_options
from ..careful_plan import CarefulClearing
from ..checkpoints import MODEL_VERSION, Checkpoints, input_key, is_finished
from ..evaluation.run import CameTrue, dispatch, evaluate_checked, knowledge_of
from ..progress import showing_steps
from ..rolling.booking import Record, book_day
from ..rolling.days import Window
from ..sizing.needs import steering_penalty
from ..sizing.run import own_draws
from ..sizing.search import Sizer
from ..steps import clear_step, unless_interrupted, without_time_limit
from .history import Stress
from .scores import scored

MEASURES = ("cost", "shedding_mwh", "spillage_mwh")
_DISPATCH_GAP = 2e-5
_NOTHING = 0.01  # MWh


class Sizing(NamedTuple):
    reliability: float
    zones: Mapping[str, Sequence[str]]
    block_hours: float
    largest_unit: bool


class Trial(NamedTuple):
    window: Window
    options: Mapping[str, Any]
    own_requirements: tuple[str, ...]  # those of the user's network, whose shortfall is a true cost
    scenarios: Scenarios | None  # to clear on; they travel apart, as a network with them is large
    fresh: Scenarios | None
    meets_actual: bool = True
    extremes: Mapping[str, Stress] = {}  # by direction, a day that calls for all the reserve
    foresight: int | None = None
    sizing: Sizing | None = None  # with it the scenarios size the reserve, and the expected day is cleared
    sizing_gap: float = 0.0  # of the sizing's own clearings
    outlook: Scenarios | None = None  # what the operator expects; without it, the day is known
    owners: tuple[tuple[Asset, ...], ...] = ()  # whose earnings in each fresh draw are kept

    @property
    def operator(self) -> dict[str, Any]:
        return {} if self.outlook is None else {"foresight": self.foresight, "outlook": self.outlook}

    @property
    def key(self) -> str:
        tables: list[Any] = [drawn and list(dict(drawn).values()) for drawn in (self.scenarios, self.fresh)]
        tables += map(list, self.extremes.values())
        if self.foresight is not None:
            tables.append([self.foresight, self.outlook and list(dict(self.outlook).values())])
        if self.sizing is not None:
            tables.append([*self.sizing, self.sizing_gap])
        tables += [self.owners] * bool(self.owners)
        actual = list(self.window[2:]) if self.meets_actual else None
        return input_key(
            self.window.n, "trial", actual, tables, self.own_requirements, without_time_limit(self.options)
        )


def run_trial(_: None, task: tuple[str, Trial]) -> Record:
    trial, started = task[1], time.monotonic()
    with warnings.catch_warnings(record=True) as caught, quiet():
        warnings.simplefilter("always", InputWarning)
        try:
            record = _cleared_and_held(trial)
        except (RuntimeError, TimeoutError) as error:
            record = {
                "status": "infeasible" if isinstance(error, InfeasibleError) else "failed",
                "error": str(error),
            }
    return record | {
        "seconds": time.monotonic() - started,
        "warnings": [str(w.message) for w in caught if issubclass(w.category, InputWarning)],
        "time_limit": trial.options["time_limit"],
        "model_version": MODEL_VERSION,
    }


def _cleared_and_held(trial: Trial) -> Record:
    window = trial.window._replace(n=copy_network(trial.window.n))
    if trial.sizing is not None:
        _require_sized_reserve(window.n, trial, trial.sizing)
    elif trial.scenarios is not None:
        set_scenarios(window.n, **trial.scenarios)
    added = [r.name for r in Market(window.n).requirements if r.name not in trial.own_requirements]
    for name in added:  # the backtest itself shows what comes of that
        warnings.filterwarnings("ignore", re.escape(cannot_arrive(name)))
    result = _cleared(copy_network(window.n), trial)
    market, held = Market(window.n), totals.energy(result, result.reserves)
    is_down = totals.is_down(result.participants, result.reserves)
    record: Record = {
        "status": result.status,
        "gap": result.gap,
        "gap_cost": result.objective - result.bound,
        "up_mwh": float(held[~is_down].sum()),
        "down_mwh": float(held[is_down].sum()),
        "reserve_cost": float(result.costs.filter(regex="_reserve$").sum()),
        "utility": 0.0 - float(result.costs[UTILITY].sum()),
        "limited_providers": facts.limited_holders(result),
    }
    outcomes, built = {}, None
    if trial.fresh is not None:
        draws, knowledge = checked_scenarios(market, trial.fresh, "fresh"), knowledge_of(**trial.operator)
        evaluation, built = evaluate_checked(
            market, result, draws, _DISPATCH_GAP, None, 1, knowledge, bool(trial.owners)
        )
        measures = evaluation.table[["cost", "shedding", "spillage"]].to_numpy()
        outcomes["fresh"] = (evaluation.table["probability"].to_numpy() @ measures).tolist()
        if trial.owners and evaluation.infeasible.empty:
            record["draw_costs"], record["currency"] = evaluation.costs.tolist(), currency(result)
            record["earnings"] = [evaluation.books.of(owned) for owned in trial.owners]
    record["stranded"] = {
        way: _stranded(dispatch(market.n, result, *day, built, **trial.operator), way, day)
        for way, day in trial.extremes.items()
    }
    if trial.meets_actual:
        record |= scored(market, result, window)
        try:
            booked = book_day(window, result, built, **trial.operator)
            outcomes["actual"], record["state"] = (
                [booked["figures"][key] for key in MEASURES],
                booked["state"],
            )
        except InfeasibleError:
            outcomes["actual"] = [np.inf, np.nan, np.nan]
    steering = steering_penalty(market, result, added)
    for wind, (cost, *energies) in outcomes.items():
        record |= {f"{wind}_{key}": x for key, x in zip(MEASURES, (cost - steering, *energies), strict=True)}
    return record


def _cleared(n: pypsa.Network, trial: Trial) -> Result:
    if (foresight := trial.operator.get("foresight")) is None or not trial.owners:
        return clear_step(n, **trial.options, foresight=foresight, progress=False, workers=1)
    clearing = CarefulClearing(n, foresight, checked_options(**trial.options), None, None, False, 1, True)
    return unless_interrupted(clearing.clear())


def _require_sized_reserve(n: pypsa.Network, trial: Trial, sizing: Sizing) -> None:
    """All the day's scenarios size it, since the backtest has fresh draws of its own."""
    assert trial.scenarios is not None
    set_scenarios(uncertain := copy_network(n), **trial.scenarios)
    market, options = Market(uncertain), {**trial.options, "gap": trial.sizing_gap}
    terms = sizing.zones, sizing.block_hours, sizing.largest_unit
    sizer = Sizer(market, own_draws(market, sizing.zones), *terms, options, 1, trial.foresight)
    sizer.needs.zoning.declare(n, sizer.best(sizing.reliability).bought)


def _stranded(came: CameTrue | None, way: str, day: Stress) -> dict[str, float]:
    """By bus, the MWh of reserve that stay unused while load is shed, or wind is spilled, on this day."""
    if came is None:
        return {}
    ran, market = came.decisions, came.decisions.market
    farms = market.fleets["Generator"].only(market.fleets["Generator"].names.isin(day.wind.columns))
    lost = (ran.shed if way == "up" else spillage(ran, farms)).sum(["scenario", "name"])
    by_bus = []
    for fleet in market.fleets.values():
        more = (
            ran.get(fleet.component, "p", fleet.names)[0] - ran.first_stage(fleet, "schedule")
        ) * fleet.injection
        unused = (ran.firm(fleet, way) - (more if way == "up" else -more).clip(min=0)).clip(0, lost)
        mwh = (unused * ~fleet.out * market.hours).sum("snapshot").to_series()
        by_bus.append(mwh.set_axis(market.bus_of(fleet.component)[fleet.names]))
    total = pd.concat(by_bus).groupby(level=0).sum().drop(farms.table["bus"])  # no line lies between
    return total[total > _NOTHING].to_dict()


class Runner:
    """Runs trials on a pool. Those that are alike are run once, and those that are kept not at all."""

    def __init__(self, pool: Pool, store: Checkpoints, progress: bool | None) -> None:
        self.pool, self.store, self.progress = pool, store, progress
        self.records: dict[str, Record] = {}

    def run(self, trials: Iterable[tuple[tuple[Any, str], Trial]], count: int) -> dict[Hashable, Record]:
        """`trials` are labelled by their date and a name. They are built only as workers fall free."""
        found: dict[Hashable, Record] = {}
        waiting: dict[str, list[tuple[Any, str]]] = {}

        def report(key: str) -> None:
            record = self.records[key]
            ending = ""  # the table and the closing warning give the errors
            if not record.get("error"):
                ending = ", kept from before" if record["reused"] else f", {record['seconds']:.0f} s"
            for label in waiting.pop(key):
                found[label] = record
                show(f"{label[0]:%Y-%m-%d}, {label[1]}: {record['status']}{ending}")

        def unsolved() -> Iterator[tuple[str, Trial]]:
            for label, trial in trials:
                is_running = (key := trial.key) in waiting
                waiting.setdefault(key, []).append(label)
                if key in self.records or (not is_running and self._load(key, trial.options["time_limit"])):
                    report(key)
                elif not is_running:
                    yield key, trial

        with showing_steps(count, self.progress) as show, closing(self.pool.run(unsolved())) as answers:
            for (key, _), answer in answers:
                self._keep(key, answer)
                report(key)
        return found

    def _load(self, key: str, time_limit: float | None) -> bool:
        record = self.store.load(key)
        if record is not None and is_finished(record["status"], record["time_limit"], time_limit):
            self.records[key] = record | {"reused": True}
        return key in self.records

    def _keep(self, key: str, answer: Record | Crashed) -> None:
        if isinstance(answer, Crashed):
            answer = {"status": "crashed", "error": answer.reason}
        elif answer["model_version"] == MODEL_VERSION:
            self.store.save(key, answer)
        elif self.store.folder is not None:
            warn("A worker has another version of this package, PyPSA or linopy, so its days are not kept.")
        self.records[key] = answer | {"reused": False}
