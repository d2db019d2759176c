"""The sums of importance sampling: by tilts where those are known or seen to work, and else by splitting."""

import itertools
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from secpipe.core.plugin import Trait, declares
from secpipe.numerics.arrays import Floats
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.draws import BATCH, Purpose, Run, stream
from secpipe.sampling.importance.causes import ladders_of
from secpipe.sampling.importance.latents import Latents
from secpipe.sampling.importance.normals import Space, gains_from, rayleigh_powers
from secpipe.sampling.importance.sampler import Proposal, Sampler, surveyed
from secpipe.sampling.importance.splitting import CHAIN, Splitter
from secpipe.sampling.intervals import FEWEST_REPEATS
from secpipe.sampling.observer import Batches, Observer
from secpipe.sampling.sums import Observed, Sums, sums_of, sums_of_repeats
from secpipe.support import progress
from secpipe.support.errors import InputError
from secpipe.support.threads import allowed_cores, in_order

PointSums = Callable[[range], Iterator[tuple[int, Floats]]]
"""Takes batches. Gives sums, each with the last batch in it."""

# A tilt is kept if its relative variance a block is below this. That of splitting is about 2,000.
_TILTS_VARIANCE = 500
_PLAIN_SHARE = 0.15
_NORMALS_AT_ONCE, _BATCHES_AT_ONCE = 2**21, 8


