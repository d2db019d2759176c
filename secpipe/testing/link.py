"""The checks of a link."""

from collections.abc import Callable

import numpy as np

from secpipe.links.base import Link
from secpipe.model.blocks import Blocks
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array, Floats
from secpipe.plugins import overrides
from secpipe.testing.laws import (
    ROUNDING,
    drawn_rows,
    probabilities,
    require_agreement,
    require_as_fallback,
    snrs,
)
from secpipe.testing.samples import each_point, require, require_pointwise

_LEVELS = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]


def check_link(link: Link, setting: Setting) -> None:
    setting = setting.with_link(link)
    _check_laws(link, setting)
    for point in each_point(setting):
        _check_draws(link, point)
    _check_overrides(link, setting)


def draw_link(link: Link, point: Setting, blocks: Blocks) -> list[Array]:
    pair = link.draw(point, blocks)
    require(isinstance(pair, tuple | list) and len(pair) == 2, "draw must give Bob's estimate and his SNR")
    return [snrs(row, blocks, "draw") for row in pair]


def _check_laws(link: Link, setting: Setting) -> None:
    ladder = np.append(0, np.geomspace(1e-3, 1e4, 421))[:, None] * setting.bob.snr
    tail = probabilities(link.estimate_tail(setting, ladder), ladder.shape, "estimate_tail")
    require(
        np.diff(tail, axis=0) <= ROUNDING, "estimate_tail rises with the estimate: give P(estimate > value)"
    )
    x, estimate = ladder[1:, None], np.array([0, 0.11, 0.53, 1.3, 3.1, 9.7, 43])[:, None] * setting.bob.snr
    outage = probabilities(link.block_outage(setting, x, estimate), (len(x), *estimate.shape), "block_outage")
    require(np.diff(outage, axis=0) >= -ROUNDING, "block_outage falls with x: give P(SNR < x)")
    require(np.diff(outage, axis=1) <= ROUNDING, "block_outage rises with the estimate")

    def laws(points: Setting) -> dict[str, Floats]:
        snr = points.bob.snr
        return {
            "estimate_tail": link.estimate_tail(points, snr),
            "block_outage": link.block_outage(points, 0.7 * snr, snr),
        }

    require_pointwise(laws, setting)


def _check_draws(link: Link, point: Setting) -> None:
    def draw(blocks: Blocks) -> list[Array]:
        rows = draw_link(link, point, blocks)
        require(
            not link.has_paper_estimate or rows[0] == blocks.bob.estimate,
            "`has_paper_estimate` is set, but its estimate is not blocks.bob.estimate",
        )
        return rows

    first, (estimate, snr) = drawn_rows(point, draw, "draw")
    # Nudged, so that no level sits on a value that the draws take exactly.
    levels = np.quantile(first[0], _LEVELS) * (1 + 1e-9)
    law = link.estimate_tail(point, levels)
    require_agreement(law, estimate > levels[:, None], lambda i: f"P(estimate > {levels[i]:.4g})", point)
    for mu_b in np.append(0, levels[[2, 4, 5]]):
        _check_outage_above(link, point, mu_b, first[1][first[0] > mu_b], snr[estimate > mu_b])


def _check_outage_above(link: Link, point: Setting, mu_b: float, first: Floats, snr: Floats) -> None:
    if first.size:
        x = np.quantile(first, _LEVELS) * (1 + 1e-9) + 1e-100
        law = Link.connection_outage(link, point, x, np.full(1, mu_b))
        require_agreement(
            law, snr < x[:, None], lambda i: f"P(SNR < {x[i]:.4g} | estimate > {mu_b:.4g})", point
        )


def _check_overrides(link: Link, setting: Setting) -> None:
    """Each closed form against the fallback that it replaces."""
    probability = np.array([1e-6, 0.03, 0.3, 0.8])[:, None]
    estimate = Link.estimate_quantile(link, setting, probability)
    x = Link.block_quantile(link, setting, probability[::-1], estimate) * 0.9 + 1e-100
    calls: dict[Callable[..., Floats], tuple[Floats, ...]] = {
        Link.estimate_quantile: (probability,),
        Link.estimate_density: (estimate,),
        Link.block_threshold: (x, probability),
        Link.block_quantile: (probability, estimate),
        Link.connection_outage: (x, estimate),
    }
    for fallback, arguments in calls.items():
        if overrides(link, fallback):
            name = fallback.__name__
            require_as_fallback(
                name, getattr(link, name)(setting, *arguments), getattr(Link, name)(link, setting, *arguments)
            )
