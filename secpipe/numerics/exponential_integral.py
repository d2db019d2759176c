"""The exponential integral, scaled so that it neither overflows nor underflows."""

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Floats, fill

_FRACTION_FROM = 4.0
_FRACTION_DEPTH = 28


def _continued_fraction(z: Floats) -> Floats:
    tail = np.zeros_like(z)
    for k in range(_FRACTION_DEPTH, 0, -1):
        tail = k * k / (z + (2 * k + 1) - tail)
    return 1 / (z + 1 - tail)


def scaled_e1(z: Floats) -> Floats:
    """exp(z) E1(z) for a row of z > 0: the mean of ln(1 + T/z) for a unit exponential T."""
    result = np.empty_like(z)
    large = z >= _FRACTION_FROM
    fill(result, large, _continued_fraction, z)
    fill(result, ~large, lambda small: np.exp(small) * special.exp1(small), z)
    return result
