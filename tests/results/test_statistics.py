"""The tables by carrier, and what the reserve is held for."""

import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.results.present import facts, purposes
from tests.results.samples import full_result, outage_result, words
from tests.studies.test_cut_day import as_pypsa_eur, solved


@pytest.mark.slow
def test_without_scenarios_the_table_is_pypsas_own():
    n = as_pypsa_eur()
    n.stores["e_nom"] = n.stores["e_nom"].clip(upper=1e6)
    for c in (n.links, n.stores):
        c["carrier"] = c["carrier"].where(c.index == "atmosphere", c.index)
    result = fd.clear(n.copy(), gap=1e-9)
    theirs = solved(n).statistics(at_port="all", round=6, drop_zero=False)
    theirs["Capital Expenditure"] = n.statistics.capex(round=6)  # which PyPSA would count at each port
    theirs["Operational Expenditure"] = n.statistics.opex(round=6, drop_zero=False)
    theirs = theirs.fillna(0)
    columns = ["Supply", "Withdrawal", "Capital Expenditure", "Operational Expenditure", "Revenue"]
    rows = theirs.index[theirs.index.get_level_values(1).isin(["wind", "turbine", "heat pump", "down"])]
    assert len(rows) == 4
    pd.testing.assert_frame_equal(
        result.statistics.loc[rows, columns],
        theirs.loc[rows, columns],
        check_names=False,
        atol=0.01,
        check_index_type=False,
    )


@pytest.fixture(scope="module")
def six_bus():
    return fd.clear(fd.read_case("six-bus"))


@pytest.mark.slow
def test_the_table_adds_up_to_the_result(six_bus):
    sums = six_bus.statistics.sum()
    assert sums["Operational Expenditure"] - sums["Utility"] == pytest.approx(six_bus.expected_cost)
    assert sums["Reserve Expenditure"] == pytest.approx(six_bus.costs.filter(like="_reserve").sum())
    assert sums[["Reserve Up", "Reserve Down"]].tolist() == pytest.approx(
        facts.reserve(six_bus).mean().tolist()
    )
    assert sums[["Energy Balance", "Revenue"]].tolist() == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.slow
def test_the_report_of_six_buses_can_be_defended(six_bus, tmp_path):
    peak = purposes.at_peak(six_bus, "up")
    assert peak.sum() == pytest.approx(facts.reserve(six_bus)["up"].max())
    assert peak[purposes.ERRORS] <= 24 and peak[purposes.BLOCKS] > 40
    assert facts.scenario_costs(six_bus) @ six_bus.probabilities == pytest.approx(facts.cost(six_bus))
    six_bus.to_html(tmp_path / "report.html")
    opening, rest = words(tmp_path / "report.html").split("How much reserve?", 1)
    assert "Make-whole payments" in opening and "for starts and whole blocks" in opening
    assert f"{facts.scenario_costs(six_bus).max():,.2f}" in rest


@pytest.mark.parametrize("make", [full_result, outage_result])
def test_each_mw_has_one_purpose(make):
    for way, held in facts.reserve(make()).items():
        mw = purposes.held_for(make(), way)
        assert mw.min(axis=None) >= 0 and mw.sum(axis=1).tolist() == pytest.approx(held.tolist())
