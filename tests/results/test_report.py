import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

import pytest

from pypsa_flexdemand.results.present.summary import key_figures
from tests.results.samples import FORMAT_1, full_result, plain_result, renamed

SCRIPT, IMAGE = "<script>document.title=1</script>", '"><img src=/leak>'
HOSTILE = {"Base": SCRIPT, "Mill": IMAGE, "calm": "<b>&amp;", "Grind": "日本\x07"}

# Opens the report in a frame, and writes down what the browser made of it.
PROBE = """<link rel="icon" href="data:,"><pre id="found"></pre><script>
function look(page) {
  found.textContent = JSON.stringify({
    title: page.title, text: page.body.innerText, foreign: page.querySelectorAll("script, b").length,
    widths: [...page.images].map(image => image.naturalWidth),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
}
</script><iframe src="report.html" width="420" onload="look(this.contentDocument)"></iframe>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    renamed(full_result(), HOSTILE).to_html(path, title=SCRIPT)
    return path


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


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
        "report": lambda: words(report.read_text(encoding="utf-8").partition("<h2>")[0]),
    }[form]()
    for fact in [
        "Expected cost 11,142.95",
        "Risk-adjusted objective 19,557.95",
        "Expected spillage 64.3 MWh 12.9%",
        "Expected shedding 15.0 MWh in 1 of 2 scenarios",
        "Required up reserve 60.0 MWh short mean reserve price 8.25",
        "Audit passed",
        "Shedding 7,500.00",
        "Storage 3.0 2.6 0.0",
    ]:
        assert fact in shown


def test_a_stop_short_and_a_failed_audit_are_not_hidden():
    text = str(replace(full_result(), status="time_limit", violations=("a", "b")))
    assert "stopped short (time limit)" in text and re.search("Audit +failed +2 violations", text)


def test_a_result_of_the_plain_hook_has_a_report(tmp_path):
    plain_result().to_html(tmp_path / "report.html")
    shown = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    for fact in ["Expected cost 300.00", "Gap unknown", "Audit not recorded", "no wind", "no prices"]:
        assert fact in shown
    assert not re.search(r"\bnan\b|Risk-adjusted|Settlement", shown)


def test_the_report_audits_against_a_network(tmp_path):
    import pypsa

    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Generator", "G", bus="a", p_nom=20, marginal_cost=10)  # the result has it produce 30 MW
    n.add("Load", "L", bus="a", p_set=30)
    plain_result().to_html(tmp_path / "report.html", n=n)
    shown = words((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "Audit failed" in shown and "What the audit found" in shown


def test_names_stay_text_and_nothing_is_linked(report):
    page = report.read_text(encoding="utf-8")
    assert "<script" not in page and SCRIPT in words(page)
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(address.startswith("data:") for address in addresses)
    pictures = [
        ElementTree.fromstring(base64.b64decode(a.partition(",")[2])) for a in addresses if "svg" in a[:20]
    ]
    assert len(pictures) == 9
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


def opened_in_chromium(folder, profile):
    """What the probe found, and the paths that the browser asked for."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("no Chromium")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", f"--user-data-dir={profile}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    (folder / "probe.html").write_text(PROBE)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/probe.html"
            dom = subprocess.check_output([chromium, *flags, "--dump-dom", address], timeout=120).decode()
        finally:
            server.shutdown()
    return json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', dom, re.S)[1])), asked


def test_a_browser_shows_the_report_and_fetches_nothing(report, tmp_path):
    found, asked = opened_in_chromium(report.parent, tmp_path)
    assert asked == ["/probe.html", "/report.html"]
    assert found["title"] == SCRIPT and found["foreign"] == 0
    assert SCRIPT in found["text"] and IMAGE in found["text"]
    assert len(found["widths"]) == 9 and all(found["widths"])
    assert not found["overflows"]
