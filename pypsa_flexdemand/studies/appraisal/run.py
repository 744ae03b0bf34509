"""Clear and operate each option on days that stand for a year."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, warn
from ...files import replacing_together
from ...io.tables import write_table
from ...market.data.market import Market
from ...market.network import quiet
from ...market.owners import Asset
from ...market.values import checked_foresight, number
from ...parallel.pool import Pool, chosen_workers
from ...results.ledger import Earnings
from ...results.present.export import check_not_a_case
from ...scenarios._tables import draw_count, whole
from ...solve.options import checked_options
from ..backtest.history import Day, History
from ..backtest.trial import Runner, Trial, run_trial
from ..checkpoints import Checkpoints
from ..rolling.booking import Record
from .answer import Appraisal, Outcomes
from .options import BASELINE, checked_choices
from .sample import chosen_days
from .variants import Variants, check_day

if TYPE_CHECKING:
    from distributed import Client

REPORT = "appraisal.html"


def appraise(
    n: pypsa.Network,
    forecast: pd.DataFrame | pd.Series,
    actual: pd.DataFrame | pd.Series,
    options: Mapping[str, Mapping[str, Any]] | pd.DataFrame,
    *,
    baseline: Mapping[str, Any] | Callable[[pypsa.Network], Any] | None = None,
    discount_rate: float = 0.07,
    days: int = 12,
    scenarios: int = 200,
    fresh_draws: int = 100,
    foresight: int | None = 0,
    load_forecast: pd.DataFrame | None = None,
    load_actual: pd.DataFrame | None = None,
    seed: int = 0,
    gap: float = 1e-3,
    time_limit: float | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | None = None,
) -> Appraisal:
    """Compare investments by what each saves in a year, for the system and for its owner.

    Days are chosen from the history, calm and windy ones included. On each, the baseline and every option are
    cleared on the same scenarios, and operated in the same fresh draws.

    Args:
        n: A network that allows load shedding: a solved year, from which `cut_day` takes each day; one whose
            snapshots cover the days; or one of a single day, which is repeated. It is not changed.
        forecast: Day-ahead forecasts per unit, with times as rows and a column for each farm.
        actual: The output that was then available, in the same form. Their errors make the draws.
        options: By name, each option's `capital_cost` and `lifetime` in years, and what it changes: cells by
            their address, as in `"stores.tank.e_nom": 400`, or a function as `change`, which edits a copy
            of the network. It may have a `yearly_cost`, and a `size` for the picture. Whatever it adds or
            changes belongs to its owner.
        baseline: What the options are compared with, as such cells or such a function. By default it is
            `n` as it is. The options change `n`, and not the baseline.
        discount_rate: The real rate a year.
        days: How many days stand for the year: at least 4.
        scenarios: How many are drawn for each day's plans.
        fresh_draws: How many more are drawn to operate them in.
        foresight: As for `clear`. By default the operator knows only the present snapshot, and with None
            the whole day.
        load_forecast: Day-ahead forecasts of loads in MW, which makes those uncertain too.
        load_actual: What they then drew.
        seed: The same seed gives the same days and draws.
        gap: As for `clear`.
        time_limit: Seconds for each clearing.
        out: A folder that keeps each finished clearing, so that a later run solves only those whose input
            differs. It also gets the tables as CSV files, and the report as appraisal.html.
        workers: How many local processes to use: by default one for each core.
        client: A Dask client, to run on its cluster instead.
        progress: Whether to report each clearing on standard error. By default, if that is a terminal.
    """
    where, choices = chosen_workers(workers, client), checked_choices(options, baseline)
    solving = checked_options(gap, time_limit, "highs", None).arguments
    foresight = checked_foresight(foresight)
    counts = (
        draw_count(scenarios, what="scenarios", least=2),
        draw_count(fresh_draws, what="fresh_draws", least=2),
    )
    count, seed = whole(days, "days", 4), whole(seed, "seed", 0)
    if not 0 <= number(discount_rate, "discount_rate") < 1:
        raise InputError(
            f"The discount_rate is {discount_rate:g}. Give a share from 0 to under 1, such as 0.07."
        )
    with quiet():
        variants, store = Variants(n, choices), Checkpoints(out)
        if store.folder is not None:
            check_not_a_case(store.folder)
        history = History(variants.market.n, forecast, actual, None, None, (load_forecast, load_actual))
        features = day_features(history, variants.market)
        chosen = chosen_days(features, count, seed).join(features["wind"])
        for option, own in zip(choices, variants.on(chosen.index[0]).values(), strict=True):
            check_day(history.day(chosen.index[0], 2, 1, 0, own).window.n, option)

        def trials() -> Iterator[tuple[tuple[pd.Timestamp, str], Trial]]:
            for date in chosen.index:
                for name, own in variants.on(date).items():
                    day = history.day(date, *counts, seed, own)
                    yield (date, name), _trial(day, solving, foresight, variants.owners_in(name))

        with Pool(run_trial, workers=where) as pool:
            records = Runner(pool, store, progress).run(trials(), len(chosen) * len(choices))
    for message in dict.fromkeys(text for record in records.values() for text in record.get("warnings", ())):
        warn(message)
    terms = (
        pd.DataFrame(choices[1:]).set_index("name").drop(columns=["cells", "change"]).rename_axis("option")
    )
    outcomes = _outcomes(records, chosen.index, variants, gap)
    answer = Appraisal(terms, chosen, float(discount_rate), foresight, features.index, outcomes)
    if store.folder is not None:
        tables = {"system": answer.system, "owner": answer.owner, "differences": answer.differences()}
        with replacing_together(store.folder) as drafts:
            for name, content in (tables | {"days": chosen.join(answer.daily, rsuffix=" (option)")}).items():
                write_table(content, drafts / f"appraisal_{name}.csv")
            answer.to_html(drafts / REPORT)
    return answer


def _trial(
    day: Day, solving: Mapping[str, Any], foresight: int | None, owners: tuple[tuple[Asset, ...], ...]
) -> Trial:
    scenarios, required = day.outlook.scenarios, tuple(r.name for r in Market(day.window.n).requirements)
    trial = Trial(day.window, solving, required, scenarios, day.fresh, meets_actual=False, owners=owners)
    return trial if foresight is None else trial._replace(foresight=foresight, outlook=scenarios)


def day_features(history: History, market: Market) -> pd.DataFrame:
    """What tells the days apart: the forecast's mean and swing, and the mean load and costs if those vary."""
    wind, times = history.forecast.wind, history.forecast.wind.index
    size = market.table("Generator").loc[wind.columns, ["p_nom", "p_nom_opt"]].max(axis=1) + 1e-9
    series = {"wind": wind @ (size / size.sum())}
    if len(market.snapshots) > history.length:
        costs = market.expected("Generator", "marginal_cost", market.table("Generator").index).mean("name")
        own = {"load": market.expectation(market.load).sum("name"), "costs": costs}
        series |= {name: x.to_series().reindex(times) for name, x in own.items()}
    if history.forecast.load is not None:
        series["load"] = history.forecast.load.sum(axis=1)
    by_day = pd.DataFrame(series).groupby(history.dates)
    return by_day.mean().assign(swing=by_day["wind"].std(ddof=0)).loc[history.tested]


