"""The report of an evaluation."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...errors import listed
from ...results import totals
from ...results.present import caveats, facts, phrases, summary
from ...results.present.page import Alert, Block, Facts, Figures, Note, Table, picture, write_page
from ...results.present.phrases import counted, number, percent
from ...results.present.report import record
from ...results.present.summary import Figure, money
from ...results.result import Result
from .shortages import shortages

if TYPE_CHECKING:
    from ..evaluation.statistics import Evaluation

_MEASURES = {
    "shedding": "Shedding, MWh",
    "shedding_hours": "Hours with shedding",
    "spillage": "Spillage, MWh",
    "up": "Up reserve deployed, MWh",
    "down": "Down reserve deployed, MWh",
    "non_spinning": "Non-spinning deployed, MWh",
    "surplus": "Surplus that nothing could take, MWh",
}


def write_evaluation_report(evaluation: Evaluation, result: Result, path: str | os.PathLike[str]) -> None:
    from ...results.present.plots import studies
    from ..evaluation.statistics import draw_columns

    table, shed = evaluation.table, facts.shedding(result)
    utility = facts.utility(result)
    table = table.assign(cost=table["cost"] + utility)
    titles = {"cost": "Cost", **_MEASURES, "loss_of_load": "Chance of shedding, %"}
    deployed = {p: totals.part(result.deployment, p, "product") for p in totals.PRODUCT_TITLES}
    cleared = {"cost": result.expected_cost, "shedding_hours": shed.hours, "loss_of_load": shed.probability}
    for key, power in {"shedding": result.shedding, "spillage": result.spillage, **deployed}.items():
        cleared[key] = totals.expected_energy(result, power)
    means = evaluation.summary().set_axis(["Evaluated", "From", "To"], axis=1)
    means.insert(0, "As cleared", pd.Series(cleared))
    means.loc["cost"] += utility
    means.loc["loss_of_load"] *= 100
    means.loc[means.index != "cost", "From"] = means["From"].clip(lower=0)
    costs = {
        "Evaluated": (table["cost"], table["probability"]),
        "As cleared": (result.scenario_costs + utility, result.probabilities),
    }
    rows = table.sort_values("cost", ascending=False).drop(columns=["feasible", *draw_columns(table)])
    rows = rows.assign(probability=rows["probability"].map(percent))
    note = (
        "From and To give the 95% confidence interval. It counts a draw once, however many scenarios share "
        "it. It means nothing for a reduced set, and is too narrow where a rare outcome was not drawn."
    ) + f" As cleared is {phrases.knowing(None)}." * (evaluation.foresight is not None)
    sections: dict[str, Any] = {
        "Beside the clearing": [
            Table("Means", "Measure", means.rename(titles), note=note),
            picture(studies.exceedance, costs, titles["cost"]),
        ],
        "When, where and why load is shed": shortages(evaluation),
        "One scenario, as the operator met it": _one_draw(evaluation),
        "Scenarios": [
            Table(
                "The costliest first",
                "Scenario",
                rows.rename(columns=titles | {"probability": "Probability"}),
            )
        ],
        "Record of the result": [Facts(record.origin(result))],
    }
    write_page(path, "Evaluation", _evaluated(evaluation, result), sections)


def _one_draw(evaluation: Evaluation) -> Iterator[Block]:
    from ...results.present.plots.operated import operation

    if evaluation.kept is None or evaluation.foresight is None:
        return
    yield picture(operation, evaluation.kept.outlook, evaluation.foresight, of=evaluation.details)
    yield Note(
        "This is the scenario in which flexible demand and the stores left their plan the most, or else the "
        "costliest. The outlook is drawn from the scenarios that were closest in the last known snapshot."
    )


def cleared_costs(evaluation: Evaluation, result: Result) -> tuple[dict[str, float], str]:
    """A result's costs before utility by name, and the name of the one to compare the evaluation with."""
    operated, alike = facts.operated(result), "Cost as cleared"
    if operated is None and evaluation.foresight is None:
        return {alike: facts.cost(result)}, alike
    costs = {None: facts.cost(result)} | ({operated["foresight"]: operated["cost"]} if operated else {})
    names = {k: f"{alike}, {phrases.knowing(k)}" for k in costs}
    return {names[k]: cost for k, cost in costs.items()}, names.get(evaluation.foresight, names[None])


def _evaluated(evaluation: Evaluation, result: Result) -> Iterator[Block]:
    table, means, utility = evaluation.table, evaluation.summary(), facts.utility(result)
    scenarios, stuck = counted(len(table), "scenario"), evaluation.infeasible
    yield Note(f"{record.subtitle(result)} Its plan is held, and dispatched in {scenarios}.")
    (cost, low, high), (chance, least, most) = means.loc["cost"] + utility, means.loc["loss_of_load"]
    interval, failing = phrases.interval(low, high), int((table["shedding_hours"] != 0).sum())
    before, alike = cleared_costs(evaluation, result)
    extra = cost - before[alike]
    how = "" if evaluation.foresight is None else f" {phrases.knowing(evaluation.foresight)}"
    cleared = f"the evaluation is {number(abs(extra))} {'lower' if extra < 0 else 'higher'}"
    figures = [
        Figure(
            f"Cost of {summary.period(result)}, evaluated{how}", money(result, cost), interval, len(stuck) > 0
        ),
        *(
            Figure(name, money(result, amount), cleared if name == alike and not len(stuck) else "")
            for name, amount in before.items()
        ),
        Figure(
            "Chance of shedding",
            percent(chance),
            f"in {failing:,} of {scenarios}; 95% interval {percent(least)} to {percent(most)}",
            failing > 0,
        ),
        Figure("Cost in the worst 5%", money(result, evaluation.cvar() + utility), "their mean, the CVaR"),
    ]
    yield Figures(figures, lead=True)
    line = phrases.operator_line(evaluation.foresight, facts.limited_holders(result), "evaluate")
    yield (Alert if evaluation.foresight is None else Note)(line)
    if len(stuck):
        yield Alert(
            f"The plan has no feasible dispatch in {len(stuck):,} of {scenarios}: {listed(stuck)}. These "
            "count as shedding, and make the cost infinite. Allow load shedding to give them a price."
        )
    if warning := caveats.own_shedding_warning(facts.own_shedding(result)):
        yield Alert(warning)
    if round(1 / (table["probability"] ** 2).sum()) < facts.ENOUGH_SCENARIOS:
        yield Alert(f"With {scenarios}, the tails are not covered. Evaluate on several hundred.")
    if utility:
        yield Note(
            f"All costs on this page are net costs plus the utility as cleared, {money(result, utility)}."
        )
