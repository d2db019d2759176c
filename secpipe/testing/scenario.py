"""The checks of a scenario."""

from dataclasses import replace
from functools import partial

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.plugin import has_laws, overrides
from secpipe.core.setting import Setting, each_point
from secpipe.numerics.arrays import Array, Floats
from secpipe.testing.laws import check_law, drawn_rows, expect_agreement, own_values, require_as_fallback
from secpipe.testing.link import check_link, link_values
from secpipe.testing.requirements import expect, require, require_pointwise
from secpipe.testing.trials import Trial
from secpipe.wiretap.law_diagnostics import Calls, own_and_fallback
from secpipe.wiretap.links.single_antenna import link_of
from secpipe.wiretap.protocol import draw_model
from secpipe.wiretap.scenarios.base import Scenario, brought_link, clue_of
from secpipe.wiretap.scenarios.clues import CLUES, NO_THRESHOLD


def check_scenario(scenario: Scenario, trial: Trial) -> None:
    require(scenario.clue in CLUES, f"`clue` cannot be {scenario.clue!r}")
    if link := brought_link(scenario):
        check_link(link, trial)
    setting = trial.setting.with_link(link or trial.others.get("link"))
    if not has_laws(scenario) or (clue_of(scenario).from_bob and not has_laws(link_of(setting))):
        for point in each_point(setting).values():
            drawn_rows(replace(trial, batches=2), point, partial(_draw_rows, scenario, point), "draw_eve_snr")
        return
    _check_law(scenario, setting)
    require_pointwise(partial(scenario_values, scenario), setting)
    for point in each_point(setting).values():
        _check_draws(scenario, trial, point)
    _check_overrides(scenario, setting)


def scenario_values(scenario: Scenario, setting: Setting) -> dict[str, Floats]:
    """The scenario's law and its closed forms, at one argument each."""
    link = brought_link(scenario)
    setting = setting.with_link(link or setting.link)
    y, clue, epsilon = 0.7 * setting.eve.snr, _clue_mean(scenario, setting), np.full(1, 0.3)
    mu_b, mu_e = _thresholds(scenario, setting, 1.5)
    calls: Calls = {
        Scenario.block_outage: (y, clue),
        Scenario.secrecy_outage: (y, mu_b, mu_e),
        Scenario.block_redundancy: (epsilon, clue),
        Scenario.redundancy: (epsilon, mu_b),
    }
    values = own_values(scenario, setting, calls)
    if clue_of(scenario).from_eve and overrides(scenario, "eve_threshold"):
        values["eve_threshold"], _ = scenario.eve_threshold(setting, y, epsilon)
    if link:
        values |= {f"its link's {name}": row for name, row in link_values(link, setting).items()}
    return values


def _clue_mean(scenario: Scenario, setting: Setting) -> Floats:
    return setting.bob.estimate_snr if clue_of(scenario).from_bob else setting.eve.estimate_snr


def _check_law(scenario: Scenario, setting: Setting) -> None:
    y = np.geomspace(1e-3, 1e4, 421)[:, None, None] * setting.eve.snr
    mean = np.broadcast_to(_clue_mean(scenario, setting), setting.shape)
    estimate = np.array([0, 0.11, 0.53, 1.3, 3.1, 9.7])[:, None] * mean
    outage = check_law(scenario, "block_outage", setting, y, estimate)
    if clue_of(scenario).tells_nothing:
        expect(~(np.diff(outage, axis=1) > 0), 'block_outage depends on the estimate, but `clue` is "none"')


def _thresholds(scenario: Scenario, setting: Setting, share: float) -> tuple[Floats, Floats]:
    mu_e = share * setting.eve.estimate_snr if clue_of(scenario).from_eve else NO_THRESHOLD
    if not has_laws(link_of(setting)):
        return np.zeros(1), mu_e
    return link_of(setting).estimate_quantile(setting, np.full(1, np.exp(-share / 2))), mu_e


def _draw_rows(scenario: Scenario, point: Setting, blocks: Blocks) -> list[Array]:
    drawn = draw_model(scenario, point, blocks)
    return list(np.broadcast_arrays(drawn.snr_eve, drawn.estimate_bob, drawn.estimate_eve))


def _check_draws(scenario: Scenario, trial: Trial, point: Setting) -> None:
    first, (snr, bob, eve) = drawn_rows(trial, point, partial(_draw_rows, scenario, point), "draw_eve_snr")
    levels = np.quantile(first[0], [0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) * (1 + 1e-9)
    for share in (0.3, 1.0, 4.0):
        mu_b, mu_e = _thresholds(scenario, point, share)
        leaks = snr[(bob > mu_b) & (eve < mu_e)] > levels[:, None]
        law = scenario.secrecy_outage(point, levels, mu_b, mu_e)
        expect_agreement(law, leaks, lambda i: f"P(SNR > {levels[i]:.4g})", point)


def _check_overrides(scenario: Scenario, setting: Setting) -> None:
    """Checks each closed form against the fallback that it replaces."""
    epsilon = np.array([1e-6, 0.03, 0.3, 0.8])[:, None]
    y = np.array([0.2, 0.9, 2.5, 6.0])[:, None] * setting.eve.snr
    mu_b, mu_e = _thresholds(scenario, setting, 1.5)
    calls: Calls = {
        Scenario.secrecy_outage: (y, mu_b, mu_e),
        Scenario.block_redundancy: (epsilon, 1.3 * _clue_mean(scenario, setting)),
        Scenario.redundancy: (epsilon, mu_b),
    }
    if clue_of(scenario).from_eve:
        calls[Scenario.eve_threshold] = (y, epsilon[::-1] / 2)
    for name, own, fallback in own_and_fallback(scenario, setting, calls):
        if name == "eve_threshold":
            # With a threshold of 0 nothing is sent, so the outage may be anything.
            own, fallback = ((mu, np.where(mu > 0, outage, 0)) for mu, outage in (own, fallback))
        require_as_fallback(name, own, fallback)