def _outcomes(
    records: Mapping[Hashable, Record], dates: pd.Index, variants: Variants, gap: float
) -> Outcomes:
    """Leaving out a day that failed would flatter some option, so one failure is the study's."""
    names = [BASELINE, *variants.owners]
    for name, date in ((name, date) for date in dates for name in names):
        record = records[date, name]
        if record.get("error") or not np.isfinite(record["fresh_cost"]):
            problem = record.get("error") or "Its plan has no feasible dispatch in some draw."
            raise RuntimeError(
                f"There is no result for {name!r} on {date:%Y-%m-%d}, so the year has none. {problem}"
            )

    def table(name: str, key: str) -> np.ndarray:
        return np.array([records[date, name][key] for date in dates])

    owners, system, owner = variants.owners_in(BASELINE), {}, {}
    for name, owned in variants.owners.items():
        system[name] = table(BASELINE, "draw_costs") - table(name, "draw_costs")
        earned = (
            (records[date, name]["earnings"][0], records[date, BASELINE]["earnings"][owners.index(owned)])
            for date in dates
        )
        owner[name] = np.array([Earnings(*after).gain_over(Earnings(*before)) for after, before in earned])
    stopped = sum(record["status"] != "optimal" for record in records.values())
    gross = abs(table(BASELINE, "fresh_cost") + table(BASELINE, "utility"))
    return Outcomes(system, owner, variants.owners, gap * gross, stopped, table(BASELINE, "currency")[0])
