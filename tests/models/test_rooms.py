"""A model is a stage in its own right: it shows only its contract, and takes no name from other calls."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
import studies
import xarray as xr
from helpers import DATA, PAPER, load_plugins

import secpipe
from secpipe import Parameter, Variable

COMMON = {"aliases", "kind", "parameters", "thread_safe"}
ENTERED = """
import json, sys, threading, secpipe, two_hops
secpipe.register(two_hops.TwoHops)
call = lambda: secpipe.run_stage("two_hops", snr_db=[0, 5], alpha=2, blocks=1e5)
call()
seen = set()
for watch in (sys.setprofile, threading.setprofile):
    watch(lambda frame, event, _: event == "call" and seen.add(frame.f_globals.get("__name__", "")))
call()
sys.setprofile(None)
print(json.dumps([[name for name in seen if name.startswith("secpipe")], list(sys.modules)]))
"""


def members(contract):
    return {name for name in dir(contract) if not name.startswith("_")} - COMMON


def test_the_contracts_show_only_what_the_manual_names():
    stage = {"any_link", "compute", "maximises", "minimises", "refusal", "seconds_per_point", "takes"}
    assert members(secpipe.Model) == {"maximises", "minimises"}
    assert (members(secpipe.Stage), members(secpipe.Metric)) == (stage, stage | {"per_block"})
    assert members(secpipe.Channel) == {"distribution", "draw", "power_below", "power_tail"}


def test_a_models_call_stays_out_of_the_wiretap_room():
    printed = subprocess.check_output([sys.executable, "-B", "-c", ENTERED], cwd=DATA)
    entered, imported = json.loads(printed)
    assert "secpipe.models.simulation" in entered
    assert len(entered) <= 45, sorted(entered)
    assert not [name for name in imported if name.startswith("secpipe.wiretap")]


@pytest.mark.parametrize("thread_safe", [True, False])
def test_a_model_runs_on_threads_unless_it_says_otherwise(thread_safe):
    threads = set()

    def draw(self, blocks):
        threads.add(threading.current_thread())
        return {"power": blocks.powers("power")[:, 0]}

    own = {"name": "mine", "outputs": (Variable("mean", "Mean"),), "thread_safe": thread_safe}
    secpipe.register(
        type("Mine", (secpipe.Model,), own | {"draw": draw, "per_block": lambda _, power: power})
    )
    secpipe.run_stage("mine", blocks=2e5, cores=2)
    assert (threads != {threading.current_thread()}) == thread_safe


FIBRE = """
import secpipe

class Fibre(secpipe.Model):
    name = "fibre"
    parameters = tuple(secpipe.Parameter(name, "Own") for name in ("cores", "trace", "link"))
    outputs = (secpipe.Variable("total", "Total"),)

    def formula(self, cores, trace, link):
        return {"total": cores + trace + link}
"""


def test_a_model_owns_its_names_only_in_its_own_calls(tmp_path):
    (tmp_path / "fibre.py").write_text(FIBRE)
    load_plugins(tmp_path / "fibre.py")
    bob, eve = np.random.default_rng(0).normal(size=(2, 5000, 2)) @ [1, 1j]
    assert secpipe.simulate(scenario=1, **PAPER, cores=1, trace={"bob": bob, "eve": eve}).blocks == 5000
    assert secpipe.run_stage("fibre", cores=1, trace=[2, 3], link=4).total.values.tolist() == [7, 8]

    study = {"plugins": ["fibre.py"], "parameters": {"cores": 1, "trace": 2, "link": 4}, "figures": {}}
    study["experiments"] = {"own": {"stage": "fibre"}, "paper": {"sweep": {"scenario": 1, **PAPER}}}
    (tmp_path / "both.yaml").write_text(json.dumps(study))
    _, folders = studies.build(tmp_path / "both.yaml", out=tmp_path)
    assert xr.load_dataset(folders.result("paper")).throughput == pytest.approx(0.5422258382)


def test_a_variable_keeps_its_meaning_beside_a_users_own():
    load_plugins(DATA / "two_hops.py")
    result = secpipe.run_stage(
        "two_hops", snr_db="0:2:8", alpha=2, blocks=1e3, derive={"ok": "= 1 - sim_outage"}
    )
    with xr.set_options(keep_attrs=True):
        added = result.assign(percent=100 * result.ok)
    for edited in (added, added.drop_attrs(deep=False)):
        assert secpipe.plot(edited, y="ok").axes[0].containers
        # It has the attributes of `ok`, but not its interval.
        assert not secpipe.plot(edited, y="percent").axes[0].containers


def test_a_parameter_named_like_a_bound_draws_no_band():
    inputs = tuple(Parameter(name, "Input") for name in ("x", "y_low", "y_high"))
    own = {"name": "mine", "parameters": inputs, "outputs": (Variable("y", "Y"),)}
    secpipe.register(type("Mine", (secpipe.Model,), own | {"formula": lambda _, x: {"y": x}}))
    assert not secpipe.plot(secpipe.run_stage("mine", x=[1, 2], y_low=0, y_high=9)).axes[0].collections
