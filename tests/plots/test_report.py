"""The report, as text and in a real browser."""

import base64
import hashlib
import re
from pathlib import Path

import pytest

import polhode_scenarios
from polhode_scenarios.cli.app import invoke
from tests.plots import browser
from tests.plots.support import Page, words_in

BOOM = "<img src=x onerror=broken()>&amp; $\\frac{$"
NAME = "<b>R&D $a^$ é"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A result whose names look like HTML and like TeX, and its report."""
    folder = tmp_path_factory.mktemp("report")
    (folder / f"{NAME}.toml").write_text(
        'extends = "mms-locate-break"\nunset = ["spacecraft.booms.sdp1"]\n'
        f"[spacecraft.booms.'{BOOM}']\ndesign = 'sdp'\nattach_m = [1.3856, 0.8, 1.05]\n",
        encoding="utf-8",
    )
    result = polhode_scenarios.run(folder / f"{NAME}.toml", folder / "a.h5")
    assert invoke(["report", str(result.path), "-o", str(folder / "a.html")]) == 0
    return result, folder / "a.html"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not browser.PROGRAM:
        pytest.skip("Chromium is not installed")
    with browser.tab(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_names_stay_text(awkward):
    result, path = awkward
    page = Page(path)
    assert f"Boom {BOOM} broke" in page.text
    assert f"{NAME}: Polhode report" in page.text
    assert page.tags.count("img") == 2
    assert BOOM in words_in(result.plot(figures="posterior")["posterior"])


def test_the_report_holds_results_inputs_and_provenance(reference, cli):
    result = polhode_scenarios.run(reference / "doppler-cm.toml", "a.h5")
    assert cli("report", "a.h5")[0] == 0
    text = Page(Path("a.html")).text
    assert "|cm_m|{:.6g}, {:.6g}, {:.6g}|m|centre of mass".format(*result["cm_m"][0]) in text
    assert f"|solve_for|{result.scenario['doppler']['solve_for']}" in text
    assert (
        f"SHA-256 {hashlib.sha256((reference / 'doppler-cm.csv').read_bytes()).hexdigest()}" in text
    )
    assert "simulated" not in text


def test_the_browser_notices_requests_and_errors(tab, tmp_path):
    (tmp_path / "bad.html").write_text("<img src=absent.png><script>undefined.x</script>")
    asked, faults = tab.open(tmp_path / "bad.html")
    assert asked == {(tmp_path / "absent.png").as_uri()}
    assert any("exceptionDetails" in fault for fault in faults)


def test_the_page_loads_alone_without_errors(tab, awkward):
    assert tab.open(awkward[1]) == (set(), [])
    assert tab.evaluate("document.querySelector('h1').textContent") == NAME
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth)") == [768, 768]
    links = "[...document.links].map(a => !!document.getElementById(a.hash.slice(1)))"
    assert tab.evaluate(links) == [True] * 5


@pytest.mark.parametrize(
    ("media", "width", "parts"), [("screen", 380, "html"), ("print", 670, "*")]
)
def test_nothing_runs_off_a_phone_or_a_sheet_of_a4(media, width, parts, tab, awkward):
    tab.call("Emulation.setEmulatedMedia", media=media)
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    tab.call("Emulation.setDeviceMetricsOverride", **size)
    tab.open(awkward[1])
    widest = f"Math.max(...[...document.querySelectorAll('{parts}')].map(e => e.scrollWidth))"
    assert tab.evaluate(widest) <= width


def test_the_page_prints(tab, awkward):
    tab.open(awkward[1])
    printed = base64.b64decode(tab.call("Page.printToPDF")["data"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", printed)) <= 6
