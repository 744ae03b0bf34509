"""The options of an appraisal: what each costs, and how it changes the network."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion
from ...io.case.changes import Change, ChangeableCase
from ...io.tables import read_table
from ...io.tables.cells import to_text
from ...market.network import copy_network, drop_output_series
from ...market.values import number
from ...market.variants import without_input_warnings

BASELINE = "baseline"
_TERMS = ("capital_cost", "lifetime", "yearly_cost", "size")

Edit = Callable[[pypsa.Network], pypsa.Network | None]


class Option(NamedTuple):
    name: str
    cells: tuple[Change, ...] = ()
    change: Edit | None = None
    capital_cost: float = 0.0
    lifetime: float = np.nan  # years
    yearly_cost: float = 0.0
    size: float = np.nan

    def applied_to(self, n: pypsa.Network) -> pypsa.Network:
        """A copy with the cells set, and then the function called."""
        try:
            drop_output_series(n := copy_network(n))
            with without_input_warnings():
                n = ChangeableCase(n).changed(self.cells)[0] if self.cells else n
            returned = self.change(n) if self.change else None
        except InputError as error:
            raise InputError(f"{self.title}: {error}") from None
        except Exception as error:
            error.add_note(f"This came from {self.title.lower()}.")
            raise
        return returned if isinstance(returned, pypsa.Network) else n

    @property
    def title(self) -> str:
        return "The baseline" if self.name == BASELINE else f"Option {self.name!r}"


def checked_choices(options: Any, baseline: Any) -> list[Option]:
    """The baseline comes first."""
    if isinstance(options, pd.DataFrame):
        options = {name: row.dropna().to_dict() for name, row in options.iterrows()}
    if not isinstance(options, Mapping) or not all(isinstance(x, Mapping) for x in options.values()):
        raise InputError(
            "options must give each option's terms by its name, as in "
            "{'large': {'stores.tank.e_nom': 400, 'capital_cost': 2e6, 'lifetime': 20}}."
        )
    given = {str(name): terms for name, terms in options.items()}
    if baseline is not None and BASELINE in given:
        raise InputError("The baseline is given twice: by itself, and among the options. Leave one out.")
    first = given.pop(BASELINE, {}) if baseline is None else baseline
    if not given:
        raise InputError("Give at least one option beside the baseline.")
    given = {BASELINE: first if isinstance(first, Mapping) else {"change": first}} | given
    return [_checked(Option(name), terms) for name, terms in given.items()]


def _checked(option: Option, terms: Mapping[str, Any]) -> Option:
    cells = tuple(
        Change(key, to_text(np.asarray(value).item())) for key, value in terms.items() if "." in str(key)
    )
    known = ("change", *_TERMS * (option.name != BASELINE))
    for key in (key for key in terms if "." not in str(key) and key not in known):
        cure = "The options' costs are counted from it." if key in _TERMS else suggestion(key, known)
        raise InputError(f"{option.title} takes no {key!r}. {cure}")
    if not callable(terms.get("change", print)):
        raise InputError(f"{option.title}: change must be a function that edits a network.")
    figures: dict[str, Any] = {
        key: number(terms[key], f"{option.title}: {key}") for key in _TERMS if key in terms
    }
    if option.name != BASELINE and not ("capital_cost" in figures and figures.get("lifetime", 0) > 0):
        raise InputError(f"{option.title} needs a capital_cost, and a lifetime above 0 in years.")
    return option._replace(cells=cells, change=terms.get("change"), **figures)


def read_options(path: str | os.PathLike[str]) -> dict[str, dict[str, Any]]:
    """A row for each option. A header with a dot is the address of a cell, to set unless it is empty."""
    table = read_table(path, ["name", *_TERMS[:2]], _TERMS[2:], others=True)
    addresses = [column for column in table.columns if "." in column]
    table.allow_only(["name", *_TERMS, *addresses], " A cell's address has dots, as in stores.tank.e_nom.")
    options: dict[str, dict[str, Any]] = {}
    for row, name in enumerate(table.names("name")):
        if name.casefold() in ("total", "sum"):
            raise table.error("options are alternatives, and have no total. Remove the row.", row)
        own, name = table.row(row), BASELINE if name.casefold() == BASELINE else name
        terms = {
            key: own.numbers(key, None if name != BASELINE and key in _TERMS[:2] else np.nan)[0]
            for key in _TERMS
        }
        options[name] = {key: x for key, x in terms.items() if not np.isnan(x) and (x or name != BASELINE)}
        for address in (address for address in addresses if own.cells(address)[0] != ""):
            try:
                options[name][address] = float(own.numbers(address)[0])
            except InputError:
                if (text := own.texts(address)[0])[0].isdigit():  # a number that can be read in two ways
                    raise
                options[name][address] = text
    return options
