"""The code in the README and the docs runs, and so does every example."""

import os
import re
import runpy
import sys
from pathlib import Path

import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.attributes import INPUTS, OUTPUTS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CLUSTER = "tcp://HEAD:8786"
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def missing_for(code):
    if "FLEXDEMAND_DATA" in code and not os.environ.get("FLEXDEMAND_DATA"):
        return "FLEXDEMAND_DATA does not name the folder of third-party cases"
    return None


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        if reason := missing_for(block):
            pytest.skip(reason)
        if CLUSTER in block:
            block = block.replace(CLUSTER, request.getfixturevalue("scheduler"))
        exec(compile(block, str(page), "exec"), namespace)
    assert namespace["fd"].__name__ == "pypsa_flexdemand"


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_an_example_runs_and_shows_something(example, tmp_path, monkeypatch, capsys):
    if reason := missing_for(example.read_text("utf-8")):
        pytest.skip(reason)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out.strip() or list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("networks/*/README.md"))], ids=lambda p: str(p.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name_and_attribute():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    names = {*fd.__all__, *(f"scenarios.{name}" for name in fd.scenarios.__all__)} - {"scenarios"}
    assert names - set(re.findall(r"^::: pypsa_flexdemand\.(\S+)", page, re.MULTILINE)) == set()
    for name, a in (INPUTS | OUTPUTS).items():
        assert f"| `{name}` | {', '.join(a.components)} | {'yes' if a.varies else ''} | {a.meaning} |" in page