class _Splitting:
    """Splitting at one point. Means that are not rare are taken from a share of plain blocks."""

    def __init__(self, observer: Observer, index: int) -> None:
        self.observer, self.point, self.observe = (
            observer,
            observer.points[index],
            partial(observer.observe, index),
        )
        self.run, self.pieces = Run.of(self.point), observer.pieces.get(index, 1)
        self.space = space = Space(observer.fading, self.point, self.run.seed).survey(self.observe)
        splitter = partial(Splitter, space.dimensions, space.blocks, self.observe)
        trial = self.observe(space.blocks(stream(0).standard_normal((space.dimensions, 2))))
        self.is_graded = [values.dtype != bool for values, _ in trial.means]
        ladders = {
            target: ladders_of(splitter(target), space.parts, stream(self.run.seed, Purpose.PILOT, target))
            for target in {target for pair in trial.sources for target in pair if target is not None}
        }
        rare = {target: own for target, own in ladders.items() if own and own[0].levels}
        self.sources: list[tuple[int | None, int | None]] = []
        """For each mean, the targets whose runs give its numerator and its denominator, if they are rare."""
        for mean, (own, condition) in enumerate(trial.sources):
            if condition in rare:
                # Within a rare condition, an event that is common is best counted in the very same blocks.
                last = rare[condition][0].last
                within = last._replace(sizes=np.abs(last.terms[mean, 0])).take(last.sizes > 0)
                is_rarer = own in rare and not within.is_rich
                self.sources.append((own if is_rarer else condition, condition))
            else:
                self.sources.append((own if own in rare else None, None))
        used = {target for pair in self.sources for target in pair if target is not None}
        self.ladders = {target: rare[target] for target in sorted(used)}
        has_common = any(own is None for own, _ in self.sources)
        self.plain_share = 1.0 if not used else _PLAIN_SHARE if has_common else 0.0

    def _plain(self, batch: int, size: int) -> Floats:
        def sums(_: int, blocks: PointBlocks) -> Floats:
            return sums_of(self.observe(blocks), np.ones(blocks.size))

        run = self.run._replace(blocks=batch * BATCH + max(int(self.plain_share * size), 1))
        (pieces,) = over_batch(self.observer.fading, [self.point], run, batch, sums, self.pieces)
        return np.reshape(sum(pieces), (len(self.sources), -1))

    def _sums(self, batches: list[int], size: int) -> Floats:
        """The sums over some batches that have `size` blocks each."""
        sums = np.zeros((len(self.sources), len(Sums._fields)))
        if self.plain_share:
            sums += sum(self._plain(batch, size) for batch in batches)
        if size < min(BATCH / 3, self.run.blocks):
            # The repeats of a short last batch would have so few chains that they added only outliers.
            return np.where([[own is None] for own, _ in self.sources], sums, 0).ravel()
        each = -(-FEWEST_REPEATS * BATCH // max(self.run.blocks, BATCH))
        found = {}
        for target, ladders in self.ladders.items():
            blocks = (1 - self.plain_share) * size / len(self.ladders) / each
            rngs = [stream(self.run.seed, Purpose.TILTED, batch, target) for batch in batches]
            # Each ladder gets blocks by its part of the mean, which is known only roughly.
            shares = (
                np.array([ladder.mean for ladder in ladders]) + sum(ladder.mean for ladder in ladders) / 4
            )
            chains = blocks * shares / shares.sum() / [CHAIN * (len(ladder.levels) + 1) for ladder in ladders]
            found[target] = np.sum(
                [
                    ladder.splitter.repeats(ladder.levels, rngs, each, max(round(count), 1))
                    for ladder, count in zip(ladders, chains.tolist(), strict=True)
                ],
                axis=0,
            )
        for mean, (own, condition) in enumerate(self.sources):
            if own is not None:
                a, b = (
                    found[own][1][mean, 0],
                    (found[own][0] if condition is None else found[condition][1])[mean, 1],
                )
                sums[mean] = sums_of_repeats(size * a, size * b, self.is_graded[mean])
        return sums.ravel()

    def __call__(self, batches: range) -> Iterator[tuple[int, Floats]]:
        # Batches run side by side, each on its own stream, since one alone makes arrays too short for NumPy.
        together = int(
            np.clip(_NORMALS_AT_ONCE * 4 // (BATCH * self.space.dimensions + 1), 1, _BATCHES_AT_ONCE)
        )
        groups = itertools.groupby(
            batches, lambda at: (at // together, min(BATCH, self.run.blocks - at * BATCH))
        )
        tasks = (partial(self._numbered_sums, list(group), size) for (_, size), group in groups)
        yield from in_order(tasks, allowed_cores() if self.observer.allows_threads else 1)

    def _numbered_sums(self, batches: list[int], size: int) -> tuple[int, Floats]:
        return batches[-1], self._sums(batches, size)


def _covers_all_ways(sampler: Sampler, proposals: list[Proposal]) -> bool:
    """Whether the tilts favour all of the blocks that splitting finds in each event."""
    drawn = sampler.drawn
    keys = [
        (name, part)
        for name, array in drawn.arrays.items()
        for part in range(1 + (array.error_share is not None))
    ]
    ends = np.cumsum([drawn.arrays[name].columns for name, _ in keys])

    def latents(normals: Floats) -> Latents:
        return dict(zip(keys, np.split(gains_from(rayleigh_powers, normals), ends), strict=False))

    def blocks(normals: Floats) -> PointBlocks:
        return drawn.blocks(latents(normals), normals.shape[1])

    for target in range(sampler.targets):
        rng = stream(drawn.point["seed"].item(), Purpose.PILOT, target)
        ladders = ladders_of(Splitter(2 * drawn.columns, blocks, sampler.observe, target), [], rng)
        chance = max(sum(ladder.mean for ladder in ladders), sampler.chances.get(target, 0))
        for ladder in (ladder for ladder in ladders if ladder.levels):
            normals = ladder.last.normals[:, ladder.last.sizes > 0]
            weights = sampler.weights(proposals, latents(normals), normals.shape[1])
            if not ladder.mean * weights.mean() <= _TILTS_VARIANCE * chance**2:
                return False
    return True


def _tilted(observer: Observer, index: int) -> PointSums | None:
    """Tilts need far fewer blocks, but serve only some fading, and can miss some of many ways to an event."""
    point, fading, is_trusted = observer.points[index], observer.fading, observer.has_one_failure_mode
    are_served = (
        declares(each, Trait.RAYLEIGH) or declares(each, Trait.RICIAN) for each in (fading.bob, fading.eve)
    )
    if point.link is None or not (all(are_served) if is_trusted else fading.is_rayleigh):
        return None
    observe: Callable[[PointBlocks], Observed] = partial(observer.observe, index)
    with suppress(InputError):
        sampler = Sampler(surveyed(fading, point, observe), observe)
        proposals = sampler.tune(not is_trusted)
        if is_trusted or (sampler.drawn.columns and _covers_all_ways(sampler, proposals)):
            return lambda batches: (
                (batch, sums) for batch in batches for sums in sampler.batch(proposals, batch)
            )
    return None


@dataclass
class WeightedSums:
    """Gives what `plain_sums` gives, by importance sampling."""

    observer: Observer
    _tuned: dict[int, PointSums] = field(default_factory=dict)

    def __call__(self, wanted: Collection[int], batches: Batches) -> Iterator[tuple[list[int], Floats]]:
        for number, index in enumerate(wanted):
            if not (own := batches(Run.of(self.observer.points[index]))):
                continue
            if index not in self._tuned:
                self._tuned[index] = _tilted(self.observer, index) or _Splitting(self.observer, index)
            for batch, sums in self._tuned[index](own):
                yield [index], sums
                progress.report((number + (batch + 1 - own.start) / len(own)) / len(wanted))
