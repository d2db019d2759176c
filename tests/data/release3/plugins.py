"""Models, a law and a stage, as the manual of the third release has them."""

import numpy as np
from scipy import stats

import secpipe
from secpipe import Parameter, Variable, below


@secpipe.register
class Relays(secpipe.Model):
    name = "relays"
    parameters = (
        Parameter("snr_db", "Mean SNR", unit="dB"),
        Parameter("relays", "Relays", low=1, integer=True),
    )
    outputs = (
        Variable("outage", "Outage", symbol="P_o"),
        Variable("decodes", "Bob decodes"),
        Variable("secrecy", "Secrecy rate", unit="bit/channel use", given="decodes"),
        Variable("asymptote", "Asymptote"),
    )

    def draw(self, blocks, relays):
        hops = blocks.powers("hops", (relays, 2))
        eve = blocks.powers("eve", channel="fisher_f", m=2, m_s=4)[:, 0]
        return {"bob": hops.min(axis=2).max(axis=1), "eve": 0.1 * eve}

    def per_block(self, bob, eve, snr_db):
        snr = 10 ** (snr_db / 10)
        secrecy = np.maximum(np.log2((1 + snr * bob) / (1 + snr * eve)), 0)
        return below(snr * bob, 1), ~below(snr * bob, 1), secrecy

    def formula(self, snr_db, relays):
        x = 2 / 10 ** (snr_db / 10)
        outage = (-np.expm1(-x)) ** relays
        return {"outage": outage, "decodes": 1 - outage, "asymptote": x**relays}


class OnOff(secpipe.Model):
    name = "on_off"
    parameters = (Parameter("rate", "Codeword rate", low=0), Parameter("gain", "Mean SNR", default=10))
    outputs = (
        Variable("throughput", "Delivered rate", when_infeasible=0),
        Variable("lost", "The block is lost"),
    )

    def draw(self, blocks):
        return {"power": abs(blocks.gains("h")[:, 0]) ** 2}

    def per_block(self, power, rate, gain):
        lost = np.log2(1 + gain * power) < rate
        return {"lost": lost, "throughput": rate * ~lost}

    def formula(self, rate, gain):
        arrives = np.exp(-(2**rate - 1) / gain)
        return {"throughput": rate * arrives, "lost": 1 - arrives}


class Scatter(secpipe.Model):
    """Every way to draw, and enough numbers that a batch is cut into pieces."""

    name = "scatter"
    parameters = (Parameter("density", "Nodes", low=0),)
    outputs = (Variable("nearest", "Strongest node"), Variable("sum", "Signed sum"))

    def draw(self, blocks, density):
        nodes = blocks.rng.poisson(density, blocks.size)
        places = blocks.uniform("places", 12) * (np.arange(12) < nodes[:, None])
        gains = blocks.gains("h", (2, 3), channel="rician", k_factor=2)
        return {"best": places.max(axis=1), "total": gains.real.sum(axis=(1, 2)) + blocks.normal("n")[:, 0]}

    def per_block(self, best, total):
        return best, total


class Burr(secpipe.Channel):
    name = "burr"
    parameters = (Parameter("shape", "Shape", low=1),)

    def distribution(self, setting):
        return stats.burr12(setting["shape"], 3)


class Banded(secpipe.Stage):
    name = "banded"
    outputs = tuple(
        Variable(name, "Share") for name in ("share", "sim_share", "sim_share_low", "sim_share_high")
    )

    def compute(self, case):
        share = case.design()["p_tx"]
        return {
            "share": share,
            "sim_share": share,
            "sim_share_low": 0.9 * share,
            "sim_share_high": 1.1 * share,
        }
