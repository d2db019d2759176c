"""Slips that a researcher would make are told, with the right spelling. Right models stay quiet."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import secpipe
from secpipe import Parameter, SecpipeWarning, Variable, below


def model(draw, per_block=lambda self, x: x, parameters=(), **others):
    members = {
        "name": "mine",
        "outputs": (Variable("y", "Y"),),
        "draw": lambda self, blocks: {"x": draw(blocks)},
    }
    members |= {"per_block": per_block, "parameters": tuple(Parameter(name, name) for name in parameters)}
    secpipe.register(type("Mine", (secpipe.Model,), members | others))


def run(**call):
    return secpipe.run_stage("mine", **{"blocks": 2000} | call)


def ragged(blocks, density):
    nodes = blocks.rng.poisson(density, blocks.size)
    owners = np.repeat(np.arange(blocks.size), nodes)
    return np.bincount(owners, blocks.rng.uniform(size=nodes.sum()), blocks.size)


def masked(blocks):
    nodes = blocks.rng.poisson(3, blocks.size)
    return (blocks.powers("g", nodes.max() + 1) * (np.arange(nodes.max() + 1) < nodes[:, None])).sum(axis=1)


def rejected(blocks):
    values = blocks.rng.uniform(size=blocks.size)
    while (redo := values < 0.3).any():
        values[redo] = blocks.rng.uniform(size=redo.sum())
    return values


def iterated(blocks):
    power = root = 1 + blocks.powers("g")[:, 0]
    while np.abs(root**2 / power - 1).max() > 1e-6:
        root = (root + power / root) / 2
    return root


RIGHT_DRAWS = {
    "flat": lambda b: b.rng.uniform(size=4 * b.size).reshape(-1, 4).sum(axis=1),
    "transposed": lambda b: b.rng.uniform(size=(4, b.size)).sum(axis=0),
    "a loop": lambda b: np.array([b.rng.uniform(size=3).max() + b.rng.uniform() for _ in range(b.size)]),
    "a choice each": lambda b: np.array([b.rng.choice(8, 3, replace=False).sum() for _ in range(b.size)]),
    "masked": masked,
    "rejected": rejected,
    "iterated": iterated,
    "a layout": lambda b: (b.powers("g", 3) * b.fixed("layout").uniform(size=3)).sum(axis=1),
    "in time": lambda b: lfilter([1], [1, -0.9], b.powers("g", 5), axis=1)[:, -1],
    "singular values": lambda b: np.linalg.svd(b.gains("h", (3, 3)), compute_uv=False)[:, 0],
    "guarded": lambda b: np.where((g := b.powers("g")[:, 0] - 1) > 0, np.log2(g), -np.inf) < 1,
    "joined": lambda b: ((g := b.powers("g")[:, 0] - 1) > 0) & (np.log2(g) < 1),
    **{f"ragged {n / 20}": lambda b, n=n: ragged(b, n / 20) for n in (2, *range(14, 27))},
}


@pytest.mark.parametrize("name", RIGHT_DRAWS)
def test_a_right_draw_stays_quiet(name):
    model(RIGHT_DRAWS[name])
    assert run().sim_y > 0


MIXED, SHARED = "from other blocks too.* and not \\[0\\]", "all blocks then share.*blocks.fixed"
WRONG_DRAWS = {
    "first row": (lambda b: b.powers("g")[:, 0] / b.powers("j")[0], MIXED),
    "last row": (lambda b: b.powers("g")[:, 0] / b.powers("j")[-1], MIXED),
    "in a rare event": (lambda b: b.powers("g")[:, 0] / b.powers("j")[0] < 1e-5, MIXED),
    "in a margin": (lambda b: below(b.rng.uniform(size=b.size).cumsum(), -1), MIXED),
    "causal": (lambda b: lfilter([1], [1, -0.9], b.powers("g")[:, 0]), MIXED),
    "rolled": (lambda b: np.roll(b.powers("g")[:, 0], 1), MIXED),
    "a norm": (lambda b: (h := b.rng.normal(size=(b.size, 4)))[:, 0] / np.linalg.norm(h), MIXED),
    "one number": (lambda b: b.powers("g")[:, 0] * b.rng.poisson(5), SHARED),
    "three places": (lambda b: (b.powers("g", 3) * b.rng.uniform(size=3)).max(axis=1), SHARED),
    "64 phases": (lambda b: abs(b.gains("g", 64) @ np.exp(1j * b.rng.uniform(0, 6, 64))), SHARED),
    "one selection": (lambda b: b.powers("g", 8)[:, b.rng.choice(8, 3, replace=False)].sum(axis=1), SHARED),
    "one name": (lambda b: sum(b.powers("hop")[:, 0] for _ in range(2)), '"hop" more than once.*"hop {k}"'),
    "a NaN": (lambda b: np.log2(b.powers("g")[:, 0] - 1) < 1, "comparison with NaN"),
}


@pytest.mark.parametrize("name", WRONG_DRAWS)
def test_a_slip_in_draw_is_told(name):
    draw, told = WRONG_DRAWS[name]
    model(draw)
    with pytest.warns(SecpipeWarning, match=told):
        run()


@pytest.mark.parametrize(
    ("per_block", "told"),
    [
        (lambda self, x: below(1e3 * np.sum(x) / x[:, 0], 1), MIXED),
        (lambda self, x: 1e3 * np.sum(x[:, 1:]) < 1 + x[:, 0], MIXED),
        (lambda self, x: 1e3 * x[:, 0] < x[:, 1:].max(), MIXED),
        (lambda self, x: 1e3 * x[:, 0] < np.linalg.norm(x[0]), MIXED),
        (lambda self, x: np.log(x[:, 0] - 0.002) < -5, "comparison with NaN"),
        (lambda self, x: 2.0 * (special.ndtri(x[:, 0]) < 0), "comparison with NaN"),
    ],
)
def test_a_slip_inside_an_event_is_told(per_block, told):
    model(lambda blocks: blocks.powers("g", 4), per_block)
    with pytest.warns(SecpipeWarning, match=told):
        run(blocks=20_000)


def test_a_fixed_layout_depends_on_the_seed_and_the_name_alone():
    def draw(blocks):
        here, there = (blocks.fixed(name).uniform(1, 2) for name in ("here", "there"))
        return np.stack(
            [np.full(blocks.size, here), np.full(blocks.size, there), blocks.powers("g")[:, 0]], axis=1
        )

    outputs = tuple(Variable(name, name) for name in ("here", "there", "rare", "gap"))
    model(
        draw,
        lambda self, x, a: (*x.T[:2], below(x[:, 2], 1e-7 * x[:, 0]), abs(a - x[:, 0])),
        "a",
        outputs=outputs,
    )
    plain = run(a=0, seed=[1, 2], blocks=[10, 70_000])
    np.testing.assert_allclose(plain.sim_here.sel(blocks=10), plain.sim_here.sel(blocks=70_000), rtol=1e-12)
    here = plain.sim_here.sel(blocks=10).values
    assert len({*here, *plain.sim_there.sel(blocks=10).values}) == 4
    steered = run(a=0, seed=[1, 2], blocks=5e5, sampling="importance", confidence=0.999)
    assert ((steered.sim_rare_low < 1e-7 * here) & (1e-7 * here < steered.sim_rare_high)).all()
    best = run(a={"optimise": [1, 2]}, minimise="sim_gap", seed=[1, 2])
    np.testing.assert_allclose(best.a, here, atol=0.005)


def expanded(self, x):
    return {"y": sum((-1) ** k * math.comb(64, k) * math.exp(-k * x) for k in range(65))}


def test_a_probability_outside_0_to_1_is_told_and_is_never_the_best():
    model(
        lambda b: b.powers("g", 64).max(axis=1),
        lambda self, x: x < 1,
        "a",
        formula=lambda self, a: expanded(self, a),
    )
    with pytest.warns(SecpipeWarning, match="outside 0 to 1 at 1 point.*alternating"):
        secpipe.run_stage("mine", a=[0.01, 5])
    with pytest.warns(SecpipeWarning, match="no value in part of the searched range.*outside 0 to 1"):
        assert secpipe.run_stage("mine", a={"optimise": [0.001, 5]}, minimise="y").y > -1e-9
    model(lambda b: b.powers("g")[:, 0], formula=lambda self: {"y": 7})
    assert secpipe.run_stage("mine").y == 7


@pytest.mark.parametrize(
    ("law", "right"), [(stats.nakagami(2), "gamma"), (stats.rice(1), "ncx2"), (stats.rayleigh(), "expon")]
)
def test_an_amplitudes_law_is_told(law, right):
    secpipe.register(type("Own", (secpipe.Channel,), {"name": "own", "distribution": lambda *_: law}))
    model(lambda blocks: blocks.powers("g", channel="own")[:, 0])
    with pytest.warns(SecpipeWarning, match=f"law of an amplitude.*stats.{right}"):
        run()
