"""The kinds of participant. Checks, model, results, case files and pictures read this one table."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf, nan
from typing import NamedTuple

from .products import PRODUCT_NAMES

UNIT, LSE, PROCESS, STORAGE, CONVERTER, WIND = "unit", "lse", "process", "storage", "converter", "wind"
LOAD, INDUSTRY, SHEDDING = "load", "industry", "shedding"


class Declaration(NamedTuple):
    """How a kind that PyPSA lacks is stored: as a component whose `market_role` is the kind's name.

    A name that ends in # is numbered, like PyPSA's bus2 and efficiency2.
    """

    component: str
    carrier: str
    inputs: Mapping[str, tuple[float | str, bool, str]] = {}  # default, whether it may vary, and meaning
    case_table: str = ""
    case_columns: str = ""
    case_series: tuple[str, ...] = ()  # the columns that may vary over the snapshots


class Kind(NamedTuple):
    title: str  # in tables and legends
    noun: str  # in messages
    reserve_part: str = ""  # the part of the cost that pays for its reserve; none if it holds no schedule
    utility_part: str = ""  # for flexible demand, the part that books what it consumes
    colour: str = "#56B4E9"
    declaration: Declaration | None = None


_LSE = Declaration(
    "Generator",
    "LSE",
    {
        "energy#": (nan, False, "MWh that an LSE takes within a window"),
        "energy_start#": (0, False, "snapshots before that window opens"),
        "energy_end#": (inf, False, "snapshots before it closes"),
    },
    "lses",
    "bus energy# energy_start# energy_end#",
    ("p_min", "p_max", "utility", "up", "down"),
)
_INDUSTRY = Declaration(
    "Load",
    "industry",
    {
        "utility": (0, True, "an industry's value per MWh, processes included"),
        "max_power": (inf, True, "MW that an industry may draw, base load included"),
    },
    "industries",
    "bus",
    ("base_load", "utility", *PRODUCT_NAMES, "max_power"),
)
_PROCESS = Declaration(
    "Generator",
    "industrial process",
    {
        "industry": ("", False, "the industry that owns a process"),
        "block_mw": (nan, False, "MW in one block of a process"),
        "blocks": (nan, False, "blocks that complete the process"),
        "max_blocks": (inf, True, "most blocks in one snapshot"),
        "min_blocks": (1, False, "fewest blocks in a snapshot in which it runs"),
        "max_duration": (inf, False, "most snapshots from first block to last"),
        "interruptible": (0, False, "1 if the process may pause"),
        "profile": ("", False, "blocks in consecutive snapshots, such as '3 1 2'"),
        "earliest_start": (0, False, "snapshots before it may start"),
        "deadline": (inf, False, "snapshots within which it must end"),
        "equipment#": ("", False, "equipment that it needs to itself"),
        "after#": ("", False, "a process that must end first"),
        "min_gap#": (0, False, "fewest idle snapshots after that one"),
        "max_gap#": (inf, False, "most idle snapshots after that one"),
    },
    "industrial_processes",
    "industry block_mw blocks profile min_blocks max_duration interruptible earliest_start deadline batches "
    "equipment# after# min_gap# max_gap#",
    ("max_blocks",),
)

KINDS = {
    UNIT: Kind("Units", "Generator", "unit_reserve", colour="#0072B2"),
    LSE: Kind("LSEs", "LSE", "lse_reserve", "lse_utility", "#009E73", _LSE),
    INDUSTRY: Kind("Base loads", "Industry", declaration=_INDUSTRY),
    PROCESS: Kind("Industry", "Process", "industry_reserve", "industry_utility", "#E69F00", _PROCESS),
    STORAGE: Kind("Storage", "Storage", "storage_reserve", colour="#CC79A7"),
    CONVERTER: Kind("Converters", "Converter", "converter_reserve", colour="#F0E442"),
    WIND: Kind("Wind", "Generator", "unit_reserve"),
    LOAD: Kind("Loads", "Load"),
    SHEDDING: Kind("Load shed", "Load shedding", declaration=Declaration("Generator", "load shedding")),
}
DECLARATIONS = {name: kind.declaration for name, kind in KINDS.items() if kind.declaration}
SCHEDULED = [name for name, kind in KINDS.items() if kind.reserve_part]
FLEXIBLE_DEMAND = [name for name, kind in KINDS.items() if kind.utility_part]
SUPPLIERS = [name for name in SCHEDULED if name not in FLEXIBLE_DEMAND]
