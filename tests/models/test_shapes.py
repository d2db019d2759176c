"""Choices, cases, vectors, `one_block` and `draws`."""

import csv
import json
import os

import numpy as np
import pytest
import studies
import xarray as xr
from helpers import DATA, PAPER, load_plugins
from scipy import io, stats

import secpipe
from secpipe import InputError, Model, Parameter, Variable
from secpipe.results.export import export

LAYOUTS = {"cases": {"Two": {"distance": [1, 2]}, "Three, a/b": {"distance": "1:3"}}}


@pytest.fixture(autouse=True)
def users_plugins():
    load_plugins(DATA / "users.py")


def users(stage="users", **call):
    return secpipe.run_stage(
        stage, **{"snr_db": 10} | ({} if "layout" in call else {"distance": [1, 2, 4]}) | call
    )


def model(outputs, parameters=(), **methods):
    draw = {"draw": lambda self, blocks: {"h": blocks.powers("h", 2)}}
    members = {"name": "mine", "outputs": outputs, "parameters": parameters, **draw, **methods}
    return secpipe.register(type("Mine", (Model,), members)).name


def test_choices_and_vectors_in_and_out():
    result = users(snr_db=[0, 10], scheme=["far", "equal"], blocks=1e5)
    assert result.sim_outage.dims == ("snr_db", "scheme", "user")
    assert result.sim_total.dims == ("snr_db", "scheme")
    assert result.user.values.tolist() == [1, 2, 3]
    assert (result.distance.dims, result.distance.values.tolist()) == (("user",), [1, 2, 4])
    equal = result.sel(snr_db=10, scheme="equal")
    np.testing.assert_allclose(equal.outage, 1 - np.exp(-0.3 * np.array([1, 2, 4])))
    np.testing.assert_allclose(equal.sim_outage, 1 - np.exp(-0.3 * np.array([1, 2, 4])), rtol=0.02)
    assert equal.sim_cdf.sel(level=2) == pytest.approx(1 - np.exp(-0.6), rel=0.02)
    assert result.sim_outage.sel(snr_db=10, scheme="far", user=3) == pytest.approx(1 - np.exp(-0.7), rel=0.02)


def test_cases_sweep_vectors_and_the_shorter_is_padded():
    result = users(layout=LAYOUTS, blocks=1e4, derive={"worst": "= max(outage)", "twice": "= 2 * sim_outage"})
    assert result.distance.dims == ("layout", "user")
    np.testing.assert_allclose(result.worst, 1 - np.exp([-0.4, -0.9]))
    for name in ("outage", "sim_outage", "sim_outage_low", "twice_high", "distance"):
        assert np.isnan(result[name]).values.tolist() == [[False, False, True], [False] * 3]
    assert secpipe.check(result, within=0.3)
    assert secpipe.check("users", simulation=result, within=0.3)


def test_cases_serve_every_stage():
    cases = {"Near": {"snr_bob_db": 20, "scenario": 1}, "Far": {"snr_bob_db": "5 dB", "scenario": 3}}
    call = {name: value for name, value in PAPER.items() if name != "snr_bob_db"}
    result = secpipe.design(place={"cases": cases}, **call)
    for name, case in cases.items():
        assert result.throughput.sel(place=name) == secpipe.design(**call, **case).throughput


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"scheme": "Far"}, 'scheme: unknown choice "Far". Did you mean "far"'),
        ({"distance": [[1, 2], [3, 4]]}, "distance: it is one vector.*`cases`"),
        ({"distance": [1, -2]}, "^distance: -2 is not allowed"),
        ({"distance": "= 2 * snr_db"}, "gives one number, and must give a vector along user"),
        ({"snr_db": "= distance"}, "gives a vector along user, and must give one number"),
        ({"layout": {"cases": {"A": {"distance": 1}, "B": {"distance": 1, "level": 2}}}}, '"B" sets level'),
        ({"layout": {"cases": {"A": {"distance": 1, "scheme": ["far"]}}}}, 'scheme: in the case "A"'),
        ({"layout": LAYOUTS, "distance": 1}, "distance, which is also given"),
        ({"layout": {"cases": [1, 2]}}, "layout: give {cases"),
        ({"layout": {"cases": {"A": {"distance": 1, "level": 1}}}}, "level: .*only one fixed vector"),
        ({"scheme": {"cases": {"A": {"level": 1}}}}, "scheme: "),
        ({"derive": {"x": "= outage + cdf"}}, "derive.x: .*along user and along level"),
        ({"derive": {"x": "= sum(total)"}}, "sum takes one vector"),
        ({"derive": {"user": "= total"}}, "user: "),
        ({"snr_db": {"optimise": [0, 1]}, "minimise": "outage"}, '"outage" is a vector'),
        ({"distance": {"optimise": [1, 2]}, "minimise": "total"}, "give `size`"),
        ({"blocks": 10, "subject_to": "sim_total == 1"}, "equality on an estimate"),
    ],
)
def test_bad_shapes_are_named(call, words):
    with pytest.raises(InputError, match=words):
        users(**call)


