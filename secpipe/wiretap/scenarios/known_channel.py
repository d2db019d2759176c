"""The SNR distribution of an Eve who knows her channel, when Alice knows only part of that channel.

Her gain is a known part, whose SNR is `known`, plus a complex normal part of mean SNR `spread`.
"""

import numpy as np

from secpipe.numerics.arrays import EPS, Floats
from secpipe.numerics.marcum import marcum_q, marcum_quantile


def rician_outage(y: Floats, known: Floats, spread: Floats) -> Floats:
    """P(Eve's SNR > y)."""
    scale = np.where(spread > 0, spread, 1)
    return np.where(spread > 0, marcum_q(known / scale, y / scale), known > y)


def rician_redundancy(epsilon: Floats, known: Floats, spread: Floats) -> Floats:
    """The least y with P(Eve's SNR > y) <= epsilon."""
    scale = np.where(spread > 0, spread, np.inf)
    # Past this ratio the spread is negligible beside the known part, in double precision.
    ratio = np.minimum(known / scale, 1e60)
    rounded_up = np.maximum(spread, known / 1e60) * marcum_quantile(ratio, epsilon) * (1 + 16 * EPS)
    return np.where(spread > 0, rounded_up, np.where(epsilon < 1, known, 0))
