"""One plugin of each kind, as the manual of the first release has them written. Never edit them."""

import numpy as np
from scipy.special import gammaincc

import secpipe


class Combiner(secpipe.Scenario):
    """A silent Eve with N antennas and some shadowing of her own."""

    name = "combiner"
    parameters = (secpipe.Parameter("antennas", "Eve's antennas", symbol="N", low=1, high=64, integer=True),)

    def block_outage(self, setting, y, estimate):
        return gammaincc(setting["antennas"] + 1, y / setting.eve.snr)

    def draw_eve_snr(self, setting, blocks):
        gains = [blocks.eve_gain(antenna) for antenna in range(setting["antennas"].item())]
        extra = blocks.rng.exponential(size=blocks.size)
        return setting.eve.snr * (np.sum(np.abs(gains) ** 2, axis=0) + extra)


class Follower(secpipe.Scenario):
    """An Eve whose mean SNR grows with Bob's estimate."""

    name = "follower"
    clue = "bob_estimate"

    def block_outage(self, setting, y, estimate):
        return np.exp(-y / (setting.eve.snr * (0.5 + 0.5 * estimate / setting.bob.snr)))

    def draw_eve_snr(self, setting, blocks):
        return setting.eve.snr * np.abs(blocks.eve_gain(correlation=0.7)) ** 2


class Margin(secpipe.Scheme):
    """Fixed rates, with a margin over the SNR that Bob needs."""

    name = "margin"
    parameters = (secpipe.Parameter("factor", "Margin", low=1, default=2),)

    def refusal(self, scenario):
        return None if scenario.clue == "none" else "it has no use for a clue"

    def design(self, scenario, setting):
        a, b, x = setting.bob.estimate_snr, setting.bob.error_snr, 7.0
        mu_b, never = setting["factor"] * x, np.full(1, np.inf)
        p_tx = np.exp(-mu_b / a)
        p_co = b * x / (a + b * x) * np.exp(-(setting["factor"] - 1) / b)
        p_so = scenario.secrecy_outage(setting, np.full(1, 3.0), mu_b, never)
        return secpipe.Design(
            feasible=(p_so <= setting["epsilon"]) & (p_co <= setting["delta"]),
            throughput=p_tx * (1 - p_co),
            mu_b=mu_b,
            mu_e=never,
            p_tx=p_tx,
            p_co=p_co,
            p_so=p_so,
            codeword_rate=np.full(1, 3.0),
            secret_rate=np.ones(1),
        )


class Efficiency(secpipe.Stage):
    """Throughput per unit of energy, and the mean of Bob's estimate."""

    name = "efficiency"
    outputs = (secpipe.Variable("per_energy", "Throughput per energy"), secpipe.Variable("mean", "Mean"))

    def compute(self, case):
        per_energy = case.design(scheme="adaptive")["throughput"] / (0.9 + 0.1 * case.setting["alpha"])
        return {"per_energy": per_energy, "mean": case.setting.bob.estimate_snr}


class TwoRays(secpipe.Channel):
    """Two paths of independent phase."""

    name = "two_rays"
    parameters = (secpipe.Parameter("share", "The first path's power", low=0, high=1, default=0.7),)

    def draw(self, setting, rng, size):
        share, phases = setting["share"].item(), np.exp(2j * np.pi * rng.random((2, size)))
        return np.sqrt(share) * phases[0] + np.sqrt(1 - share) * phases[1]


class Stems(secpipe.FigureKind):
    """A stem for each value."""

    name = "stems"
    parameters = (secpipe.Parameter("base", "Where stems start", default=0),)

    def draw(self, panel):
        x = panel.values[panel.roles["x"]].values
        panel.axes.vlines(x, panel.options["base"], panel.values.values, label="Stems")
