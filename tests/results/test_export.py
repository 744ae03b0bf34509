from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pypsa_flexdemand as fd
from tests.results.samples import full_result, plain_result, renamed


def test_csv_files_read_back_with_pandas(tmp_path):
    result = full_result()
    result.to_csv(tmp_path)
    tables = {"dispatch": result.dispatch, "deployment": result.deployment}
    for name, table in (tables | {"prices-day_ahead": result.prices.day_ahead}).items():
        header = [*range(table.columns.nlevels)]
        read = pd.read_csv(tmp_path / f"{name}.csv", header=header, index_col=0, parse_dates=True)
        assert list(read.columns) == list(table.columns) and list(read.index) == list(table.index)
        np.testing.assert_allclose(read, table, rtol=1e-13)
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=0)["value"]
    assert float(summary["expected_cost"]) == result.expected_cost


def test_no_table_of_an_earlier_result_stays(tmp_path):
    (tmp_path / "mine.csv").write_text("kept")
    full_result().to_csv(tmp_path)
    stale = {"prices-day_ahead.csv", "settlement-profit.csv", "storage.csv"}
    assert stale < {path.name for path in tmp_path.iterdir()}
    plain_result().to_csv(tmp_path)
    left = {path.name for path in tmp_path.iterdir()}
    assert not stale & left and {"mine.csv", "schedule.csv"} < left


@pytest.mark.parametrize(
    "write", [lambda r, folder: r.to_csv(folder), lambda r, folder: r.save(folder / "a.zip")]
)
def test_an_evaluation_goes_with_the_result_that_is_replaced(write, tmp_path):
    ours, own = tmp_path / "evaluation.csv", tmp_path / "evaluation_summary.csv"
    ours.write_text("scenario,probability,feasible,cost,shedding\n", encoding="utf-8-sig")
    own.write_text("pupil,mark\n")
    for _ in range(2):
        write(full_result(), tmp_path)
        assert ours.exists()
    write(plain_result(), tmp_path)
    assert (ours.exists(), own.exists()) == (False, True)


def test_an_evaluation_that_may_be_another_results_stays(tmp_path):
    (tmp_path / "evaluation_summary.csv").write_text("measure,mean,low,high\n")
    for name in ("a.zip", "b.zip"):
        full_result().save(tmp_path / name)
    with pytest.warns(fd.InputWarning, match="evaluate again"):
        plain_result().save(tmp_path / "b.zip")
    assert (tmp_path / "evaluation_summary.csv").exists()


def test_a_case_folder_is_not_written_into(tmp_path):
    for name in ("settings.csv", "spillage.csv"):
        (tmp_path / name).write_text("the case's")
    with pytest.raises(fd.InputError, match="holds a case"):
        full_result().to_csv(tmp_path)
    assert (tmp_path / "spillage.csv").read_text() == "the case's"


def test_names_stay_text(tmp_path):
    result = renamed(full_result(), {"Base": "=1+1", "Peaker": "007"})
    result.to_excel(tmp_path / "result.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "result.xlsx")["schedule"]
    assert [(cell.value, cell.data_type) for cell in sheet[1][1:3]] == [("=1+1", "s"), ("007", "s")]
    assert [cell.value for cell in sheet["B"][1:]] == result.schedule["=1+1"].tolist()
    result.to_csv(tmp_path)
    assert ",'=1+1," in (tmp_path / "schedule.csv").read_text(encoding="utf-8-sig")


def test_a_table_too_wide_for_a_sheet_is_turned(tmp_path):
    result = plain_result()
    names = pd.Index([f"unit {i}" for i in range(16_384)], name="name")
    wide = pd.DataFrame([np.arange(len(names), dtype=float)], result.schedule.index, names)
    replace(result, called_plan=wide).to_excel(tmp_path / "wide.xlsx")
    read = pd.read_excel(tmp_path / "wide.xlsx", "called_plan", index_col=0)
    assert read.shape == (16_384, 1) and read.loc["unit 16383"].item() == 16_383


def test_a_workbook_needs_its_suffix(tmp_path):
    with pytest.raises(fd.InputError, match=r"\.xlsx"):
        full_result().to_excel(tmp_path / "result.xls")
