"""A secpipe link: the paper's one antenna, with distortion from the transceivers' hardware."""

import numpy as np

import secpipe


class ImpairedBob(secpipe.Link):
    """Bob's SNR is g / (1 + e + evm^2 g), for his estimate g and the error's SNR e."""

    name = "impaired_bob"
    parameters = (secpipe.Parameter("evm", "Error vector magnitude", low=0, high=1),)
    has_paper_estimate = True

    def draw(self, setting, blocks):
        g, e = blocks.bob.estimate, blocks.bob.error
        return g, g / (1 + e + setting["evm"] ** 2 * g)

    def estimate_tail(self, setting, estimate):
        return np.exp(-estimate / setting.bob.estimate_snr)

    def block_outage(self, setting, x, estimate):
        # A block fails when e, an exponential, exceeds room / x. With a perfect estimate, e is 0.
        room = estimate * (1 - setting["evm"] ** 2 * x) - x
        scale = x * setting.bob.error_snr
        with np.errstate(all="ignore"):
            return np.where(room < 0, 1.0, np.where(scale > 0, np.exp(-room / scale), 0.0))
