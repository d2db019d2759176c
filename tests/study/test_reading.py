"""From a study file and overrides to a plan. No job runs here."""

from pathlib import Path

import hydra
import pytest
from helpers import SMALL_STUDY

from secpipe.pipeline.plan.planner import make_plan
from secpipe.study import yaml_text
from secpipe.study.compose import compose


def plan_of(study, old="", new="", overrides=()):
    study.write_text(SMALL_STUDY.replace(old, new) if old else SMALL_STUDY + new)
    return make_plan(str(study), overrides)


def stepped(start, stop, num):
    return [{"start": start, "stop": stop, "num": num, "scale": "linear"}]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("1e-3", 0.001),
        ("010", 10),
        (".inf", "inf"),
        ("Inf", "inf"),
        ("1:10", stepped(1, 10, 10)),
        ("5:5:20", stepped(5, 20, 4)),
        ("[0:5:20, inf]", [*stepped(0, 20, 5), "inf"]),
        ("[1,5,10]", [1, 5, 10]),
        ("[1 5 10]", [1, 5, 10]),
        ("{start: 0, stop: 1, step: 1e-1}", stepped(0, 1, 11)),
    ],
)
def test_values_mean_the_same_in_a_file_and_in_an_override(study, typed, expected):
    in_file = plan_of(study, "[1, 5, inf]", typed)
    overridden = plan_of(study, overrides=[f"experiments.pilot.sweep.alpha={typed}"])
    assert in_file.experiments["pilot"]["parameters"]["alpha"] == expected
    assert in_file.experiments == overridden.experiments


def test_spelling_does_not_change_a_shard(study):
    respelt = [
        "parameters.snr_bob_db=10.0 dB",
        "parameters.scenario=Estimating-Eve",
        "+parameters.overhead=0",
    ]
    assert (
        plan_of(study).experiments["pilot"]["key"]
        == plan_of(study, overrides=respelt).experiments["pilot"]["key"]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, study, encoding):
    (path := tmp_path / "mes \xe9tudes" / "\xe9t\xe9 1.yaml").parent.mkdir()
    path.write_bytes(SMALL_STUDY.replace("small", "caf\xe9 \u2013").replace("\n", "\r\n").encode(encoding))
    plan = make_plan(str(path))
    assert (plan.name, plan.study["title"]) == ("\xe9t\xe9 1", "A caf\xe9 \u2013 study")
    assert plan.experiments == make_plan(str(study)).experiments


def test_no_break_spaces_from_a_web_page_are_spaces(study):
    assert plan_of(study, " ", "\xa0").experiments == plan_of(study).experiments


def test_a_code_page_other_than_cp1252_is_pointed_out(cli, study):
    study.write_bytes(SMALL_STUDY.replace("small", "\u043c\u0430\u043b\u043e\u0435").encode("cp1251"))
    assert "looks garbled" in cli("run", study, "--dry-run").err


@pytest.mark.parametrize(
    "text", ["1:10", "1.10", "no", "???", r"${\alpha}$ and ${oc.env:HOME}", "B\xf6b, it's 5%"]
)
def test_prose_stays_as_typed_through_hydra_and_the_resolved_copy(study, text):
    assert plan_of(study, overrides=[f"title={text}"]).study["title"] == text
    plan = plan_of(study, "A small study", text)
    study.write_text(yaml_text.dump(plan.study))
    assert make_plan(str(study)).study == plan.study
    assert plan.study["title"] == text


def test_defaults_take_shipped_groups_and_files_beside_the_study(study):
    study.with_name("base.yaml").write_text("parameters: {snr_eve_db: 1:3}")
    study.write_text(
        "defaults: [{scenario: Silent-Eve}, {sweep: bob_snr}, base]\n"
        "parameters: {snr_bob_db: {start: 0, stop: 9, num: 4}}\n"
        "experiments: {a: {sweep: {epsilon: '${parameters.delta}'}}}"
    )
    parameters = make_plan(str(study), ["parameters.snr_bob_db.num=2"]).experiments["a"]["parameters"]
    assert (parameters["scenario"], parameters["epsilon"]) == ("silent_eve", 0.1)
    assert (parameters["snr_bob_db"], parameters["snr_eve_db"]) == (stepped(0, 9, 2), stepped(1, 3, 3))
    assert make_plan(str(study), ["scenario=2"]).experiments["a"]["parameters"]["scenario"] == "informed_eve"


