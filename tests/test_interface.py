"""Programs written against a release keep working. Never edit a frozen interface: additions pass."""

import json
from pathlib import Path

import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from tests.released.interface import REQUIRED, breaks, interface

RELEASED = sorted(Path(__file__).with_name("released").glob("interface_*.json"))


def network():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "a")
    n.add("Load", "Town", bus="a", p_set=30)
    n.add("Generator", "Gas", bus="a", p_nom=100, marginal_cost=10, committable=True)
    return n


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.stem)
def test_names_signatures_and_commands_are_as_released(released):
    assert list(breaks(json.loads(released.read_text()), interface())) == []


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        ({"f": {"n": [0, "None"], "gap": [1, "0.1"], "new": [2, "None"]}, "g": {}}, False),
        ({}, True),
        ({"f": {"n": [0, REQUIRED]}}, True),
        ({"f": {"n": [0, REQUIRED], "gap": [1, "0.2"]}}, True),
        ({"f": {"n": [0, REQUIRED], "new": [1, "None"], "gap": [2, "0.1"]}}, True),
        ({"f": {"n": [0, REQUIRED], "gap": [1, "0.1"], "new": ["keyword-only", REQUIRED]}}, True),
    ],
)
def test_only_additions_pass(now, is_break):
    assert any(breaks({"f": {"n": [0, REQUIRED], "gap": [1, "0.1"]}}, now)) == is_break


@pytest.mark.parametrize(
    ("error", "name", "code"),
    [
        (RuntimeError, "failed", 1),
        (fd.InputError, "bad_input", 3),
        (fd.InfeasibleError, "infeasible", 4),
        (TimeoutError, "no_solution", 6),
        (OSError, "file_error", 7),
        (KeyboardInterrupt, "interrupted", 130),
    ],
)
def test_the_exit_code_of_each_failure(error, name, code, monkeypatch, tmp_path):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(fd.Result, "to_html", fail)
    result = Path(__file__).with_name("results") / "format_1.zip"
    ended = CliRunner().invoke(app, ["report", str(result), "--html", str(tmp_path / "r.html"), "--json"])
    answer = json.loads(ended.stdout)
    assert (ended.exit_code, answer["exit_code"], answer["error"]) == (code, code, name)


@pytest.mark.slow
def test_the_exit_codes_of_success_wrong_usage_and_stopping_short(monkeypatch, tmp_path):
    fd.write_case(network(), tmp_path / "case")
    assert [CliRunner().invoke(app, [flag]).exit_code for flag in ("-h", "--help", "--none")] == [0, 0, 2]
    monkeypatch.setattr(fd.Result, "status", property(lambda _: "time_limit", lambda *_: None), raising=False)
    assert CliRunner().invoke(app, ["clear", str(tmp_path / "case")]).exit_code == 5


@pytest.mark.slow
def test_a_hook_finds_the_variables_that_are_promised():
    n = network()
    n.add("Bus", "fuel", carrier="gas")
    n.add("StorageUnit", "Pump", bus="a", p_nom=5)
    n.add("Store", "Battery", bus="a", e_nom=5)
    n.add("Link", "Engine", bus0="fuel", bus1="a", p_nom=5, committable=True)
    n.add("Process", "Cell", bus0="fuel", bus1="a", p_nom=5, committable=True)
    n.add("Generator", "Well", bus="fuel", p_nom=50)
    units = {"Generator": "Gas", "Link": "Engine", "Process": "Cell"}
    storage = {"StorageUnit": "Pump", "Store": "Battery"}
    for component, name in units.items():
        fd.offer_reserve(n, name, component=component, up=1, down=1, non_spinning=1)
    for component, name in storage.items():
        fd.offer_reserve(n, name, component=component, up=1, down=1)
    n.optimize.create_model(include_objective_constant=False)
    fd.extra_functionality(n, n.snapshots)
    for component, name in (units | storage).items():
        switched = ["commitment", "reserve_non_spinning"] if component in units else []
        for attr in ("schedule", "reserve_up", "reserve_down", *switched):
            labels = n.model[f"{component}-{attr}"].labels
            assert labels.dims == ("snapshot", "name")
            assert (labels.sel(name=name) >= 0).all()
