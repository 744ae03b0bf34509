"""An appraisal as one HTML page."""

from __future__ import annotations

import os
from collections.abc import Iterator

from ...results.ledger import PARTS
from ...results.present.page import Alert, Block, Bullets, Facts, Figures, Note, Table, picture, write_page
from ...results.present.phrases import in_words, rounded
from ...results.present.plots import studies
from ...results.present.summary import Figure
from .answer import Appraisal, standing
from .options import BASELINE

_VIEWS = {"system": "For the system", "owner": "For the owner"}


def write_report(appraisal: Appraisal, path: str | os.PathLike[str], title: str) -> None:
    sections = {
        "What the owner earns": _owner(appraisal),
        "Which options can be told apart": _pairs(appraisal),
        "The days that stand for the year": _days(appraisal),
    }
    write_page(path, title, _answer(appraisal), sections)


def _answer(appraisal: Appraisal) -> Iterator[Block]:
    best, name, close = standing(appraisal.differences())
    is_open = bool(close)

    def figure(label: str, view: str, key: str) -> Figure:
        value, low, high = rounded(*getattr(appraisal, view).loc[name, [key, f"{key}_low", f"{key}_high"]])
        return Figure(
            label, f"{value} {appraisal.outcomes.currency}".strip(), f"95% interval {low} to {high}"
        )

    remark = "but these days do not decide it" if is_open else "over the whole interval"
    figures = [
        Figure("Best for the system", "not investing" if best == BASELINE else best, remark, is_open),
        figure(f"Worth of {name}, a year", "system", "worth"),
        figure("Its net present value", "system", "npv"),
        figure("The same for its owner", "owner", "npv"),
        figure("Its break-even capital cost", "system", "break_even"),
    ]
    yield Figures(figures, lead=True)
    yield Bullets(appraisal.conclusions())
    yield from map(Alert, appraisal.caveats)
    worth = {
        title: getattr(appraisal, view)[["worth", "worth_low", "worth_high"]]
        for view, title in _VIEWS.items()
    }
    yield picture(studies.worth_by_size, worth, appraisal.yearly_costs, appraisal.options["size"])
    yield Note(appraisal.assumptions)
    for view, title in _VIEWS.items():
        yield Table(f"{title}, with 95% intervals", "Option", appraisal.stated(view))


def _owner(appraisal: Appraisal) -> Iterator[Block]:
    parts = appraisal.owner[list(PARTS)].rename(columns=in_words)
    yield picture(studies.bars, parts, "The owner's worth in its parts", "A year")
    yield Facts(
        {
            "Shifted energy": "All energy at day-ahead prices, less what it costs to run.",
            "Reserve payments": "What requirements pay for reserve, less the cost that the offers state.",
            "Real-time trade": "What leaving the schedule earns, beyond the day-ahead prices.",
            "Charges": "Start-ups, charges on the peak and late orders, less make-whole payments.",
        }
    )
    owned = {
        name: ", ".join(f"{own} ({c})" for c, own in assets)
        for name, assets in appraisal.outcomes.owned.items()
    }
    yield Note("The owner has what an option adds or changes, and earns the prices of the market with it.")
    yield Table("What the owner has", "Option", parts.assign(Components=owned)[["Components"]], folded=True)


def _pairs(appraisal: Appraisal) -> Iterator[Block]:
    yield Note("By how much the first gains more in a year, after its costs, on the same days and draws.")
    for view, title in _VIEWS.items():
        table = appraisal.differences(view)
        shown = table[["mean", "low", "high"]].apply(lambda row: rounded(*row), axis=1, result_type="expand")
        shown.columns = ["A year", "From", "To"]
        shown["Told apart"] = table["told_apart"].map({True: "yes", False: "no"})
        yield Table(title, "Pair", shown.set_axis([" against ".join(pair) for pair in table.index]))


def _days(appraisal: Appraisal) -> Iterator[Block]:
    yield picture(studies.daily, appraisal.daily, "What each option saves the system, day by day", "A day")
    days = appraisal.days.assign(group=appraisal.days["group"].astype(str), wind=100 * appraisal.days["wind"])
    table = days[["group", "weight", "wind"]].set_axis(["Group", "Stands for, days", "Mean wind, %"], axis=1)
    table = table.join(appraisal.daily.add_prefix("Saved by "))
    note = "Like days form a group, from the calmest to the windiest, and each group's are drawn by lot."
    yield Table("Each day", "Day", table.set_axis(table.index.strftime("%Y-%m-%d")), 0, note)