def test_overriding_the_scenario_changes_nothing_else(study):
    before = plan_of(study, "snr_bob_db: 10", "snr_bob_db: 17").experiments["pilot"]["parameters"]
    after = make_plan(str(study), ["scenario=informed_eve"]).experiments["pilot"]["parameters"]
    assert after == before | {"scenario": "informed_eve"}


def test_a_study_can_extend_a_shipped_one(study):
    study.write_text("defaults: [{study: paper}, _self_]\nparameters: {snr_eve_db: 3}\nexecutor: slurm")
    plan = make_plan(str(study), ["executor.time=1:30:00", "executor.memory=2.5 GB", "~claims"])
    assert plan.experiments["fig1"]["parameters"]["snr_eve_db"] == 3
    assert "claims" not in plan.study
    executor = plan.provenance["executor"]
    assert (executor["name"], executor["time"], executor["memory"]) == ("slurm", 90, 2560)


def test_composing_works_inside_another_hydra_application(study, tmp_path):
    (tmp_path / "outer.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert make_plan(str(study)).name == "small"
        assert hydra.compose("outer").answer == 42


def test_a_parameter_that_reaches_no_experiment_is_pointed_out(cli, study):
    for override in ("parameters.alpha=3", "sweep=pilot_power"):
        assert "parameters.alpha has no effect" in cli("run", study, override, "--dry-run").err


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 8}]\n" for n in range(12)
)
FIGURE = "figures: {}", "figures: {f: {x: alpha, %s}}"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "epsilon: 0.05",
            "epsilom: 0.05",
            'experiments.pilot.sweep.epsilom: unknown parameter "epsilom". Did you mean "epsilon"?',
        ),
        ("epsilon: 0.05", "epsilon: 0,05", 'experiments.pilot.sweep.epsilon: "0,05" is ambiguous'),
        ("[1, 5, inf]", "[0,5, 1,5]", 'sweep.alpha: "0,5" is ambiguous'),
        ("[1, 5, inf]", "[0:0,5:2]", "ambiguous"),
        ("[1, 5, inf]", "[]", "sweep.alpha: the axis is empty"),
        ("[1, 5, inf]", ".nan", "sweep.alpha: NaN"),
        ("[1, 5, inf]", "[1, 1.0]", "sweep.alpha: 1.0 is on this axis twice"),
        ("[1, 5, inf]", "1:1e10", "the limit is 1e9 points"),
        ("[1, 5, inf]", "'${nowhere}'", "nowhere"),
        ("[1, 5, inf]", "!!python/name:os.getcwd ''", "is not allowed"),
        (", epsilon: 0.05", "", "experiments.pilot.sweep.epsilon: missing. Give a number from 0 to 1"),
        ("delta: 0.1", "delta: 2", "parameters.delta: 2 is not allowed"),
        ("delta: 0.1", "delta: 0.1, delta: 0.2", "parameters.delta: this key is repeated"),
        ("delta: 0.1", "delta: 0.1, overhed: 1", 'parameters.overhed: unknown parameter "overhed"'),
        (
            "delta: 0.1",
            "delta: 0.1, scheme: quantised, feedback_bits: 2",
            "parameters.scheme: quantised cannot serve",
        ),
        ("    sweep", "    stage: desing\n    sweep", 'experiments.pilot.stage: unknown stage "desing"'),
        ("    sweep", "    keep: [thruput]\n    sweep", "experiments.pilot.keep: unknown variable"),
        ("    sweep", "    shards: 0\n    sweep", "experiments.pilot.shards: "),
        ("    sweep", "    delta: 1\n    sweep", "write sweep.delta"),
        ("    sweep", "\tsweep", "line 5: this is not valid YAML"),
        ("  pilot:", "  ../../pilot:", "a name becomes a file name"),
        ("figures: {}", "figures: {/tmp/f: {x: alpha}}", "a name becomes a file name"),
        ("figures: {}", "figurs: {}", 'Did you mean "figures"?'),
        ("figures: {}", "figures: {f: {x: delta}}", "figures.f.x: unknown dimension"),
        ("figures: {}", "plugins: [gone.py]", "cannot read the plugin file"),
        ("figures: {}", "defaults: [{scenario: loud}]", 'unknown scenario "loud"'),
        ("figures: {}", "defaults: [small]", "back to itself"),
        ("figures: {}", "executor: {time: soon}", "executor.time: "),
        ("figures: {}", "claims: {c: {rises: alpha, above: 0}}", "claims.c: a claim needs exactly one"),
        ("figures: {}", "claims: {c: {rises: delta}}", "claims.c.rises: delta has only one value"),
        (
            "figures: {}",
            "claims: {c: {select: {alpha: 2}, above: 0}}",
            "claims.c.select.alpha: 2 is not among",
        ),
        ("figures: {}", "claims: {c: {above: __import__('os')}}", "is not a number"),
        pytest.param("figures: {}", BOMB, "1 MiB at most", id="aliases"),
        pytest.param("figures: {}", "#" * 2**20, "1 MiB at most", id="size"),
        pytest.param("figures: {}", "a: " + "[" * 5000, "nested too deeply", id="depth"),
        ("figures: {}", "claims: {c: {below: 6 dB}}", 'claims.c.below: "6 dB" is in dB'),
        ("A small study", "Fig. 1: throughput", "Quote text that holds a colon"),
        (FIGURE[0], FIGURE[1] % "xlim: [-9 -1]", "figures.f.xlim: nothing lies within it"),
        ("figures: {}", "a: &a [*a]", "contains itself"),
        (SMALL_STUDY, "", "expected keys"),
        (FIGURE[0], FIGURE[1] % "y: thruput", 'figures.f.y: unknown variable "thruput"'),
        (FIGURE[0], FIGURE[1] % "kind: pie", 'figures.f.kind: unknown figure "pie"'),
        (FIGURE[0], FIGURE[1] % "z: p_so", "figures.f.z: a line figure does not take it"),
        (FIGURE[0], FIGURE[1] % "mplstyle: nice", 'unknown style "nice"'),
        (FIGURE[0], FIGURE[1] % r"math: true, title: $\nope$", "figures.f.title: Matplotlib cannot typeset"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(quick_cli, study, old, new, message):
    study.write_text(SMALL_STUDY.replace(old, new))
    printed = quick_cli("run", "small.yaml", status=2)
    assert printed.err.startswith("error: small.yaml: ")
    assert message in printed.err
    assert printed.err.count("\n") == 1
    assert list(Path().iterdir()) == [Path("small.yaml")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["papr"], 'Did you mean "paper"?'),
        (["paper", "snr_eve_db=3"], "write parameters.snr_eve_db"),
        (["paper", "parameters.delta=0,1"], 'parameters.delta: "0,1" is ambiguous'),
        (["paper", "executor=pbs"], "Known: local, slurm"),
        (["paper", "title=a", "title=b"], "title: this key is repeated"),
        (["paper", "experiments.figg1.shards=2"], 'Did you mean "fig1"?'),
        (["paper", "oops"], "not an override"),
        (["paper", "~nothing"], "nothing"),
    ],
)
def test_bad_overrides_are_refused(quick_cli, arguments, message):
    assert message in quick_cli("run", *arguments, status=2).err


