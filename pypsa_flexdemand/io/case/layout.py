"""Which tables a case may have, and which columns each of them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import pypsa

from ...market.attributes import CIRCUITS_LOST, CONTINGENCY, EMERGENCY_RATING, MAY_EXCEED, PASSIVE_BRANCHES
from ...market.data.requirements import FLAGS, LISTS, SERIES, TIMES
from ...market.kinds import DECLARATIONS
from ...market.network import quiet
from ...market.products import PRODUCT_NAMES

FORMAT_VERSION = 3
MOST_NUMBERED = 200  # cost blocks, predecessors, pieces of equipment, energy windows, and ports
CAPS = tuple(f"max_{name}" for name in PRODUCT_NAMES)
UNSET = "unset"  # in a series, for the snapshots in which an optional set point or limit does not apply
OWN_TYPES = ("text", "number", "flag")  # a user's own column has a header such as text:owner

# PyPSA's components, with those that others refer to first.
COMPONENTS = (
    *("Carrier", "Bus", "LineType", "TransformerType", "Line", "Transformer", "ShuntImpedance"),
    *("Generator", "Load", "StorageUnit", "Store", "Link", "Process", "GlobalConstraint"),
)
# PyPSA's attributes that an LSE, an industry or a part of a plant may be given beside its declaration.
SHARED_COLUMNS = ("carrier", "active")


def numbered(*stems: str, first: str = "") -> list[str]:
    """Columns such as after, after2, after3, or with `first`, size1, size2, size3."""
    return [f"{stem}{k}" for k in (first, *range(2, MOST_NUMBERED + 1)) for stem in stems]


def _spelt_out(columns: str) -> list[str]:
    return [name for c in columns.split() for name in (numbered(c[:-1]) if c.endswith("#") else [c])]


class Layout(NamedTuple):
    """The columns of a table of the market, beside `name`."""

    fixed: Iterable[str] = ()
    varying: Iterable[str] = ()  # these may stand in a table TABLE-COLUMN instead, over the snapshots
    adds: str = ""  # the PyPSA component that a row becomes


MARKET_TABLES = {
    "offers": Layout(["component"], [*PRODUCT_NAMES, *CAPS]),
    "requirements": Layout(
        [*LISTS, *FLAGS, "product", *TIMES, "places"],
        [*SERIES, *numbered("step_size", "step_price", first="1")],
    ),
    "cost_blocks": Layout([], numbered("size", "price", first="1")),
    "start_up_costs": Layout(numbered("time_off", "cost", first="1")),
    "required_status": Layout([], ["on", "off"]),
    "spillage": Layout([], ["cost"]),
    "load_shedding": Layout([], ["cost"]),
} | {
    kind.case_table: Layout(_spelt_out(kind.case_columns), kind.case_series, kind.component)
    for kind in DECLARATIONS.values()
    if kind.case_table
}
OTHER_TABLES = ("settings", "snapshots", "scenarios", "wind", "outages", "reserve_requirement")


class Column(NamedTuple):
    """One of PyPSA's input attributes."""

    type: type
    default: Any
    varies: bool


@cache
def blank_network() -> pypsa.Network:
    """What PyPSA starts from: its defaults and standard types. Never edited."""
    with quiet():
        return pypsa.Network()


def table_name(component: str) -> str:
    return blank_network().components[component].list_name


@cache
def pypsa_columns(component: str) -> dict[str, Column]:
    defaults = blank_network().components[component].defaults.drop("name")
    inputs = defaults[defaults["status"] != "Output"]
    columns = {row.Index: Column(row.typ, row.default, bool(row.varying)) for row in inputs.itertuples()}
    if component in PASSIVE_BRANCHES:
        columns |= {CONTINGENCY: Column(bool, False, False), EMERGENCY_RATING: Column(float, 1.0, False)}
        columns[CIRCUITS_LOST] = Column(float, 1.0, False)
    if component == "StorageUnit":
        columns[MAY_EXCEED] = Column(float, 0.0, True)
    if component in ("Link", "Process"):
        for stem in ("bus", "efficiency", "rate", "delay", "cyclic_delay"):
            if first_port := columns.get(f"{stem}1", columns.get(stem)):
                columns |= dict.fromkeys(numbered(stem)[1:], first_port)
    return columns


@cache
def table_names() -> list[str]:
    varying = {name: layout.varying for name, layout in MARKET_TABLES.items()}
    for component in COMPONENTS:
        varying[table_name(component)] = [
            a for a, column in pypsa_columns(component).items() if column.varies
        ]
    series = [f"{name}-{column}" for name, columns in varying.items() for column in columns]
    return [*OTHER_TABLES, *varying, *series]
