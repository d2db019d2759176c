"""Splitting on rare events and error rates. `rare.py 100` takes 100 seeds of each, and half an hour."""

import sys
import time

import numpy as np
from scipy import integrate, optimize, special, stats
from timing import show, use_cores

import secpipe


def sum_of_products_below(count: int, limit: float) -> float:
    """For products of two Rayleigh magnitudes: by convolving their density, tilted to centre on the limit."""
    step = 2e-3
    x = np.arange(1, 2**16) * step
    mass = 4 * x * special.k0(2 * x) * step
    tilt = optimize.brentq(lambda t: np.average(x, weights=mass * np.exp(-t * x)) - limit / count, 0, 50)
    tilted = np.append(0, mass * np.exp(-tilt * x))
    total = np.fft.irfft(np.fft.rfft(tilted / tilted.sum()) ** count)[: round(limit / step) + 1]
    return np.trapezoid(total * np.exp(tilt * step * np.arange(total.size))) * tilted.sum() ** count


EVENTS = {
    "The best of 4 two-hop relays": (
        lambda blocks: blocks.powers("hops", (4, 2)).min(axis=2).max(axis=1),
        0.003,
        np.expm1(-0.006) ** 4,
    ),
    "Two Nakagami powers": (
        lambda blocks: blocks.powers("paths", 2, channel="nakagami", m=2.5).sum(axis=1),
        0.02,
        special.gammainc(5, 0.05),
    ),
    "The weaker of two unlike hops": (
        lambda blocks: np.minimum(
            250 * blocks.powers("first", 3).sum(axis=1),
            2.5 * blocks.powers("second", 4, channel="nakagami", m=4).sum(axis=1),
        ),
        1,
        special.gammainc(3, 1 / 250) + special.gammainc(16, 4 / 2.5),
    ),
    "64 products of Rayleigh magnitudes": (
        lambda blocks: np.sqrt(blocks.powers("in", 64) * blocks.powers("out", 64)).sum(axis=1),
        27,
        sum_of_products_below(64, 27),
    ),
}


ERROR_RATES = {
    "BPSK": lambda snr: special.ndtr(-np.sqrt(2 * snr)),
    "DPSK": lambda snr: np.exp(-snr) / 2,
    "Short packets": lambda snr: special.ndtr(
        (np.log(2) - np.log1p(snr)) * np.sqrt(200 / (1 - (1 + snr) ** -2))
    ),
}


def with_four_antennas(rate):
    """At 30 dB: the draw, the value of a block, and its mean by quadrature."""
    density = stats.gamma(4, scale=1000).pdf
    mean = integrate.quad(lambda snr: rate(snr) * density(snr), 1e-12, 150, points=[1, 5], epsabs=0)[0]
    return lambda blocks: 1000 * blocks.powers("antennas", 4).sum(axis=1), rate, mean


def measure(label, draw, output, exact, seeds):
    members = {
        "name": "rare",
        "outputs": (secpipe.Variable("event", "Event"),),
        "draw": lambda self, blocks: {"x": draw(blocks)},
        "per_block": lambda self, x: output(x),
    }
    secpipe.register(type("Rare", (secpipe.Model,), members))
    start = time.perf_counter()
    value, low, high = secpipe.run_stage(
        "rare", blocks=2e6, seed=range(seeds), sampling="importance"
    ).values()
    seconds, covered = (time.perf_counter() - start) / seeds, int(((low < exact) & (exact < high)).sum())
    width = 100 * (high / value - 1)
    figure = (
        f"{seconds:.1f} s, {width.median():.0f}% (at most {width.max():.0f}%), covers {covered} of {seeds}"
    )
    show(f"{label}, {exact:.3g}", figure, "15%, 9 in 10")


if __name__ == "__main__":
    use_cores(1)
    seeds = int(sys.argv[1]) if sys.argv[1:] else 5
    for name, (draw, limit, exact) in EVENTS.items():
        measure(name, draw, lambda x, limit=limit: secpipe.below(x, limit), exact, seeds)
    for name, rate in ERROR_RATES.items():
        measure(f"{name}, four antennas at 30 dB", *with_four_antennas(rate), seeds)
