"""Read and write whole cases: folders of CSV files, workbooks, netCDF files, and the bundled ones."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path

import pypsa

from ...errors import InputError, InputWarning, suggestion
from ...files import is_vacant, locked, replacing, scratch_folder, settle, write_error
from ...market.network import quiet
from ..tables.sheets import WORKBOOK_SUFFIXES
from .authored import Authored, read_authored
from .compare import differences, unwritable
from .files import check_replaceable, is_workbook, replace_tables, write_sheets
from .netcdf import is_netcdf, read_netcdf, write_netcdf
from .read import check_version, read_network
from .remarks import Remark


def read_case(source: str | os.PathLike[str]) -> pypsa.Network:
    """Read a network with its market.

    Args:
        source: A case folder, an .xlsx workbook, a netCDF file, or the name of a bundled case: "six-bus",
            "rts24", "steel-plant", "cement", "melt-shop", "electrolyser", "smelter", "cold-store" or
            "island-year". A path that exists comes before a bundled case of that name.

    Raises:
        InputError: With the file, row and column of what is wrong.
    """
    path = Path(source).expanduser()
    settle(path)
    if not path.exists():
        path = _bundled(os.fspath(source), "no file, folder or bundled case")
    with quiet():
        if path.is_dir() or path.suffix.lower() in WORKBOOK_SUFFIXES:
            return read_network(path)
        if is_netcdf(path):
            return read_netcdf(path)
    raise InputError(f"{path} is no case folder, .xlsx workbook or netCDF file. {_cure(path)}")


def authored_in(source: str) -> Authored:
    """Of a case that `read_case` has read."""
    path = Path(source).expanduser()
    return (
        Authored() if is_netcdf(path) else read_authored(path if path.exists() else bundled_cases()[source])
    )


def _cure(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix == ".csv":
        return "Name the folder that holds it."
    if suffix in (".m", ".mat", ".json"):
        return "Convert a MATPOWER or pandapower file with `flexdemand import`."
    return "Save it as .xlsx." if suffix in (".xls", ".ods") else "Name one of those."


def write_case(n: pypsa.Network, target: str | os.PathLike[str]) -> None:
    """Write a network's inputs and its market as tables to edit in a spreadsheet. Results are left out.

    The tables are read back and compared with the network before they take the place of an earlier case.
    Other files in the folder stay as they are.

    Args:
        n: The network.
        target: A folder, or a file name that ends in .xlsx. One that ends in .nc gets the whole network with
            its results, as from `n.export_to_netcdf`, and also its risk preference, which that leaves out.

    Raises:
        InputError: If the tables cannot hold all inputs (write netCDF then), or if the target
            holds tables that are not those of a case. Nothing is written in either event.
    """
    write_authored(n, Authored(), target)


def write_authored(n: pypsa.Network, authored: Authored, target: str | os.PathLike[str]) -> list[Remark]:
    """Returns the remarks that are left out."""
    path = Path(target).expanduser().resolve()
    if path.suffix.lower() in (".csv", ".xls", ".xlsm", ".ods") and not path.is_dir():
        raise InputError(
            f"{target}: a case is a folder, an .xlsx workbook or an .nc file. Name one of those."
        )
    try:
        with quiet(), warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # those are for whoever reads the case
            if path.is_dir():
                with locked(path), scratch_folder(path) as draft:
                    left = _write_draft(n, authored, draft, path)
                    replace_tables(draft, path)
            elif path.suffix.lower() == ".nc":
                write_netcdf(n, path)
                left = list(authored.remarks)
            else:
                with replacing(path) as draft:
                    left = _write_draft(n, authored, draft, path)
    except OSError as error:
        raise write_error(target, error) from error
    return left


def _write_draft(n: pypsa.Network, authored: Authored, draft: Path, target: Path) -> list[Remark]:
    try:
        if not (loss := next(unwritable(n), None)):
            tables, left = authored.tables(n)
            write_sheets(tables, draft)
            loss = next(differences(n, read_network(draft)), None)
    except InputError as error:
        loss = "they would not read back (" + str(error).replace(str(draft), target.name).rstrip(".") + ")"
    if loss:
        kind = "workbook" if is_workbook(target) else "case folder"
        raise InputError(
            f"The tables of a {kind} cannot hold this network: {loss}. Write it as netCDF, to an .nc file."
        )
    check_replaceable(target, tables, check_version)
    return left


def bundled_cases() -> dict[str, Path]:
    """The folder of each bundled case: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    root = package / "networks" if (package / "networks").is_dir() else package.parent / "networks"
    return {settings.parent.name: settings.parent for settings in sorted(root.glob("*/settings.csv"))}


def _bundled(name: str, missing: str) -> Path:
    cases = bundled_cases()
    if name not in cases:
        raise InputError(f"There is {missing} {name!r}. {suggestion(name, cases)}")
    return cases[name]


def copy_bundled_case(
    name: str, folder: str | os.PathLike[str], extend: Callable[[Path], None] | None = None
) -> None:
    """Copy a bundled case into a folder that is new or empty. `extend` adds files to the draft."""
    source, target = _bundled(name, "no bundled case"), Path(folder).expanduser()
    taken = InputError(f"{target} exists and is not an empty folder. Choose a new name.")
    if not is_vacant(target):
        raise taken
    try:
        with scratch_folder(target) as draft, locked(target):
            if not is_vacant(target):
                raise taken
            for file in source.iterdir():
                shutil.copyfile(file, draft / file.name)  # not the permissions of a read-only installation
            if extend:
                extend(draft)
            replace_tables(draft, target)
    except OSError as error:
        raise write_error(target, error) from error