def test_a_result_that_the_disk_cannot_hold_is_refused(quick_cli, study, monkeypatch):
    import shutil

    scarce = shutil.disk_usage(".")._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: scarce)
    large = ["experiments.pilot.sweep.alpha=1:1e4", "parameters.snr_bob_db=0.001:0.001:10"]
    assert "need 13 GB" in quick_cli("run", study, *large, status=2).err
    assert not Path("data").exists()


def test_shards_are_sized_from_the_cost(cli, study):
    def shards(*overrides):
        return int(cli("run", study, *overrides, "--dry-run").out.splitlines()[1].split()[3])

    grid = ["experiments.pilot.sweep.alpha=1:1e3", "parameters.snr_bob_db=0.01:0.01:10"]
    assert shards() == shards(*grid) == 1
    assert 20 <= shards(*grid, "parameters.scheme=adaptive") <= 400
    assert (
        20
        <= shards(
            "experiments.pilot.stage=simulate", "experiments.pilot.sweep.alpha=5", "parameters.blocks=1e10"
        )
        <= 400
    )


def test_labels_are_text_and_parameters_of_the_same_names_stay_values(study):
    study.write_text(
        "parameters: {a: 2, credit: '${parameters.a}', label: 1.50, data: 1:5}\n"
        "figures: {f: {label: '${x}', layers: [{label: true, credit: '${y}'}]}}\n"
        "tables: {t: {headings: {a: 1.50}}}"
    )
    composed = compose(study)
    assert composed["parameters"] == {"a": 2, "credit": 2, "label": 1.5, "data": "1:5"}
    assert composed["figures"]["f"] == {"label": "${x}", "layers": [{"label": "true", "credit": "${y}"}]}
    assert composed["tables"]["t"]["headings"] == {"a": "1.50"}
