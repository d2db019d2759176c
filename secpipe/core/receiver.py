"""One receiver's mean SNRs under MMSE channel estimation, and the map between rates and SNRs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from secpipe.numerics.arrays import Floats

LN2 = float(np.log(2))

# Beyond these, results differ from their limits by less than 1e-60, and products would overflow.
PILOT_SNR_RANGE = (1e-80, 1e80)


@dataclass(frozen=True)
class Receiver:
    """Mean SNRs, all linear, with beta = 1 / (1 + alpha P T_t) the variance of the estimation error."""

    snr: Floats
    """P."""
    estimate_snr: Floats
    """a = P (1 - beta), the mean of the estimated SNR."""
    error_snr: Floats
    """b = P beta, the mean of the error's SNR."""

    @classmethod
    def from_pilot(cls, snr_db: Floats, alpha: Floats, pilot_length: Floats) -> Self:
        snr = np.power(10.0, snr_db / 10)
        pilot_snr = np.clip(alpha * pilot_length * snr, *PILOT_SNR_RANGE)
        error_snr = snr / (1 + pilot_snr)
        estimate_snr = error_snr * pilot_snr
        if alpha.min() == 0 or alpha.max() == np.inf:
            error_snr = np.where(alpha == np.inf, 0, error_snr)
            estimate_snr = np.where(alpha == np.inf, snr, np.where(alpha == 0, 0, estimate_snr))
        return cls(snr, estimate_snr, error_snr)


def snr_for(rate: Floats) -> Floats:
    """2^rate - 1: exact at whole rates, and free of cancellation at small ones."""
    return np.where(rate < 1, np.expm1(rate * LN2), np.exp2(rate) - 1)


def capacity(snr: Floats) -> Floats:
    """log2(1 + snr)."""
    return np.log1p(snr) / LN2


def log_inverse(probability: Floats) -> Floats:
    """ln(1 / probability), which is +0 at 1."""
    return np.abs(np.log(probability))
