"""The two plugins of the study `literature`."""

import numpy as np

from secpipe import Metric, Model, Parameter, Variable, below

RATE = "bit/channel use"


class OnOff(Model):
    """Zhou et al. (2011): Alice sends above a threshold, at Bob's capacity. Eve's mean SNR is 1."""

    name = "zhou_2011"
    parameters = (
        Parameter("snr_bob_db", "Mean SNR at Bob", symbol="P_b", unit="dB"),
        Parameter("rate_s", "Secret rate", symbol="R_s", unit=RATE, low=0),
        Parameter("margin", "Threshold above the least that carries the rate", low=0, default=0),
    )
    outputs = (
        Variable("p_out", "Classical outage", symbol="p_{out}"),
        Variable("p_so", "Outage of what is sent", symbol="p_{so}"),
        Variable("p_tx", "Transmission probability", symbol="p_{tx}"),
        Variable("throughput", "Throughput", symbol=r"\eta", unit=RATE, when_infeasible=0),
    )

    def formula(self, snr_bob_db, rate_s, margin):
        mean, need = 10 ** (snr_bob_db / 10), 2**rate_s
        p_tx = np.exp(-(need - 1 + margin) / mean)
        return {
            "p_out": 1 - mean / (mean + need) * np.exp((1 - need) / mean),
            "p_so": need / (need + mean) * np.exp(-margin / need),
            "p_tx": p_tx,
            "throughput": p_tx * rate_s,
        }


class Equivocation(Metric):
    """He et al. (2016): how much of the message stays hidden from Eve."""

    name = "he_2016"
    parameters = (Parameter("theta", "Least equivocation", symbol=r"\theta", low=0, high=1, default=1),)
    outputs = (
        Variable("p_out", "Generalised secrecy outage", symbol="p_{out}"),
        Variable("equivocation", "Mean fractional equivocation"),
        Variable("leakage_rate", "Leakage rate", symbol="R_L", unit=RATE),
    )

    def per_block(self, snr_eve, rate_b, rate_s, theta):
        hidden = np.clip((rate_b - np.log2(1 + snr_eve)) / rate_s, 0, 1)
        return below(hidden, theta), hidden, (1 - hidden) * rate_s
