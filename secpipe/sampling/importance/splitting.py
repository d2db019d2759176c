"""Splitting: a rare event as a chain of nested sets, each about a seventh of the one before.

This is subset simulation (Au and Beck, 2001), with preconditioned Crank-Nicolson moves on the normals behind
a block. A pilot run fixes the sets and the steps, so that each later repeat is unbiased. Repeats are
independent, and their spread gives the interval.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.sums import Observed

_KEPT_SHARE, CHAIN = 0.15, 10
_PILOT_CHAINS = 300
COMMON = 0.04
"""An event that is at least this likely needs no help."""
_HOPELESS, _MOST_LEVELS = 1e-40, 60
# The share of accepted Markov moves that the step size is tuned to.
_ACCEPTANCE = 0.35
# A normal whose spread among the survivors is below this takes smaller steps.
_PINNED = 0.6
# To find other ways to the event: blocks drawn, how much wider, what counts as far out, and ways kept.
_PROBES, _WIDER, _FAR, _MOST_DIRECTIONS = 8000, 4.0, 3.0, 4


class Level(NamedTuple):
    thresholds: Floats
    """One for each way to the event. A block is inside if it passes any, or meets the event."""
    steps: Floats
    """For each normal, the share of fresh noise in a move."""


class Population(NamedTuple):
    """Each array has the blocks along its last axis."""

    normals: Floats
    scores: Floats
    """A row for each way, which is inf where the event happened."""
    terms: Floats
    """As (means, 2, blocks): each mean's numerator and denominator."""

    def take(self, index: Array) -> "Population":
        return Population(*(rows[..., index] for rows in self))

    def inside(self, thresholds: Floats) -> Bools:
        return np.asarray((self.scores > thresholds[:, None]).any(axis=0))

    @property
    def happened(self) -> Bools:
        return np.asarray(self.scores[0] == np.inf)


class Ladder(NamedTuple):
    splitter: "Splitter"
    levels: list[Level]
    last: Population
    """The pilot's blocks in the last set."""
    chance: float
    sets: list[tuple[float, Floats]]
    """Each set's probability, and the normals of the pilot's blocks in it."""


