"""Every route gives the same values, attributes and warnings, or the same refusal.

The routes are a Python call, the points of its sweep one at a time, and a study with one shard and with
several. Each seed draws one call. A new feature joins by adding to the tables below, or to `draw`.
`make test-routes` runs many more seeds.
"""

import itertools
import json
import os
import random
import re
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import studies
import xarray as xr
from helpers import DATA, load_plugins

import secpipe
from secpipe.core import registry
from secpipe.pipeline.jobs import outcome

SEEDS = range(*map(int, os.environ.get("SECPIPE_ROUTE_SEEDS", "0:40").split(":")))
PLUGIN_FILES = [
    DATA / "release2" / "plugins.py",
    DATA / "release1" / "plugins.py",
    DATA / "filled.py",
    DATA / "two_hops.py",
    DATA / "users.py",
]

# What each plugin needs beside its name.
MODELS = {
    "scenario": {
        "silent_eve": {},
        "estimating_eve": {},
        "informed_eve": {},
        "correlated_eve": {"correlation": 0.4},
        "many_eves": {"eves": 2},
        "artificial_noise": {"alice_antennas": 2, "signal_share": 0.5},
        "combiner": {"antennas": 2},
        "relay": {},
    },
    "link": {"single_antenna": {}, "tas_mrc": {"bob_antennas": 2}, "combining": {"branches": 2}},
    "channel": {
        "rayleigh": {},
        "rician": {"k_factor": 2},
        "nakagami": {"m": 2},
        "kappa_mu": {"k_factor": 2, "clusters": 1.5},
        "fisher_f": {"m": 2, "m_s": 4},
        "weibull": {"shape": 1.5},
        "two_rays": {},
    },
    "scheme": {"non_adaptive": {}, "fixed": {"rate_b": 3, "rate_s": 0.5}, "adaptive": {}, "window": {}},
}
LIMITS = {"epsilon": 0.2, "delta": 0.2}
STAGES = {
    "design": LIMITS,
    "simulate": LIMITS,
    "optimal_pilot": LIMITS,
    "best_secrecy": {"delta": 0.2, "target_throughput": 0.3},
    "rate_schedule": LIMITS | {"estimate_bob": 30},
    "efficiency": LIMITS,
    "evaluate": {"mu_b": 8, "rate_b": 3, "rate_s": 0.5},
    "secrecy_frontier": {"mu_b": 8, "delta": 0.2},
    "secrecy_metrics": {"rate_s": 0.5},
    "leakage": {"rate_b": 2, "rate_s": 1},
    "filled": {"rate_b": 4, "rate_s": 1},
    "two_hops": {},
    "asymptotes": {"rate_s": 0.5},
}
METRICS = ("secrecy_metrics", "leakage", "filled")
# These search by themselves, and would take minutes with a search, or a dear model, on top.
DEAR = ("optimal_pilot", "best_secrecy")
AXES = {
    "snr_bob_db": "10:10:30",
    "snr_eve_db": [-3, 3],
    "alpha": [0, 2, "inf"],
    "pilot_length": {"start": 1, "stop": 4, "num": 3, "scale": "log"},
    "epsilon": [1e-5, 0.3, 0],
    "mu_b": [0, 8, "inf"],
    "rate_s": [0.5, 4],
    "seed": [1, 2],
    "blocks": [300, 70_000],
    "samples": [100, 3000],
    "estimate_bob": [1, 30],
}


class Outcome(NamedTuple):
    result: xr.Dataset | None
    warnings: set[str]
    refusal: str = ""


