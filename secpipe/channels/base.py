"""The base class of fading channels, and helpers for their draws and laws."""

from abc import ABC
from typing import Any, Self, cast

import numpy as np

from secpipe.core.blocks import Gains, power
from secpipe.core.plugin import Plugin, Trait, declares, has_laws, law, overrides, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.support.errors import InputError, LawError
from secpipe.support.notices import warn

Tails = tuple[Floats, Floats]
"""The probabilities below and above some values. Each is accurate where it is small."""


class Channel(Plugin, ABC):
    """A fading law. The channel estimators remain those designed for Rayleigh fading."""

    kind = "channel"

    def distribution(self, setting: Setting) -> Any:
        """A frozen SciPy distribution of the power, on any scale. It replaces `draw` and the laws."""
        raise NotImplementedError

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        """`size` independent complex gains of unit mean power and uniform phase.

        The setting holds one value of each of the channel's own parameters.
        """
        gains: Gains = np.sqrt(drawn_powers(self, setting, rng, size)) * random_phase(rng, size)
        return gains

    @law(required=True)
    def power_tail(self, setting: Setting, t: Floats) -> Floats:
        """An optional law: P(|gain|^2 > t)."""
        if is_distributed(self):
            return _distributed_tails(self, setting, t)[1]
        raise InputError("it has no law `power_tail`.", shown_name(self))

    @law()
    def power_below(self, setting: Setting, t: Floats) -> Floats:
        """P(|gain|^2 <= t). Override it for outages below 1e-9, where 1 - tail loses precision."""
        if is_distributed(self):
            return _distributed_tails(self, setting, t)[0]
        return 1 - self.power_tail(setting, t)

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        if cls.draw is Channel.draw and cls.distribution is Channel.distribution:
            raise TypeError(f"{cls.__name__} needs a method `distribution` or `draw`")
        return super().__new__(cls)


@has_laws.register
def _channel_has_laws(channel: Channel) -> bool:
    return is_distributed(channel) or overrides(channel, "power_tail")


def is_distributed(channel: Channel) -> bool:
    """Whether `distribution` defines the channel. If `draw` is overridden, `distribution` is ignored."""
    return not overrides(channel, "draw")


def _distribution_and_mean(channel: Channel, setting: Setting) -> tuple[Any, Floats]:
    given = channel.distribution(setting)
    if not all(hasattr(given, name) for name in ("cdf", "sf", "rvs", "mean", "support")):
        problem = "must give a frozen SciPy distribution, such as scipy.stats.gamma(2)"
    elif np.any(given.support()[0] < 0):
        problem = "has mass below 0, where no power lies"
    # Some of SciPy's formulas give a number where the mean is infinite. Markov's inequality exposes it.
    elif not np.all(((mean := given.mean()) > 0) & (mean < np.inf)) or np.any(given.sf(1e3 * mean) > 1e-3):
        problem = "has no finite mean above 0 at these parameters, so it cannot be scaled to unit power"
    else:
        _warn_if_amplitude(channel, given)
        return given, mean
    raise LawError(f"`distribution` {problem}.", shown_name(channel))


def _warn_if_amplitude(channel: Channel, given: Any) -> None:
    from scipy import stats

    powers = {
        stats.rayleigh: "expon()",
        stats.nakagami: "gamma(m)",
        stats.rice: "ncx2(2, 2 * K)",
        stats.chi: "chi2(df)",
    }
    for amplitude, power_law in powers.items():
        if isinstance(getattr(given, "dist", None), type(amplitude)):
            warn(
                f"the {shown_name(channel)} gives stats.{amplitude.name}, which is the law of an amplitude, "
                f"and it is taken as the law of the power. For that fading, give stats.{power_law}"
            )


def _distributed_tails(channel: Channel, setting: Setting, t: Floats) -> Tails:
    given, mean = _distribution_and_mean(channel, setting)
    below = given.cdf(t * mean)
    # SciPy's upper tails can overflow where they are near 1, so `sf` is called only where it is small.
    above = np.where(below > 0.9, given.sf(np.where(below > 0.9, t * mean, np.inf)), 1 - below)
    above[np.isnan(above) & (below == 1)] = 0
    if (np.isnan(above) & ~np.isnan(t)).any():
        raise LawError("the cdf or sf of its `distribution` is not a number.", shown_name(channel))
    return np.clip(below, 0, 1), np.clip(above, 0, 1)


def power_tails(channel: Channel, setting: Setting, t: Floats) -> Tails:
    if is_distributed(channel) and not (
        overrides(channel, "power_tail") or overrides(channel, "power_below")
    ):
        return _distributed_tails(channel, setting, t)
    return channel.power_below(setting, t), channel.power_tail(setting, t)


def drawn_powers(channel: Channel, setting: Setting, rng: np.random.Generator, size: int) -> Floats:
    """Draws powers, and skips the phases if the channel allows that."""
    if is_distributed(channel):
        given, mean = _distribution_and_mean(channel, setting)
        return np.ravel(given.rvs(size=size, random_state=rng) / mean)
    if declares(channel, Trait.DRAWS_POWERS):
        return np.asarray(cast(Any, channel).draw_powers(setting, rng, size))
    return power(np.asarray(channel.draw(setting, rng, size)))


def random_phase(rng: np.random.Generator, size: int) -> Gains:
    phases: Gains = np.exp(2j * np.pi * rng.random(size))
    return phases


def complex_normal(rng: np.random.Generator, size: int) -> Gains:
    """Draws of CN(0, 1)."""
    parts = rng.standard_normal(2 * size)
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)
