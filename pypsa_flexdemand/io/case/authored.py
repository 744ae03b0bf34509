"""What a case's tables say and its network does not hold. An edit carries it to the tables that it writes."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pypsa

from .entries import named_table
from .files import read_sheets
from .read import check_version, shedding_setting
from .remarks import Remark, place_remarks, remarks_in
from .write import CaseWriter, Shedding

Tables = dict[str, pd.DataFrame]


class Authored(NamedTuple):
    shedding: Shedding | None = None
    remarks: tuple[Remark, ...] = ()

    def tables(self, n: pypsa.Network) -> tuple[Tables, list[Remark]]:
        """A network's tables, and the remarks that have no place in them."""
        tables = CaseWriter(n, self.shedding).tables
        return tables, place_remarks(tables, self.remarks)


def read_authored(path: Path) -> Authored:
    """Of a folder or a workbook."""
    sheets = read_sheets(path, check_version)
    own = named_table(sheets, "load_shedding", ["cost"]).names("name")
    return Authored(
        Shedding(shedding_setting(sheets["settings"]), frozenset(own)),
        tuple(remark for table, sheet in sheets.items() for remark in remarks_in(table, sheet)),
    )