def draw(seed):
    """A stage, its parameters, and the names of those that are swept."""
    rng = random.Random(seed)

    def happens(chance):
        return rng.random() < chance

    stage = list(STAGES)[seed % len(STAGES)]
    if stage == "two_hops":
        return stage, *draw_for_model(rng, happens)
    call = {"snr_bob_db": 15, "snr_eve_db": 0, "alpha": rng.choice([3, "inf"]), "pilot_length": 1}
    call |= STAGES[stage]
    if stage == "optimal_pilot":
        del call["alpha"]
    if stage == "leakage" and happens(0.4):
        call = {name: value for name, value in call.items() if name not in STAGES[stage]} | LIMITS
    designs = "delta" in call and stage != "secrecy_frontier"
    is_plain = stage in DEAR or happens(0.3)
    has_search, has_trace = stage not in DEAR and happens(0.3), happens(0.15)
    choices = {kind: list(names)[: 1 if is_plain else None] for kind, names in MODELS.items()}
    choices["scheme"] = list(MODELS["scheme"])[: 2 if is_plain or has_search else None]
    kinds = ["scenario", *["scheme"] * designs, *(kind for kind in ("link", "channel") if happens(0.3))]
    kinds = [kind for kind in kinds if not (has_trace and kind == "channel")]
    call |= {kind: rng.choice(choices[kind]) for kind in kinds}
    if has_trace:
        call["trace"] = str(DATA / "release2" / "trace.csv")
    elif designs and happens(0.35):
        call |= {"samples": 3000, "seed": 5}
    if (stage == "simulate" or (stage in METRICS and happens(0.7))) and not has_trace:
        # Enough for three batches, so that shards can split the blocks.
        call |= {"blocks": 300 if has_search else 70_000, "seed": 5}
        call |= {"sampling": "importance"} if not has_search and happens(0.6) else {}
        call |= {"precision": 0.1} if not has_search and happens(0.3) else {}
    if stage == "simulate" and happens(0.3):
        call["design_for"] = rng.choice(["rayleigh", "channel"])
    if stage == "rate_schedule" and call["scenario"] in ("estimating_eve", "informed_eve"):
        call["estimate_eve"] = 0.1
    if "mu_b" in call and happens(0.3):
        call["mu_e"] = 1.5

    swept = rng.sample([name for name in AXES if name in call], rng.choice([1, 1, 2]))
    swept = ["rate_s"] if stage == "filled" else swept
    call |= {name: AXES[name] for name in swept}
    if len(choices[kind := rng.choice(kinds)]) > 1 and len(swept) == 1 and happens(0.6):
        call[kind] = rng.sample(choices[kind], 2)
        swept.append(kind)
    if "snr_eve_db" not in swept and happens(0.4):
        call |= {"gap_db": 14, "snr_eve_db": "= snr_bob_db - gap_db"}
    if has_search and "snr_bob_db" not in swept:
        call["snr_bob_db"] = {"optimise": [5, 25]}
        named = {"secrecy_metrics": "classical_outage", "leakage": "leaks", "rate_schedule": "secret_rate"}
        if objective := (named | {"efficiency": "per_energy", "filled": "share"}).get(stage):
            is_simulated = "blocks" in call and "blocks" not in swept and happens(0.4)
            call["minimise" if stage in METRICS else "maximise"] = "sim_" * is_simulated + objective
    if stage not in DEAR and happens(0.4):
        result = registry.find("stage", stage).plugin.outputs[stage in ("design", "simulate")].name
        call["derive"] = {"twice": f"= 2 * {'sim_' * ('blocks' in call)}{result}"}
        call |= {"subject_to": ["twice <= 1", "pilot_length <= 3"]} if happens(0.7) else {}
    return stage, call, swept


def draw_for_model(rng, happens):
    call = {"snr_db": "= snr_bob_db - 5", "snr_bob_db": AXES["snr_bob_db"], "alpha": 2}
    swept = ["snr_bob_db"]
    if happens(0.8):
        call |= {"blocks": 70_000} | ({"precision": 0.1} if happens(0.5) else {})
        call |= {"sampling": "importance", "snr_db": "= 2 * snr_bob_db"} if happens(0.5) else {}
        swept.append(name := rng.choice(["seed", "blocks", "alpha"]))
        call[name] = [2, 1] if name == "alpha" else AXES[name]
    return call, swept


def with_own_parameters(call):
    for kind, models in MODELS.items():
        for name in np.ravel(call.get(kind, [])):
            call = models.get(name, {}) | call
    return call


def outcome_of(work):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = work()
        except (secpipe.InputError, secpipe.SolverError) as error:
            return Outcome(None, set(), getattr(error, "problem", str(error)))
    return Outcome(result, {str(each.message).removeprefix("in one: ") for each in caught})


def called(stage, call):
    return outcome_of(lambda: secpipe.run_stage(stage, **with_own_parameters(call)))


def write_study(path, experiments):
    files = list(map(str, PLUGIN_FILES))
    study = {"plugins": files, "check_plugins": False, "figures": {}, "experiments": experiments}
    path.write_text(json.dumps(study))
    return path


