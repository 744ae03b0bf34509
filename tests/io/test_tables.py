import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pypsa_flexdemand.errors import InputError
from pypsa_flexdemand.io.tables import (
    read_table,
    read_wind_table,
    write_table,
    write_wind_table,
)
from pypsa_flexdemand.io.tables import sheets as _sheets
from pypsa_flexdemand.io.tables.published import read_published
from pypsa_flexdemand.io.tables.reading import Reading

CLEAN = "name,p_nom,active\n01,1.5,yes\nNA,1200,no\nSüd,0.125,yes\n"
COLUMNS = ["name", "p_nom", "active"]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(*rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


def read_series_table(path):
    return read_published(path, Reading(per_unit=False, history=True)).values


def snapshots_in(path):
    return read_table(path, ["time", "a"]).snapshots("time")


def contents(path):
    table = read_table(path, COLUMNS)
    return table.names("name"), table.numbers("p_nom").tolist(), table.flags("active")


EXPECTED = (["01", "NA", "Süd"], [1.5, 1200, 0.125], [True, False, True])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n\n,,,,\n"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("name,p_nom", " Name ,P Nom"),
        CLEAN.replace("yes", "TRUE").replace(",no", ",0"),
        CLEAN.replace("1200", '"1,200.0"'),
        CLEAN.replace("0.125", "12.5%"),
        "Units, as planned, in 2025, draft\n\n" + CLEAN,
        GERMAN,
        GERMAN.replace("1200", "1.200,00"),
        "sep=;\n" + GERMAN,
        '# {"unit": "MW"}, as "planned\n\n' * 40 + CLEAN,
        CLEAN.replace("\n", ",see the plan\n").replace("see the plan", "Remarks", 1),
        "Units, as planned;;\n" + GERMAN,
    ],
)
def test_the_way_of_saving_changes_nothing(saved, content):
    assert contents(saved(content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1200", '"1,200"'), "row 3, column 'p_nom': '1,200' is ambiguous.*thousands"),
        (GERMAN.replace("1200", "1.200"), "row 3, column 'p_nom': '1.200' is ambiguous"),
        ("Title\n\n" + CLEAN.replace("1200", "12 MW"), "row 5, column 'p_nom': '12 MW' is not a number"),
        (CLEAN.replace("1200", "1_200"), "is not a number"),
        (CLEAN.replace("1200", "NaN"), "is not a number"),
        (CLEAN.replace("1200", ""), "row 3, column 'p_nom': the cell is empty"),
        (CLEAN.replace("1200", "#DIV/0!"), "row 3, column B: the cell holds the error"),
        (CLEAN.replace("1.5", "1,5"), "row 2, column D: 'yes' has no header"),
        (CLEAN.replace("1200,", ""), "row 3: it has 2 cells"),
        (CLEAN.replace(",no", ",maybe"), "row 3, column 'active': 'maybe' is neither"),
        (CLEAN.replace("p_nom", "p_nmo"), "row 1, column 'p_nmo'.*Did you mean 'p_nom'"),
        (CLEAN.replace("active", "Name"), "two columns 'name'"),
        (CLEAN.replace("NA", "01"), "row 3, column 'name': '01' is repeated from row 2"),
        (CLEAN.replace("NA", '"NA'), "row 3: .*quotation marks"),
        (CLEAN.replace("Süd", "Москва").encode("cp1251"), "row 4: the encoding"),
        (b"PK\x03\x04", "is a workbook"),
        ("\n\n", "is empty"),
    ],
)
def test_a_doubtful_file_is_refused_with_place_and_cause(saved, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        contents(saved(content))


@pytest.mark.parametrize(
    "time",
    [
        *("2025-03-14 18:00", "2025-03-14T18:00:00", "2025/03/14 18:00", "14.03.2025 18:00", "14/3/25 18:00"),
        *("3/14/2025 6:00 PM", "14-Mar-2025 18:00", '"March 14, 2025 18:00"', "2025-03-14T19:00+01:00"),
        *("2025-03-14T18:00:00.000Z", "20250314T1800"),
    ],
)
def test_spellings_of_a_time(saved, time):
    assert list(read_series_table(saved(f"time,a\n{time},1\n")).index) == [pd.Timestamp("2025-03-14 18:00")]


def test_one_date_settles_the_order_of_day_and_month_for_its_column(saved):
    assert list(read_series_table(saved("time,a\n01/02/2025,1\n13/02/2025,2\n")).index.month) == [2, 2]
    assert list(read_series_table(saved("time,a\n01/02/2025,1\n01/13/2025,2\n")).index.month) == [1, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/01/2025", "01/02/2025"], "row 3.*day and month.*2025-02-01 or 2025-01-02"),
        (["13/01/2025", "01/14/2025"], "row 3.*not a date"),
        (["2025-10-26 02:00", "2025-10-26 02:00"], "row 3.*repeated from row 2.*clocks"),
        (["2025-10-26 02:00+02:00", "2025-10-26 03:00"], "row 3.*only some times have a UTC offset"),
        (["2025-02-28", "2025-02-30"], "row 3.*not a date"),
        (["45658.5"], "row 2.*not a date"),
    ],
)
def test_doubtful_times(saved, times, message):
    with pytest.raises(InputError, match=message):
        snapshots_in(saved("time,a\n" + "".join(f"{time},1\n" for time in times)))


