"""A decode-and-forward relay, with no direct path to Bob. Eve combines what she hears of both hops."""

import numpy as np

import secpipe


class TwoHops(secpipe.Link):
    def draw(self, setting, blocks):
        gains, snr = blocks.gains("hops", 2), setting.bob.snr
        estimates = blocks.estimate(gains, snr)
        reported = snr * abs(estimates) ** 2
        snrs = reported / (1 + snr * abs(gains - estimates) ** 2)
        return reported.min(axis=1), snrs.min(axis=1)  # the weaker hop decides


class Relay(secpipe.Scenario):
    """A silent Eve who overhears Alice and the relay. Give overhead=1 for the second time slot."""

    name, link = "relay", TwoHops
    parameters = (secpipe.Parameter("closer_db", "Eve's extra gain from the relay", unit="dB", default=0),)

    def draw_eve_snr(self, setting, blocks):
        from_alice, from_relay = np.abs(blocks.gains("overheard", 2, side="eve").T) ** 2
        return setting.eve.snr * (from_alice + 10 ** (setting["closer_db"] / 10) * from_relay)
