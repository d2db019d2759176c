"""Student's intervals on few blocks, and paired intervals of derived variables."""

import numpy as np
import pytest
from scipy import stats

import secpipe
from secpipe import Model, Variable

pytestmark = pytest.mark.filterwarnings("ignore:a few blocks dominate")


def registered(per_block, names="ab"):
    members = {
        "name": "mine",
        "outputs": tuple(Variable(name, name) for name in names),
        "draw": lambda self, blocks: {"h": blocks.powers("h", 2), "z": blocks.normal("z", 2)},
        "per_block": lambda self, h, z: per_block(h.T, z.T),
    }
    return secpipe.register(type("Mine", (Model,), members)).name


def students(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


@pytest.mark.parametrize("mean", [0, 4, 10, 100])
def test_normal_values_get_students_interval(mean):
    name = registered(lambda h, z: mean + z[0], "a")
    result, each = (
        secpipe.run_stage(name, blocks=50, seed=range(20)),
        secpipe.draws(name, blocks=50, seed=range(20)),
    )
    for side in (result.sim_a - result.sim_a_low, result.sim_a_high - result.sim_a):
        assert (abs(side / [students(row) for row in each.a.values] - 1) < 0.1).sum() >= 19


@pytest.mark.parametrize(
    ("value", "mean"),
    [
        (lambda h, z: np.minimum(30 * h[0], 1), 30 * -np.expm1(-1 / 30)),
        (lambda h, z: -np.expm1(-30 * h[0]), 30 / 31),
    ],
)
def test_values_at_a_cap_keep_their_coverage(value, mean):
    result = secpipe.run_stage(registered(value, "a"), blocks=50, seed=range(300))
    assert ((result.sim_a_low <= mean) & (mean <= result.sim_a_high)).mean() > 0.93


def test_a_gain_has_the_interval_of_its_value_in_each_block():
    name = registered(lambda h, z: (5 + z[0], 5.01 + z[0] + 0.01 * z[1]))
    result = secpipe.run_stage(name, blocks=200, derive={"gain": "= sim_b - sim_a"})
    each = secpipe.draws(name, blocks=200)
    for side in (result.gain - result.gain_low, result.gain_high - result.gain):
        assert side == pytest.approx(students(each.b - each.a), rel=0.03)


@pytest.mark.parametrize(
    ("per_block", "formula", "truth", "narrower"),
    [
        (lambda h, z: (h[0], h[0] + 0.1 * h[1]), "sim_b / sim_a", 1.1, 0.2),
        (lambda h, z: (h[0] < 1, h[0] < 1.02), "sim_b - sim_a", np.exp(-1) - np.exp(-1.02), 0.3),
        (lambda h, z: (h[0], h[0] + (h[1] > 4) * (h[1] - 4)), "sim_b - sim_a", np.exp(-4), 0.3),
        (lambda h, z: (z[0], z[0] ** 2), "sim_b - sim_a^2", 1, 1),
        (lambda h, z: (h[0], h[0] + 0.1 * z[0] + 0.005), "max(sim_b - sim_a, 0)", 0.005, 1),
        (lambda h, z: (1 + z[0], 0.1 + z[1]), "sim_a / sim_b", 10, np.inf),
    ],
)
def test_paired_intervals_cover(per_block, formula, truth, narrower):
    result = secpipe.run_stage(
        registered(per_block), blocks=200, seed=range(400), derive={"x": f"= {formula}"}
    )
    assert ((result.x_low <= truth) & (truth <= result.x_high)).mean() > 0.925
    added = result.sim_a_high - result.sim_a_low + result.sim_b_high - result.sim_b_low
    assert ((result.x_high - result.x_low) / added).median() <= narrower
