"""The report as Chromium shows it, on a desktop and on a phone."""

import os
import shutil

import pytest

from tests.results.samples import outage_result, renamed

SCRIPT, IMAGE = "<script>document.title=1</script>", '"><img src=leak.png>'
LONG = "a-name-with-no-place-to-break_" * 4

# What the pictures' own text measures, in the image's units and beyond its edges.
TEXT_IN_PICTURE = """address => {
  const holder = document.createElement("div"), bytes = Uint8Array.from(atob(address.split(",")[1]), c => c.charCodeAt(0));
  holder.innerHTML = new TextDecoder().decode(bytes);
  document.body.replaceChildren(holder);
  const svg = holder.querySelector("svg"), frame = svg.getBoundingClientRect(), texts = [...svg.querySelectorAll("text")];
  const juts = box => Math.max(frame.left - box.left, box.right - frame.right, frame.top - box.top, box.bottom - frame.bottom);
  return {
    smallest: Math.min(...texts.map(text => parseFloat(getComputedStyle(text).fontSize))) / svg.viewBox.baseVal.width,
    cut: texts.filter(text => juts(text.getBoundingClientRect()) > 2).map(text => text.textContent),
  };
}"""  # noqa: E501

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # as root it starts only without its sandbox
        yield playwright.chromium.launch(executable_path=chromium, chromium_sandbox=not is_root)


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("browser") / "report.html"
    renamed(outage_result(), {"coal": SCRIPT, "trip": IMAGE, "left": LONG}).to_html(path, title=SCRIPT)
    return path


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (390, 844)], ids=["desktop", "phone"])
def test_the_report_is_readable_and_fetches_nothing(browser, report, width, height):
    page, asked, errors = browser.new_page(viewport={"width": width, "height": height}, offline=True), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(report.as_uri())
    assert [url for url in asked if not url.startswith("data:")] == [report.as_uri()] and errors == []
    assert page.title() == SCRIPT and page.locator("script").count() == 0

    answers = page.locator(".lead").bounding_box()
    assert answers["y"] + answers["height"] < height
    assert not page.get_by_text("Counted, MW").last.is_visible()
    for folded in page.locator("details:not([open]) summary").element_handles():
        folded.click()
    assert page.get_by_text("Counted, MW").last.is_visible() and IMAGE in page.inner_text("body")
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    shown = page.evaluate("[...document.images].map(i => [i.alt, i.currentSrc, i.naturalWidth && i.width])")
    assert len(shown) == 8
    blank = browser.new_page()
    for title, address, pixels in shown:
        text = blank.evaluate(TEXT_IN_PICTURE, address)
        assert text["smallest"] * pixels >= 9.5 and text["cut"] == [], title
