"""A result as HTML: the report, which is one file that opens offline, and the short form for notebooks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from .. import caveats, summary
from ..page import Alert, Block, Figures, Note, Table, render, write_page
from ..worth import ValueOfFlexibility
from . import answers, money, operation, plants, record, risks

if TYPE_CHECKING:
    import pypsa

    from ...result import Result


def notebook_form(result: Result) -> str:
    tables = [
        answers.holders_table(result),
        Table("", "Requirement (means)", summary.requirement_table(result)),
        Table("", "Out of service", summary.outage_table(result).head(10)),
        money.cost_table(result),
    ]
    return render(
        "notebook.html",
        scope=summary.scope(result),
        headline=summary.headline(result),
        warnings=[caveats.foresight_warning(result), caveats.tail_warning(result)],
        tables=tables,
    )


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    title: str = "Cleared market",
    n: pypsa.Network | None = None,
    *,
    case: str | None = None,
    flexibility: ValueOfFlexibility | None = None,
) -> None:
    if flexibility is not None:
        answers.check_same_market(result, flexibility)
    if n is not None:
        from ...audit import audit

        result = replace(result, violations=tuple(map(str, audit(n, result))))
    sections = {
        "How much reserve?": answers.how_much(result),
        "Who holds it?": answers.who(result),
        "What does flexible industry save?": answers.saving(result, flexibility),
        "How often is load shed?": risks.shedding(result),
        "Cost": money.cost(result),
        "Reserve requirements": risks.requirements(result),
        "Outages": risks.outages(result),
        "Scenarios": operation.scenarios(result),
        "Dispatch": operation.dispatch(result),
        "Plants": plants.plants(result),
        "Grid": operation.grid(result),
        "Prices and payments": money.payments(result),
        "Record": record.record(result, case, audited_now=n is not None),
    }
    write_page(path, title, _opening(result, case, flexibility), sections)


def _opening(result: Result, case: str | None, flexibility: ValueOfFlexibility | None) -> Iterator[Block]:
    yield Note(record.subtitle(result, case))
    costs = [*summary.operated_cost(result), summary.cost(result)]
    figures = [*costs, *summary.make_whole(result), answers.saving_figure(result, flexibility)]
    yield Figures([*figures, *summary.peak_reserves(result), summary.holders(result)], lead=True)
    checks = (summary.shedding, summary.losses, summary.requirements)
    doubts = [summary.audit(result), summary.gap(result), *(f for check in checks for f in check(result))]
    yield Figures([figure for figure in doubts if figure.alert])
    yield (Alert if result.operated is None else Note)(caveats.foresight_warning(result))
    yield Alert(caveats.tail_warning(result))
