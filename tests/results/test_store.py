import io
import json
import zipfile
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.data.settings import read_settings
from tests.networks import two_buses
from tests.results.samples import FORMAT_1, full_result, outage_result, plain_result, renamed, with_snapshots


def assert_same(loaded, saved):
    if is_dataclass(saved):
        assert type(loaded) is type(saved)
        for field in fields(saved):
            assert_same(getattr(loaded, field.name), getattr(saved, field.name))
    elif isinstance(saved, pd.DataFrame):
        pd.testing.assert_frame_equal(loaded, saved, check_exact=True, check_index_type=True)
    elif isinstance(saved, pd.Series):
        pd.testing.assert_series_equal(loaded, saved, check_exact=True, check_index_type=True)
    else:
        np.testing.assert_equal(loaded, saved)


def assert_survives(result, folder):
    result.save(folder / "result.zip")
    assert_same(fd.load_result(folder / "result.zip"), result)


def rewritten(folder, name, change):
    """The frozen file with one member changed."""
    with zipfile.ZipFile(FORMAT_1) as source, zipfile.ZipFile(folder / "changed.zip", "w") as target:
        for member in source.namelist():
            target.writestr(member, change(source.read(member)) if member == name else source.read(member))
    return folder / "changed.zip"


def test_a_file_of_format_1_still_loads():
    result = fd.load_result(FORMAT_1)
    assert (result.expected_cost, result.status) == (pytest.approx(11142.952381), "optimal")
    assert result.shedding.loc["2025-01-01 04:00", ("calm", "South")] == pytest.approx(30)
    assert result.prices.reserve["up"].tolist() == pytest.approx([1, 1, 30, 1])
    assert result.participants.loc["Grind", ["industry", "block_mw", "sign"]].tolist() == ["Mill", 4, -1]
    assert result.schedule.index[1] == pd.Timestamp("2025-01-01 02:00")


@pytest.mark.parametrize(
    "snapshots",
    [
        pd.date_range("2025-01-01", periods=4, freq="15min", unit="ns") + pd.Timedelta(1, "ns"),
        pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz="Europe/Berlin"),
        pd.period_range("2025-01", periods=4, freq="M"),
        pd.Index(pd.date_range("2025-01-01", periods=4).date),
        pd.RangeIndex(1, 5),
        pd.Index([3, 1, 2, 2**60]),
        pd.Index(["01", "NA", "2025-01-01", "Süd"]),
        pd.Index(["1", 1, "nan", 2.5], dtype=object),
    ],
    ids=lambda snapshots: f"{type(snapshots).__name__}-{snapshots.dtype}",
)
def test_every_table_comes_back_exactly(snapshots, tmp_path):
    assert_survives(with_snapshots(full_result(), snapshots.rename("snapshot")), tmp_path)


def test_empty_tables_and_missing_prices_come_back(tmp_path):
    assert plain_result().prices is None and plain_result().commitment.empty
    assert_survives(plain_result(), tmp_path)


def test_odd_names_and_numbers_come_back(tmp_path):
    result = renamed(full_result(), {"Base": "NaN", "Peaker": '"\n=日本', "calm": "007"})
    odd = result.schedule.copy()
    odd.iloc[:, 0] = [np.nan, -np.inf, 5e-324, 0.1 + 0.2]
    assert_survives(replace(result, schedule=odd, bound=-np.inf, violations=("one", "two")), tmp_path)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    path = tmp_path / "result.zip"
    full_result().save(path)
    with pytest.raises(fd.InputError, match="cannot be saved"):
        with_snapshots(full_result(), pd.Index([object()] * 4)).save(path)
    assert_same(fd.load_result(path), full_result())
    assert list(tmp_path.iterdir()) == [path]


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    path = rewritten(tmp_path, "result.json", lambda text: json.dumps(json.loads(text) | {"version": 99}))
    with pytest.raises(fd.InputError, match=r"format 99.*Upgrade"):
        fd.load_result(path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[: len(b) // 2],
        lambda b: b[:150] + bytes(8) + b[158:],
        lambda b: b"a,b\n1,2",
    ],
    ids=["empty", "cut short", "overwritten", "other data"],
)
def test_a_damaged_file_is_named(damage, tmp_path):
    (tmp_path / "bad.zip").write_bytes(damage(FORMAT_1.read_bytes()))
    with pytest.raises(fd.InputError, match=r"bad\.zip is damaged"):
        fd.load_result(tmp_path / "bad.zip")


def test_pickled_numbers_are_refused(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, full_result().schedule.to_numpy(object), allow_pickle=True)
    with pytest.raises(fd.InputError, match="damaged"):
        fd.load_result(rewritten(tmp_path, "result/schedule.npy", lambda _: pickled.getvalue()))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(fd.InputError, match="There is no file"):
        fd.load_result(tmp_path / "none.zip")


@pytest.mark.slow
def test_where_a_result_comes_from_is_saved_and_exported(tmp_path):
    result = replace(outage_result(), history=None)
    assert_survives(result, tmp_path)
    result.to_csv(tmp_path / "tables")
    summary = pd.read_csv(tmp_path / "tables" / "summary.csv", index_col=0)["value"]
    assert summary[["case", "currency"]].tolist() == ["Two towns", "EUR"]


def test_a_case_keeps_its_currency(tmp_path):
    n = two_buses()
    fd.configure(n, currency="EUR")
    fd.write_case(n, tmp_path)
    assert read_settings(fd.read_case(tmp_path)).currency == "EUR"
