"""All that a release stored still opens whole. Never rewrite an archive: add one for each release."""

import shutil
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest

import pypsa_flexdemand as fd
from tests.released import studies

pytestmark = pytest.mark.filterwarnings("error::pypsa_flexdemand.InputWarning")


def unpacked(minor, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"stored_0_{minor}.zip"), tmp_path / "stored")
    return tmp_path / "stored"


@pytest.fixture
def stored(tmp_path):
    return unpacked(1, tmp_path)


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


def as_tables(n, folder):
    fd.write_case(n, folder)
    return contents(folder)


def test_a_case_folder_holds_the_network_that_was_written(stored, tmp_path):
    read, declared = fd.read_case(stored / "case"), studies.network()
    assert as_tables(read, tmp_path / "read") == as_tables(declared, tmp_path / "declared")


@pytest.mark.filterwarnings("ignore::pypsa_flexdemand.InputWarning")
@pytest.mark.slow
@pytest.mark.parametrize("minor", [1, 2, 3])
def test_a_workbook_holds_every_table_of_its_folder(minor, tmp_path):
    stored = unpacked(minor, tmp_path)
    workbook, folder = fd.read_case(stored / "every_table.xlsx"), fd.read_case(studies.EVERY_TABLE)
    tables = as_tables(workbook, tmp_path / "workbook")
    assert tables == as_tables(folder, tmp_path / "folder")
    assert set(tables) >= set(contents(studies.EVERY_TABLE, "*.csv"))


@pytest.mark.slow
def test_a_solved_network_holds_its_inputs_and_the_saved_result(stored, tmp_path):
    n, declared = fd.read_case(stored / "network.nc"), studies.network()
    read, saved = fd.read_result(n), fd.load_result(stored / "result.zip")
    assert (saved.status, fd.audit(n, saved)) == ("optimal", [])
    assert read.objective == pytest.approx(saved.objective)
    for new, old in ((read, saved), (read.prices, saved.prices), (read.settlement, saved.settlement)):
        for field in fields(old):
            if isinstance(table := getattr(old, field.name), pd.DataFrame) and not table.empty:
                pd.testing.assert_frame_equal(
                    getattr(new, field.name)[table.columns], table, check_freq=False, check_index_type=False
                )
    declared.set_risk_preference(alpha=0.5, omega=0.25)
    assert n.risk_preference == declared.risk_preference
    assert fd.clear(n).objective == pytest.approx(fd.clear(declared).objective)


def test_a_sweep_folder_loses_nothing_and_its_point_is_solved_again(stored):
    before = contents(stored / "sweep")
    (kept,) = map(fd.load_result, (stored / "sweep").glob("*.zip"))
    (row,) = studies.sweep(stored / "sweep").itertuples()
    assert (row.reused, row.expected_cost) == (False, pytest.approx(kept.expected_cost))
    assert before.items() < contents(stored / "sweep").items()


@pytest.mark.slow
def test_a_rolling_folder_loses_nothing_and_its_day_is_solved_again(stored):
    def tables():
        days = pd.read_csv(folder / "days.csv", index_col=0).drop(columns="seconds")
        return days, pd.read_csv(folder / "dispatch.csv", header=[0, 1], index_col=0)

    folder = stored / "rolling"
    records, before = contents(folder, "*.json"), tables()
    assert not studies.roll(folder)["reused"].any()
    assert records.items() < contents(folder, "*.json").items()
    for new, old in zip(tables(), before, strict=True):
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("minor", [2, 3])
def test_what_a_later_release_stored_opens_whole(minor, tmp_path):
    stored = unpacked(minor, tmp_path)
    read, declared = fd.read_case(stored / "case"), studies.network()
    assert as_tables(read, tmp_path / "read") == as_tables(declared, tmp_path / "declared")
    n, saved = fd.read_case(stored / "network.nc"), fd.load_result(stored / "result.zip")
    assert (fd.audit(n, saved), saved.provenance.version) == ([], f"0.{minor}.0")
    assert fd.read_result(n).objective == pytest.approx(saved.objective)
    (point,) = map(fd.load_result, (stored / "sweep").glob("*.zip"))
    assert studies.sweep(stored / "sweep")["expected_cost"].item() == pytest.approx(point.expected_cost)
    days = pd.read_csv(stored / "rolling" / "days.csv")
    assert studies.roll(stored / "rolling")["cost"].tolist() == pytest.approx(days["cost"].tolist())