def studied(stage, call, shards, folder):
    """Through the plan and its jobs, but without Snakemake, whose start takes longer than most of them."""

    def build():
        experiment = {"stage": stage, "sweep": with_own_parameters(call), "shards": shards}
        plan, folders = studies.build(
            write_study(folder / f"in_{shards}.yaml", {"one": experiment}), out=folder
        )
        for told in outcome.job_warnings(plan, folders):
            warnings.warn(told, secpipe.SecpipeWarning, 1)
        return xr.load_dataset(folders.result("one"))

    return outcome_of(build)


def assert_same_result(found, expected):
    # Sums of weights or of rates are added up in another order when shards split the blocks.
    xr.testing.assert_allclose(found, expected, rtol=1e-11, atol=0)
    assert list(found.data_vars) == list(expected.data_vars)
    assert expected.attrs.items() <= found.attrs.items()
    for name, variable in expected.variables.items():
        assert (found[name].attrs, found[name].dtype.kind in "UO") == (
            variable.attrs,
            variable.dtype.kind == "U",
        )
        assert variable.dtype.kind == "U" or found[name].dtype == variable.dtype, name


def without_numbers(told):
    return {re.sub(r"[\d,]+ points?|about [\d,]+|is \d+", "N", text) for text in told}


def points_alone(stage, call, swept):
    values = {name: call[name] for name in swept} | {"snr_bob_db": [10, 20, 30], "pilot_length": [1, 2, 4]}
    for place in itertools.product(*(enumerate(values[name]) for name in swept)):
        indices, point = (dict(zip(swept, column, strict=True)) for column in zip(*place, strict=True))
        yield indices, called(stage, call | point)


@pytest.fixture(autouse=True)
def users_plugins():
    load_plugins(*PLUGIN_FILES)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_routes_agree(seed, tmp_path):
    stage, call, swept = draw(seed)
    print(stage, call)
    whole = called(stage, call)
    for shards in (1, 5):
        study = studied(stage, call, shards, tmp_path)
        assert study.refusal.endswith(whole.refusal)
        assert bool(study.refusal) == bool(whole.refusal), study.refusal
        assert study.warnings == whole.warnings
        if whole.result is not None:
            assert_same_result(study.result, whole.result)

    alone = list(points_alone(stage, call, swept))
    if whole.refusal:
        assert any(point.refusal.endswith(whole.refusal.split(": ")[-1]) for _, point in alone)
        return
    told = set()
    for indices, point in alone:
        told |= point.warnings
        if point.refusal:
            told |= assert_sweep_may_accept(point.refusal, call, whole, indices)
            continue
        there = whole.result.isel(indices)
        for name in set(there.data_vars) - set(point.result.data_vars):
            assert there[name].isnull().all(), name
        for name, variable in point.result.data_vars.items():
            # The place of a peak is known only to the square root of rounding.
            np.testing.assert_allclose(there[name], variable, rtol=1e-6, atol=1e-300, err_msg=name)
            assert there[name].attrs == variable.attrs
    assert without_numbers(told) == without_numbers(whole.warnings)


def assert_sweep_may_accept(refusal, call, whole, indices):
    """A sweep survives a bad point, and a key that only some models use. Returns the warnings of that."""
    if refusal.startswith(f'unknown variable "{call.get("minimise")}"'):
        assert whole.result.isel(indices).drop_vars("feasible", errors="ignore").snr_bob_db.isnull()
        return {told for told in whole.warnings if f"{call['minimise']} has no value" in told} or {refusal}
    if "per_block gives a value that is masked or not finite" in refusal:
        assert all(
            values.isnull().all() for values in whole.result.isel(indices).values() if values.dtype == float
        )
        return {told for told in whole.warnings if "could not be solved" in told} or {refusal}
    assert re.match("Alice has no estimate of Eve's|the selected plugins do not use it", refusal), refusal
    assert "scenario" in indices
    return set()


