"""A block's best rate where Bob's gain is Rician: a known part plus a complex normal part.

With k = known / spread and u = x / spread, the outage is F = 1 - Q(k, u). Its hazard rate rises, so the
throughput has one peak. The best x is the smaller of that peak and the root of F = delta. Derivatives are
with respect to ln x. The secret rate s is in nats.
"""

import numpy as np
from scipy import special

from secpipe.numerics.arrays import EPS, Floats
from secpipe.numerics.marcum import log_tails, squared_gap
from secpipe.wiretap.schemes.best_rate import secret_nats

_MOST_STEPS, _TOLERANCE = 8, 1e-9
# Beyond these, the derivatives cancel or x may underflow.
_LARGEST_K, _LEAST_DELTA = 1e8, 1e-15


def _halley(value: Floats, slope: Floats, bend: Floats) -> Floats:
    return -value / (slope * np.maximum(1 - value * bend / (2 * slope**2), 0.5))


def _guess(k: Floats, spread: Floats, y: Floats, delta: Floats) -> Floats:
    # At the peak, the odds of success are s (1 + x) / x times the slope of ln F, which is about 1 + sqrt(k).
    centre, x = np.sqrt(k), y + spread * (0.2 + 0.6 * k)
    outage = np.minimum(1 / (1 + secret_nats(x, y) * (1 + 1 / x) * (1 + centre)), delta)
    # The amplitude is nearly normal, unless it is so small that the power is nearly exponential.
    radius, central = centre + special.ndtri(outage) / np.sqrt(2), -np.log1p(-outage)
    radius = np.maximum(radius + 0.5 / (centre + np.maximum(radius, 0.5)), 0)
    u: Floats = np.maximum(radius**2, np.minimum(central * np.exp(k), central + 0.2))
    return np.maximum(spread * u, y)


def _step(x: Floats, k: Floats, spread: Floats, y: Floats, delta: Floats) -> tuple[Floats, Floats, Floats]:
    """One Halley step. Returns the next x, its outage, and the ratio of its error to the tolerance."""
    u = x / spread
    log_success, log_outage = log_tails(k, u)
    root = np.sqrt(k * u)
    bessel = special.i0e(2 * root)
    pull = root * special.i1e(2 * root) / bessel
    # The density of ln x, and two derivatives of its logarithm.
    density, rise, bend = u * bessel * np.exp(-squared_gap(k, u)), 1 - u + pull, u * (k - 1) - pull**2
    outage, hazard = np.exp(log_outage), density * np.exp(-log_success)
    slope = density / outage
    to_limit = _halley(log_outage - np.log(delta), slope, slope * (rise - slope))

    # Throughput peaks where s (1 + x) hazard / x = 1. `growth` is the slope of ln((1 + x) hazard / x).
    nats, share = secret_nats(x, y), x / (1 + x)
    growth = rise + hazard - (1 - share)
    bend += hazard * (rise + hazard) + share * (1 - share) + growth**2
    bend = share * (1 - share + 2 * growth) + nats * bend
    to_peak = _halley(nats - share / hazard, share + nats * growth, bend)

    step = np.fmin(to_limit, to_peak)
    # Halley's method cubes the error, measured in units of 1 / pace, the scale on which the law changes.
    pace = 1 + np.sqrt(u) + np.abs(rise)
    error = np.abs(step) * (step * pace) ** 2 / (_TOLERANCE * np.clip(1 - y / x, EPS, 1 / pace))
    return x * np.exp(step), np.minimum(outage + density * step * (1 + rise * step / 2), delta), error


def best_rician(known: Floats, spread: Floats, y: Floats, delta: Floats) -> Floats:
    """The best x and its outage, as two rows. x is NaN where the steps do not converge or success is rare."""
    rows, found = (known / spread, spread, y, delta), np.full((2, y.size), np.nan)
    at = np.flatnonzero((rows[0] < _LARGEST_K) & (delta > _LEAST_DELTA))
    x = _guess(*(row[at] for row in rows))
    for _ in range(_MOST_STEPS):
        if at.size:
            x, outage, error = _step(x, *(row[at] for row in rows))
            found[0, at], found[1, at] = np.where((error <= 1) & (outage < 0.9999), x, np.nan), outage
            at, x = at[error > 1], x[error > 1]
    return found
