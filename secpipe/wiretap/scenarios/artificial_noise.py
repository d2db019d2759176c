"""Beamforming with artificial noise. Bob's side is in `secpipe.wiretap.links.artificial_noise`."""

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.core.plugin import TESTED_LAWS, Trait
from secpipe.core.receiver import log_inverse
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats, fill, flatten
from secpipe.numerics.roots import newton
from secpipe.wiretap.links.artificial_noise import NoisyBeam, along_and_across, estimated_gains, shares
from secpipe.wiretap.scenarios.base import Scenario


class ArtificialNoise(Scenario):
    """Alice beams at Bob and sends noise in every other direction. Eve is silent, and knows her channels."""

    name = "artificial_noise"
    traits = TESTED_LAWS | Trait.ONE_FAILURE_MODE
    thread_safe = True
    link = NoisyBeam

    def block_outage(self, setting: Setting, y: Floats, estimate: Floats) -> Floats:
        phi, k = shares(setting)
        jamming = (setting["alice_antennas"] - 1) * np.log1p(np.where(k > 0, k * y / phi, 0))
        outage: Floats = np.exp(-y / (phi * setting.eve.snr) - jamming)
        return outage

    def draw_eve_snr(self, setting: Setting, blocks: Blocks) -> Floats:
        (phi, k), snr = shares(setting), setting.eve.snr
        gains = blocks.gains("eve", setting["alice_antennas"].item(), side="eve")
        along, across = along_and_across(gains, estimated_gains(setting, blocks)[1])
        return phi * snr * along / (1 + k * snr * across)

    def block_redundancy(self, setting: Setting, epsilon: Floats, estimate: Floats) -> Floats:
        (phi, k), snr = shares(setting), setting.eve.snr
        shape, (n, jam, level) = flatten(setting["alice_antennas"] - 1, k * snr, log_inverse(epsilon))
        in_means = level.copy()
        fill(in_means, (level > 0) & (level < np.inf), _solve_redundancy, n, jam, level)
        return phi * snr * in_means.reshape(shape)


def _residual(t: Floats, n: Floats, jam: Floats, level: Floats) -> tuple[Floats, Floats]:
    return (t + n * np.log1p(jam * t)) / level - 1, (1 + n * jam / (1 + jam * t)) / level


def _solve_redundancy(n: Floats, jam: Floats, level: Floats) -> Floats:
    guess = np.fmin(np.expm1(level / n) / (jam + 1 / n), level)
    return newton(_residual, level / (2 + 2 * n * jam), level, guess, (n, jam, level))
