"""The information leakage rate of He, Zhou and Swindlehurst (2016), as a metric of your own."""

import numpy as np

import secpipe


class Leakage(secpipe.Metric):
    """The secret bits that Eve learns, on average, in a block that is sent."""

    name = "leakage"
    outputs = (secpipe.Variable("leakage_rate", "Information leakage rate", unit="bit/channel use"),)

    def per_block(self, snr_eve, rate_b, rate_s):
        return np.clip(np.log2(1 + snr_eve) - (rate_b - rate_s), 0, rate_s)
