"""Clear past days by several policies, and see what each would have cost."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion, warn
from ...files import replacing_together
from ...io.tables import write_table
from ...market.checks.market import check_market
from ...market.checks.shedding import refuse_cap_on_shedding
from ...market.data.market import Market
from ...market.declare.scenarios import set_scenarios
from ...market.network import copy_network, quiet
from ...market.products import DIRECTIONS
from ...market.values import checked_foresight, flag
from ...market.variants import foreseen, risk_neutral, without_input_warnings
from ...parallel.pool import Pool, chosen_workers
from ...results.decisions import Decisions
from ...results.present.export import check_not_a_case
from ...scenarios._tables import draw_count, whole
from ...solve.options import checked_options
from ..careful_plan import has_limited_offers, without_limited_offers
from ..checkpoints import Checkpoints
from ..rolling.booking import Record, cyclic_levels
from ..rolling.state import State, cyclic_storage, levels_as_state, return_to, start_from
from ..sizing.exposure import exposure_of
from ..sizing.run import checked_reliability, checked_terms
from ..steps import clear_step
from .answer import COLUMNS, Backtest
from .history import Day, History
from .policies import (
    FORESIGHT,
    POLICIES,
    RULES,
    SIZED,
    STOCHASTIC,
    WITHOUT_OFFERS,
    OwnPolicy,
    RuleLevel,
    checked_policies,
    edited_by,
    require_by_rule,
    withdraw_flexible_demand,
)
from .trial import Runner, Sizing, Trial, run_trial
from .tuning import FARTHEST, START, Stranded, as_table, cheapest, tuned, zoned

if TYPE_CHECKING:
    from distributed import Client

REPORT = "backtest.html"
_TIGHTER = 5  # times the gap, for a market of one scenario: a rule must not lose by being solved loosely


def backtest(
    n: pypsa.Network,
    forecast: pd.DataFrame | pd.Series,
    actual: pd.DataFrame | pd.Series,
    days: Any,
    *,
    policies: Iterable[str | OwnPolicy] | Mapping[str, str | OwnPolicy] = POLICIES,
    training_days: Any = None,
    load_forecast: pd.DataFrame | None = None,
    load_actual: pd.DataFrame | None = None,
    outages: pd.DataFrame | None = None,
    rolling: bool = False,
    scenarios: int = 1000,
    fresh_draws: int = 200,
    tuning_days: int = 6,
    seed: int = 0,
    gap: float = 5e-3,
    time_limit: float | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    foresight: int | None = None,
    sizing: Mapping[str, Any] | None = None,
) -> Backtest:
    """Clear each test day by each policy, and hold the plan against the actual wind and against fresh draws.

    Scenarios and the rules' levels are learnt from the training days alone.

    Args:
        n: A network that allows load shedding, whose snapshots cover the days, or one of a single day,
            which is repeated. It is not changed.
        forecast: Day-ahead forecasts per unit, with times as rows and a column for each farm.
        actual: The output that was then available, in the same form.
        days: The dates to test.
        policies: What to compare with the first of them: "stochastic", "without_flexible_demand",
            "fixed_rule", "forecast_rule", "perfect_foresight", "sized_reserve" (which is not among the
            defaults), or your own function. That is called as
            `policy(n, forecast, scenarios)` with a copy of the day's network, whose only scenario is the
            mean of the others. It edits the copy or returns a network. A mapping gives each a name.
        training_days: The dates to learn from. By default those before each test day that are not tested.
        load_forecast: Day-ahead forecasts of loads in MW, which makes those uncertain too.
        load_actual: What they then drew.
        outages: The actual outages, as for `clear_rolling`; the table may be empty. Scenarios and fresh
            draws then have outages too, as from `scenarios.draw_outages`.
        rolling: Whether each policy starts a day in the state in which it left the one before. Otherwise
            every day starts from the network's initial state.
        scenarios: How many are drawn for the policies to plan on.
        fresh_draws: How many more are drawn to judge the plans.
        tuning_days: On how many training days each level of a rule is tried.
        seed: The same seed gives the same draws.
        gap: As for `clear`. A market of one scenario is solved to a fifth of it.
        time_limit: Seconds for each clearing.
        out: A folder that keeps each finished clearing, so that a later run solves only those whose input
            differs. It also gets the tables as CSV files, and the report as backtest.html.
        workers: How many local processes to use: by default one for each core.
        client: A Dask client, to run on its cluster instead.
        progress: Whether to report each clearing on standard error. By default, if that is a terminal.
        foresight: As for `clear` and `evaluate`. Every policy but "perfect_foresight" is then cleared for one
            operator and dispatched by it, in tuning too. It sees so many snapshots ahead, and expects the
            rest from the day's `scenarios`. By default it knows the whole day.
        sizing: For "sized_reserve", the `reliability`, `zones`, `block_hours` and `largest_unit` of
            `size_reserve`. Each day's reserve is sized on that day's scenarios.
    """
    where, named = chosen_workers(workers, client), checked_policies(policies)
    options = checked_options(gap, time_limit, "highs", None).arguments
    draws = draw_count(scenarios, what="scenarios", least=2), draw_count(fresh_draws, what="fresh_draws")
    counts = *draws, whole(seed, "seed", 0)
    tuning_days, rolling = whole(tuning_days, "tuning_days"), flag(rolling, "rolling")
    foresight = checked_foresight(foresight)
    with quiet():
        history = History(n, forecast, actual, days, training_days, (load_forecast, load_actual), outages)
        study, store = _Study(history, named, counts, options, foresight), Checkpoints(out)
        study.check(rolling=rolling, sizing=sizing)
        if store.folder is not None:
            check_not_a_case(store.folder)
        with Pool(run_trial, workers=where) as pool:
            runner = Runner(pool, store, progress)
            tuning = study.tune(runner, tuning_days)
            records = study.roll(runner) if rolling else study.test(runner)
    for message in dict.fromkeys(text for r in runner.records.values() for text in r.get("warnings", ())):
        warn(message)
    index = pd.MultiIndex.from_product([history.tested, list(named)], names=["day", "policy"])
    table = pd.DataFrame([{"error": "", "reused": False} | records[label] for label in index], index, COLUMNS)
    planning = (records[label] for label in index if named[label[1]] != FORESIGHT)
    limited = dict.fromkeys(name for record in planning for name in record.get("limited_providers", ()))
    answer = Backtest(table, tuning, foresight, tuple(limited))
    if len(failed := table.index[table["error"] != ""]):
        warn(
            f"{len(failed)} of {len(table)} clearings have no result, so their days are left out of the "
            f"comparisons. The first is {failed[0][1]} on {failed[0][0]:%Y-%m-%d}: "
            f"{table.at[failed[0], 'error']}"
        )
    if store.folder is not None:
        tables = {
            "days": table,
            "summary": answer.summary(),
            "differences": answer.differences(),
            "scores": answer.scores(),
            "tuning": tuning,
        }
        with replacing_together(store.folder) as drafts:
            for name, content in tables.items():
                write_table(content, drafts / f"backtest_{name}.csv")
            answer.to_html(drafts / REPORT)
    return answer


class _Study:
    def __init__(
        self,
        history: History,
        policies: dict[str, str | OwnPolicy],
        counts: tuple[int, int, int],
        options: dict[str, Any],
        foresight: int | None,
    ) -> None:
        self.history, self.policies, self.counts, self.options = history, policies, counts, options
        self.foresight = foresight
        self.own_requirements = tuple(requirement.name for requirement in Market(history.n).requirements)
        self.levels: dict[str, RuleLevel] = {}
        self.sizing: Sizing | None = None

    def check(self, *, rolling: bool, sizing: Mapping[str, Any] | None) -> None:
        """Before any solve, so that a slip is one error and not a failure of every clearing."""
        tested = self.history.tested
        for before, after in pairwise(tested) if rolling else ():
            if after - before != pd.Timedelta(days=1):
                raise InputError(
                    f"Rolling days must follow each other, and after {before:%Y-%m-%d} comes "
                    f"{after:%Y-%m-%d}. Test the days between them too, or independent days."
                )
        for date in tested[[-1, 0]]:
            day = self.history.day(date, 2, 1, 0)
        market = Market(day.window.n)
        check_market(market)
        refuse_cap_on_shedding(market, "A backtest")
        if market.shedding.empty:
            raise InputError(
                "A backtest needs a price for lost load, since the wind will leave the reserve that some "
                "plan holds. Call allow_load_shedding, or give the case a load_shedding_cost."
            )
        terms = dict(sizing or {})
        for key in terms.keys() - set(Sizing._fields):
            raise InputError(f"sizing has an entry {key!r}. {suggestion(key, Sizing._fields)}")
        if SIZED in self.policies.values():
            reliability = checked_reliability(terms.pop("reliability", 0.99))
            self.sizing = Sizing(reliability, *checked_terms(market, **terms))
        elif terms:
            raise InputError(
                f"The terms of a sizing serve only the policy {SIZED}. Add it, or leave them out."
            )

    def tune(self, runner: Runner, count: int) -> pd.DataFrame:
        """The zone is a matter of the grid, so the second rule takes it from the first."""
        rules = [rule for rule in RULES[::-1] if rule in self.policies.values()]
        dates = self.history.tuning_dates(count) if rules else []
        days = [self._exposed(self.history.day(date, *self.counts)) for date in dates]

        def attempt(rule: str, level: RuleLevel, *, stress: bool = False) -> tuple[float, Stranded]:
            outside = len(level.no_up_from) + len(level.no_down_from)
            name = f"tuning {rule} at {level.up:g} up and {level.down:g} down"
            name += f", without {outside} of the buses" if outside else ""

            def trial(day: Day) -> Trial:
                extremes = day.outlook.extremes() if stress else {}
                return self._trial(day, rule, level)._replace(meets_actual=False, extremes=extremes)

            trials = (((day.date, name), trial(day)) for day in days)
            records, stranded = runner.run(trials, len(days)), {way: Counter[str]() for way in DIRECTIONS}
            for _, record in sorted(records.items(), key=str):
                for way, mwh in record.get("stranded", {}).items():
                    stranded[way].update(mwh)
            return math.fsum(r.get("fresh_cost", np.inf) for r in records.values()) / len(days), stranded

        tried: dict[str, dict[RuleLevel, float]] = {}
        for rule in rules:
            if self.levels:
                start = self.levels[rules[0]]._replace(up=START.up, down=START.down)
                known = {start: attempt(rule, start)[0]}
            else:
                known = zoned(partial(attempt, rule, stress=True))
            if self.foresight is not None and has_limited_offers(Market(days[0].window.n)):
                # A stochastic plan leaves these offers where they do not pay in operation. So may a rule.
                other = cheapest(known)._replace(takes_offers=not cheapest(known).takes_offers)
                known[other] = attempt(rule, other)[0]
            tried[rule] = tuned(partial(attempt, rule), known)
            level = self.levels[rule] = cheapest(tried[rule])
            if np.isinf(tried[rule][level]):
                warn(
                    f"{rule} is untuned: at no level has it a plan for all the days and draws of its tuning."
                )
            elif max(level.up, level.down) == FARTHEST:
                warn(f"{rule} still saved at the highest level that is tried, so a higher one may be better.")
        return as_table(tried)

    def test(self, runner: Runner) -> dict[Hashable, Record]:
        days = (self.history.day(date, *self.counts) for date in self.history.tested)
        trials = (trial for day in days for trial in self._trials(dict.fromkeys(self.policies, day)))
        return runner.run(trials, len(self.history.tested) * len(self.policies))

    def roll(self, runner: Runner) -> dict[Hashable, Record]:
        records: dict[Hashable, Record] = {}
        states: dict[str, State] = {}
        for date in self.history.tested:
            day = self.history.day(date, *self.counts)
            if not records:
                levels = (
                    cyclic_levels(day.window.n, self.options)["levels"]
                    if cyclic_storage(day.window.n)
                    else {}
                )
                states = dict.fromkeys(self.policies, levels_as_state(day.window.n, levels))
            own = {
                name: day._replace(window=day.window._replace(n=copy_network(day.window.n)))
                for name in states
            }
            for name, state in states.items():
                return_to(own[name].window.n, levels)
                start_from(own[name].window.n, state)
            lost = {
                "status": "skipped",
                "error": "An earlier day failed, so there is no state to start from.",
            }
            records |= {(date, name): lost for name in self.policies} | runner.run(
                self._trials(own), len(own)
            )
            states = {name: records[date, name]["state"] for name in states if "state" in records[date, name]}
        return records

    def _trials(self, days: Mapping[str, Day]) -> Iterator[tuple[tuple[pd.Timestamp, str], Trial]]:
        exposed: dict[int, Day] = {}  # rules that start from the same network share it
        for name, day in days.items():
            if (policy := self.policies[name]) in RULES:
                exposed[id(day)] = exposed.get(id(day)) or self._exposed(day)
            yield (
                (day.date, name),
                self._trial(exposed.get(id(day), day), policy, self.levels.get(str(policy))),
            )

    def _exposed(self, day: Day) -> Day:
        """Find what each outage would take, by clearing the expected day without a rule."""
        if (outages := day.outlook.scenarios.outages) is None or outages.empty:
            return day
        n = copy_network(day.window.n)
        try:
            with without_input_warnings():
                result = clear_step(n, **self.options, progress=False, workers=1)
        except (RuntimeError, TimeoutError) as error:
            warn(
                f"The rules ignore outages on {day.date:%Y-%m-%d}, whose expected day does not clear. {error}"
            )
            return day
        assets = dict.fromkeys(zip(outages["component"], outages["name"], strict=True))
        exposure = exposure_of(Decisions.in_result(Market(n), result), assets)
        return day._replace(outlook=day.outlook._replace(exposure=exposure))

    def _trial(self, day: Day, policy: str | OwnPolicy, level: RuleLevel | None) -> Trial:
        n, scenarios = copy_network(day.window.n), day.outlook.scenarios
        if callable(policy):
            try:
                n = edited_by(policy, n, day.outlook)
            except Exception as error:
                name = next(name for name, own in self.policies.items() if own is policy)
                error.add_note(f"This came from the policy {name!r} on {day.date:%Y-%m-%d}.")
                raise
        elif policy == WITHOUT_OFFERS:
            withdraw_flexible_demand(n)
        elif policy == FORESIGHT:
            # A second scenario makes the wind uncertain, so that the day-ahead market keeps its rules.
            _, _, wind, load, outages = day.window
            set_scenarios(
                n,
                p_max_pu={"actual": wind, "other": (wind + 0.5) % 1},
                load=None if load is None else dict.fromkeys(("actual", "other"), load),
                outages=outages,
            )
            n = foreseen(Market(risk_neutral(n)), "actual")
        elif level is not None:
            n = n if level.takes_offers else without_limited_offers(Market(n))
            require_by_rule(n, day.outlook, policy, level)
        on_all = policy in (STOCHASTIC, WITHOUT_OFFERS)
        is_quick = not on_all and (policy == FORESIGHT or len(n.scenarios) < 2)
        options = self.options | {"gap": self.options["gap"] / (_TIGHTER if is_quick else 1)}
        fresh = None if policy == FORESIGHT else day.fresh
        return Trial(
            day.window._replace(n=n),
            options,
            self.own_requirements,
            scenarios if on_all or policy == SIZED else None,
            fresh,
            foresight=self.foresight,
            sizing=self.sizing if policy == SIZED else None,
            sizing_gap=self.options["gap"],
            outlook=None if self.foresight is None or policy == FORESIGHT else scenarios,
        )
