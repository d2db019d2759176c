"""Causes of a rare event that its margin leads away from, such as deep fades of the stronger of two hops.

Blocks are pushed into the event by force. Each is pruned to the normals that it needs, and the cross-entropy
method fits a normal law to that cause, which also tells its probability. The causes that the margin's nested
sets have lost get sets of their own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from secpipe.numerics.arrays import Bools, Floats
from secpipe.sampling.importance.splitting import Ladder, Splitter

_PROBES, _SEEDS, _PRUNING_STEPS = 8000, 300, 64
_CLIMBS, _CLIMBING_STEPS, _RELAXING_STEPS = 16, 100, 50
_CANDIDATES, _FITS, _FITTING_BLOCKS, _MOST_CAUSES = 12, 14, 500, 8
# A cause is lost if the sets hold less than the first share of it, and matters from the second share on.
_HELD, _NEGLIGIBLE = 0.1, 0.005
# A block belongs to a cause if its density there is within this logarithm of a typical one.
_REACH = 7.0


class Cause(NamedTuple):
    """Independent normal laws, which are standard but for the normals that the cause needs."""

    centre: Floats
    width: Floats
    mean: float = 0.0
    """The cause's part of the target's mean."""
    typical: float = 0.0
    """The mean `log_ratio` of its blocks."""

    def log_ratio(self, normals: Floats) -> Floats:
        """The log likelihood ratio of these laws to the standard ones."""
        own = (self.centre != 0) | (self.width != 1)
        values, centre, width = normals[own], self.centre[own, None], self.width[own, None]
        return np.asarray((values**2 / 2 - ((values - centre) / width) ** 2 / 2 - np.log(width)).sum(axis=0))

    def holds(self, normals: Floats) -> Bools:
        return self.log_ratio(normals) > max(self.typical - _REACH, self.typical / 2)


def _probes(splitter: Splitter, parts: Sequence[Bools], rng: np.random.Generator) -> Floats:
    """Blocks in which a few normals or all of them are far too wide, or whole parts are shifted."""
    shape = splitter.dimensions, _PROBES
    share = rng.choice([min(2 / splitter.dimensions, 0.5), 0, 1], _PROBES, p=[0.5, 0.3, 0.2])
    normals = rng.standard_normal(shape) * np.where(rng.random(shape) < share, 4, 1)
    for rows in parts:
        is_shifted = (share == 0) & (rng.random(_PROBES) < 2 / (len(parts) + 2))
        normals[rows] += is_shifted * rng.uniform(-7, 7, _PROBES)
    # A uniform number that rounds to 1 is none that a model has to allow for.
    return np.clip(normals, -12, 8)


def _climbs(splitter: Splitter, parts: Sequence[Bools], rng: np.random.Generator) -> Floats:
    """Blocks that follow the score with one part of the normals, to find a narrow cause such as a place."""
    steps = np.repeat(np.reshape(parts, (-1, splitter.dimensions)).T, _CLIMBS, axis=1).astype(np.float64)
    normals = rng.standard_normal(steps.shape)
    if len(parts) < 2:
        return normals
    score = splitter.population(normals).scores.max(axis=0)
    for _ in range(_CLIMBING_STEPS):
        trial = np.clip(normals + steps * rng.standard_normal(steps.shape), -8, 8)
        found = splitter.population(trial).scores.max(axis=0)
        is_better = found > score
        normals, score = np.where(is_better, trial, normals), np.maximum(found, score)
        steps = np.minimum(steps * np.where(is_better, 1.5, 0.8), 2)
    return normals


def _relaxed(is_hit: Callable[[Floats], Bools], hits: Floats, rng: np.random.Generator) -> Floats:
    """Moves each hit by a Markov chain, until it is a typical block of its cause."""
    steps = np.full(hits.shape[1], 0.5)
    for _ in range(_RELAXING_STEPS):
        trial = np.sqrt(1 - steps**2) * hits + steps * rng.standard_normal(hits.shape)
        stays = is_hit(trial)
        hits, steps = np.where(stays, trial, hits), np.minimum(steps * np.where(stays, 1.2, 0.9), 0.8)
    return hits


def _pruned(
    is_hit: Callable[[Floats], Bools], hits: Floats, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Resets each normal that a hit can do without. Gives the new hits, and the normals that they need."""
    steps = min(len(hits), _PRUNING_STEPS)
    turn = rng.permuted(np.broadcast_to(np.arange(len(hits))[:, None] % steps, hits.shape), axis=0)
    is_needed = np.ones(hits.shape, dtype=bool)
    for step in range(steps):
        trial = np.where(turn == step, 0.3 * rng.standard_normal(hits.shape), hits)
        is_spare = (turn == step) & is_hit(trial)
        hits, is_needed = np.where(is_spare, trial, hits), is_needed & ~is_spare
    return hits, is_needed


