"""The joint law of U = |A|^2 and V = |B|^2, for unit complex normals with |E[A B*]|^2 = r.

Every function takes 1-D arrays, and takes beta = 1 - r > 0 as well as r, because either may be tiny.
docs/reference/numerics.md derives the forms used here.
"""

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Floats, fill
from secpipe.numerics.marcum import (
    HERMITE_RULE,
    SERIES_LIMIT,
    log_tails,
    scaled_tail,
    skellam_sums,
    squared_gap,
)

_LONGEST_SERIES = 25.0
_THREE_POINT_RULE = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))


def _by_series(u: Floats, v: Floats, r: Floats, beta: Floats) -> Floats:
    x, y = v / beta, u / beta
    logs = np.log(skellam_sums(x, r * x * y, r, beta))
    logs[0] -= x + r * y
    logs[1] -= r * x + y
    return logs


def _erfc_times(d: Floats, exponent: Floats, gap: Floats) -> Floats:
    """exp(exponent) erfc(d), given gap = d^2 - exponent, by whichever form cannot overflow."""
    scaled = special.erfcx(np.abs(d)) * np.exp(-gap)
    value: Floats = np.where(d > 0, scaled, 2 * np.exp(exponent) - scaled)
    return value


def _close_erfcx_difference(near: Floats, width: Floats, gap: Floats) -> Floats:
    """exp(-gap) (erfcx(near) - erfcx(near + width)), as the integral of the derivative."""
    total = np.zeros_like(near)
    for node, weight in _THREE_POINT_RULE:
        d = near + node * width
        exponent = node * width * (near + d)
        total += weight * (np.exp(-gap) / np.sqrt(np.pi) - d * _erfc_times(d, exponent, gap))
    return 2 * width * total


def _by_hermite(u: Floats, v: Floats, r: Floats, beta: Floats) -> Floats:
    root_u, root_v, root_r = np.sqrt(u / beta), np.sqrt(v / beta), np.sqrt(r)
    width = beta / (1 + root_r) * (root_u + root_v)
    near_sum, far_sum = root_r * root_u + root_v, root_u + root_r * root_v
    # Two forms of (r u - v) / beta. Each is used where the other suffers cancellation.
    near = np.where(r < 0.5, (r * u - v) / beta, (u - v) / beta - u) / near_sum
    far = near + width
    span, cross = 4 * root_r * root_u * root_v, 2 * beta * root_u * root_v
    difference, far_correction = np.zeros_like(u), np.zeros_like(u)
    for node, weight in HERMITE_RULE:
        chord = np.sqrt(span - node)
        far_factor = weight / (chord * (chord + far_sum))
        difference += far_factor * (chord * width + cross) / (chord + near_sum)
        far_correction += far_factor * (chord + far_sum + far)

    # The factor exp(-near^2) is carried as a logarithm where it could underflow.
    gap, kept_out = np.minimum(near, 0) ** 2, np.maximum(near, 0) ** 2
    far_erfcx = special.erfcx(np.abs(far))
    far_term = np.where(far > 0, far_erfcx * np.exp(-gap), 2 * np.exp(u - v) - far_erfcx * np.exp(-gap))
    leading = _erfc_times(near, np.zeros_like(u), gap) - far_term
    fill(leading, width * (1 + 2 * np.sqrt(gap)) < 0.03, _close_erfcx_difference, near, width, gap)
    joint = np.maximum(leading / 2 - difference * np.exp(-gap), 0)
    log_given = np.where(
        far > 0,
        np.log(far_erfcx / 2 + far_correction) - far**2,
        np.log1p((far_correction - far_erfcx / 2) * np.exp(-(far**2))),
    )
    return np.stack([np.log(joint) - kept_out, log_given])


def _by_symmetry(u: Floats, v: Floats, r: Floats, beta: Floats) -> Floats:
    log_joint: Floats = np.logaddexp(np.log(-np.expm1(u - v)), _by_series(v, u, r, beta)[0] + (u - v))
    return log_joint


def _by_long_tail(u: Floats, v: Floats, r: Floats, beta: Floats) -> Floats:
    log_given = log_tails(r * v / beta, u / beta)[0]
    # With u and v both large and r small, the second term of the closed form is far below the first.
    first = log_tails(v / beta, r * u / beta)[0]
    log_joint = first + np.log1p(-np.exp(np.minimum(log_given + (u - v) - first, 0)))
    fill(log_joint, u < _LONGEST_SERIES * beta, _by_symmetry, u, v, r, beta)
    return np.stack([log_joint, log_given])


def log_below_given_above(u: Floats, v: Floats, r: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """ln P(V < v | U > u) and ln P(U > u | V = v), for finite u and v."""
    logs = np.empty((2, u.size))
    short = r * (u / beta) * (v / beta) < SERIES_LIMIT
    long_tail = v > _LONGEST_SERIES * beta
    fill(logs, short & ~long_tail, _by_series, u, v, r, beta)
    fill(logs, short & long_tail, _by_long_tail, u, v, r, beta)
    fill(logs, ~short, _by_hermite, u, v, r, beta)
    return logs[0], logs[1]


def log_above_and_below(u: Floats, v: Floats, r: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """ln P(U > u, V < v) and ln P(U > u | V = v), for finite u and v."""
    log_below, log_given = log_below_given_above(u, v, r, beta)
    return log_below - u, log_given


def log_above_given_above(u: Floats, v: Floats, r: Floats, beta: Floats, *, density: bool = True) -> Floats:
    """ln P(U > u | V > v) for finite u and v, then, if asked, the log of U's density at u given V > v."""
    x, y = r * v / beta, u / beta
    # Three Marcum tails, in one call: Q(x, y), then 1 - Q(v / beta, r y) and Q(r y, v / beta).
    count = 3 if density else 2
    centre, level = np.stack([x, v / beta, r * y][:count]), np.stack([y, r * y, v / beta][:count])
    upper, tail = scaled_tail(centre.ravel(), level.ravel())
    upper, tail = upper.reshape(centre.shape), tail.reshape(centre.shape)
    wanted = np.array([True, False, True])[:count, None]
    # The last two are multiplied by exp(v - u), which may overflow while they underflow. With it, all three
    # have the same exponent.
    boost = np.array([0.0, 1, 1])[:count, None] * (v - u)
    larger = boost + np.log1p(-tail * np.exp(-squared_gap(centre, level)))
    logs = np.where(upper == wanted, np.log(tail) - squared_gap(x, y), larger)
    return np.vstack([np.minimum(np.logaddexp(logs[0], logs[1]), 0), *logs[2:]])
