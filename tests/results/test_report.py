import base64
import re
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import version
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.results.present import facts, page
from pypsa_flexdemand.results.present.caveats import tail_warning
from pypsa_flexdemand.results.present.report import answers
from pypsa_flexdemand.results.present.summary import key_figures, scope
from pypsa_flexdemand.results.present.worth import ValueOfFlexibility
from tests.results.samples import FORMAT_1, enlarged, full_result, outage_result, plain_result, renamed, words

SCRIPT, IMAGE = "<script>document.title=1</script>", '"><img src=/leak>'
HOSTILE = {"Base": SCRIPT, "Mill": IMAGE, "calm": "<b>&amp;", "Grind": "日本\x07"}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    renamed(full_result(), HOSTILE).to_html(path, title=SCRIPT)
    return path


def test_key_figures_weigh_by_probability_and_hours():
    figures = key_figures(full_result())
    assert figures["expected_shedding_mwh"] == pytest.approx(0.25 * 30 * 2)
    assert figures["expected_spillage_mwh"] == pytest.approx(0.75 * (20 + 90 / 7 + 10) * 2)
    assert figures["reserve_shortfall_mwh"] == pytest.approx({"up": 60, "down": 0})
    assert figures["mean_reserve_mw"]["up"]["converter"] == pytest.approx(
        full_result().reserves["up", "Electrolyser"].mean()
    )


@pytest.mark.parametrize("form", ["text", "notebook", "report"])
@pytest.mark.slow
def test_each_form_leads_with_the_answer(form, report):
    shown = {
        "text": lambda: " ".join(str(full_result()).split()),
        "notebook": lambda: words(full_result()._repr_html_()),
        "report": lambda: words(report),
    }[form]()
    for fact in [
        "Net cost 11,142.95",
        "Risk-adjusted objective 19,557.95",
        "Expected spillage 64.3 MWh 12.9%",
        "Chance of shedding 25% in 1 of 2 scenarios Expected shedding 15.0 MWh over 0.5 h",
        "Reserve requirements 1 of 2 met up: 60.0 MWh short",
        "7.50 8.25",
        "Audit passed",
        "Shedding 7,500.00",
        "Storage 3.0 2.6 0.0",
        "2 scenarios are too few to cover the tails of wind",
    ]:
        assert fact in shown
    order = [
        "Cost of the 8 hours 20,952.95",
        "Peak up reserve",
        "Reserve held by",
        "Utility of demand 9,810.00",
    ]
    assert sorted(order, key=shown.index) == order


def test_a_stop_short_and_a_failed_audit_are_not_hidden():
    text = str(replace(full_result(), status="time_limit", violations=("a", "b")))
    assert "stopped short (time limit)" in text and re.search("Audit +failed +2 violations", text)


def test_a_result_of_the_plain_hook_has_a_report(tmp_path):
    plain_result().to_html(tmp_path / "report.html")
    shown = words(tmp_path / "report.html")
    for fact in ["Cost of the hour 300.00", "Gap unknown", "Audit not recorded", "Solver highs", "no prices"]:
        assert fact in shown
    assert not re.search(r"\bnan\b|Risk-adjusted|Settlement", shown)


def test_the_report_audits_against_a_network(tmp_path):
    import pypsa

    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Generator", "G", bus="a", p_nom=20, marginal_cost=10)  # the result has it produce 30 MW
    n.add("Load", "L", bus="a", p_set=30)
    plain_result().to_html(tmp_path / "report.html", n=n)
    shown = words(tmp_path / "report.html")
    assert "Audit failed" in shown and "What the audit found" in shown


def test_names_stay_text_and_nothing_is_linked(report):
    text = report.read_text(encoding="utf-8")
    assert "<script" not in text and SCRIPT in words(text)
    addresses = re.findall(r'(?:src|srcset|href)="([^"#][^"]*)"', text)
    assert all(address.startswith("data:") for address in addresses)
    pictures = [
        ElementTree.fromstring(base64.b64decode(a.partition(",")[2])) for a in addresses if "svg" in a[:20]
    ]
    assert len(pictures) == 2 * 10  # each for a wide screen and for a phone
    assert SCRIPT in {text for picture in pictures for text in picture.itertext()}


