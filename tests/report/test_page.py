"""The shipped studies, and the page in a browser."""

import json
import os
import re
import shutil

import pandas as pd
import pytest
from support import SMALL_STUDY, secpipe_process

HOSTILE = "<script>alert(1)</script> & <img src=x> {{ 7 * 7 }} $_"


def look_in_browser(index, figures):
    """Opens the page at a phone's width and as printed. Returns its text."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None and not os.environ.get("SECPIPE_REQUIRE_BROWSER"):
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 375, "height": 800})
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.goto(index.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        for media in ("print", "screen"):
            page.emulate_media(media=media)
            images = page.locator("img").all()
            assert len(images) == figures
            for image in images:
                assert image.is_visible()
                assert image.evaluate("image => image.complete && image.naturalWidth > 0")
        assert [url for url in requests if not url.startswith("data:")] == [index.as_uri()]
        assert errors == []
        return page.inner_text("body")


def test_the_paper_study(tmp_path):
    secpipe_process("run", "--strict", cwd=tmp_path)
    report = tmp_path / "reports" / "paper"
    verdicts = json.loads((report / "provenance.json").read_text())["claims"]
    assert {name: verdict for name, verdict in verdicts.items() if verdict != "holds"} == {
        "optimum_10_db": "known difference",
        "gap_exceptions": "known difference",
    }
    page = (report / "index.html").read_text()
    for expected in ("2.28", "2.25483", "0.5598575", "0.5598495", "simulation agrees with the formulas"):
        assert expected in page
    assert all((report / link).is_file() for link in re.findall(r'<a href="([^#"]+)"', page))
    for name in ("fig1", "fig2", "fig3", "fig6"):
        assert any(
            column.startswith("sim_throughput_low")
            for column in pd.read_csv(report / "figures" / f"{name}.csv")
        )
    assert "What was found" in look_in_browser(report / "index.html", figures=8)


@pytest.mark.parametrize("name", ["beyond", "antennas", "robustness", "classics"])
def test_the_other_shipped_studies_keep_their_claims(tmp_path, name):
    secpipe_process("run", name, "--strict", cwd=tmp_path)
    report = tmp_path / "reports" / name
    assert "simulation agrees with the formulas" in (report / "index.html").read_text()
    assert set(json.loads((report / "provenance.json").read_text())["claims"].values()) == {"holds"}


def test_users_text_stays_text(tmp_path, study):
    text = json.dumps(HOSTILE + "x" * 80)
    figure = f"figures: {{my fig_1: {{x: alpha, title: {text}, caption: {text}}}}}"
    claim = f"claims: {{c: {{text: {text}, above: 0}}}}\ndescription: {text}"
    study.write_text(SMALL_STUDY.replace("A small study", text).replace("figures: {}", figure) + claim)
    secpipe_process("run", study, cwd=tmp_path)
    index = tmp_path / "reports" / "small" / "index.html"
    assert "<script" not in index.read_text()
    assert look_in_browser(index, figures=1).count(HOSTILE) == 5
