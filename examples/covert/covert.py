import numpy as np

from secpipe import Model, Parameter, Variable, below


class Covert(Model):
    """Alice hides under a jammer of uniformly random power. The warden knows his channels."""

    name = "covert"
    parameters = (Parameter("snr_db", "Alice's SNR", unit="dB"), Parameter("jam_db", "Jamming", unit="dB"))
    outputs = (Variable("error", "Warden's error probability"), Variable("outage", "Bob's outage"))

    def draw(self, blocks):
        alice, jammer = blocks.powers("alice", 2), blocks.powers("jammer", 2)  # to the warden, and to Bob
        return {"alice": alice, "jammer": jammer, "level": blocks.uniform("level")[:, 0]}

    def per_block(self, alice, jammer, level, snr_db, jam_db):
        (warden, bob), peak = 10 ** (snr_db / 10) * alice.T, 10 ** (jam_db / 10) * jammer.T
        # His best threshold is the most that the jammer alone can give. So he only errs by missing Alice.
        return below(warden + level * peak[0], peak[0]), below(bob / (1 + 0.01 * level * peak[1]), 1)

    def formula(self, snr_db, jam_db):
        snr, ratio = 10 ** (snr_db / 10), 10 ** ((jam_db - snr_db) / 10)
        return {
            "error": 1 - np.log1p(ratio) / ratio,
            "outage": 1 - np.exp(-1 / snr) * np.log1p(0.01 * ratio) / (0.01 * ratio),
        }
