"""The checks of a link."""

from dataclasses import replace
from functools import partial

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.plugin import has_laws, overrides
from secpipe.core.setting import Setting, each_point
from secpipe.numerics.arrays import Array, Floats
from secpipe.testing.laws import check_law, drawn_rows, expect_agreement, own_values, require_as_fallback
from secpipe.testing.requirements import expect, require, require_pointwise
from secpipe.testing.trials import Trial
from secpipe.wiretap.law_diagnostics import Calls, closed_forms
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.protocol import draw_link

_LEVELS = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]


def check_link(link: Link, trial: Trial) -> None:
    setting = trial.setting.with_link(link)
    if not has_laws(link):
        laws = overrides(link, "estimate_tail"), overrides(link, "block_outage")
        expect(not any(laws), "it gives only one of its two laws, estimate_tail and block_outage")
        for point in each_point(setting).values():
            drawn_rows(replace(trial, batches=2), point, partial(_draw_rows, point), "draw")
        return
    _check_laws(link, setting)
    require_pointwise(partial(link_values, link), setting)
    for name, own, fallback in closed_forms(link, setting, np.array([1e-6, 0.03, 0.3, 0.8])):
        require_as_fallback(name, own, fallback)
    for point in each_point(setting).values():
        _check_draws(link, trial, point)


def _draw_rows(point: Setting, blocks: Blocks) -> list[Array]:
    return list(draw_link(point, blocks))


def link_values(link: Link, setting: Setting) -> dict[str, Floats]:
    """The link's laws and its closed forms, at one argument each."""
    snr, chance = setting.bob.snr, np.full(1, 0.3)
    calls: Calls = {
        Link.estimate_tail: (snr,),
        Link.block_outage: (0.7 * snr, snr),
        Link.estimate_quantile: (chance,),
        Link.estimate_density: (snr,),
        Link.block_threshold: (snr, chance),
        Link.block_quantile: (chance, snr),
        Link.connection_outage: (0.7 * snr, snr),
    }
    return own_values(link, setting, calls)


def _check_laws(link: Link, setting: Setting) -> None:
    snr = np.broadcast_to(setting.bob.snr, setting.shape)
    grid = np.append(0, np.geomspace(1e-3, 1e4, 421))[:, None] * snr
    check_law(link, "estimate_tail", setting, grid)
    estimate = np.array([0, 0.11, 0.53, 1.3, 3.1, 9.7, 43])[:, None] * snr
    check_law(link, "block_outage", setting, grid[1:, None], estimate)


def _check_draws(link: Link, trial: Trial, point: Setting) -> None:
    def draw(blocks: Blocks) -> list[Array]:
        rows = list(draw_link(point, blocks))
        require(
            not link.has_paper_estimate or rows[0] == blocks.bob.estimate,
            "`has_paper_estimate` is set, but its estimate is not blocks.bob.estimate",
        )
        return rows

    first, (estimate, snr) = drawn_rows(trial, point, draw, "draw")
    # Shifted slightly, so that no level ties with a point mass of the draws.
    levels = np.quantile(first[0], _LEVELS) * (1 + 1e-9)
    law = link.estimate_tail(point, levels)
    expect_agreement(law, estimate > levels[:, None], lambda i: f"P(estimate > {levels[i]:.4g})", point)
    for mu_b in np.append(0, levels[[2, 4, 5]]):
        _check_outage_above(link, point, mu_b, first[1][first[0] > mu_b], snr[estimate > mu_b])


def _check_outage_above(link: Link, point: Setting, mu_b: float, first: Floats, snr: Floats) -> None:
    if first.size:
        x = np.quantile(first, _LEVELS) * (1 + 1e-9) + 1e-100
        law = Link.connection_outage(link, point, x, np.full(1, mu_b))
        expect_agreement(
            law, snr < x[:, None], lambda i: f"P(SNR < {x[i]:.4g} | estimate > {mu_b:.4g})", point
        )