def test_vectors_along_one_dimension_have_one_length():
    name = model(
        (Variable("x", "X", along="user"),), (Parameter("d", "D", along="user"),), per_block=lambda self, h: h
    )
    with pytest.raises(InputError, match='"x" has 2 entries along user, and "d" has 3'):
        secpipe.run_stage(name, d=[1, 2, 3], blocks=10)
    with pytest.raises(InputError, match='"share" has 2 entries along user, and "gain" has 3'):
        secpipe.run_stage("shares", gain=[1, 2, 3], share=[0.5, 0.5])
    outputs = (Variable("x", "X", along="user"),)
    name = model(outputs, per_block=lambda self, h: h, formula=lambda self: {"x": [1, 1, 1]})
    with pytest.raises(InputError, match="along user, formula gives 3 entries and per_block 2"):
        secpipe.run_stage(name, blocks=10)


def test_one_block_may_give_its_history_as_a_list():
    name = model((Variable("x", "X", along="step"),), one_block=lambda self: [1.0, 2.0, 4.0])
    assert secpipe.run_stage(name, blocks=5).sim_x.values.tolist() == [1, 2, 4]


def test_formulas_give_and_reduce_vectors():
    result = users(distance=[2, 4], snr_db="= sum(distance)", level="1:3")
    assert result.snr_db == 6
    shares = secpipe.run_stage("shares", gain=[1, 3], share="= gain / sum(gain)", subject_to="rate >= 0.4")
    assert shares.share.values.tolist() == [0.25, 0.75]
    assert not shares.feasible


@pytest.mark.parametrize(
    "call", [{"precision": 0.05}, {"blocks": 2e5, "sampling": "importance", "snr_db": 70}]
)
def test_vectors_under_precision_and_importance_sampling(call):
    result = users(layout=LAYOUTS, level=[1], **call)
    np.testing.assert_allclose(result.sim_outage, result.outage, rtol=0.3)
    assert np.max(result.get("blocks_used", 0)) < 1e5


def test_a_check_names_the_entry_that_is_wrong():
    def formula(self):
        return {"x": [1 - np.exp(-1), 0.7]}

    name = model((Variable("x", "X", along="hop"),), per_block=lambda self, h: h < 1, formula=formula)
    verdict = secpipe.check(name)
    assert (verdict.outcome, verdict.worst) == ("disagrees", {"hop": 2})


def test_a_vector_may_be_given_a_condition_for_each_entry():
    outputs = Variable("up", "Up", along="hop"), Variable("x", "X", along="hop", given="up")
    result = secpipe.run_stage(model(outputs, per_block=lambda self, h: (h > [1, 2], h)), blocks=1e5)
    np.testing.assert_allclose(result.sim_x, [2, 3], rtol=0.02)


def test_each_path_may_have_its_own_law():
    name = model(
        (Variable("square", "Second moment", along="hop"),),
        draw=lambda self, blocks: {"h": blocks.powers("h", 3, channel="nakagami", m=[1, 2, 4])},
        per_block=lambda self, h: h**2,
    )
    np.testing.assert_allclose(secpipe.run_stage(name, blocks=2e5).sim_square, [2, 1.5, 1.25], rtol=0.02)


def test_one_block_runs_once_a_block_in_processes_and_extends(tmp_path):
    def one_block(self, h, t, rng):
        with (tmp_path / "calls").open("a") as file:
            print(os.getpid(), file=file)
        return t * h[1], rng.random()

    name = model((Variable("x", "X"), Variable("u", "U")), (Parameter("t", "T"),), one_block=one_block)
    result = secpipe.run_stage(name, t=[1, 2], blocks=201, cores=2)
    callers = (tmp_path / "calls").read_text().split()
    assert len(callers) == 2 * 201 + 3
    assert callers.count(str(os.getpid())) == 3
    assert result.identical(secpipe.run_stage(name, t=[1, 2], blocks=201, cores=1))
    few, more = (secpipe.draws(name, t=1, blocks=count) for count in (6, 201))
    np.testing.assert_array_equal(few.to_dataarray(), more.to_dataarray()[:, :6])
    assert stats.kstest(more.u, "uniform").pvalue > 0.01
    assert more.x.mean() == pytest.approx(result.sim_x[0].item(), rel=1e-12)


@pytest.mark.parametrize(
    ("method", "call", "words"),
    [
        (lambda self, h: np.ones(1 + int(h[0] > 1)), {}, '"x" along step differs between blocks. Pad'),
        (lambda self, h: 1.0, {}, "must be a vector along step"),
        (lambda self, h: h + np.random.rand(), {}, "global random state. Name `rng`"),  # noqa: NPY002
        (lambda self, h: h, {"sampling": "importance"}, "cannot steer `one_block`"),
    ],
)
def test_faults_of_one_block_are_named(method, call, words):
    with pytest.raises(InputError, match=words):
        secpipe.run_stage(model((Variable("x", "X", along="step"),), one_block=method), blocks=40, **call)


def test_a_length_that_differs_only_between_batches_is_refused():
    name = model((Variable("x", "X", along="step"),), per_block=lambda self, h: h[:, : 1 + (len(h) < 100)])
    with pytest.raises(InputError, match="differs between blocks"):
        secpipe.run_stage(name, blocks=2**15 + 50)


