"""What links and scenarios draw."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import LINKED, MODELS, PAPER, POINT, own_parameters

import secpipe
from secpipe.channels.fading import RAYLEIGH
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.draws import Draws, Run

QUANTITIES = ("throughput", "p_tx", "p_co", "p_so")
CASES = [
    *((model, scheme, scenario) for model in MODELS[:2] for scheme, scenario in LINKED),
    *(
        (model, scheme, "silent_eve")
        for model in MODELS[2:]
        for scheme, scenario in LINKED
        if scenario == "silent_eve"
    ),
    *((MODELS[1], scheme, "correlated_eve") for scheme in ("fixed", "non_adaptive", "adaptive", "window")),
]


@pytest.fixture
def blocks():
    setting = secpipe.Setting(PAPER | {"pilot_length": 2, "blocks": 10**6, "seed": 0})
    return PointBlocks(Draws(RAYLEIGH, setting, Run.of(setting), 0), setting)


@pytest.mark.parametrize(
    ("model", "scheme", "scenario"), CASES, ids=lambda x: x if isinstance(x, str) else "-".join(x)
)
def test_simulation_covers_the_formulas(model, scheme, scenario):
    point = (
        POINT
        | own_parameters(scheme, scenario, {"rate_b": 3, "rate_s": 1.5})
        | {"alpha": 0.7, "epsilon": 0.4}
        | model
    )
    result = secpipe.simulate(**point, blocks=150_000, confidence=1 - 1e-6)
    assert result.p_so > 5e-4
    assert result.p_co > 1e-3
    for name in QUANTITIES:
        assert result[f"sim_{name}_low"] <= result[name] <= result[f"sim_{name}_high"], name


def test_one_name_is_one_array_and_other_names_are_independent(blocks):
    gains = blocks.gains("surface", 3)
    assert gains.shape == (blocks.size, 3)
    np.testing.assert_array_equal(gains, blocks.gains("surface", np.array([3])))
    every = np.hstack(
        [gains, blocks.gains("relay", 2), blocks.gains("bob", 2), blocks.gains("eve", 2, "eve")]
    )
    np.testing.assert_allclose(every.conj().T @ every / blocks.size, np.eye(9), atol=5 / blocks.size**0.5)
    for arguments in (("surface", 4), ("surface", 3, "eve"), ("new", 0), ("new", 1, "alice")):
        with pytest.raises(secpipe.InputError, match=r"blocks\.gains"):
            blocks.gains(*arguments)


def test_estimates_are_mmse_and_only_equal_gains_share_their_noise(blocks):
    first, second = blocks.gains("first", 2), 1j * blocks.gains("second", 2)
    estimates = [blocks.estimate(gains, 0.3) for gains in (first, second)]
    np.testing.assert_array_equal(blocks.estimate(second.copy(), 0.3), estimates[1])
    parts = np.hstack([*estimates, first - estimates[0], second - estimates[1]])
    expected = np.diag([0.75] * 4 + [0.25] * 4)
    np.testing.assert_allclose(parts.conj().T @ parts / blocks.size, expected, atol=5 / blocks.size**0.5)


def test_the_papers_estimations_are_those_of_the_first_gains(blocks):
    np.testing.assert_allclose(
        10 * abs(blocks.estimate(blocks.gains("bob", 3), 10)[:, 0]) ** 2, blocks.bob.estimate
    )
    np.testing.assert_allclose(abs(blocks.estimate(blocks.eve_gain(), 1)) ** 2, blocks.eve.estimate)


def test_many_gains_fit_in_memory_and_do_not_disturb_their_neighbours():
    point = POINT | {
        "scheme": "non_adaptive",
        "scenario": "many_eves",
        "snr_bob_db": 25,
        "blocks": 5000,
        "eve_antennas": 4,
    }
    tracemalloc.start()
    sweep = secpipe.simulate(eves=[2, 1000], **point, confidence=1 - 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6 < 5000 * 4000 * 16
    assert (
        (sweep.sim_p_so_low < 0.05) & (sweep.sim_p_so_high > 0.05) & (sweep.sim_p_tx_low < sweep.p_tx)
    ).all()
    xr.testing.assert_identical(sweep.sel(eves=2), secpipe.simulate(eves=2, **point, confidence=1 - 1e-6))


def test_a_trace_refuses_antennas_that_it_lacks(tmp_path):
    (trace := tmp_path / "t.csv").write_text("bob_db,eve_db\n0,1\n3,-2\n")
    with pytest.raises(secpipe.InputError, match="one antenna of Bob's"):
        secpipe.simulate(scenario=1, link="tas_mrc", bob_antennas=2, trace=trace, **PAPER)


@pytest.mark.parametrize(("eves", "size"), [(32, 32768), (33, 16384)])
def test_a_batch_is_cut_no_finer_than_its_gains_need(eves, size):
    """The cut decides which streams are drawn, and so what a seed gives."""
    setting = secpipe.Setting(PAPER | {"blocks": 32768, "seed": 0})
    pieces = over_batch(
        RAYLEIGH, [setting], Run.of(setting), 0, lambda _, blocks: len(blocks.gains("eve", eves, "eve"))
    )[0]
    assert pieces == [size] * (32768 // size)
