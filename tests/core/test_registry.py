import json
import os

import pytest
from helpers import MRC_PLUGIN, PAPER, secpipe_process

import secpipe
from secpipe.core import registry
from secpipe.wiretap.scenarios.silent_eve import SilentEve

ARGUMENTS = [f"{name}={value}" for name, value in PAPER.items()]
STAGE = '''
import secpipe

class Efficiency(secpipe.Stage):
    """Throughput per unit of energy."""
    name = "efficiency"
    parameters = (secpipe.Parameter("share", "Pilot share", low=0, default=0.2),)
    outputs = (secpipe.Variable("per_energy", "Throughput per energy"),)

    def compute(self, case):
        energy = 1 + case.setting["share"] * case.setting["alpha"]
        return {"per_energy": case.design()["throughput"] / energy}
'''


def install(folder, modules, entry_points):
    """An environment in which a package with these entry points is installed."""
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    (metadata := folder / "stranger-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(entry_points)
    return os.environ | {"PYTHONPATH": str(folder)}


def test_entry_points_add_a_subcommand_and_a_broken_one_only_warns(tmp_path):
    points = "[secpipe.stages]\nefficiency = good:Efficiency\n[secpipe.scenarios]\nshaky = bad:Shaky\n"
    env = install(tmp_path, {"good": STAGE, "bad": "import no_such_module"}, points)
    finished = secpipe_process(
        "efficiency", "scenario=1", *ARGUMENTS, "--format", "json", cwd=tmp_path, env=env
    )
    assert json.loads(finished.stdout)[0]["per_energy"] == pytest.approx(0.5422258382 / 2)
    assert 'broken plugin "shaky"' in finished.stderr
    assert "[stranger 1.0]" in secpipe_process("list", cwd=tmp_path, env=env).stdout


def test_two_entry_points_of_one_name_are_an_error(tmp_path):
    source = MRC_PLUGIN.read_text().replace('"mrc_eve"', '"silent_eve"')
    env = install(tmp_path, {"twin": source}, "[secpipe.scenarios]\nsilent_eve = twin:MrcEve\n")
    finished = secpipe_process("design", "scenario=silent_eve", *ARGUMENTS, cwd=tmp_path, env=env, status=2)
    assert 'two scenario plugins are named "silent_eve"' in finished.stderr
    assert "stranger 1.0" in finished.stderr


def test_registering_a_taken_name_is_an_error_but_rerunning_a_cell_is_not():
    def run_cell(name):
        return secpipe.register(type("Mine", (SilentEve,), {"name": name}))

    run_cell("mine")
    again = run_cell("mine")
    assert type(registry.find("scenario", "mine").plugin) is again
    with pytest.raises(secpipe.InputError, match="two scenario plugins"):
        run_cell("informed_eve")


def test_a_class_can_move_from_a_notebook_to_a_file_but_two_files_cannot_share_a_name():
    def define(module, class_name="Mine"):
        return secpipe.register(type(class_name, (SilentEve,), {"name": "mine", "__module__": module}))

    for module in ("__main__", "mine", "__main__", "mine"):
        assert define(module) is type(registry.find("scenario", "mine").plugin)
    for other in (["another"], ["__main__", "Another"]):
        with pytest.raises(secpipe.InputError, match="two scenario plugins"):
            define(*other)


def test_a_subclass_of_a_built_in_does_not_take_its_number():
    secpipe.register(type("Mine", (SilentEve,), {"name": "mine"}))
    assert secpipe.design(scenario=3, **PAPER).scenario == "silent_eve"


@pytest.mark.parametrize(
    "source", ["def broken(:", "raise SystemExit", "x = 1", STAGE.replace("def compute", "def other")]
)
def test_a_broken_file_warns_by_name_and_stops_nothing(cli, study, source):
    study.with_name("mine.py").write_text(source)
    assert "broken plugin" in (warned := cli("run", study, "plugins=[mine.py]", "--dry-run").err)
    assert "mine.py" in warned


def test_a_stage_from_a_file_is_a_subcommand_and_a_function(cli, tmp_path):
    (tmp_path / "mine.py").write_text(STAGE, encoding="utf-16")
    assert "0.2711129191" in cli("efficiency", "scenario=1", *ARGUMENTS, "--plugin", "mine.py").out
    assert secpipe.run_stage("efficiency", scenario=1, share=[0, 1], **PAPER).per_energy.dims == ("share",)
