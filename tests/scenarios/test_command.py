import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pypsa_flexdemand import scenarios
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.io.tables import read_wind_table

TIMES = pd.date_range("2025-01-01", periods=300, freq="h", name="time")
PAST, ACTUAL = (pd.DataFrame({"W": np.random.default_rng(seed).random(300)}, TIMES) for seed in (1, 2))
FORECAST = PAST[:4]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FORECAST.to_csv("pu.csv")
    for name, table in {"mw": FORECAST, "past": PAST, "actual": ACTUAL.drop(TIMES[9])}.items():
        (table * 64).to_csv(f"{name}.csv")
    return lambda line: CliRunner().invoke(app, ["scenarios", *line.split()])


def assert_holds(path, expected):
    table, probabilities = read_wind_table(path)
    assert table.to_numpy() == pytest.approx(expected.p_max_pu.to_numpy())
    assert probabilities.to_dict() == pytest.approx(expected.probabilities.to_dict())


def test_the_wheel_and_a_later_reduction(run):
    assert run("pu.csv --out many.csv --count 9 --sigma 0.2 --weights likelihood --seed 3").exit_code == 0
    many = scenarios.roulette_wheel(FORECAST, 9, sigma=0.2, weights="likelihood", seed=3)
    assert_holds("many.csv", many)
    ran = run("many.csv --out few.xlsx --reduce-only --keep 3 --keep-extremes --json")
    few = scenarios.reduce(many, 3, keep_extremes=True)
    assert_holds("few.xlsx", few)
    assert json.loads(ran.stdout)["probabilities"] == pytest.approx(few.probabilities.to_dict())


@pytest.mark.filterwarnings("ignore:The history has gaps")
def test_a_history_in_mw_with_a_gap(run):
    ran = run("mw.csv --out s.csv --past-forecast past.csv --past-actual actual.csv --capacity W=64")
    assert "1 for 'W'" in ran.stderr
    expected = scenarios.from_history(FORECAST, 10, past_forecast=PAST, past_actual=ACTUAL.drop(TIMES[9]))
    assert_holds("s.csv", expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mw.csv --out s.csv", '--capacity "W=MW"'),
        ("mw.csv --out s.csv --capacity W", "North=150.5"),
        ("mw.csv --out s.csv --capacity V=3", "no column 'V'"),
        ("pu.csv --out pu.csv", "would overwrite"),
        ("pu.csv --out s.csv --past-actual actual.csv", "needs both"),
        ("pu.csv --out s.csv --past-actual actual.csv --past-forecast past.csv --sigma 0.1", "no effect"),
        ("pu.csv --out s.csv --history past.csv --past-actual actual.csv", "--history alone"),
        ("pu.csv --out s.csv --step 15", "steps of 60 minutes"),
        ("pu.csv --out s.csv --keep-extremes", "--keep"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, tmp_path, line, message):
    ran = run(line)
    assert (ran.exit_code, message in ran.stderr) == (3, True)
    assert not (tmp_path / "s.csv").exists()
