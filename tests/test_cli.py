import json
import subprocess
import sys
import warnings
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version

import numpy as np
import pytest
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.commands.wording import for_commands
from tests.reference.build import build_network
from tests.reference.one_bus import one_bus
from tests.results.samples import FORMAT_1, full_result

TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 50 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 50 0 99 -99 1 100 1 100 10;
];
mpc.branch = [
1 2 0 0.1 0 100 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 3 0.1 20 0;
];
"""


def run(*args):
    return CliRunner().invoke(app, [str(arg) for arg in args], catch_exceptions=False)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli") / "[bold]case"
    fd.write_case(build_network(one_bus([50, 60], 10, {"calm": [10, 10], "windy": [30, 30]})), folder)
    return folder


@pytest.fixture
def solver_does(monkeypatch):
    """Stands in for the solve, to reach the ways in which one can end."""

    def set_to(outcome):
        def clear(n, **options):
            print("a solver's chatter")
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome(**options)

        monkeypatch.setattr(import_module("pypsa_flexdemand.studies.clearing"), "clear", clear)

    return set_to


def test_help_needs_neither_pypsa_nor_pandas():
    script = """
import sys
from typer.main import get_command
from typer.testing import CliRunner
from pypsa_flexdemand.cli import app
for command in [[], *([name] for name in get_command(app).commands)]:
    shown = CliRunner().invoke(app, [*command, "--help"])
    assert shown.exit_code == 0 and "Usage" in shown.output, command
