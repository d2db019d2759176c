"""Optimising vectors, and under equalities. The optima are known in closed form."""

import numpy as np
import pytest
from helpers import DATA, load_plugins
from scipy import optimize

import secpipe
from secpipe import InputError, Model, Parameter, Variable

MAX_MIN = {"derive": {"worst": "= min(rate)"}, "maximise": "worst"}


@pytest.fixture(autouse=True)
def users_plugins():
    load_plugins(DATA / "users.py")


def shares(gain, **call):
    return secpipe.run_stage("shares", gain=gain, share={"optimise": [0, 1], "size": len(gain)}, **call)


@pytest.mark.parametrize("budget", ["sum(share) == 1", "sum(share) <= 1"])
@pytest.mark.parametrize("gain", [[1, 3], [30, 10, 3, 1, 0.2]])
def test_a_max_min_split_gives_all_one_rate(gain, budget):
    result, inverse = shares(gain, snr_db=[0, 20], subject_to=budget, **MAX_MIN), 1 / np.array(gain)
    assert result.share.dims == ("snr_db", "user") and result.feasible.all()
    np.testing.assert_allclose(result.worst, np.log2(1 + np.array([1, 100]) / inverse.sum()), rtol=1e-6)
    np.testing.assert_allclose(result.share[1], inverse / inverse.sum(), rtol=1e-4)


def test_water_filling_over_32_channels():
    gain = 10 * np.random.default_rng(1).exponential(size=32)
    level = optimize.brentq(lambda level: np.maximum(level - 1 / gain, 0).sum() - 1, 0, 2, xtol=1e-14)
    best = np.maximum(level - 1 / gain, 0)
    result = shares(gain, derive={"total": "= sum(rate)"}, maximise="total", subject_to="sum(share) == 1")
    assert result.total == pytest.approx(np.log2(1 + gain * best).sum(), rel=1e-8)
    np.testing.assert_array_equal(result.share_on_bound, best == 0)


@pytest.mark.parametrize("floor", ["rate >= 1", "min(rate) >= 1"])
def test_a_constraint_on_a_vector_holds_for_each_entry(floor):
    gain = np.array([2, 4, 8, 16])
    result = shares(
        gain, snr_db=[-5, 0], derive={"power": "= sum(share)"}, minimise="power", subject_to=floor
    )
    assert result.feasible.values.tolist() == [False, True]
    assert result.share[0].isnull().all() and result.rate[0].isnull().all()
    np.testing.assert_allclose(result.share[1], 1 / gain, rtol=1e-6)


class Split(Model):
    name = "split"
    parameters = (Parameter("a", "A"), Parameter("b", "B"), Parameter("n", "N", integer=True, default=1))
    outputs = (Variable("product", "Product"),)

    def draw(self, blocks):
        return {"h": blocks.powers("h")[:, 0]}

    def per_block(self, h, a, b):
        return h < a * b**2

    def formula(self, a, b):
        return {"product": 1 - np.exp(-a * b**2)}


@pytest.mark.parametrize("budget", [["a + b == 1.3"], ["a + b <= 1.3", "a+b >= 1.3"]])
def test_an_equality_may_be_written_as_two_limits(budget):
    ranges = {"a": {"optimise": [0, 3]}, "b": {"optimise": [0, 3]}, "subject_to": budget}
    result = secpipe.run_stage(secpipe.register(Split).name, maximise="product", **ranges)
    np.testing.assert_allclose([result.a, result.b], [1.3 / 3, 2.6 / 3], rtol=1e-4)
    with pytest.raises(InputError, match="n: whole numbers"):
        secpipe.run_stage("split", maximise="product", n={"optimise": [1, 3]}, **ranges)


@pytest.mark.filterwarnings("ignore:.*only one start")
def test_a_simulated_probability_is_climbed_although_it_has_steps():
    ranges = {"a": {"optimise": [0, 3]}, "b": {"optimise": [0, 3]}, "subject_to": "a + b == 1.3"}
    result = secpipe.run_stage(secpipe.register(Split).name, maximise="sim_product", blocks=2e4, **ranges)
    assert result.a == pytest.approx(1.3 / 3, abs=0.05)


def test_a_best_value_that_one_start_alone_reached_is_reported():
    class Rough(Model):
        name = "rough"
        parameters = (Parameter("x", "X", along="k"),)
        outputs = (Variable("y", "Y"),)

        def formula(self, x):
            return {"y": (np.cos(25 * x) + x * np.arange(x.size)).sum()}

    with pytest.warns(UserWarning, match="only one start"):
        secpipe.run_stage(secpipe.register(Rough).name, x={"optimise": [0, 1], "size": 8}, minimise="y")


def test_four_numbers_find_a_least_value_of_zero():
    class Bowl(Model):
        name = "bowl"
        parameters = tuple(Parameter(name, name) for name in "abcd")
        outputs = (Variable("y", "Y"),)

        def formula(self, a, b, c, d):
            return {"y": (a - 1) ** 2 + (b - 0.5) ** 2 + (c + 1) ** 2 + d**2}

    ranges = {name: {"optimise": [-2, 2]} for name in "abcd"}
    result = secpipe.run_stage(secpipe.register(Bowl).name, minimise="y", **ranges)
    np.testing.assert_allclose([result[name] for name in "abcd"], [1, 0.5, -1, 0], atol=1e-5)


def test_four_parameters_of_a_design_are_optimised_at_once():
    call = {"scenario": 3, "scheme": "non_adaptive", "snr_bob_db": 10, "snr_eve_db": 0}
    best = {"alpha": 1, "delta": 0.1, "epsilon": 0.3, "overhead": 0.01}
    ranges = {name: {"optimise": [0.01, 0.5 if name == "overhead" else end]} for name, end in best.items()}
    assert secpipe.design(**call, **ranges).throughput >= secpipe.design(**call, **best).throughput - 1e-9
