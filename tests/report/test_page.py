"""The shipped studies, and the page in a browser."""

import json
import os
import re
import shutil

import pandas as pd
import pytest
from helpers import SMALL_STUDY, secpipe_process

import secpipe
from secpipe.pipeline.plan.planner import make_plan
from secpipe.report.figures import render
from secpipe.report.figures.layers import view_of
from secpipe.report.figures.render import build_figure, styled
from secpipe.study.compose import compose, locate
from secpipe.study.experiments import requests_of
from secpipe.study.schema import Figure, Study, validated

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


@pytest.fixture(scope="module")
def paper():
    """Draws one of its figures."""
    study = validated(Study, compose(locate("paper")))

    def draw(name):
        spec = study.figures[name]
        spec = Figure(**spec.model_dump(exclude_unset=True, exclude={"simulation"}))
        experiment = study.experiments[spec.experiment]
        request = requests_of(study.model_copy(update={"experiments": {"": experiment}}))[""]
        result = secpipe.run_stage(experiment.stage, **request.spec())
        with styled({}):
            return build_figure(view_of(spec, {spec.experiment: result}).loaded())

    return draw


@pytest.mark.slow
def test_the_paper_study(tmp_path):
    assert "warning" not in secpipe_process("run", "--strict", cwd=tmp_path).stderr
    report = tmp_path / "reports" / "paper"
    verdicts = json.loads((report / "provenance.json").read_text())["claims"]
    assert {name: verdict for name, verdict in verdicts.items() if verdict != "holds"} == {
        "optimum_10_db": "known difference",
        "gap_exceptions": "known difference",
    }
    page = (report / "index.html").read_text()
    for expected in ("2.28", "2.25483", "0.5598575", "0.5598495", "Simulation agrees with the formulas"):
        assert expected in page
    assert "factor of 1.5" not in page.split("fig1.", 1)[0] and "e14 blocks" not in page
    assert all((report / link).is_file() for link in re.findall(r'<a href="([^#"]+)"', page))
    for name in ("fig1", "fig2", "fig3", "fig6"):
        assert any(
            column.startswith("sim_throughput_low")
            for column in pd.read_csv(report / "figures" / f"{name}.csv")
        )
    assert verdicts.keys() >= {f"fig{number}_matches" for number in (1, 2, 3, 5, 6, 7)}
    assert sum(map(int, re.findall(r"Computed: the median gap at (\d+) points", page))) == 578
    head, rest = look_in_browser(report / "index.html", figures=8).split("fig1.", 1)
    assert "Against the points of He and Zhou (2013), claims that hold: 7 of 7" in head
    assert rest.count("arXiv:1304.6485v2") == 6


@pytest.mark.parametrize(
    ("name", "scales", "limits"),
    [
        ("fig1", ("linear", "linear"), (0, 6, 0, 1)),
        ("fig2", ("linear", "linear"), (0, 6, 0, 0.45)),
        ("fig3", ("log", "linear"), (1e-3, 1, 0, 0.8)),
        ("fig5", ("linear", "log"), (0, 0.7, 1e-4, 1)),
        ("fig6", ("log", "linear"), (1e-3, 1, 0, 2.5)),
        ("fig7", ("linear", "linear"), (0, 10, 0, 0.45)),
    ],
)
def test_the_papers_figures_are_on_its_axes(paper, name, scales, limits):
    axes = paper(name).axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == scales
    assert (*axes.get_xlim(), *axes.get_ylim()) == limits


@pytest.mark.parametrize("name", ["fig4", "fig8"])
def test_the_papers_surfaces_are_on_its_axes(paper, name):
    axes = paper(name).axes[0]
    for axis in (axes.xaxis, axes.yaxis):
        assert [label.get_text() for label in axis.get_ticklabels()] == [
            f"$10^{{{n}}}$" for n in range(-3, 1)
        ]


def test_the_papers_figures_can_still_be_overridden():
    overrides = "figures.fig1.y=p_tx", "figures.fig6.yscale=log", "experiments.fig2.sweep.snr_bob_db=[0, 10]"
    plan = make_plan("paper", [*overrides, "experiments.fig7.sweep.snr_eve_db=3", "~claims"])
    drawn = [job.subject for job in plan.jobs.values() if job.details.get("spec", {}).get("layers")]
    assert drawn == ["fig2", "fig3", "fig5", "fig6"]
    assert plan.experiments["fig2_drawn"]["parameters"]["snr_bob_db"] == [0, 10]
    assert plan.study["figures"]["fig2"]["layers"][0]["data"] == "published/he_zhou_2013.csv"


@pytest.mark.parametrize("name", ["beyond", "antennas", "robustness", "classics"])
@pytest.mark.slow
def test_the_other_shipped_studies_keep_their_claims(quick_cli, tmp_path, monkeypatch, name):
    # The page shows the SVG. The paper's study and the examples write the other formats too.
    monkeypatch.setattr(render, "METADATA", {"svg": render.METADATA["svg"]})
    quick_cli("run", name, "--strict")
    report = tmp_path / "reports" / name
    assert "Simulation agrees with the formulas" in (report / "index.html").read_text()
    assert set(json.loads((report / "provenance.json").read_text())["claims"].values()) == {"holds"}


@pytest.mark.slow
def test_the_literature_agrees_but_for_one_known_difference(quick_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(render, "METADATA", {"svg": render.METADATA["svg"]})
    assert "warning" not in quick_cli("run", "literature", "--strict").err
    record = json.loads((tmp_path / "reports" / "literature" / "provenance.json").read_text())
    assert len(record["figures"]) == 8
    others = {name: verdict for name, verdict in record["claims"].items() if verdict != "holds"}
    assert others == {"badarneh7": "known difference"}


def test_users_text_stays_text(quick_cli, tmp_path, study):
    text = json.dumps(HOSTILE + "x" * 80)
    figure = f"figures: {{my fig_1: {{x: alpha, title: {text}, caption: {text}}}}}"
    claim = f"claims: {{c: {{text: {text}, above: 0}}}}\ndescription: {text}"
    claim += f"\ntables: {{t: {{caption: {text}, headings: {{alpha: {text}}}}}}}"
    study.write_text(SMALL_STUDY.replace("A small study", text).replace("figures: {}", figure) + claim)
    quick_cli("run", study)
    index = tmp_path / "reports" / "small" / "index.html"
    assert "<script" not in index.read_text()
    assert look_in_browser(index, figures=1).count(HOSTILE) == 7
