"""Save an edit in a case's folder. The tables that it does not concern stay as their author wrote them."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Mapping
from itertools import count
from pathlib import Path

import pandas as pd
import pypsa

from ...errors import InputError, InputWarning
from ...files import scratch_folder
from ...market.network import quiet
from ..tables.cells import to_text
from ..tables.sheets import read_csv
from ..tables.table import REMARKS, find_header, key_of
from .compare import differences, unwritable
from .files import replace_tables, table_files, write_sheets
from .participants import rounded
from .read import read_network
from .write import CaseWriter

EARLIER = "_earlier"


def save_edit(folder: Path, before: pypsa.Network, after: pypsa.Network) -> Path | None:
    """Make the case `before` in a folder the case `after`, or leave it as it is.

    A table that we did not write may hold more than its data, so a copy is kept where one is replaced.
    Returns the folder of such copies.
    """
    with quiet(), warnings.catch_warnings(), scratch_folder(folder) as scratch:
        warnings.simplefilter("ignore", InputWarning)  # those are for whoever reads the case
        files, tables = table_files(folder), _tables(after)
        old, new = _written(_tables(before), scratch / "old"), _written(tables, scratch / "new")
        untouched = {name for name in {*files, *old, *new} if old.get(name) == new.get(name)}
        # An author's table may lean on another in a way that ours does not, as a batch's series does.
        for attempt, left in enumerate((untouched, set())):
            draft = scratch / str(attempt)
            write_sheets(
                {name: _with_remarks(tables[name], files.get(name)) for name in tables.keys() - left}, draft
            )
            draft.mkdir(exist_ok=True)
            for name in left & files.keys():
                shutil.copyfile(files[name], draft / files[name].name)
            if not (loss := loss_in(draft, after)):
                break
        else:
            raise InputError(f"{folder} is left as it is, since its tables cannot hold this: {loss}.")
        own = [
            file for name, file in files.items() if name not in left and file.read_bytes() != old.get(name)
        ]
        copies = _keep_copies(own, folder / EARLIER) if own else None
        replace_tables(draft, folder, leave={files[name].name for name in left & files.keys() - {"settings"}})
    return copies


def loss_in(draft: Path, n: pypsa.Network) -> str | None:
    """The first thing in which the tables in a folder differ from a network."""
    try:
        return next(unwritable(n), None) or next(differences(n, read_network(draft)), None)
    except InputError as error:
        return str(error).replace(f"{draft}/", "").rstrip(".")


def _with_remarks(table: pd.DataFrame, earlier: Path | None) -> pd.DataFrame:
    """The reader skips an author's remarks, so they are taken from the file, for the rows that have names."""
    if earlier is None or table.columns[0] != "name":
        return table
    sheet = read_csv(earlier)
    header = find_header(sheet, ["name"])
    keys = list(map(key_of, header.cells))
    rows = [dict(enumerate(map(to_text, row.cells))) for row in sheet.rows if row.number > header.number]
    for at in (at for at, key in enumerate(keys) if key in REMARKS):
        remarks = {row.get(keys.index("name")): row.get(at) for row in rows}
        table = table.assign(**{to_text(header.cells[at]): table["name"].map(remarks)})
    return table


def _tables(n: pypsa.Network) -> dict[str, pd.DataFrame]:
    tables = CaseWriter(n).tables
    if "scenarios" in tables:  # each reading scales them to 1 anew, which is no edit
        tables["scenarios"]["probability"] = rounded(tables["scenarios"]["probability"])
    return tables


def _written(tables: Mapping[str, pd.DataFrame], folder: Path) -> dict[str, bytes]:
    write_sheets(tables, folder)
    return {name: file.read_bytes() for name, file in table_files(folder).items()}


def _keep_copies(files: list[Path], parent: Path) -> Path:
    folder = next(path for k in count(1) if not (path := parent / str(k)).exists())
    folder.mkdir(parents=True)
    for file in files:
        shutil.copy2(file, folder)
    return folder
