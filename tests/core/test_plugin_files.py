"""A plugin file is run once and whole, or not at all, and belongs to one study."""

import sys
from importlib import import_module

import pytest
from helpers import load_plugins

import secpipe
from secpipe.core import plugin_files, registry
from secpipe.pipeline.plan.planner import make_plan

MODEL = """
import secpipe
print("ran", end=" ")

@secpipe.register
class M(secpipe.Model):
    name, parameters, outputs = "{name}", (secpipe.Parameter("x", "X"),), (secpipe.Variable("y", "Y"),)

    def formula(self, x):
        return {{"y": {factor} * x}}
"""
VARIANT = "from base import M\n\nclass Variant(M):\n    name = 'variant'\n"


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def stages():
    return {plugin.name for plugin in registry.registered()}


@pytest.mark.parametrize("step", [1, -1])
def test_a_file_that_another_imports_runs_once_and_from_the_given_source(step, tmp_path, capsys):
    base = written(tmp_path / "base.py", MODEL.format(name="m", factor=2))
    sources = plugin_files.read([base, written(tmp_path / "variant.py", VARIANT)][::step])
    base.write_text(MODEL.format(name="m", factor=5))
    plugin_files.load(sources)
    assert capsys.readouterr().out == "ran "
    assert secpipe.run_stage("variant", x=3).y == secpipe.run_stage("m", x=3).y == 6


def test_a_file_that_the_caller_imported_does_not_clash_with_itself(tmp_path, monkeypatch):
    base = written(tmp_path / "base.py", MODEL.format(name="m", factor=2))
    monkeypatch.syspath_prepend(tmp_path)
    callers = import_module("base")
    load_plugins(base)
    assert secpipe.run_stage("m", x=3).y == 6
    plugin_files.unload()
    assert sys.modules.pop("base") is callers
    assert stages() == {"m"}


def test_a_file_that_fails_below_its_class_leaves_nothing(tmp_path):
    broken = written(tmp_path / "base.py", MODEL.format(name="m", factor=2) + "raise KeyError('later')")
    good = written(tmp_path / "good.py", MODEL.format(name="good", factor=1))
    with pytest.warns(secpipe.SecpipeWarning, match="skipped the broken plugin .*later"):
        loaded = plugin_files.load(plugin_files.read([broken, good]))
    assert (list(loaded), stages(), "base" in sys.modules) == ([good], {"good"}, False)


def test_one_studys_plugins_and_helpers_never_reach_another(tmp_path):
    def study(name, factor):
        written(tmp_path / name / "helper.py", f"FACTOR = {factor}")
        written(
            tmp_path / name / "model.py", "import helper" + MODEL.format(name=name, factor="helper.FACTOR")
        )
        text = f"plugins: [model.py]\nfigures: {{}}\nexperiments: {{e: {{stage: {name}, sweep: {{x: 1}}}}}}"
        return str(written(tmp_path / name / "study.yaml", text))

    first, second = study("a", 2), study("b", 5)
    alone = make_plan(second).experiments["e"]["key"]
    make_plan(first)
    secpipe.register(type("Unused", (secpipe.Model,), {"name": "unused"}))
    assert make_plan(second).experiments["e"]["key"] == alone
    assert (stages(), secpipe.run_stage("b", x=1).y) == ({"b", "unused"}, 5)


def test_the_command_line_shows_a_files_model_and_hints_at_the_option(cli, tmp_path):
    file = written(tmp_path / "mine.py", MODEL.format(name="mine", factor=2))
    assert "--plugin FILE" in cli("mine", "x=1", status=2).err
    assert "x: X: a number" in cli("mine", "--plugin", file, "--help").out
    twin = written(tmp_path / "twin.py", MODEL.format(name="mine", factor=3))
    listed = cli("list", f"--plugin={file}", "--plugin", twin)
    assert 'two stage plugins are named "mine"' in listed.err
    assert "mine.py]" in listed.out
