"""`secpipe.run`, called from plain Python."""

import os
import pickle
import signal
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL_STUDY, scenario_of

import secpipe

CLAIMS = """
claims:
  wrong: {text: A, experiment: pilot, select: {alpha: 5}, equals: 0.9, tolerance: 0.01}
  right: {text: A, experiment: pilot, select: {alpha: 5}, equals: 0.54, tolerance: 0.01}
"""
FAULTY = """
import secpipe

class Faulty(secpipe.Stage):
    name = "faulty"
    outputs = (secpipe.Variable("value", "A value"),)

    def compute(self, case):
        raise KeyError("no such luck")
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def law(self, setting, y, estimate):
    return np.exp(-y / setting.eve.snr)


def test_a_run_gives_its_results_and_doubts_and_leaves_the_caller_alone(study, tmp_path, monkeypatch):
    study.write_text(SMALL_STUDY + CLAIMS)
    monkeypatch.setenv("MPLBACKEND", "module://not_installed")
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "nowhere")
    scenario_of("unused", law)

    def state():
        return dict(os.environ), os.getcwd(), signal.getsignal(signal.SIGINT)  # noqa: PTH109

    before = state()
    with pytest.warns(secpipe.SecpipeWarning) as caught:
        results = secpipe.run(study, "parameters.k_factor=3", out=tmp_path / "my build", cores=1)
    assert state() == before
    assert [str(each.message).split(" (")[0] for each in caught] == [
        "parameters.k_factor has no effect: no experiment takes it",
        "claim wrong: fails",
    ]
    assert {each.filename for each in caught} == {__file__}
    assert list(results) == ["pilot"]
    assert pickle.loads(pickle.dumps(results))["pilot"].throughput.sel(alpha=5) == pytest.approx(0.5422258382)
    assert (tmp_path / "my build/reports/small/index.html").is_file()


@pytest.mark.slow
def test_a_large_result_stays_on_disk_and_outlives_its_file(study):
    grid = "experiments.pilot.sweep.alpha=1:2200", "parameters.snr_bob_db=0:0.1:50"
    tracemalloc.start()
    try:
        first = secpipe.run(study, *grid, "parameters.snr_eve_db== snr_bob_db - 10")["pilot"]
        assert tracemalloc.get_traced_memory()[1] < first.nbytes / 2
    finally:
        tracemalloc.stop()
    stored = xr.load_dataset("data/small/pilot.nc")
    xr.testing.assert_identical(first, stored)
    assert first.feasible.dtype == bool
    assert list(first) == list(stored)
    second = secpipe.run(study, "parameters.overhead=1")["pilot"]
    assert first.throughput.sel(alpha=5, snr_bob_db=10) == pytest.approx(0.5422258382)
    assert second.throughput.sel(alpha=5) == pytest.approx(0.5422258382 / 2)
    assert xr.load_dataset("data/small/pilot.nc").overhead == 1


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([{"title": "A"}], {}, "^study: give the name"),
        (["paper", {"parameters.alpha": 1}], {}, "is not an override"),
        (["paper"], {"cores": 0}, "^cores: 0 is not allowed"),
        (["paper"], {"cores": 1.5}, "^cores: 1.5 is not allowed"),
        (["paper"], {"out": None}, "^out: give the path"),
        (["papr"], {}, 'unknown study "papr". Did you mean "paper"'),
        (["small.yaml"], {"out": "small.yaml"}, "^out: cannot write"),
    ],
)
def test_bad_input_is_refused(study, arguments, keywords, message):
    with pytest.raises(secpipe.InputError, match=message):
        secpipe.run(*arguments, **keywords)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("mine", ["scenario=Mine"]),
        ("mine", ["scenario=mine", "parameters.hops=2"]),
        # A built-in scenario has this name too.
        ("many_eves", ["scenario=many_eves"]),
    ],
)
def test_a_plugin_that_is_only_registered_here_is_refused_before_any_job(study, tmp_path, name, overrides):
    scenario_of(name, law, parameters=(secpipe.Parameter("hops", "Hops", default=1),))
    with pytest.raises(secpipe.InputError, match=f'scenario "{name}" exists only through .* `plugins: '):
        secpipe.run(study, *overrides)
    assert not (tmp_path / ".secpipe").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FAULTY, "shard 1 of 1 of pilot failed: KeyError: 'no such luck'"),
        ("import os\nprint('last words', flush=True)\nos._exit(7)", "ended with status 7.\nlast words"),
    ],
    ids=["in a job", "while planning"],
)
def test_a_failed_run_says_why(study, tmp_path, source, message):
    (tmp_path / "faulty.py").write_text(source)
    with pytest.raises(RuntimeError, match=message):
        secpipe.run(study, "plugins=[faulty.py]", "experiments.pilot.stage=faulty", "check_plugins=false")