def _fitted(splitter: Splitter, hit: Floats, is_needed: Bools, rng: np.random.Generator) -> Cause:
    cause, fits = Cause(np.where(is_needed, hit, 0), np.where(is_needed, 0.7, 1)), 0
    for _ in range(_FITS):
        normals = cause.centre[:, None] + cause.width[:, None] * rng.standard_normal(
            (hit.size, _FITTING_BLOCKS)
        )
        normals = np.clip(normals, -14, 8)
        ratios = cause.log_ratio(normals)
        weights = splitter.population(normals).sizes * np.exp(-ratios)
        if np.count_nonzero(weights) < 20:
            cause = cause._replace(width=np.where(is_needed, cause.width / 5, 1))
            continue
        # The largest weights are capped, so that no single block decides the fit or the estimate.
        mean, capped = (
            np.minimum(weights, np.sort(weights)[-3]).mean(),
            np.minimum(weights, np.sort(weights)[-15]),
        )
        if (fits := fits + 1) > 3 and mean < 1.5 * cause.mean:
            return cause._replace(mean=mean, typical=np.average(ratios, weights=capped))
        centre = np.average(normals, axis=1, weights=capped)
        width = 1.2 * np.sqrt(np.average((normals - centre[:, None]) ** 2, axis=1, weights=capped))
        # A normal that only helps, such as another antenna of the same hop, joins the cause.
        is_needed = is_needed | (np.abs(centre) > 1)
        width = np.clip(width, cause.width / 1.5, 1)
        cause = Cause(np.where(is_needed, centre, 0), np.where(is_needed, width, 1), mean, ratios.mean())
    return cause


def _is_lost(cause: Cause, ladder: Ladder, rng: np.random.Generator) -> bool:
    share = min(cause.mean / ladder.mean, 1)
    if (
        np.average(cause.holds(ladder.last.normals), weights=ladder.last.sizes)
        < _HELD * cause.mean / ladder.mean
    ):
        return share > _NEGLIGIBLE
    # The pilot may have kept a large cause by luck. Its early sets show whether the margin leads there.
    chance, normals = ladder.early
    plain = cause.log_ratio(rng.standard_normal((len(normals), _PROBES)))
    nearest = cause.log_ratio(normals) > np.quantile(plain, 1 - chance * share)
    return bool(share > 0.2 and nearest.mean() < _HELD * share)


def _lost_causes(
    splitter: Splitter, ladder: Ladder | None, parts: Sequence[Bools], rng: np.random.Generator
) -> list[Cause]:
    # A number counts as a hit once it is as large as those that carry its mean.
    least = np.average(ladder.last.sizes, weights=ladder.last.sizes) if ladder else np.finfo(float).tiny

    def is_hit(normals: Floats) -> Bools:
        return splitter.population(normals).sizes >= least

    tried = np.hstack([_climbs(splitter, parts, rng), _probes(splitter, parts, rng)])
    if not (hits := tried[:, is_hit(tried)][:, :_SEEDS]).size:
        return []
    hits, is_needed = _pruned(is_hit, _relaxed(is_hit, hits, rng), rng)
    patterns, lost = np.sign(hits) * is_needed, list[Cause]()
    # The likeliest hits come first.
    waiting = np.argsort((hits**2 * is_needed).sum(axis=0), kind="stable")
    for _ in range(_CANDIDATES):
        if not waiting.size:
            break
        cause = _fitted(splitter, hits[:, waiting[0]], is_needed[:, waiting[0]], rng)
        is_alike = (patterns[:, waiting] == patterns[:, waiting[:1]]).all(axis=0)
        waiting = waiting[~(is_alike | cause.holds(hits[:, waiting]))]
        is_known = any(other.holds(cause.centre[:, None]) and other.mean > cause.mean / 2 for other in lost)
        if cause.mean and not is_known and (not ladder or _is_lost(cause, ladder, rng)):
            lost.append(cause)
    return lost


def ladders_of(splitter: Splitter, parts: Sequence[Bools], rng: np.random.Generator) -> list[Ladder]:
    """Nested sets whose estimates add up to the target's mean. There are none if it cannot be reached.

    `parts` pick the normals that belong together, such as those of one path.
    """
    ladder = splitter.pilot(rng)
    if ladder and not ladder.levels:
        return [ladder]
    # A number may have underflowed to 0 in all of the pilot's blocks, and causes can still reach it.
    if not ladder and splitter.is_event:
        return []
    try:
        causes = _lost_causes(splitter, ladder, parts, rng)
    except (ArithmeticError, ValueError):
        # The model has no value that far out.
        causes = []
    if not causes:
        return [ladder] if ladder else []
    if len(causes) > _MOST_CAUSES and sum(cause.mean for cause in causes) > (ladder.mean if ladder else 0):
        # There may be many more.
        return []

    def is_theirs(normals: Floats) -> Bools:
        return np.asarray(np.any([cause.holds(normals) for cause in causes], axis=0))

    def nearness(normals: Floats) -> Floats:
        ratios = [cause.log_ratio(normals) + np.log(cause.mean) for cause in causes]
        return np.asarray(special.logsumexp(ratios, axis=0))

    if not (
        theirs := replace(splitter, part=lambda normals: (is_theirs(normals), nearness(normals))).pilot(rng)
    ):
        return []
    rest = replace(splitter, part=lambda normals: (~is_theirs(normals), None))
    return [
        theirs,
        ladder._replace(splitter=rest) if ladder else theirs._replace(splitter=rest, levels=[], mean=0),
    ]