def test_a_crash_in_one_block_ends_the_call():
    parent = os.getpid()
    name = model(
        (Variable("x", "X"),), one_block=lambda self, h: h[0] if os.getpid() == parent else os._exit(3)
    )
    with pytest.raises(RuntimeError, match="crashed in one_block"):
        secpipe.run_stage(name, blocks=40, cores=2)


def test_a_check_of_one_block_needs_a_limit():
    call = {"snr_db": 5, "distance": [1, 1], "within": 0.4}
    with pytest.raises(InputError, match="blocks: a model with `one_block` needs a limit"):
        secpipe.check("users_one_by_one", **call)
    verdict = secpipe.check("users_one_by_one", blocks=5000, **call)
    assert verdict and verdict.result.blocks_used < 5000


@pytest.mark.parametrize(
    ("stage", "call"),
    [
        ("users", {"snr_db": [0, 10], "scheme": ["far", "equal"], "layout": LAYOUTS}),
        ("simulate", PAPER | {"scenario": 3, "epsilon": 0.5, "overhead": 0.5}),
    ],
)
def test_the_means_of_draws_are_the_simulated_values(stage, call):
    each, means = secpipe.draws(stage, blocks=40_000, **call), secpipe.run_stage(stage, blocks=40_000, **call)
    assert len(each.data_vars) == 4
    for name, values in each.items():
        np.testing.assert_allclose(
            values.sum("block") / values.count("block"), means[f"sim_{name}"], rtol=1e-9
        )


def test_shapes_reach_figures_tables_claims_and_files(tmp_path):
    study = {
        "plugins": [str(DATA / "users.py")],
        "parameters": {"snr_db": "0:5:10", "scheme": ["far", "equal"], "layout": LAYOUTS},
        "experiments": {"curves": {"stage": "users"}, "sim": {"stage": "users", "sweep": {"blocks": 7e4}}},
        "figures": {
            "total": {"x": "snr_db", "y": "total", "color": "scheme", "style": "layout"},
            "cdf": {"x": "level", "y": "cdf", "color": "scheme", "select": {"snr_db": 5, "layout": "Two"}},
            "each": {
                "x": "user",
                "y": "outage",
                "color": "scheme",
                "style": "layout",
                "select": {"snr_db": 5},
            },
        },
        "tables": {
            "total": {"experiment": "sim", "variables": ["sim_total"], "columns": "scheme"},
            "each": {"experiment": "sim", "variables": ["sim_outage", "total"], "columns": "user"},
        },
        "claims": {
            "right": {"experiment": "sim", "agrees": True},
            "rises": {"experiment": "sim", "variable": "sim_cdf", "rises": "level", "select": {"snr_db": 10}},
            "all": {"experiment": "curves", "variable": "outage", "falls": "snr_db"},
        },
    }
    for figure in study["figures"].values():
        figure |= {"experiment": "curves", "simulation": "sim"}
    (tmp_path / "s.yaml").write_text(json.dumps(study))
    _, folders = studies.build(tmp_path / "s.yaml", out=tmp_path)
    assert set(json.loads((folders.report / "provenance.json").read_text())["claims"].values()) == {"holds"}
    assert "Far users first" in (folders.report / "tables" / "total.tex").read_text()
    result = xr.load_dataset(folders.result("curves"))
    export(folders.result("curves"), tmp_path / "r.mat")
    matlab = io.loadmat(tmp_path / "r.mat", simplify_cells=True)
    assert (list(matlab["dims"]), matlab["along"]["cdf"]) == (["snr_db", "scheme", "layout"], "level")
    np.testing.assert_array_equal(matlab["outage"], result.outage)
    export(folders.result("curves"), tmp_path / "r.csv")
    row = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))[-1]
    assert (row["user"], row["distance"], float(row["outage"])) == ("3", "3.0", result.outage[-1, -1, -1, -1])


def test_a_plot_shows_labels_and_refuses_markers_of_other_vectors():
    curves = users(snr_db=[0, 5, 10], scheme=["far", "equal"])
    figure = secpipe.plot(curves)
    assert {"Far users first", "Equal power"} <= {
        text.get_text() for text in figure.findobj(lambda each: hasattr(each, "get_text"))
    }
    other = users(snr_db=[0, 10], scheme=["far", "equal"], distance=[1, 2, 5], blocks=100)
    for keys in ({"y": "total"}, {"y": "outage", "style": "user"}):
        with pytest.raises(InputError, match="its distance is"):
            secpipe.plot(curves, x="snr_db", color="scheme", simulation=other, **keys)


def test_the_subcommand_takes_shapes(quick_cli):
    cases = "layout={cases: {A: {distance: [1, 2]}, B: {distance: [2, 2]}}}"
    out = quick_cli("users", "snr_db=10", "scheme=[far,equal]", cases, "--variables", "outage").out
    assert out.splitlines()[-1].split() == ["equal", "B", "2", "2", f"{1 - np.exp(-0.4):.10g}"]
    assert "far or equal" in quick_cli("users", "--help").out