def test_offsets_tell_the_hours_of_a_clock_change_apart(saved):
    table = read_series_table(saved("time,a\n2025-10-26 02:00+02:00,1\n2025-10-26 02:00+01:00,2\n"))
    assert list(table.index.hour) == [0, 1]


def test_a_series_table_has_gaps_and_any_first_header(saved):
    table = read_series_table(saved("History\n,a,b\n2025-01-02,NA,4\n2025-01-01,1,\n"))
    np.testing.assert_array_equal(table[["a", "b"]], [[1, np.nan], [np.nan, 4]])


def test_one_number_shows_the_thousands_separator_for_its_table(saved):
    assert read_table(saved("a;b\n1.200;1.300,5\n"), ["a", "b"]).numbers("a").tolist() == [1200]


def test_a_merged_cell_gives_its_value_to_each_row_and_named_column(workbook):
    path = workbook(
        ["Offers"], ["name", "up", "down", "bus"], ["a", 1, None, "x"], ["b"], ["c", 2, 3, "y"], ["d", 4, 5]
    )
    book = openpyxl.load_workbook(path)
    for cells in ("A1:D1", "D2:E2", "B3:C4", "D3:E4"):
        book.active.merge_cells(cells)
    book.save(path)
    table = read_table(path, ["name", "up", "down", "bus"])
    assert [table.numbers(column).tolist() for column in ("up", "down")] == [[1, 1, 2, 4], [1, 1, 3, 5]]
    assert table.texts("bus", "") == ["x", "x", "y", ""]


def test_a_workbook_reads_like_csv(workbook):
    rows = [["01", 1.5, True], [], ["NA", 1200, "No"], ["Süd ", "0.125", 1]]
    assert contents(workbook(["Units"], [], ["Name", "p_nom ", "active"], *rows)) == EXPECTED


@pytest.mark.parametrize(("value", "message"), [("=1+1", "no stored value"), ("#REF!", "the error #REF!")])
def test_cells_without_a_value(workbook, value, message):
    with pytest.raises(InputError, match=f"sheet 'Sheet', row 3, column B: .*{message}"):
        contents(workbook(COLUMNS, [], ["a", value, True]))


def test_a_formula_gives_its_stored_value(workbook, tmp_path):
    with (
        zipfile.ZipFile(workbook(COLUMNS, ["a", 2, True])) as old,
        zipfile.ZipFile(tmp_path / "f.xlsx", "w") as new,
    ):
        assert b"<v>2</v>" in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b't="n"><v>2</v>', b't="n"><f>3+4</f><v>7</v>'))
    assert contents(tmp_path / "f.xlsx")[1] == [7]


