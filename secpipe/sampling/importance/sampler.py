"""Tunes a tilt for each rare event by a pilot run, and then draws from a mixture of them and the true law.

The pilot run is the cross-entropy method (Rubinstein and Kroese, 2004). It sees only simulated blocks, and
never a formula. A poor tilt costs precision but causes no bias, since each block is weighted by the mixture's
density.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from secpipe.channels.fading import Fading
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.draws import BATCH, Purpose, stream
from secpipe.sampling.importance.latents import GainArrays, Latents
from secpipe.sampling.importance.tilts import LEAST_GAIN, Tilt, best_tilt
from secpipe.sampling.sums import Observed, sums_of

UNTILTED = 0.5
"""The least share of blocks drawn from the true law. So no weight exceeds 1 / UNTILTED."""

_PILOT_BLOCKS, _ELITE = 2048, 160
_MOST_LEVELS, _REFITS = 60, 3
_CAPPED = 6
_COMMON = 0.04
_HOPELESS = 1e-60
# A further failure mode gets a proposal of its own if it has at least this share of the probability.
_MOST_WAYS, _LEAST_WAY = 4, 2e-3
_BLOCKS_AT_ONCE, _NORMALS_AT_ONCE = 2**14, 2**20

Proposal = Sequence[Tilt]


@dataclass
class Sampler:
    drawn: GainArrays
    observe: Callable[[PointBlocks], Observed]
    chances: dict[int, float] = field(default_factory=dict)
    """Each target's probability, as `tune` found it."""

    def _stream(self, *key: int) -> np.random.Generator:
        return stream(self.drawn.point["seed"].item(), *key)

    def _draw(self, rng: np.random.Generator, size: int, parts: Sequence[tuple[Proposal, slice]]) -> Latents:
        tilted = defaultdict(list)
        for proposal, blocks in parts:
            for tilt in proposal:
                tilted[tilt.key[0]].append(blocks)
        latents = self.drawn.draw(rng, size, tilted)
        for proposal, blocks in parts:
            for tilt in proposal:
                tilt.apply(latents, blocks, rng)
        return latents

    def _log_density(self, latents: Latents, name: str) -> Floats | float:
        array = self.drawn.arrays[name]
        return array.log_density(self.drawn.gains_and_noise(latents, name)[0]) if array.k_factor else 0.0

    def _log_ratio(self, proposal: Proposal, latents: Latents, size: int) -> Floats:
        """The log likelihood ratio of the proposal to the true law, in each block."""
        total = np.zeros(size)
        for tilt in proposal:
            total += tilt.log_ratio(tilt.features(latents))
        for name in {tilt.key[0] for tilt in proposal}:
            total -= self._log_density(latents, name)
        return total

    def _fit(self, latents: Latents, weights: Floats) -> Proposal:
        # The few largest weights are capped, or one block could decide the fit.
        weights = np.minimum(weights, np.sort(weights)[-_CAPPED])
        weights, proposal = weights / weights.sum(), []
        for name in self.drawn.arrays:
            found = [best_tilt(key, latents, weights) for key in latents if key[0] == name]
            if (
                sum(gain for _, gain in found) - np.sum(weights * self._log_density(latents, name))
                > LEAST_GAIN
            ):
                proposal += [tilt for tilt, _ in found if tilt]
        return proposal

    def _towards(
        self, target: int, way: int, known: Sequence[Proposal], chance: float
    ) -> tuple[Proposal, float]:
        """A proposal for the part of an event that the `known` ones miss, and that part's probability."""
        rng, size = self._stream(Purpose.PILOT, target, way), _PILOT_BLOCKS
        proposal: Proposal = []
        refits, reached, ordinary = 0, -np.inf, dict[int, float]()
        for _ in range(_MOST_LEVELS):
            latents = self._draw(rng, size, [(proposal, slice(None))])
            sizes, score = self.observe(self.drawn.blocks(latents, size)).targets[target]
            weights, is_open = np.exp(-self._log_ratio(proposal, latents, size)), np.ones(size, dtype=bool)
            for number, other in enumerate(known):
                # To find a new failure mode, ignore blocks that the proposals found so far already favour.
                ratio = self._log_ratio(other, latents, size)
                is_open &= ratio <= ordinary.setdefault(number, np.quantile(ratio, 0.9))
            elite = np.flatnonzero((sizes != 0) & is_open)
            if not (proposal or known) and elite.size >= _COMMON * size:
                break
            if elite.size >= _ELITE / 2:
                refits += 1
            else:
                nearest = np.fmax.reduce(np.atleast_2d(score()))
                scores = np.where(is_open, np.nan_to_num(nearest, nan=-np.inf, neginf=-np.inf), -np.inf)
                scores[elite] = np.inf
                # The order that argpartition gives depends on the processor.
                elite = np.argsort(scores, kind="stable")[-_ELITE:]
                if not refits and (level := scores[elite].min()) <= reached and level == np.sort(scores)[-1]:
                    break
                reached = scores[elite].min()
            share = float(weights[elite].sum()) / size
            if not share > max(_HOPELESS, _LEAST_WAY * chance):
                break
            proposal = self._fit({key: values[:, elite] for key, values in latents.items()}, weights[elite])
            if refits == _REFITS:
                return proposal, share
        return [], 0.0

    @property
    def targets(self) -> int:
        return len(self.observe(self.drawn.blocks(self._draw(self._stream(Purpose.PILOT), 2, []), 2)).targets)

    def tune(self, seeks_further_ways: bool) -> list[Proposal]:
        proposals: list[Proposal] = []
        most_ways = _MOST_WAYS if seeks_further_ways else 1
        for target in range(self.targets):
            ways, chance = list[Proposal](), 0.0
            for way in range(most_ways):
                proposal, share = self._towards(target, way, ways, chance)
                if not proposal:
                    break
                ways, chance = [*ways, proposal], chance + share
            proposals += ways
            self.chances[target] = chance
        return proposals

    def batch(self, proposals: Sequence[Proposal], batch: int) -> Iterator[Floats]:
        total = min(BATCH, self.drawn.point["blocks"].item() - batch * BATCH)
        most = max(min(_BLOCKS_AT_ONCE, _NORMALS_AT_ONCE // max(self.drawn.columns, 1)), 64)
        for piece, start in enumerate(range(0, total, most)):
            size = min(most, total - start)
            each = int((1 - UNTILTED) * size / max(len(proposals), 1))
            parts = [(p, slice(n * each, (n + 1) * each)) for n, p in enumerate(proposals) if each]
            latents = self._draw(self._stream(Purpose.TILTED, batch, piece), size, parts)
            weights = self.weights(proposals if each else [], latents, size, each * len(parts) / size)
            yield sums_of(self.observe(self.drawn.blocks(latents, size)), weights)

    def weights(
        self, proposals: Sequence[Proposal], latents: Latents, size: int, tilted: float = 1 - UNTILTED
    ) -> Floats:
        density = np.full(size, 1 - tilted)
        for proposal in proposals:
            density += tilted / len(proposals) * np.exp(self._log_ratio(proposal, latents, size))
        return np.asarray(1 / density)


def surveyed(fading: Fading, point: Setting, run: Callable[[PointBlocks], object]) -> GainArrays:
    drawn = GainArrays(fading, point)
    drawn.survey(run)
    return drawn