def draw_shapes(seed):
    """A call with choices, cases and vectors, and the names of its axes."""
    rng = random.Random(seed)
    stage = ("users", "users_one_by_one", "shares")[seed % 3]
    call = {"snr_db": [0, 10]}
    if stage == "shares":
        call |= {"layout": {"cases": {"A": {"gain": [1, 2, 3, 4]}, "B": {"gain": [4, 1, 1, 1]}}}}
        call |= {"share": {"optimise": [0, 1], "size": 4}, "subject_to": ["sum(share) == 1", "rate >= 0.4"]}
        return stage, call | {"derive": {"worst": "= min(rate)"}, "maximise": "worst"}
    call |= {"scheme": rng.choice(["far", ["equal", "far"]]), "blocks": 70_000 if stage == "users" else 50}
    ragged = {"layout": {"cases": {"A": {"distance": [1, 2]}, "B": {"distance": "1:3"}}}}
    call |= ragged if seed % 2 else {"distance": [1, 2]}
    call |= rng.choice([{}, {}, {"precision": 0.3}])
    derive = {"rest": "= sim_total - sim_first", "fair": "= max(sim_outage)", "reach": "= distance * outage"}
    return stage, call | {"derive": derive}


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 5])
def test_shapes_are_the_same_by_every_route(seed, tmp_path):
    stage, call = draw_shapes(seed)
    whole = called(stage, call)
    assert not whole.refusal
    for shards in (1, 5):
        study = studied(stage, call, shards, tmp_path)
        assert study.warnings == whole.warnings
        assert_same_result(study.result, whole.result)
    for name, case in call.get("layout", {"cases": {"": {}}})["cases"].items():
        own = {key: value for key, value in call.items() if key != "layout"}
        alone = called(stage, own | case | {"snr_db": 10}).result
        there = whole.result.sel({"snr_db": 10, "user": alone.user} | ({"layout": name} if name else {}))
        for key, values in alone.items():
            np.testing.assert_allclose(there[key], values, rtol=1e-9, err_msg=key)


def test_a_verdict_is_the_same_by_every_route(tmp_path):
    call = {"snr_db": [5, 15], "alpha": 2, "blocks": 70_000}
    direct = secpipe.check(secpipe.run_stage("two_hops", **call), within=0.2)
    sharded = studied("two_hops", call, 5, tmp_path).result
    for other in (
        secpipe.check(sharded, within=0.2),
        secpipe.check("two_hops", simulation=sharded, within=0.2),
    ):
        assert (str(other), other.worst) == (str(direct), direct.worst)
        assert other.error == pytest.approx(direct.error, rel=1e-9)


def test_the_draws_reach_every_feature():
    calls = [draw(seed) for seed in range(40)]
    keys = {key for _, call, _ in calls for key in call}
    assert keys >= {
        "link",
        "channel",
        "trace",
        "samples",
        "sampling",
        "gap_db",
        "minimise",
        "design_for",
        "precision",
        "subject_to",
    }
    assert {stage for stage, _, _ in calls} == set(STAGES)
    built_in = {entry.plugin.name for entry in registry.available("stage") if registry.is_ours(entry.plugin)}
    assert built_in <= set(STAGES)


@pytest.mark.slow
def test_a_whole_run_passes_on_every_warning_with_its_count(tmp_path):
    call = {
        "scenario": "silent_eve",
        "scheme": "non_adaptive",
        "snr_bob_db": [15, 20],
        "snr_eve_db": 0,
        "alpha": 3,
    }
    call |= {"epsilon": [1e-9, 1e-4, 0, 0.3], "delta": 0.2, "samples": 3000, "blocks": 70_000}
    experiments = {f"in_{n}": {"stage": "simulate", "sweep": call, "shards": n} for n in (1, 3, 16)}
    whole = called("simulate", call)
    run = outcome_of(lambda: secpipe.run(write_study(tmp_path / "all.yaml", experiments), out=tmp_path))
    assert len(whole.warnings) == 3
    assert all(" at 2 points" in told for told in whole.warnings)
    assert run.warnings == {f"in {name}: {told}" for name in experiments for told in whole.warnings}
    page = (tmp_path / "reports" / "all" / "index.html").read_text()
    assert all(told in page for told in run.warnings)
    for result in run.result.values():
        assert_same_result(result, whole.result)


