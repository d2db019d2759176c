"""Simulations on two cores, each beside the NumPy script that draws once and loops over the SNRs."""

import time

import numpy as np
from timing import best_time, hardware, show, use_cores

import secpipe
from secpipe import Parameter, Variable

SNRS_DB = np.arange(0, 42, 2)
SNR = Parameter("snr_db", "SNR", unit="dB")
OUTPUTS = (Variable("outage", "Outage"), Variable("positive", "Positive"), Variable("capacity", "Capacity"))


def secrecy(bob, eve):
    rate = np.log2((1 + bob) / (1 + eve))
    return rate < 1, rate > 0, np.maximum(rate, 0)


def looped(bob, eve):
    return [[x.mean() for x in secrecy(snr * bob, eve)] for snr in 10 ** (SNRS_DB / 10)]


@secpipe.register
class Relay(secpipe.Model):
    name, parameters, outputs = "relay", (SNR,), OUTPUTS

    def draw(self, blocks):
        first, second, eve = (blocks.powers(name, channel="nakagami", m=2)[:, 0] for name in "abc")
        return {"bob": np.minimum(first, second), "eve": eve}

    def per_block(self, bob, eve, snr_db):
        return secrecy(10 ** (snr_db / 10) * bob, eve)


@secpipe.register
class Surface(Relay):
    name = "surface"

    def draw(self, blocks):
        return steered(*(blocks.gains(name, 64) for name in "abc"))


def steered(incoming, to_bob, to_eve):
    size = abs(paths := incoming * to_bob)
    return {
        "bob": size.sum(axis=1) ** 2,
        "eve": abs((paths.conj() / size * incoming * to_eve).sum(axis=1)) ** 2,
    }


def relay_script():
    first, second, eve = np.random.default_rng(0).gamma(2, 0.5, (3, 2_000_000))
    return looped(np.minimum(first, second), eve)


def selection_script():
    first, second, eve = np.random.default_rng(0).gamma(2, 0.5, (3, 2_000_000))
    return looped(np.maximum(first, second), eve)


def surface_script():
    rng, shape = np.random.default_rng(0), (100_000, 64)
    gains = ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2) for _ in range(3))
    return looped(**steered(*gains))


def selection():
    link = {"link": "tas_mrc", "alice_antennas": 2, "channel": "nakagami", "m": 2}
    return secpipe.secrecy_metrics(scenario=3, **link, snr_bob_db=SNRS_DB, snr_eve_db=0, rate_s=1, blocks=2e6)


def compare(label, ours, script, target):
    own, theirs = best_time(ours, 3), best_time(script, 3)
    show(label, f"{own:.2f} s, {own / theirs:.2f} of the script's", target)


def adaptive(label, target, **model):
    start = time.process_time()
    point = {"snr_eve_db": 0, "alpha": 5, "epsilon": 0.05, "delta": 0.1}
    secpipe.design(scheme="adaptive", snr_bob_db=np.linspace(0, 30, 200), **point, **model)
    show(f"200 adaptive designs, {label}", f"{time.process_time() - start:.2f} s of CPU", target)


if __name__ == "__main__":
    use_cores(2)
    print(f"21 SNRs on two cores of {hardware()}")
    compare(
        "Three Nakagami paths, 2e6 blocks",
        lambda: secpipe.run_stage("relay", snr_db=SNRS_DB, blocks=2e6),
        relay_script,
        "0.8",
    )
    compare("secrecy_metrics, tas_mrc, Nakagami, 2e6 blocks", selection, selection_script, "2")
    compare(
        "A surface of 64 elements, 1e5 blocks",
        lambda: secpipe.run_stage("surface", snr_db=SNRS_DB, blocks=1e5),
        surface_script,
        "0.8",
    )
    adaptive("outdated", "3.7 s", link="outdated", time_correlation=0.9, scenario="estimating_eve")
    adaptive("tas_mrc", "1 s", link="tas_mrc", alice_antennas=2, bob_antennas=2, scenario="informed_eve")
