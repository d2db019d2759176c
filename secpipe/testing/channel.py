"""The checks of a channel."""

import numpy as np

from secpipe.channels.base import Channel, is_distributed
from secpipe.core.blocks import power
from secpipe.core.plugin import Trait, declares, has_laws
from secpipe.core.setting import Setting, each_point
from secpipe.sampling.draws import BATCH
from secpipe.testing.laws import check_law, expect_agreement, require_as_fallback
from secpipe.testing.requirements import expect, require
from secpipe.testing.trials import Trial
from secpipe.wiretap.law_diagnostics import closed_forms

_DRAWS = 400_000


def check_channel(channel: Channel, trial: Trial) -> None:
    own = [declared.name for declared in channel.parameters]
    for point in each_point(trial.setting.without(*trial.setting.names() - set(own))).values():
        _check_gains(channel, point)


def _check_gains(channel: Channel, point: Setting) -> None:
    gains, again = (np.asarray(channel.draw(point, np.random.default_rng(0), _DRAWS)) for _ in range(2))
    require(gains.shape == (_DRAWS,), "draw must give `size` complex gains")
    expect(np.iscomplexobj(gains), "draw must give `size` complex gains")
    require(np.isfinite(gains), "draw gives a gain that is not finite")
    expect(gains == again, "draw has randomness that is not from `rng`")
    # Correlating Bob and Eve mixes two draws, which keeps unit power only if they have no mean.
    mixed = not declares(channel, Trait.MEASURED)
    expect(
        not mixed or abs(gains.mean()) <= 6 * gains.std() / np.sqrt(_DRAWS), "its gains need a uniform phase"
    )
    powers = power(gains)
    # A distribution is already scaled by its exact mean, which a sample mean may be far from.
    if not is_distributed(channel):
        # Six standard errors, as in `CONFIDENCE`.
        unexplained = abs(powers.mean() - 1) - 6 * powers.std() / np.sqrt(_DRAWS)
        require(unexplained <= 0.05, problem := f"its mean power is {powers.mean():.4g}, not 1")
        expect(unexplained <= 1e-9, problem)
    if has_laws(channel):
        check_law(channel, "power_tail", point, np.geomspace(1e-4, 1e4, 481))
        for name, own, fallback in closed_forms(channel, point, np.array([0.03, 0.3])):
            # The fallback is `1 - tail`, whose rounding a tiny value need not match.
            require_as_fallback(name, own + 1e-9, fallback + 1e-9)
        levels = np.quantile(powers[:BATCH], [0.01, 0.1, 0.5, 0.9, 0.99]) * (1 + 1e-9)
        law = channel.power_tail(point, levels)
        expect_agreement(
            law, powers[BATCH:] > levels[:, None], lambda i: f"P(|gain|^2 > {levels[i]:.4g})", point
        )
