from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_flexdemand as fd
from pypsa_flexdemand.cli import app
from pypsa_flexdemand.io.tables import write_wind_table
from pypsa_flexdemand.market.network import assign, copy_network
from tests.marks import long
from tests.studies.by_hand import market, wind

pytestmark = pytest.mark.filterwarnings("error::pypsa_flexdemand.InputWarning")


@pytest.fixture(scope="module")
def cleared():
    n = market()
    return n, fd.clear(n)


@pytest.mark.slow
def test_cleared_scenarios_are_known_by_value_though_the_network_has_others(cleared):
    n = copy_network(cleared[0])
    fd.set_wind_scenarios(n, wind(other=0.4))
    with pytest.warns(fd.InputWarning, match="^1 of 4 scenarios have the wind of one that was cleared: 'd'"):
        fd.evaluate(n, cleared[1], wind(low=0.3, high=0.4, c=0.5, d=0.20001))


@pytest.mark.slow
def test_draws_that_repeat_by_chance_and_replaced_wind_get_no_warning(cleared):
    n = copy_network(cleared[0])
    fd.set_wind_scenarios(n, wind(low=0.1, high=0.3), probabilities=[0.5, 0.5])
    draws = fd.scenarios.roulette_wheel(pd.DataFrame({"Wind": [0.4]}), 60, seed=3)
    assert (abs(draws.p_max_pu - 0.2) < 1e-9).any(axis=None)
    assert fd.evaluate(n, cleared[1], **draws).table["feasible"].all()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        long(lambda n: assign(n, "Load", ["Town"], p_set=105.0), "load follows from the decisions: 'Town'"),
        (lambda n: assign(n, "Generator", ["Unit"], marginal_cost=21.0), "cost .*'scheduled_energy'"),
        long(lambda n: assign(n, "Generator", ["Unit"], p_max_pu=0.9), "'Unit'"),
        (lambda n: assign(n, "Generator", ["Wind"], p_nom=130.0), "Generator 'Wind': p_nom"),
        long(lambda n: fd.offer_reserve(n, "Unit", up=4, down=5), "'unit_reserve'"),
    ],
)
@pytest.mark.slow
def test_a_change_of_the_case_is_named(cleared, change, named):
    n = copy_network(cleared[0])
    change(n)
    with pytest.warns(fd.InputWarning, match=f"The case has changed .*{named}"):
        fd.evaluate(n, cleared[1], wind(new=0.5))


@pytest.mark.slow
def test_the_command_names_a_change_that_breaks_no_rule_and_clear_removes_the_evaluation(
    tmp_path, monkeypatch
):
    def run(line):
        ended = CliRunner().invoke(app, line.split())
        assert ended.exit_code == 0, ended.output
        return ended.stderr.partition("Next: ")[0]

    monkeypatch.chdir(tmp_path)
    n = market(100)
    fd.write_case(n, "case")
    write_wind_table(wind(new=0.5), "new.csv")
    run("clear case --out out")
    assert run("evaluate case out new.csv --out out") == ""
    other_day = CliRunner().invoke(app, ["evaluate", "six-bus", "out", "new.csv"])
    assert f"Give {Path('out', 'network.nc')} as the case" in other_day.stderr
    fd.allow_load_shedding(n, cost=500)
    assign(n, "Load", ["Town"], p_set=90.0)
    fd.set_wind_scenarios(n, wind(a=0.1, b=0.9))
    fd.write_case(n, "case")
    (warning,) = run("evaluate case out new.csv").splitlines()
    assert ("marginal_cost" in warning, "'Town': p_set" in warning, "'Wind'" in warning) == (
        True,
        True,
        False,
    )
    assert len(list(tmp_path.glob("out/evaluation*"))) == 8
    run("clear case --out out")
    assert list(tmp_path.glob("out/evaluation*")) == []
