"""The checks of a scenario."""

import numpy as np

from secpipe.channels.fading import Rayleigh
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.sampling.draws import BATCH, Draws, PointBlocks
from secpipe.sampling.intervals import proportion
from secpipe.scenarios.base import NO_THRESHOLD, Scenario
from secpipe.testing.samples import CONFIDENCE, each_point, require, require_pointwise, spread

_BATCHES = 12
_ROUNDING = 1e-10


def check_scenario(scenario: Scenario, setting: Setting) -> None:
    require(scenario.clue in ("none", "eve_estimate", "bob_estimate"), f"`clue` cannot be {scenario.clue!r}")
    _check_law(scenario, setting)
    for point in each_point(setting):
        _check_draws(scenario, point)
    _check_overrides(scenario, setting)


def _clue_mean(scenario: Scenario, setting: Setting) -> Floats:
    return (setting.bob if scenario.clue == "bob_estimate" else setting.eve).estimate_snr


def _check_law(scenario: Scenario, setting: Setting) -> None:
    y = np.geomspace(1e-3, 1e4, 421)[:, None, None] * setting.eve.snr
    estimate = np.array([0, 0.11, 0.53, 1.3, 3.1, 9.7])[:, None] * _clue_mean(scenario, setting)
    outage = spread(
        scenario.block_outage(setting, y, estimate), (y.shape[0], *estimate.shape), "block_outage"
    ).astype(float)
    require((outage >= 0) & (outage <= 1), "block_outage is not a probability from 0 to 1")
    require(np.diff(outage, axis=0) <= _ROUNDING, "block_outage rises with y")
    require(np.diff(outage, axis=1) >= -_ROUNDING, "block_outage falls as the estimate rises")
    faint = outage[(outage > 0) & (outage < 1e-13)]
    require(
        not faint.size or (faint * 2**53 % 1).any(),
        "block_outage loses its tail: compute it directly, not as 1 - cdf",
    )
    if scenario.clue == "none":
        require(np.diff(outage, axis=1) == 0, 'block_outage depends on the estimate, but `clue` is "none"')
    require_pointwise(
        lambda s: {"block_outage": scenario.block_outage(s, 0.7 * s.eve.snr, _clue_mean(scenario, s))},
        setting,
    )


def _thresholds(scenario: Scenario, setting: Setting, share: float) -> tuple[Floats, Floats]:
    mu_e = share * setting.eve.estimate_snr if scenario.clue == "eve_estimate" else NO_THRESHOLD
    return share * setting.bob.estimate_snr / 2, mu_e


def _check_draws(scenario: Scenario, point: Setting) -> None:
    point = point.replace(blocks=_BATCHES * BATCH, seed=0)
    rows = []
    for batch in range(_BATCHES):
        blocks = PointBlocks(Draws(Rayleigh(), point, batch), point)
        snr = np.asarray(scenario.draw_eve_snr(point, blocks))
        require(snr.shape == (BATCH,) and np.isrealobj(snr), "draw_eve_snr must give one real SNR a block")
        require(snr >= 0, "draw_eve_snr gives an SNR that is negative or NaN")
        require(
            snr == scenario.draw_eve_snr(point, PointBlocks(blocks.draws, point)),
            "draw_eve_snr has randomness that is not from `blocks`",
        )
        rows.append([snr, blocks.bob.estimate, blocks.eve.estimate])
    snr, bob, eve = np.hstack(rows)
    # Levels from the first batch, and counts from the others, so that the two are independent.
    levels = np.quantile(snr[:BATCH], [0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) * (1 + 1e-9)
    for share in (0.3, 1.0, 4.0):
        mu_b, mu_e = _thresholds(scenario, point, share)
        sent = snr[BATCH:][((bob > mu_b) & (eve < mu_e))[BATCH:]]
        drawn = proportion((sent > levels[:, None]).sum(axis=1), np.array(sent.size), CONFIDENCE)
        law = spread(scenario.secrecy_outage(point, levels, mu_b, mu_e), levels.shape, "secrecy_outage")
        worst = np.abs(law - drawn.value).argmax()
        require(
            (law >= drawn.low) & (law <= drawn.high),
            f"its law and its draws disagree: P(SNR > {levels[worst]:.4g}) is {law[worst]:.4g} by the law "
            f"and {drawn.value[worst]:.4g} in the draws, at snr_eve_db = {point['snr_eve_db'].item():g}",
        )


def _check_overrides(scenario: Scenario, setting: Setting) -> None:
    """Each closed form against the fallback that it replaces."""
    epsilon = np.array([1e-6, 0.03, 0.3, 0.8])[:, None]
    y = np.array([0.2, 0.9, 2.5, 6.0])[:, None] * setting.eve.snr
    mu_b, mu_e = _thresholds(scenario, setting, 1.5)
    calls = {
        "secrecy_outage": (y, mu_b, mu_e),
        "block_redundancy": (epsilon, 1.3 * _clue_mean(scenario, setting)),
        "redundancy": (epsilon, mu_b),
    }
    if scenario.clue == "eve_estimate":
        calls["eve_threshold"] = (y, epsilon[::-1] / 2)
    for name, arguments in calls.items():
        own, fallback = (
            getattr(scenario, name)(setting, *arguments),
            getattr(Scenario, name)(scenario, setting, *arguments),
        )
        if name == "eve_threshold":
            own, fallback = ((mu, np.where(mu > 0, outage, 0)) for mu, outage in (own, fallback))
        require(
            np.isclose(own, fallback, rtol=1e-6, atol=1e-100),
            f"{name} disagrees with what block_outage implies",
        )
