"""The manual's examples run, and its references match the code."""

import ast
import re
import shlex

import pytest
from helpers import ROOT
from matplotlib import pyplot

from secpipe.core import registry
from secpipe.core.plugin import own_inputs
from secpipe.study import schema
from secpipe.wiretap.quantities import SHARED

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        # These have tests of their own: their blocks depend on each other, or take long.
        for page in PAGES
        if page.stem not in ("tutorial", "gallery", "snakemake")
        for number, code in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))
        if language != "sh" or "secpipe " in code
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_print_what_they_say(code, capsys):
    exec(code, {"__name__": "__main__"})
    pyplot.close("all")
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\) +# (.*)$", code, re.MULTILINE)


@pytest.mark.parametrize("code", blocks("yaml"))
@pytest.mark.slow
def test_example_studies_run(code, quick_cli, study):
    study.write_text(code)
    assert "warning" not in quick_cli("run", study, "--strict").err


@pytest.mark.parametrize("code", blocks("sh"))
def test_example_commands_run(code, quick_cli):
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "secpipe"
        assert quick_cli(*arguments).out


def test_every_built_in_plugin_and_parameter_is_documented():
    ours = [
        e.plugin for kind in registry.KINDS for e in registry.available(kind) if registry.is_ours(e.plugin)
    ]
    names = {*SHARED, *(each.name for plugin in ours for each in (plugin, *own_inputs(plugin)))}
    assert names <= set(re.findall(r"`(\w+)", "".join(page.read_text() for page in PAGES)))


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "tasks").glob("*.md")), ids=lambda page: page.stem)
def test_a_task_page_opens_with_an_example_and_ends_with_its_limits(page):
    opening, *_, ending = page.read_text().split("\n## ")
    assert "```" in opening
    assert ending.startswith("Limits")


@pytest.mark.parametrize(
    ("page", "sections"),
    [
        ("studies.md", [schema.Study, schema.Experiment]),
        ("figures.md", [schema.Figure, schema.Layer, schema.Table]),
        ("claims.md", [schema.Claim]),
        ("cluster.md", [schema.Executor]),
    ],
)
def test_every_study_key_is_documented(page, sections):
    quoted = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "tasks" / page).read_text()))
    assert {key for section in sections for key in section.model_fields} <= quoted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")([\w./]+\.(?:md|png|ipynb|cff))', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\(([\w./]*)#([\w-]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_no_message_points_to_a_page_that_the_wheel_lacks():
    for path in (ROOT / "secpipe").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docstrings]
        assert not [text for text in texts if re.search(r"docs/|\.md\b|\bmanual\b", str(text))], path
