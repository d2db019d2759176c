"""A link, scenario, channel and metric, written to the second release's manual. Never edit them."""

import numpy as np
from scipy.special import gamma, gammaincc

import secpipe


class Combining(secpipe.Link):
    """Bob combines N antennas, and knows their gains."""

    name = "combining"
    parameters = (secpipe.Parameter("branches", "Bob's antennas", low=1, high=64, integer=True),)

    def draw(self, setting, blocks):
        snr = setting.bob.snr * np.sum(abs(blocks.gains("bob", setting["branches"].item())) ** 2, axis=1)
        return snr, snr

    def estimate_tail(self, setting, estimate):
        return gammaincc(setting["branches"], estimate / setting.bob.snr)

    def block_outage(self, setting, x, estimate):
        return 1.0 * (estimate < x)


class TwoHops(secpipe.Link):
    def draw(self, setting, blocks):
        gains, snr = blocks.gains("hops", 2), setting.bob.snr
        estimates = blocks.estimate(gains, snr)
        reported = snr * abs(estimates) ** 2
        return reported.min(axis=1), (reported / (1 + snr * abs(gains - estimates) ** 2)).min(axis=1)


class Relay(secpipe.Scenario):
    """A silent Eve who overhears both hops. It only draws."""

    name, link = "relay", TwoHops
    parameters = (secpipe.Parameter("closer_db", "Eve's extra gain from the relay", unit="dB", default=0),)

    def draw_eve_snr(self, setting, blocks):
        from_alice, from_relay = np.abs(blocks.gains("overheard", 2, side="eve").T) ** 2
        return setting.eve.snr * (from_alice + 10 ** (setting["closer_db"] / 10) * from_relay)


class Weibull(secpipe.Channel):
    """Weibull fading."""

    name = "weibull"
    parameters = (secpipe.Parameter("shape", "Weibull shape of the power", symbol="k", low=0.5, high=5),)

    def draw(self, setting, rng, size):
        shape = setting["shape"].item()
        power = rng.weibull(shape, size) / _mean(shape)
        return np.sqrt(power) * np.exp(2j * np.pi * rng.random(size))

    def power_tail(self, setting, t):
        return np.exp(-((t * _mean(setting["shape"])) ** setting["shape"]))


def _mean(shape):
    return gamma(1 + 1 / shape)


class Leakage(secpipe.Metric):
    """What Eve learns of a block."""

    name = "leakage"
    outputs = (
        secpipe.Variable("leakage_rate", "Information leakage rate", unit="bit/channel use"),
        secpipe.Variable("leaks", "Chance of any leak"),
    )

    def per_block(self, snr_eve, rate_b, rate_s):
        leaked = np.clip(np.log2(1 + snr_eve) - (rate_b - rate_s), 0, rate_s)
        return leaked, leaked > 0
