"""How many samples a design would need, judged from a sample that was too small to certify one.

The guarantee does not depend on this advice, so it may read both the learning and the testing blocks.
"""

import numpy as np

from secpipe.core.parameters import SAMPLES
from secpipe.core.receiver import snr_for
from secpipe.numerics.arrays import Floats
from secpipe.wiretap.learned.certification import Limits
from secpipe.wiretap.learned.sample import Sample

# A rule that aims at _AIM times each limit is certified for most seeds, once the number of blocks that it
# sends reaches _SENT_PER_LIMIT / min(epsilon, delta).
_AIM, _SENT_PER_LIMIT = 1 / 3, 45
_TAIL_BLOCKS = 40
_SHARES_OF_EVE = (1, 0.5, 0.2, 0.05)


class _Tail:
    """The empirical upper tail of some values, extrapolated as an exponential from the largest few."""

    def __init__(self, values: Floats) -> None:
        self._values = np.sort(values)
        count = min(_TAIL_BLOCKS, (values.size + 3) // 4)
        self._start, self._share = self._values[-count], count / values.size
        self._scale = (self._values[-count:] - self._start).mean() + 1e-300

    def quantile(self, chance: float) -> float:
        if chance >= self._share:
            return float(np.quantile(self._values, 1 - chance))
        return float(self._start + self._scale * np.log(self._share / chance))

    def chance(self, level: float) -> float:
        if level <= self._start:
            return float((self._values >= level).mean())
        return float(self._share * np.exp((self._start - level) / self._scale))


def _headroom(estimate: Floats, snr: Floats, delta: float) -> float:
    """The 1 - delta quantile of Bob's predicted SNR / true SNR. The estimate's rank gives the prediction."""
    best = slice(3 * snr.size // 4, None)
    shortfall = np.sort(snr)[best] / np.maximum(snr[np.argsort(estimate)][best], 1e-300)
    return max(_Tail(shortfall).quantile(delta), 1)


def _sending_share(sample: Sample, limits: Limits, rates: tuple[float, float] | None) -> float:
    """The rough share of blocks that Alice could send well within both limits, at `rates` if given."""
    parts = sample.learning, sample.testing
    estimate_bob, estimate_eve, bob, eve = (
        np.concatenate([np.broadcast_to(getattr(part, column), part.size) for part in parts])
        for column in ("estimate_bob", "estimate_eve", "bits_bob", "bits_eve")
    )
    bob, eve, delta = snr_for(bob), snr_for(eve)[np.argsort(estimate_eve)], _AIM * limits.delta
    bobs, headroom = _Tail(bob), _headroom(estimate_bob, bob, delta)

    def passing(needed: float) -> float:
        return 1.0 if bobs.chance(needed) >= 1 - delta else bobs.chance(needed * headroom)

    # With feedback, Alice may wait for the blocks in which Eve's estimate is lowest.
    shares = _SHARES_OF_EVE if sample.has_feedback else (1,)
    levels = [_Tail(eve[: int(share * eve.size) + 1]).quantile(_AIM * limits.epsilon) for share in shares]
    if rates is None:
        return max(share * passing(level) for share, level in zip(shares, levels, strict=True))
    needed, tolerated = snr_for(np.array([rates[0], rates[0] - rates[1]])).tolist()
    secure = (share for share, level in zip(shares, levels, strict=True) if level <= tolerated)
    return next(secure, shares[-1]) * passing(needed)


def samples_needed(sample: Sample, limits: Limits, rates: tuple[float, float] | None = None) -> float:
    """The number of samples that would certify a design for most seeds; NaN if the draws give no hint."""
    if not (tightest := min(limits.epsilon, limits.delta)):
        return np.inf
    if (share := _sending_share(sample, limits, rates)) < 1e-12:
        return np.nan
    sent = _SENT_PER_LIMIT / tightest * max(np.log(limits.risk) / np.log(0.05), 0.5) / limits.worth
    needed = sent / share
    if rates is not None and not sample.has_feedback:
        # No threshold lowers p_so, so its confidence interval must fit between p_so and epsilon.
        leaks = float((sample.testing.bits_eve > rates[0] - rates[1]).mean())
        error = np.sqrt(limits.epsilon / sample.testing.size / limits.worth)
        gap = max(limits.epsilon - leaks - error, error / 2)
        needed = max(needed, 20 * limits.epsilon / gap**2 / share / limits.worth)
    return max(needed, 4 * sample.size, SAMPLES.low)
