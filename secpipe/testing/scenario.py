"""The checks of a scenario."""

import numpy as np

from secpipe.links.single_antenna import link_of
from secpipe.model.blocks import Blocks
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.scenarios.base import Scenario, brought_link, clue_of
from secpipe.scenarios.clues import CLUES, NO_THRESHOLD
from secpipe.testing.laws import (
    ROUNDING,
    drawn_rows,
    probabilities,
    require_agreement,
    require_as_fallback,
    snrs,
)
from secpipe.testing.link import check_link, draw_link
from secpipe.testing.samples import each_point, require, require_pointwise


def check_scenario(scenario: Scenario, setting: Setting) -> None:
    require(scenario.clue in CLUES, f"`clue` cannot be {scenario.clue!r}")
    if link := brought_link(scenario):
        check_link(link, setting)
        setting = setting.with_link(link)
    _check_law(scenario, setting)
    for point in each_point(setting):
        _check_draws(scenario, point)
    _check_overrides(scenario, setting)


def _clue_mean(scenario: Scenario, setting: Setting) -> Floats:
    return setting.bob.estimate_snr if clue_of(scenario).from_bob else setting.eve.estimate_snr


def _check_law(scenario: Scenario, setting: Setting) -> None:
    y = np.geomspace(1e-3, 1e4, 421)[:, None, None] * setting.eve.snr
    estimate = np.array([0, 0.11, 0.53, 1.3, 3.1, 9.7])[:, None] * _clue_mean(scenario, setting)
    outage = probabilities(
        scenario.block_outage(setting, y, estimate), (len(y), *estimate.shape), "block_outage"
    )
    require(np.diff(outage, axis=0) <= ROUNDING, "block_outage rises with y")
    require(np.diff(outage, axis=1) >= -ROUNDING, "block_outage falls as the estimate rises")
    if clue_of(scenario).tells_nothing:
        require(np.diff(outage, axis=1) == 0, 'block_outage depends on the estimate, but `clue` is "none"')
    require_pointwise(
        lambda s: {"block_outage": scenario.block_outage(s, 0.7 * s.eve.snr, _clue_mean(scenario, s))},
        setting,
    )


def _thresholds(scenario: Scenario, setting: Setting, share: float) -> tuple[Floats, Floats]:
    mu_e = share * setting.eve.estimate_snr if clue_of(scenario).from_eve else NO_THRESHOLD
    return link_of(setting).estimate_quantile(setting, np.full(1, np.exp(-share / 2))), mu_e


def _check_draws(scenario: Scenario, point: Setting) -> None:
    def draw(blocks: Blocks) -> list[Array]:
        estimate, _ = draw_link(link_of(point), point, blocks)
        return [
            snrs(scenario.draw_eve_snr(point, blocks), blocks, "draw_eve_snr"),
            estimate,
            blocks.eve.estimate,
        ]

    first, (snr, bob, eve) = drawn_rows(point, draw, "draw_eve_snr")
    levels = np.quantile(first[0], [0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) * (1 + 1e-9)
    for share in (0.3, 1.0, 4.0):
        mu_b, mu_e = _thresholds(scenario, point, share)
        leaks = snr[(bob > mu_b) & (eve < mu_e)] > levels[:, None]
        law = scenario.secrecy_outage(point, levels, mu_b, mu_e)
        require_agreement(law, leaks, lambda i: f"P(SNR > {levels[i]:.4g})", point)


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
    if clue_of(scenario).from_eve:
        calls["eve_threshold"] = (y, epsilon[::-1] / 2)
    for name, arguments in calls.items():
        own, fallback = (
            getattr(scenario, name)(setting, *arguments),
            getattr(Scenario, name)(scenario, setting, *arguments),
        )
        if name == "eve_threshold":
            own, fallback = ((mu, np.where(mu > 0, outage, 0)) for mu, outage in (own, fallback))
        require_as_fallback(name, own, fallback)
