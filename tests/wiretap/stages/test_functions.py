"""The stage functions say in their signatures and docstrings what the stages really take."""

import doctest
import inspect
import re

import jedi
import pytest
from helpers import PAPER, ROOT, without

import secpipe
from secpipe.core import registry
from secpipe.core.parameters import CONFIDENCE, SAMPLING, SEED, Parameter
from secpipe.engine.adapter import find_stage
from secpipe.engine.search import GOALS
from secpipe.engine.validation import resolve

STAGES = {e.plugin.name: e.plugin for e in registry.available("stage") if registry.is_ours(e.plugin)}
each_stage = pytest.mark.parametrize("name", STAGES)


def keywords(name):
    *named, rest = inspect.signature(getattr(secpipe, name)).parameters.values()
    assert rest.kind is rest.VAR_KEYWORD
    assert all(each.kind is each.KEYWORD_ONLY for each in named)
    return {each.name: each for each in named}


def inputs(name):
    """The stage's own, those that `samples` and `blocks` bring, the default scheme's, and a search's."""
    found = {item.name: item for item in find_stage(name).declared_inputs({})}
    further = [GOALS["maximise"], GOALS["minimise"]]
    further += [SEED, CONFIDENCE] if found.keys() & {"samples", "blocks"} else []
    further += [SAMPLING] if "blocks" in found else []
    further += registry.find("scheme", "fixed").plugin.parameters if "scheme" in found else []
    return {item.name: item for item in further} | found


@each_stage
def test_a_signature_has_the_stages_inputs_with_their_types_and_defaults(name):
    declared, implied = inputs(name), find_stage(name).implied_inputs()
    of_the_call = {"derive", "subject_to", *["cores"] * ("blocks" in declared)}
    assert keywords(name).keys() == declared.keys() | of_the_call
    for key, keyword in without(keywords(name), *of_the_call).items():
        assert keyword.annotation == ("Numbers" if isinstance(declared[key], Parameter) else "Names"), key
        if (default := implied.get(key, declared[key].default)) is not None:
            assert keyword.default == default, key
        else:
            assert keyword.default is keyword.empty or repr(keyword.default) == "NOT_GIVEN", key


@each_stage
def test_the_keywords_without_a_default_are_those_that_every_call_needs(name):
    values = PAPER | {"scenario": "silent_eve", "mu_b": 3, "target_throughput": 0.1, "estimate_bob": 1}
    needed = {key: values[key] for key, each in keywords(name).items() if each.default is each.empty}
    free_rates = {"scheme": "non_adaptive"} if "scheme" in keywords(name) else {}
    resolve(find_stage(name), needed | free_rates)
    for key in needed:
        with pytest.raises(secpipe.InputError, match=f"^{key}: missing"):
            getattr(secpipe, name)(**without(needed, key), **free_rates)


@each_stage
def test_a_docstring_gives_each_argument_with_its_unit_and_each_output(name):
    text = inspect.getdoc(getattr(secpipe, name))
    arguments, returns = re.search(r"Args:\n(.*)Returns:(.*?)(?:Raises|Example):", text, re.DOTALL).groups()
    described = dict(re.findall(r"^    ([\w*]+): (.*(?:\n {8}.*)*)", arguments, re.MULTILINE))
    assert list(described) == [*keywords(name), "**own"]
    units = {item.unit for stage in STAGES for item in inputs(stage).values()} - {"1"}
    for key, item in inputs(name).items():
        assert {unit for unit in units if f"in {unit}" in described[key]} == {item.unit} - {"1"}, key
    if "all that `design` gives" in returns.lower():
        returns += secpipe.design.__doc__.split("Returns:")[1]
    outputs = {re.sub(r"^sim_.*?(_low|_high)?$", r"sim_X\1", each.name) for each in STAGES[name].outputs}
    assert outputs <= set(re.findall(r"`(\w+)`", returns))


@each_stage
def test_a_docstrings_example_prints_what_it_says(name):
    example = doctest.DocTestParser().get_doctest(getattr(secpipe, name).__doc__, {}, name, None, None)
    assert f"secpipe.{name}(" in example.examples[1].source
    assert doctest.DocTestRunner().run(example) == (0, 3)


def test_dimensions_follow_the_callers_keywords_and_not_the_signature():
    rest = without(PAPER, "alpha", "delta")
    assert secpipe.design(delta=[0.1], alpha=[5], scenario=[1], **rest).p_tx.dims == (
        "delta",
        "alpha",
        "scenario",
    )
    assert secpipe.design(scenario=[1], alpha=[5], delta=[0.1], **rest).p_tx.dims[0] == "scenario"


def test_a_default_in_the_signature_is_not_taken_as_given():
    assert not {"link", "channel", "seed"} & secpipe.design(scenario=1, **PAPER).coords.keys()
    assert "link" in secpipe.design(scenario=1, link="single_antenna", **PAPER).coords


def test_not_given_may_be_passed_on_and_none_may_not():
    plain, not_given = secpipe.design(scenario=1, **PAPER), keywords("design")["samples"].default
    assert secpipe.design(scenario=1, samples=not_given, **PAPER).identical(plain)
    with pytest.raises(secpipe.InputError, match=r"^samples: no value"):
        secpipe.design(scenario=1, samples=None, **PAPER)


def test_an_editor_completes_the_keywords_from_the_source(tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    script = jedi.Script(
        "import secpipe\nsecpipe.design(snr_",
        project=jedi.Project(ROOT),
        environment=jedi.InterpreterEnvironment(),
    )
    assert [each.name for each in script.complete()] == ["snr_bob_db=", "snr_eve_db="]