@pytest.mark.slow
def test_showing_a_saved_result_loads_only_what_it_needs(tmp_path):
    script = f"""
import sys, pypsa_flexdemand as fd
result = fd.load_result({str(FORMAT_1)!r})
str(result)
assert not {{"matplotlib", "jinja2"}} & set(sys.modules)
import matplotlib
before = matplotlib.rcParams.copy()
result.to_html({str(tmp_path / "report.html")!r})
assert not {{"matplotlib.pyplot", "pypsa"}} & set(sys.modules)
assert all(matplotlib.rcParams[key] == before[key] for key in before if key != "backend")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.fixture(scope="module")
def outage_report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    outage_result().to_html(path)
    return words(path)


@pytest.mark.parametrize("form", ["text", "notebook", "report"])
@pytest.mark.slow
def test_each_form_shows_requirements_outages_security_and_uncertain_load(form, outage_report):
    result = outage_result()
    shown = {"text": words(str(result)), "notebook": words(result._repr_html_()), "report": outage_report}[
        form
    ]
    for fact in [
        "3 scenarios of load and outages",
        "Uncertain load 1 load all load peaks at 90 to 110 MW",
        "Outages 1 asset chance 10%, in 1 scenario, costing 96,000.00 more",  # 100 MW at 50, not 10, for 24 h
        f"coal (Generator) 10% 24.00 {result.scenario_costs['trip']:,.2f} 96,000.00 0.00",
        "Preventive security 2 branches any one may be lost; emergency rating 120%",
        "Reserve requirements 0 of 1 met south: 480.0 MWh short",  # gas has spent 10 of its 120 MW
        "south 100.00 150.00 80.00 20.00 15.00 39,600.00",  # 110 MW at 30 for 12 h
        "too few to cover the tails of load",
    ]:
        assert fact in shown
    assert "wind" not in shown.lower()


@pytest.mark.slow
def test_the_report_records_where_it_comes_from(outage_report):
    today = pd.Timestamp(outage_result().provenance.date)
    assert abs(pd.Timestamp.now("UTC") - today) < pd.Timedelta(hours=2)
    for fact in [
        "Case Two towns",
        f"Cleared on {today:%Y-%m-%d}",
        f"Version pypsa-flexdemand {version('pypsa-flexdemand')}",
        f"Solver HiGHS {version('highspy')} Currency EUR",
        "shedding: 1,000; shortfall of south: 30",
        "the flows after the loss of each listed branch",
    ]:
        assert fact in outage_report
    assert "not recorded" not in outage_report and "level of storage" not in outage_report


@pytest.mark.slow
def test_a_result_of_the_first_release_says_what_it_lacks(report):
    for fact in [
        "Case not recorded",
        "Cleared on not recorded Version not recorded Solver not recorded Currency not recorded",
        "did not record the MW that were required",
        "did not record the buses' coordinates",
    ]:
        assert fact in words(report)


def test_the_payments_of_the_requirements_are_those_of_the_settlement():
    result = full_result()
    paid = facts.requirements(result)["payments"].sum()
    assert paid > 0 and paid == pytest.approx(result.settlement.operator["reserve_payments"])


@pytest.mark.parametrize(("distinct", "warns"), [(1, True), (20, True), (120, False)])
def test_scenarios_that_repeat_a_path_do_not_cover_its_tails(distinct, warns):
    result = enlarged(full_result(), units=3, scenarios=121)
    names, spillage = result.probabilities.index, result.spillage.copy()
    spillage += names.get_indexer(spillage.columns.get_level_values("scenario")) % distinct
    result = replace(result, spillage=spillage, probabilities=pd.Series(1 / 121, names))
    assert ("too few to cover the tails of wind" in tail_warning(result)) == warns


def test_an_outage_of_a_farm_is_not_uncertain_wind():
    result = full_result()
    (farm,) = facts.uncertain_farms(result)
    columns = pd.MultiIndex.from_product(
        [["calm", "windy"], ["Generator"], [farm]], names=["scenario", "component", "name"]
    )
    outages = pd.DataFrame([[1.0, 0.0]] * 4, result.schedule.index, columns)
    assert scope(replace(result, outages=outages)).endswith("2 scenarios of outages")
    always = replace(result, outages=outages * 0 + 1)
    assert "the same in every scenario" in str(always) and facts.outages(always)["extra"].isna().all()


def test_what_looks_like_a_contradiction_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(page, "_address", lambda _: "")  # the pictures take most of the time
    result = full_result()
    books = pd.Series({"surplus": 5.0, "reserve_payments": 0, "make_whole_payments": 12, "balance": -7})
    settlement, none = replace(result.settlement, operator=books), result.reserve_shortfall.iloc[:, :0]
    result = replace(
        result,
        settlement=settlement,
        reserve_shortfall=none,
        counted_reserve=result.counted_reserve.iloc[:, :0],
    )
    result.to_html(tmp_path / "report.html")
    for fact in [
        "the payments for it are 0.00. The market has no reserve requirement",
        "It pays 12.00 to make whole",
        "only 5.00. The settlement charges no one for the deficit of 7.00",
        "Why is wind scheduled above every scenario? That happens in 1 snapshot, by up to 40.0 MW",
    ]:
        assert fact in words(tmp_path / "report.html")


def test_the_value_of_flexibility_says_how_sure_it_is():
    result = full_result()
    dearer = replace(result, expected_cost=result.expected_cost + 100, costs=result.costs + 0)

    def said(value, ends, without):
        worth = ValueOfFlexibility(value, ends, result, without)
        return str([answers.saving_figure(result, worth), *answers.saving(result, worth)])

    assert "value='100'" in said(100.44, (90.36, 110.49), dearer)
    assert "the solver's gaps allow 90 to 111" in said(100.44, (90.36, 110.49), dearer)
    assert "cannot tell" not in said(100, (90, 110), dearer)
    assert "cannot tell this saving from nothing" in said(100, (-5, 110), dearer)
    assert "indispensable" in said(np.inf, (np.inf, np.inf), None)


def test_the_value_of_flexibility_in_another_market_is_refused(tmp_path):
    other = replace(full_result(), objective=5.0, bound=4.0)
    with pytest.raises(fd.InputError, match="valued in another market"):
        full_result().to_html(tmp_path / "r.html", flexibility=ValueOfFlexibility(1, (0, 2), other, other))
