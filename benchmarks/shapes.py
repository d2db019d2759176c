"""A solver on each block, a distribution function, and optimised vectors."""

import time
import tracemalloc

import numpy as np
from scipy import optimize
from timing import hardware, show, use_cores

import secpipe
from secpipe import Parameter, Variable


def solver(h):
    """It keeps the interpreter busy for 20 ms."""
    end = time.process_time() + 0.02
    while time.process_time() < end:
        pass
    return h.sum()


@secpipe.register
class Solved(secpipe.Model):
    name = "solved"
    outputs = (Variable("total", "Total"),)

    def draw(self, blocks):
        return {"h": blocks.powers("h", 4)}

    def one_block(self, h):
        return solver(h)


@secpipe.register
class Distribution(secpipe.Model):
    name = "distribution"
    parameters = (Parameter("level", "Level", along="level"),)
    outputs = (Variable("cdf", "Distribution function", along="level"),)

    def draw(self, blocks):
        return {"snr": blocks.powers("h")[:, 0]}

    def per_block(self, snr, level):
        return secpipe.below(snr[:, None], level)


@secpipe.register
class Shares(secpipe.Model):
    name = "shares"
    parameters = (Parameter("gain", "Gain", along="user"), Parameter("share", "Share", along="user"))
    outputs = (Variable("rate", "Rate", along="user"),)

    def formula(self, gain, share):
        return {"rate": np.log2(1 + gain * share)}


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def optimised(label, gain, reduction, best, target):
    problem = {
        "derive": {"goal": f"= {reduction}(rate)"},
        "maximise": "goal",
        "subject_to": "sum(share) == 1",
    }
    share = {"optimise": [0, 1], "size": gain.size}
    result, seconds = timed(lambda: secpipe.run_stage("shares", gain=gain, share=share, **problem))
    show(label, f"{seconds:.2f} s, off by {abs(result.goal.item() - best):.0e}", f"2 s, {target}")


if __name__ == "__main__":
    use_cores(2)
    print(f"Two cores of {hardware()}")
    rng, levels = np.random.default_rng(1), np.linspace(0, 5, 200)
    secpipe.run_stage("solved", blocks=1)
    _, loop = timed(lambda: [solver(h) for h in rng.exponential(size=(200, 4))])
    _, ours = timed(lambda: secpipe.run_stage("solved", blocks=200))
    show("A solver of 20 ms on 200 blocks", f"{ours / loop:.2f} of a loop's time", "0.6")

    _, plain = timed(lambda: (rng.exponential(size=10**6)[:, None] < levels).mean(axis=0))
    _, ours = timed(lambda: secpipe.run_stage("distribution", level=levels, blocks=1e6))
    show("A distribution at 200 levels, 1e6 blocks", f"{ours / plain:.2f} of NumPy's time", "2")
    peaks = [
        peak_megabytes(lambda blocks=blocks: secpipe.run_stage("distribution", level=levels, blocks=blocks))
        for blocks in (1e6, 1e7)
    ]
    show("Its memory at 1e6 and 1e7 blocks", f"{peaks[0]:.0f} and {peaks[1]:.0f} MB", "flat")

    gain = np.array([30, 10, 3, 1, 0.2])
    optimised("A max-min split among 5 users", gain, "min", np.log2(1 + 1 / (1 / gain).sum()), "1e-4")
    gain = 10 * rng.exponential(size=32)
    water = optimize.brentq(lambda level: np.maximum(level - 1 / gain, 0).sum() - 1, 0, 2, xtol=1e-14)
    optimised(
        "Water-filling over 32 channels", gain, "sum", np.log2(np.maximum(water * gain, 1)).sum(), "1e-5"
    )
