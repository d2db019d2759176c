"""Splitting: a rare event as a chain of nested sets, each about a seventh of the one before.

This is subset simulation (Au and Beck, 2001), with preconditioned Crank-Nicolson moves on the normals behind
a block. A pilot run fixes the sets and the steps, so that each later repeat is unbiased. Repeats are
independent, and their spread gives the interval. A number, such as an error rate, is its own score.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.sampling.blocks import PointBlocks
from secpipe.sampling.sums import Observed

_KEPT_SHARE, CHAIN = 0.15, 10
_PILOT_CHAINS, _FEWEST_SURVIVORS = 300, 30
COMMON = 0.04
"""An event that is at least this likely needs no help."""
_HOPELESS, _MOST_LEVELS = 1e-40, 60
# The share of accepted Markov moves that the step size is tuned to.
_ACCEPTANCE = 0.35
# A normal whose spread among the survivors is below this takes smaller steps.
_PINNED = 0.6


class Level(NamedTuple):
    thresholds: Floats
    """One for each way to the target. A block is inside if it passes any."""
    steps: Floats
    """For each normal, the share of fresh noise in a move."""


class Population(NamedTuple):
    """Each array has the blocks along its last axis."""

    normals: Floats
    scores: Floats
    """A row for each way. If the target is an event, they are inf where it happened."""
    sizes: Floats
    """The target itself: 0 or 1 for an event, and else the size of a number."""
    terms: Floats
    """As (means, 2, blocks): each mean's numerator and denominator."""

    def take(self, index: Array) -> "Population":
        return Population(*(rows[..., index] for rows in self))

    def inside(self, thresholds: Floats) -> Bools:
        return np.asarray((self.scores > thresholds[:, None]).any(axis=0))

    @property
    def is_rich(self) -> bool:
        """Whether enough of the blocks carry the target's mean. For an event, that is its share of them."""
        sizes = self.sizes / (self.sizes.max() or 1)
        return bool(sizes.any() and sizes.sum() ** 2 >= COMMON * sizes.size * (sizes**2).sum())


class Ladder(NamedTuple):
    splitter: "Splitter"
    levels: list[Level]
    last: Population
    """The pilot's blocks in the last set."""
    mean: float
    """The pilot's estimate of the target, within the last set."""
    early: tuple[float, Floats]
    """The probability of the second set, and the normals of the pilot's blocks in it."""


