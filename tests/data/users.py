"""Models with shapes: choices, vectors in and out, and a solver on each block."""

import numpy as np

from secpipe import Model, Parameter, Variable, below


class Users(Model):
    """A user's SNR is exponential, with the mean snr * share / distance."""

    name = "users"
    parameters = (
        Parameter("snr_db", "SNR", unit="dB"),
        Parameter(
            "scheme", "Scheme", choices={"far": "Far users first", "equal": "Equal power"}, default="equal"
        ),
        Parameter("distance", "Distance", unit="m", low=0, along="user"),
        Parameter("level", "SNR level", along="level", default=[0.5, 1, 2]),
    )
    outputs = (
        Variable("total", "Sum of SNRs"),
        Variable("first", "First user's SNR"),
        Variable("outage", "Outage", along="user"),
        Variable("cdf", "Distribution of the first SNR", along="level"),
    )

    def draw(self, blocks, distance):
        return {"h": blocks.powers("h", distance.size)}

    def means(self, snr_db, scheme, distance):
        share = distance / distance.sum() if scheme == "far" else 1 / distance.size
        return 10 ** (snr_db / 10) * share / distance

    def per_block(self, h, snr_db, scheme, distance, level):
        snr = h * self.means(snr_db, scheme, distance)
        return snr.sum(axis=1), snr[:, 0], below(snr, 1), below(snr[:, :1], level)

    def formula(self, snr_db, scheme, distance, level):
        means = self.means(snr_db, scheme, distance)
        outage, cdf = -np.expm1(-1 / means), -np.expm1(-level / means[0])
        return {"total": means.sum(), "first": means[0], "outage": outage, "cdf": cdf}


class UsersOneByOne(Users):
    name = "users_one_by_one"
    per_block = None

    def one_block(self, h, snr_db, scheme, distance, level, rng):
        snr = rng.permutation(h) * self.means(snr_db, scheme, distance)
        return snr.sum(), snr[0], snr < 1, snr[0] < level


class Shares(Model):
    name = "shares"
    parameters = (
        Parameter("snr_db", "SNR", unit="dB", default=0),
        Parameter("gain", "Gain", along="user"),
        Parameter("share", "Share", low=0, high=1, along="user"),
    )
    outputs = (Variable("rate", "Rate", along="user"),)

    def formula(self, snr_db, gain, share):
        return {"rate": np.log2(1 + 10 ** (snr_db / 10) * gain * share)}
