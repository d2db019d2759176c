"""The two factors of the classical secrecy outage at a high mean SNR P. Settings here are flattened.

If P(Bob's SNR < x) tends to c (x / P)^d, the outage tends to c P^-d E[X^d], where X = 2^R (1 + Eve's SNR) - 1
is the SNR that Bob needs. Both factors are kept as logarithms, since a high order d underflows them.
"""

import numpy as np

from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.numerics.inverses import Probability, least_within
from secpipe.numerics.quadrature import integrate

TOLERANCE = 2e-5
"""The relative tolerance within which two fits of an asymptote must agree, in both order and gain."""

# Values of ln(P / x), from 600 dB down.
_LADDER = 138 * 0.85 ** np.arange(30)
_FAINTEST = 1e-280
# A probability that is computed as 1 - tail has about seven correct digits at this value.
_FAINTEST_IF_ROUNDED = 1e-9


def power_law(below: Probability, size: int) -> Floats:
    """Fits c t^d to `below(t, rows)` as t -> 0. Returns d and ln c, or NaN; an error floor gives d = 0.

    The fit uses the smallest t at which the law is still accurate, so that no change of slope is missed.
    """
    rows = np.arange(size)[:, None]
    chances = below(np.exp(-_LADDER) * np.ones((size, 1)), rows)
    least = np.where(chances > 0, chances, 1).min(axis=1, keepdims=True)
    line = _fitted(below, rows, _LADDER[(chances > _FAINTEST).argmax(axis=1)])
    # A law that drops from about 1e-16 to 0 has been rounded, so it is fitted again at a larger t.
    if (rounded := np.flatnonzero(np.isnan(line[0]) & (chances[:, 0] == 0) & (least[:, 0] > 1e-17))).size:
        depth = _LADDER[(chances[rounded] > _FAINTEST_IF_ROUNDED).argmax(axis=1)]
        line[:, rounded] = _fitted(below, rows[rounded], depth)
    line[0, (chances[:, 0] > _FAINTEST) & (chances[:, 0] > 0.999 * chances[:, 1])] = 0
    return line


def _fitted(below: Probability, rows: Indices, depth: Floats) -> Floats:
    """Fits a line to ln `below`. Aitken's method removes a geometrically decaying term, at two depths."""
    step = depth[:, None] / 10
    log_t = -depth[:, None] + step * np.arange(4, -1, -1)
    logs = np.log(below(np.exp(log_t), rows))
    bends = np.diff(logs, 2)
    ratio = bends[:, 1:] / bends[:, :-1]
    is_dying = np.abs(ratio) < 0.6
    ratio = np.where(is_dying, ratio, 0)
    rest = bends[:, 1:] * ratio / (1 - ratio)
    order = -(np.diff(logs)[:, 2:] + rest) / step
    log_c = logs[:, 3:] - rest * ratio / (1 - ratio) - order * log_t[:, 3:]
    lines = np.stack([order, log_c])
    is_settled = (is_dying[:, 1] | (np.abs(bends[:, 2]) < 1e-6)) & are_alike(lines[..., 0], lines[..., 1])
    return np.where(is_settled, lines[..., 1], np.nan)


def are_alike(first: Floats, second: Floats) -> Bools:
    """Whether two asymptotes, each given as d and ln c, have the same order and gain."""
    gaps = np.abs([first[0] / second[0] - 1, first[1] / first[0] - second[1] / second[0]])
    return np.asarray((gaps < TOLERANCE).all(axis=0) & (first[0] > 0))


def log_moment(tail: Probability, typical: Floats, least: Floats, order: Floats) -> Floats:
    """ln E[(least + (1 + least) Y)^order], from the `tail` of Y. NaN if it has not converged."""
    rows = np.arange(order.size)[:, None]
    last = np.clip(least_within(tail, np.full(order.size, _FAINTEST), typical), 1e-100, 1e100)[:, None]

    def log_power(y: Floats, at: Indices) -> Floats:
        return order[at] * np.log(least[at] + (1 + least[at]) * y)

    # The integrand peaks near `typical`, or nearer to `last` if the order is high.
    near = np.log(np.minimum(typical[:, None], last))
    edges = np.hstack(
        [near - 2.0 ** np.arange(8, -2, -1), near + (np.log(last) - near) * np.linspace(0, 1, 33)]
    )
    ends = log_power(np.exp(edges), rows) + np.log(tail(np.exp(edges - 1e-12), rows))
    peak = ends.max(axis=1)

    def integrand(log_y: Floats, at: Indices) -> Floats:
        y = np.exp(log_y)
        slope = order[at] * y / (y + least[at] / (1 + least[at]))
        return np.asarray(slope * np.exp(log_power(y, at) + np.log(tail(y, at)) - peak[at]))[None]

    start = log_power(np.exp(edges[:, :1]), rows)[:, 0]
    peak = np.maximum(peak, start)
    moment = peak + np.log(integrate(integrand, edges, np.array([1e-8]), np.exp(start - peak), 1e-9)[0])
    # A tail that drops to 0 from above 1e-15 has truly ended. A smaller drop may be underflow or rounding.
    beyond = np.minimum(ends[:, -1], log_power(last, rows)[:, 0] + np.log(1e-15))
    return np.where(beyond < moment + np.log(1e-6), moment, np.nan)