@dataclass(frozen=True)
class Splitter:
    dimensions: int
    blocks_from: Callable[[Floats], PointBlocks]
    observe: Callable[[PointBlocks], Observed]
    target: int
    part: Callable[[Floats], tuple[Bools, Floats | None]] | None = None
    """Takes normals. Says which blocks count, and may give a score in place of the target's."""

    @property
    def is_event(self) -> bool:
        sizes, _ = self.observe(self.blocks_from(np.ones((self.dimensions, 2)))).targets[self.target]
        return bool(sizes.dtype == bool)

    def population(self, normals: Floats) -> Population:
        observed = self.observe(self.blocks_from(normals))
        sizes, score = observed.targets[self.target]
        is_counted, own = self.part(normals) if self.part else (np.True_, None)
        scores = np.atleast_2d(np.nan_to_num(score() if own is None else own, nan=-np.inf, neginf=-np.inf))
        if sizes.dtype == bool:
            scores = np.where(sizes & is_counted, np.inf, scores)
        terms = np.empty((len(observed.means), 2, normals.shape[1]))
        for rows, (values, among) in zip(terms, observed.means, strict=True):
            rows[1] = is_counted if among is None else among & is_counted
            rows[0] = rows[1] * values
        return Population(normals, scores, np.asarray(sizes * is_counted, np.float64), terms)

    def _moved(self, now: Population, level: Level, noise: Floats) -> tuple[Population, Bools]:
        steps = level.steps[:, None]
        trial = self.population(np.sqrt(1 - steps**2) * now.normals + steps * noise)
        accepted = trial.inside(level.thresholds)
        return Population(*(np.where(accepted, *pair) for pair in zip(trial, now, strict=True))), accepted

    def pilot(self, rng: np.random.Generator) -> Ladder | None:
        """The nested sets: none if the target is common. Gives None if the scores do not lead to it."""
        now = self.population(rng.standard_normal((self.dimensions, _PILOT_CHAINS * CHAIN)))
        levels, chance, step, ways = list[Level](), 1.0, 0.6, len(now.scores)
        thresholds, early = np.full(ways, -np.inf), (chance, now.normals)
        if not (now.is_rich or np.isfinite(now.scores).any(axis=1).all()):
            # Nothing tells how near one of the ways came, so it could hide any part of the event.
            return None
        while not now.is_rich:
            # Each way gets an equal share of the next set.
            quantiles = np.quantile(now.scores, 1 - _KEPT_SHARE / ways, axis=1, method="lower")
            thresholds = np.clip(quantiles, thresholds, np.finfo(float).max)
            survivors = np.flatnonzero(now.inside(thresholds))
            chance *= survivors.size / now.sizes.size
            if chance < _HOPELESS or len(levels) == _MOST_LEVELS:
                return None
            # The few blocks in which a number has not underflowed are luck, and a repeat would not have them.
            if survivors.size < _FEWEST_SURVIVORS and not self.is_event:
                return None
            # A normal that the set pins down takes smaller steps, or it would slow all the others.
            room = (
                np.clip(now.normals[:, survivors].std(axis=1) / _PINNED, 1e-3, 1)
                if survivors.size > _FEWEST_SURVIVORS
                else np.ones(self.dimensions)
            )
            chain = [now.take(np.resize(rng.permutation(survivors), _PILOT_CHAINS))]
            for _ in range(CHAIN):
                level = Level(thresholds, np.minimum(step * room, 1))
                moved, accepted = self._moved(chain[-1], level, rng.standard_normal(chain[-1].normals.shape))
                chain.append(moved)
                step = min(step * np.exp(accepted.mean() - _ACCEPTANCE), 1)
            levels.append(level)
            now = _joined(chain[1:])
            if len(levels) <= 2:
                early = chance, now.normals
        return Ladder(self, levels, now, chance * now.sizes.mean(), early)

    def repeats(
        self, levels: Sequence[Level], rngs: Sequence[np.random.Generator], each: int, chains: int
    ) -> tuple[Floats, Floats]:
        """`each` repeats for every generator, as two arrays (means, 2, repeats) of the terms' means.

        The first is over plain blocks. The second adds up the strata: the part of each set that lies outside
        the next, and the last set.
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

        now = _joined([self.population(noise()) for _ in range(CHAIN)])
        plain, chances = by_repeat(now.terms).mean(axis=-1), np.ones(count)
        strata = np.zeros(plain.shape)
        places = by_repeat(np.arange(count * chains * CHAIN))
        for level in levels:
            is_inside = by_repeat(now.inside(level.thresholds))
            strata += chances * (by_repeat(now.terms) * ~is_inside).mean(axis=-1)
            chances *= is_inside.mean(axis=1)
            # Systematic resampling: every survivor starts the same number of chains, to within one.
            offsets = np.hstack([rng.random(each) for rng in rngs])[:, None]
            ranks = ((np.arange(chains) + offsets) / chains * is_inside.sum(axis=1)[:, None]).astype(np.intp)
            survivors = np.take_along_axis(places, np.argsort(~is_inside, axis=1, kind="stable"), axis=1)
            now = _joined(list(walk(now.take(np.take_along_axis(survivors, ranks, axis=1).ravel()), level)))
        return plain, strata + chances * by_repeat(now.terms).mean(axis=-1)


def _joined(populations: Sequence[Population]) -> Population:
    return Population(*(np.concatenate(rows, axis=-1) for rows in zip(*populations, strict=True)))
