"""The best constant codeword rate for a given redundancy (the search in Proposition 4).

The unknown is the secret rate in nats, s = ln((1 + x) / (1 + y)), which stays accurate when it is
tiny beside R_b.
"""

import numpy as np

from secpipe.core.receiver import Receiver, log_inverse
from secpipe.numerics.arrays import Floats, fill, flatten
from secpipe.numerics.roots import newton
from secpipe.wiretap.links.single_antenna import best_connection


def needed_snr(y: Floats, secret_nats: Floats) -> Floats:
    return y + (1 + y) * np.expm1(secret_nats)


def log_throughput(bob: Receiver, x: Floats, secret_nats: Floats, delta: Floats) -> Floats:
    """ln of the throughput in nats, with no threshold on Eve; -inf without a positive secret rate."""
    connection = best_connection(bob, x, delta)
    value = np.log(secret_nats * connection.success) - connection.threshold / bob.estimate_snr
    return np.where(secret_nats > 0, value, -np.inf)


def _price(x: Floats, a: Floats, b: Floats, level: Floats) -> tuple[Floats, Floats]:
    """The price of a higher x, which is -a d/dx ln(p_tx (1 - p_co)), and the price's derivative in x."""
    error_weight = b * x
    inverse_total = 1 / (a + error_weight)
    margin = level - np.log1p(a / error_weight)
    weight = a * b * inverse_total
    return 1 + b * np.fmax(margin, 0) + weight, weight * ((margin > 0) / x - b * inverse_total)


def _residual(s: Floats, y: Floats, a: Floats, b: Floats, level: Floats) -> tuple[Floats, Floats]:
    x = needed_snr(y, s)
    price, price_slope = _price(x, a, b, level)
    gain = 1 + x
    return np.log(s * gain * price / a), 1 / s + 1 + gain * price_slope / price


def _solve(y: Floats, a: Floats, b: Floats, level: Floats) -> Floats:
    # s e^s = a / ((1 + y) price), with the price between 1 and 1 + b (1 + level).
    reach = a / (1 + y)
    least = reach / (1 + b * (1 + level))
    guess = np.log1p(least)
    guess *= 1 - np.log1p(guess) / (2 + guess)
    return newton(_residual, least / (2 + least), 2 * np.log1p(reach), guess, (y, a, b, level), free_steps=3)


def best_secret_nats(bob: Receiver, y: Floats, delta: Floats) -> Floats:
    """The s of greatest throughput, which is the only stationary point; 0 where no design exists."""
    shape, (y, a, b, level) = flatten(y, bob.estimate_snr, bob.error_snr, log_inverse(delta))
    if not b.all():
        level = np.where(b > 0, level, 0)
    s = np.zeros_like(y)
    fill(s, (a > 0) & np.isfinite(y + level), _solve, y, a, b, level)
    return s.reshape(shape)
