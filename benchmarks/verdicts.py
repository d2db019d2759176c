"""How soon `secpipe.check` catches a slip, and how often it errs. `verdicts.py 100` takes 100 seeds."""

import sys
import time

import numpy as np
from timing import hardware, show, use_cores

import secpipe


class Relay(secpipe.Model):
    """The weaker of two hops, with two antennas on the second."""

    name = "relay"
    parameters = (secpipe.Parameter("snr_db", "SNR", unit="dB"), secpipe.Parameter("slip", "Slip", default=1))
    outputs = (secpipe.Variable("outage", "Outage"),)

    def draw(self, blocks):
        return {"first": blocks.powers("first")[:, 0], "second": blocks.powers("second", 2).sum(axis=1)}

    def per_block(self, first, second, snr_db):
        return secpipe.below(10 ** (snr_db / 10) * np.minimum(first, second), 1)

    def formula(self, snr_db, slip):
        x = 10 ** (-snr_db / 10)
        return {"outage": -slip * np.expm1(np.log1p(x) - 2 * x)}


def measure(label, outcome, target, seeds, **call):
    start = time.perf_counter()
    count = sum(secpipe.check(Relay, seed=seed, **call).outcome == outcome for seed in range(seeds))
    show(
        label, f"{outcome} in {count} of {seeds}, {(time.perf_counter() - start) / seeds:.1f} s each", target
    )


if __name__ == "__main__":
    use_cores(2)
    print(f"Two cores of {hardware()}")
    seeds = int(sys.argv[1]) if sys.argv[1:] else 3
    measure("3% too high at 1e-3, within=0.02", "disagrees", "5 s", seeds, snr_db=30, slip=1.03, within=0.02)
    measure("20% too high at 1e-9", "disagrees", "20 s", seeds, snr_db=90, slip=1.2)
    measure("Right, from 0.1 to 1e-3", "disagrees", "1 in 100", seeds, snr_db="10:10:30")
    measure("Right at 1e-9, within=0.2", "disagrees", "1 in 100", seeds, snr_db=90, within=0.2)
    measure("5% too high at 1e-3", "agrees", "5 in 100", seeds, snr_db=30, slip=1.05)
    measure("20% too low at 1e-9, within=0.2", "agrees", "5 in 100", seeds, snr_db=90, slip=0.8, within=0.2)