print(*{"pypsa", "pandas", "numpy", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_a_slip_in_an_edit_is_answered_without_pypsa():
    script = """
import sys
from typer.testing import CliRunner
from pypsa_flexdemand.cli import app
for rest in ([], ["generators.p_nom"], ["generators.p_nom=1", "--out", sys.executable]):
    assert CliRunner().invoke(app, ["set", "six-bus", *rest]).exit_code == 3
print("pypsa" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False"]


def test_the_package_runs_as_a_module():
    shown = subprocess.check_output([sys.executable, "-m", "pypsa_flexdemand", "--version"], text=True)
    assert shown.split() == ["flexdemand", version("pypsa-flexdemand")]


@pytest.mark.slow
def test_clear_writes_everything_and_no_stale_table(case, tmp_path):
    full_result().to_csv(tmp_path / "tables")
    ended = run("clear", case, "--out", tmp_path, "--json")
    assert ended.exit_code == 0 and ended.stderr.startswith("Next: flexdemand evaluate ")
    answer = strict_json(ended.stdout)
    assert (answer["expected_cost"], answer["violations"]) == (pytest.approx(10 * (30 + 40)), [])
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "result.zip", "network.nc", "tables"}
    assert (tmp_path / "tables/schedule.csv").exists() and not (tmp_path / "tables/storage.csv").exists()
    assert fd.read_result(fd.read_case(tmp_path / "network.nc")).expected_cost == pytest.approx(700)
    assert "700.00" in run("report", tmp_path).stdout
    assert "the case itself" in run("clear", tmp_path / "network.nc", "--out", tmp_path).stderr


@pytest.mark.slow
def test_an_infeasible_market_has_its_own_exit_code(tmp_path):
    n = build_network(one_bus([5], 10))
    n.generators.loc[(slice(None), "G"), ["committable", "p_min_pu"]] = [False, 0.4]
    fd.write_case(n, tmp_path / "case.nc")
    ended = run("clear", tmp_path / "case.nc", "--out", tmp_path / "out")
    assert ended.exit_code == 4 and "Error: " in ended.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("error", "name", "code"),
    [
        (RuntimeError("[red]no[/]"), "failed", 1),
        (fd.InputError("[red]no[/]"), "bad_input", 3),
        (fd.InfeasibleError("[red]no[/]"), "infeasible", 4),
        (TimeoutError("[red]no[/]"), "no_solution", 6),
        (PermissionError(13, "Permission denied", "[red]no[/]"), "file_error", 7),
        (KeyboardInterrupt(), "interrupted", 130),
    ],
)
@pytest.mark.slow
def test_each_failure_has_a_plain_message_and_an_exit_code(case, solver_does, error, name, code):
    solver_does(error)
    ended = run("clear", case, "--json")
    answer = strict_json(ended.stdout)
    assert (ended.exit_code, answer["exit_code"], answer["error"]) == (code, code, name)
    assert f"Error: {answer['message']}\n" in ended.stderr and "Traceback" not in ended.stderr
    assert "[red]no[/]" in answer["message"] or name == "interrupted"


def test_a_wrong_option_is_json_too():
    ended = run("clear", "six-bus", "--gap", "1%", "--json")
    assert (ended.exit_code, strict_json(ended.stdout)["error"]) == (2, "usage")


def test_the_method_reaches_the_clearing(case):
    ended = run("clear", case, "--method", "apart", "--solver", "scip")
    assert ended.exit_code == 3 and "Leave out either --method or --solver." in ended.stderr


def test_stopping_short_still_gives_the_answer(case, solver_does):
    def stop_short(**options):
        asked = {"gap": 0.5, "time_limit": 3, "solver_name": "scip", "workers": 2}
        assert options == asked | {"method": None, "foresight": None, "patience": 180}
        for _ in range(2):
            warnings.warn("[b]odd\x1b[2J", fd.InputWarning, stacklevel=1)
        return replace(full_result(), status="time_limit", bound=np.nan, gap=np.inf)

    solver_does(stop_short)
    ended = run("clear", case, "--gap", 0.5, "--time-limit", 3, "--solver", "scip", "--workers", 2, "--json")
    answer = strict_json(ended.stdout)
    assert (ended.exit_code, answer["status"], answer["bound"], answer["gap"]) == (
        5,
        "time_limit",
        None,
        None,
    )
    assert ended.stderr.count("Warning: [b]odd\\x1b[2J\n") == 1 and "Stopped short" in ended.stderr


def test_a_bad_place_for_the_results_is_refused_before_solving(case, solver_does, tmp_path):
    solver_does(AssertionError("it went on to solve"))
    (tmp_path / "network.nc").write_text("the user's own")
    places = {case: "the case itself", tmp_path / "network.nc" / "out": "is a file", tmp_path: "in the way"}
    for out, cause in places.items():
        ended = run("clear", case, "--out", out)
        assert ended.exit_code == 3 and cause in ended.stderr


def test_results_do_not_hide_a_bundled_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "would hide the bundled case" in run("clear", "six-bus", "--out", "six-bus").stderr


def test_init_gives_a_case_to_check_and_edit(tmp_path):
    assert run("init", tmp_path).exit_code == 0
    answer = strict_json(run("check", tmp_path, "--json").stdout)
    assert answer == {"valid": True, "snapshots": 24, "scenarios": 3, "buses": 6, "participants": 10}
    series = [path for path in (tmp_path / "samples").glob("*.csv") if path.name != "processes.csv"]
    assert len(series) == 7 and all(path.read_text("utf-8").startswith("# Invented") for path in series)
    assert "not an empty folder" in run("init", tmp_path, "--case", "rts24").stderr
    offers = tmp_path / "offers.csv"
    offers.write_text(offers.read_text(encoding="utf-8").replace("Unit 1", "Unit 9"), encoding="utf-8")
    ended = run("check", tmp_path)
    assert ended.exit_code == 3 and "offers.csv" in ended.stderr and "Unit 9" in ended.stderr


@pytest.mark.parametrize("target", ["case", "case.xlsx"])
def test_import_writes_a_case_and_says_what_it_assumed(target, tmp_path):
    (tmp_path / "two.m").write_text(TWO_BUSES)
    ended = run("import", tmp_path / "two.m", tmp_path / target, "--cost-blocks", 2)
    n = fd.read_case(tmp_path / target)
    assert ended.stderr.startswith("Next: flexdemand load-profile ") and n.generators.committable.all()
    with warnings.catch_warnings(action="ignore"):
        notes = fd.read_matpower(tmp_path / "two.m", cost_blocks=2).meta["import_notes"]
    assert notes and all(for_commands(note) in ended.stdout for note in notes)


def test_import_refuses_what_it_would_ignore_or_destroy(tmp_path):
    source, target = tmp_path / "two.m", tmp_path / "case.nc"
    source.write_text(TWO_BUSES)
    assert "--hours does not apply" in run("import", source, target, "--hours", 3).stderr
    assert "--keep-dispatch does not apply" in run("import", tmp_path, target, "--keep-dispatch").stderr
    assert run("import", source, target).exit_code == 0
    assert "--overwrite" in run("import", source, target).stderr
    assert run("import", source, target, "--overwrite", "--no-committable").exit_code == 0
    assert not fd.read_case(target).generators.committable.any()


@pytest.mark.slow
def test_import_reads_an_rts_gmlc_folder(data, tmp_path):
    ended = run("import", data / "rts-gmlc", tmp_path / "day.nc", "--start", "2020-07-16", "--hours", 2)
    assert ended.exit_code == 0, ended.stderr
    assert [str(time) for time in fd.read_case(tmp_path / "day.nc").snapshots] == [
        "2020-07-16 00:00:00",
        "2020-07-16 01:00:00",
    ]


def test_report_exports_a_saved_result(tmp_path):
    ended = run("report", FORMAT_1, "--excel", tmp_path / "r.xlsx", "--html", tmp_path / "r.html")
    assert ended.stdout == f"{full_result()}\n"
    assert {path.name for path in tmp_path.iterdir()} == {"r.xlsx", "r.html"}