def test_limits_of_size(saved, workbook, monkeypatch):
    packed = workbook(COLUMNS, *[["a" * 30_000 + str(k), 1, True] for k in range(5)])
    monkeypatch.setattr(_sheets, "MAX_BYTES", packed.stat().st_size + 1)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        contents(packed)
    with pytest.raises(InputError, match="larger than the limit"):
        contents(saved(CLEAN * 1000))
    monkeypatch.undo()
    monkeypatch.setattr(_sheets, "MAX_CELLS", 10)
    for path in (saved(CLEAN), packed):
        with pytest.raises(InputError, match="limit of 10 cells"):
            contents(path)


NAMES = ["=1+1", "+a", "-b", "@c", "'=d", "'e", "01", "NA", "a;=b", 'say "x", y', "two\nlines"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_what_is_written_reads_back_unchanged(tmp_path, suffix):
    values = [0.1 + 0.2, -1.234, np.inf, -np.inf, 1e-300, *range(len(NAMES) - 5)]
    write_table(pd.DataFrame({"name": NAMES, "=x": values}), tmp_path / f"t{suffix}", index=False)
    table = read_table(tmp_path / f"t{suffix}", ["name", "=x"])
    assert (table.names("name"), table.numbers("=x").tolist()) == (NAMES, values)


def test_no_text_becomes_a_formula(tmp_path):
    columns = pd.MultiIndex.from_tuples([("=s", "@a"), ("=s", "b")], names=["scenario", "name"])
    frame = pd.DataFrame([[-1.5, np.nan]], index=pd.Index(["-t"], name="snapshot"), columns=columns)
    write_table(frame, tmp_path / "t.csv")
    write_table(frame, tmp_path / "t.xlsx")
    lines = ["\ufeffscenario,'=s,'=s", "snapshot,'@a,b", "'-t,-1.5,"]
    assert (tmp_path / "t.csv").read_text(encoding="utf-8").splitlines() == lines
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert list(sheet.values) == [("scenario", "=s", "=s"), ("snapshot", "@a", "b"), ("-t", -1.5, None)]
    assert sheet["B1"].data_type == "s"


@pytest.fixture
def wind():
    columns = pd.MultiIndex.from_product([["low", "01"], ["West", "East"]], names=["scenario", "name"])
    index = pd.date_range("2025-01-01", periods=3, freq="h", name="snapshot")
    return pd.DataFrame(np.random.default_rng(0).random((3, 4)), index, columns)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_wind_round_trip(wind, tmp_path, suffix):
    write_wind_table(wind, tmp_path / f"w{suffix}", {"01": 0.75, "low": 0.25})
    table, probabilities = read_wind_table(tmp_path / f"w{suffix}")
    pd.testing.assert_frame_equal(table, wind, check_freq=False, check_exact=True)
    assert probabilities.to_dict() == {"low": 0.25, "01": 0.75}


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, write_table])
def test_wind_with_two_header_rows(wind, tmp_path, write):
    write(wind, tmp_path / "w.csv")
    table, probabilities = read_wind_table(tmp_path / "w.csv")
    pd.testing.assert_frame_equal(table, wind, check_freq=False)
    assert probabilities is None


def test_wide_wind_with_merged_cells_and_probabilities(saved):
    table, probabilities = read_wind_table(
        saved("scenario,a,,b,\nprobability,0.3,,0.7,\n,x,y,x,y\n1,0,0.1,0.2,1\n")
    )
    assert (table.at[1, ("b", "x")], probabilities.to_dict()) == (0.2, {"a": 0.3, "b": 0.7})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,0.5,1,0.1\na,0.5,2,0.1\nb,0.5,1,0.1", "scenario 'b' has no row for snapshot 2"),
        ("a,1,1,0.1\na,1,1,0.2", "row 3.*repeated"),
        ("a,1,1,0.1\na,0.5,2,0.2", "row 3.*probabilities 1 and 0.5"),
        ("a,0.5,1,0.1\nb,0.4,1,0.2", "sum to 0.9"),
        ("a,1,1,75", "row 2, column 'w'.*divide it by p_nom"),
        ("a,1,1,", "row 2, column 'w'.*empty"),
    ],
)
def test_bad_wind(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_wind_table(saved("scenario,probability,snapshot,w\n" + rows))


def test_tables_need_no_pypsa():
    code = "import sys, pypsa_flexdemand.io.tables; sys.exit('pypsa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