@dataclass(frozen=True)
class Splitter:
    dimensions: int
    blocks_from: Callable[[Floats], PointBlocks]
    observe: Callable[[PointBlocks], Observed]
    target: int
    directions: tuple[Floats, ...] = ()
    """Further ways to the event, along which the normals themselves are the score."""

    def _population(self, normals: Floats) -> Population:
        observed = self.observe(self.blocks_from(normals))
        happened, score = observed.targets[self.target]
        along = (np.einsum("i,ij", direction, normals) for direction in self.directions)
        scores = np.nan_to_num(np.vstack([score(), *along]), nan=-np.inf, neginf=-np.inf)
        terms = np.empty((len(observed.means), 2, normals.shape[1]))
        for rows, (values, among) in zip(terms, observed.means, strict=True):
            rows[1] = True if among is None else among
            rows[0] = rows[1] * values
        return Population(normals, np.where(happened, np.inf, scores), terms)

    def _moved(self, now: Population, level: Level, noise: Floats) -> tuple[Population, Bools]:
        steps = level.steps[:, None]
        trial = self._population(np.sqrt(1 - steps**2) * now.normals + steps * noise)
        accepted = trial.inside(level.thresholds)
        return Population(*(np.where(accepted, *pair) for pair in zip(trial, now, strict=True))), accepted

    def _overlooked(self, ladder: Ladder, rng: np.random.Generator) -> tuple[Floats, ...]:
        """Directions in which one or two normals alone cause much of the event, and the sets lose them.

        The scores ignore a path that is strong on average, even if its deep fades dominate in the end.
        Such a way shows in blocks of which a few normals are drawn far too wide.
        """
        share, shape = min(2 / self.dimensions, 0.5), (self.dimensions, _PROBES)
        normals = rng.standard_normal(shape) * np.where(rng.random(shape) < share, _WIDER, 1)
        try:
            hits = normals[:, self.observe(self.blocks_from(normals)).targets[self.target][0]]
        except (ArithmeticError, ValueError):
            return ()
        weights = (
            1 / (1 - share + share / _WIDER * np.exp(hits**2 / 2 * (1 - _WIDER**-2))).prod(axis=0) / _PROBES
        )
        patterns, group = np.unique(np.sign(hits) * (np.abs(hits) > _FAR), axis=1, return_inverse=True)
        found = []
        for number in np.flatnonzero(np.isin(np.abs(patterns).sum(axis=0), (1, 2))):
            # Without its largest weight, so that one lucky block decides nothing.
            expected = np.sort(weights[group.ravel() == number])[:-1].sum() / ladder.chance
            direction = patterns[:, number] / np.linalg.norm(patterns[:, number])
            # Each set should hold the blocks that lie farthest this way, in about their final share.
            shares = (
                np.mean(direction @ normals > -special.ndtri(chance * min(expected, 1)))
                for chance, normals in ladder.sets
            )
            if expected > 0.02 and min(shares) < min(expected, 1) / 4:
                found.append((expected, direction))
        return tuple(
            direction for _, direction in sorted(found, key=lambda pair: -pair[0])[:_MOST_DIRECTIONS]
        )

    def pilot(self, rng: np.random.Generator) -> Ladder | None:
        """The nested sets: none if the event is common. Gives None if the scores do not lead to the event."""
        ladder = self._climbed(rng)
        directions = self._overlooked(ladder, rng) if ladder and ladder.levels else ()
        return replace(self, directions=directions)._climbed(rng) if directions else ladder

    def _climbed(self, rng: np.random.Generator) -> Ladder | None:
        now = self._population(rng.standard_normal((self.dimensions, _PILOT_CHAINS * CHAIN)))
        levels, chance, step, ways = list[Level](), 1.0, 0.6, len(now.scores)
        thresholds, sets = np.full(ways, -np.inf), []
        if now.happened.mean() < COMMON and not np.isfinite(now.scores).any(axis=1).all():
            # Nothing tells how near one of the ways came, so it could hide any part of the event.
            return None
        while now.happened.mean() < COMMON:
            # Each way gets an equal share of the next set.
            quantiles = np.quantile(now.scores, 1 - _KEPT_SHARE / ways, axis=1, method="lower")
            thresholds = np.clip(quantiles, thresholds, np.finfo(float).max)
            survivors = np.flatnonzero(now.inside(thresholds))
            chance *= survivors.size / now.happened.size
            if chance < _HOPELESS or len(levels) == _MOST_LEVELS:
                return None
            # A normal that the set pins down takes smaller steps, or it would slow all the others.
            room = (
                np.clip(now.normals[:, survivors].std(axis=1) / _PINNED, 1e-3, 1)
                if survivors.size > 30
                else np.ones(self.dimensions)
            )
            chain = [now.take(np.resize(rng.permutation(survivors), _PILOT_CHAINS))]
            for _ in range(CHAIN):
                level = Level(thresholds, np.minimum(step * room, 1))
                moved, accepted = self._moved(chain[-1], level, rng.standard_normal(chain[-1].normals.shape))
                chain.append(moved)
                step = min(step * np.exp(accepted.mean() - _ACCEPTANCE), 1)
            levels.append(level)
            sets.append((chance, (now := _joined(chain[1:])).normals))
        return Ladder(self, levels, now, chance * now.happened.mean(), sets)

    def repeats(
        self, levels: Sequence[Level], rngs: Sequence[np.random.Generator], each: int, chains: int
    ) -> tuple[Floats, Floats]:
        """`each` repeats for every generator, as two arrays (means, 2, repeats) of the terms' means.

        The first is over all blocks. The second is right for terms that are 0 outside the event.
        """
        count = each * len(rngs)

        def noise() -> Floats:
            return np.hstack([rng.standard_normal((self.dimensions, each * chains)) for rng in rngs])

        def by_repeat(values: Array) -> Array:
            """From the order (step, repeat, chain) to (repeat, step and chain)."""
            split = values.reshape(*values.shape[:-1], CHAIN, count, chains)
            return split.swapaxes(-2, -3).reshape(*values.shape[:-1], count, -1)

        def walk(now: Population, level: Level) -> Iterator[Population]:
            for _ in range(CHAIN):
                yield (now := self._moved(now, level, noise())[0])

        now = _joined([self._population(noise()) for _ in range(CHAIN)])
        plain, chances = by_repeat(now.terms).mean(axis=-1), np.ones(count)
        places = by_repeat(np.arange(count * chains * CHAIN))
        for level in levels:
            is_inside = by_repeat(now.inside(level.thresholds))
            chances *= is_inside.mean(axis=1)
            # Systematic resampling: every survivor starts the same number of chains, to within one.
            offsets = np.hstack([rng.random(each) for rng in rngs])[:, None]
            ranks = ((np.arange(chains) + offsets) / chains * is_inside.sum(axis=1)[:, None]).astype(np.intp)
            survivors = np.take_along_axis(places, np.argsort(~is_inside, axis=1, kind="stable"), axis=1)
            now = _joined(list(walk(now.take(np.take_along_axis(survivors, ranks, axis=1).ravel()), level)))
        return plain, chances * by_repeat(now.terms).mean(axis=-1)


def _joined(populations: Sequence[Population]) -> Population:
    return Population(*(np.concatenate(rows, axis=-1) for rows in zip(*populations, strict=True)))
