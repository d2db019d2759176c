"""A metric that is 0/0 where the two rates are equal."""

import numpy as np

import secpipe


class Filled(secpipe.Metric):
    name = "filled"
    outputs = (secpipe.Variable("share", "Share of the redundancy that Eve fills"),)

    def per_block(self, snr_eve, rate_b, rate_s):
        return np.minimum(np.log2(1 + snr_eve), rate_b - rate_s) / (rate_b - rate_s)
