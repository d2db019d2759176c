"""A trace's distributions of power, against Rayleigh's."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.figure import Figure

from secpipe.report.figures.render import METADATA, styled
from secpipe.traces.description import Antenna

_MOST_A_SIDE = 4
_DEEPEST_DB = -60.0
_DASHES = ("-", (0, (5, 1.3, 1, 1.3)), (0, (1, 1.3)), (0, (8, 2)))


def distribution_figure(antennas: Sequence[Antenna]) -> Figure:
    """Both tails, each on a log scale: fades decide Bob's outage, and peaks decide Eve's."""
    figure = Figure(figsize=(4.6, 2.6), layout="constrained")
    below, above = figure.subplots(1, 2, sharey=True)
    for side, colour in (("bob", "C0"), ("eve", "C1")):
        own = [antenna for antenna in antennas if antenna.side == side][:_MOST_A_SIDE]
        for antenna, dashes in zip(own, _DASHES, strict=False):
            levels, shares = np.maximum(antenna.quantiles_db, _DEEPEST_DB), np.array(antenna.shares)
            below.plot(levels, shares, color=colour, linestyle=dashes, label=antenna.title)
            above.plot(levels, 1 - shares, color=colour, linestyle=dashes)
    rarest = min(antenna.shares[0] for antenna in antennas)
    levels = np.linspace(10 * np.log10(rarest), 10 * np.log10(1 - np.log(rarest)), 200)
    reference = {"color": "0.3", "linestyle": "--", "linewidth": 0.9, "zorder": 1}
    below.plot(levels, -np.expm1(-(10 ** (levels / 10))), label="Rayleigh", **reference)
    above.plot(levels, np.exp(-(10 ** (levels / 10))), **reference)
    below.set(yscale="log", ylim=(rarest, 1.2), ylabel="Share of rows", title="Below this power")
    above.set(title="Above this power")
    medians = [antenna.quantiles_db[len(antenna.shares) // 2] for antenna in antennas]
    below.set_xlim(right=5)
    above.set_xlim(left=max(min(*medians, 0) - 8, _DEEPEST_DB))
    figure.supxlabel("Power over its mean (dB)", fontsize="medium")
    figure.legend(loc="outside upper center", ncols=5)
    return figure


def save_distribution(antennas: Sequence[Antenna], target: Path | BinaryIO, suffix: str) -> None:
    with styled({}):
        distribution_figure(antennas).savefig(target, format=suffix, metadata=METADATA[suffix])