# Each was, or still is, a key, a suffix or a variable of secpipe's own, or is hard to write in some file.
AWKWARD_INPUTS = [
    *(
        "x",
        "value",
        "low",
        "high",
        "row",
        "point",
        "variable",
        "dims",
        "stage",
        "infeasible",
        "rate_b",
        "y_low",
    ),
    *("cores", "trace", "channel", "scheme", "link", "samples", "precision", "alpha", "derive", "maximise"),
    *("\u03c4", "Eb/N0", "two words", "y"),
]
AWKWARD_OUTPUTS = [
    *("y", "y_low", "y_high", "y_a", "sim_y", "rate", "value", "low", "point", "blocks_used", "dropped_rows"),
    *(
        "throughput",
        "p_so",
        "mu_b",
        "formula",
        "sums",
        "x_on_bound",
        "\u03b7",
        "\u03bb",
        "\u4e2d",
        "\u6587",
        "Rs/Rb",
    ),
]
NAMED_MODEL = """
import numpy as np
from secpipe import Model, Parameter, Variable

SWEPT, BEST, FIXED, MEAN, EVENT, BOUND = {names!r}

class Named(Model):
    name = "named"
    parameters = tuple(Parameter(name, "Input") for name in (SWEPT, BEST, FIXED))
    outputs = tuple(Variable(name, "Output") for name in (MEAN, EVENT, BOUND))

    def draw(self, blocks):
        return {{"(power)": blocks.powers("power")[:, 0]}}

    def per_block(self, **named):
        arrives = named["(power)"] * named[SWEPT] > named[BEST]
        return named[FIXED] * named[BEST] * arrives, arrives

    def formula(self, **named):
        arrives = np.exp(-named[BEST] / named[SWEPT])
        return {{MEAN: named[FIXED] * named[BEST] * arrives, EVENT: arrives, BOUND: 2 * arrives}}
"""


def named_model(folder, names):
    """Loads a model with these names, and gives its call. The mean's optimum lies at BEST = SWEPT."""
    (folder / "named.py").write_text(NAMED_MODEL.format(names=names), encoding="utf-8")
    load_plugins(folder / "named.py")
    swept, best, fixed, mean, *_ = names
    goal = "maximize" if "maximise" in names else "maximise"
    return {swept: [1, 2], best: {"optimise": [0.1, 6]}, fixed: 3, goal: mean, "blocks": 70_000}


@pytest.mark.filterwarnings("ignore:secpipe has a parameter")
@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_a_models_names_change_no_value_by_any_route(seed, tmp_path):
    rng = random.Random(seed)
    # The first is taken in turn, so that few seeds reach most names.
    inputs = dict.fromkeys([AWKWARD_INPUTS[seed % len(AWKWARD_INPUTS)], *rng.sample(AWKWARD_INPUTS, 3)])
    outputs = rng.sample(AWKWARD_OUTPUTS[: 6 if seed % 3 == 0 else None], 3)
    names, plain = [*list(inputs)[:3], *outputs], list("abcdef")
    print(names)
    expected = secpipe.run_stage("named", **named_model(tmp_path, plain))
    call = named_model(tmp_path, names)
    swept, best, _, mean, event, bound = names
    written = [
        *names,
        f"{best}_on_bound",
        *(f"sim_{n}{end}" for n in (mean, event) for end in ("", "_low", "_high")),
    ]
    if len(set(written)) < len(written):
        with pytest.raises(secpipe.InputError, match="can share its name"):
            secpipe.run_stage("named", **call)
        return
    whole = secpipe.run_stage("named", **call)
    plain_results = [*"bdef", *(f"sim_{name}{end}" for name in "de" for end in ("", "_low", "_high"))]
    np.testing.assert_allclose(whole[best], [1, 2], rtol=1e-6)
    for own, other in zip([best, mean, event, bound, *written[-6:]], plain_results, strict=True):
        np.testing.assert_array_equal(whole[own], expected[other])
    assert len(secpipe.plot(whole, x=swept, y=event).axes[0].containers) == 2

    study = {
        "plugins": ["named.py"],
        "experiments": {"one": {"stage": "named", "sweep": call, "shards": 6}},
        "figures": {"all": {"x": swept, "y": [mean, event, bound]}},
        "tables": {"all": {"variables": [mean, event, f"sim_{event}"]}},
        "claims": {"right": {"agrees": True}, "grows": {"variable": f"sim_{mean}", "rises": swept}},
    }
    (tmp_path / "s.yaml").write_text(json.dumps(study, ensure_ascii=False), encoding="utf-8")
    if "/" in "".join(names) or names[2] == "two words":
        with pytest.raises(secpipe.InputError, match="NetCDF file cannot hold the name"):
            studies.build(tmp_path / "s.yaml", out=tmp_path)
        return
    _, folders = studies.build(tmp_path / "s.yaml", out=tmp_path)
    assert_same_result(xr.load_dataset(folders.result("one")), whole)
    assert set(json.loads((folders.report / "provenance.json").read_text())["claims"].values()) == {"holds"}
    for file, columns in (("figures/all.csv", 10), ("tables/all.csv", 6)):
        assert len(set((folders.report / file).read_text().splitlines()[0].split(","))) == columns
