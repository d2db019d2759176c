"""Proposal laws (tilts) for one array of normal draws, fitted to the cross-entropy method's elite blocks.

A tilt picks one group of the array's columns at random, such as one Eve's antennas, and draws the group's
power from another law. It may have a guide, which is an earlier array. Then the power along the guide, the
power across it, and the phase relative to it each get a law. All laws have heavier tails than the events
have, which keeps the weights even.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from math import lgamma

import numpy as np

from secpipe.core.blocks import Gains, power
from secpipe.numerics.arrays import Array, Floats, Indices
from secpipe.sampling.importance.latents import Latents

Latent = tuple[str, int]
Fit = tuple[float, float]
"""Location and scale: of Student's t (2 degrees of freedom) for a log power, or of Cauchy for a phase."""

_WIDTH = 1.2
"""A fitted law's scale, in standard deviations of the elite blocks."""
LEAST_GAIN = 0.15
"""The least gain in mean log likelihood for which a fitted law replaces the true one."""


def _summed(values: Array) -> Array:
    """Sums over each group's columns."""
    return values if values.shape[1] == 1 else values.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Tilt:
    key: Latent
    group: int
    guide: Latent | None = None
    follows_guide: bool = False
    """Whether the tilt picks the group in which the guide is strongest, as antenna selection does."""
    along: Fit | None = None
    across: Fit | None = None
    """The law of the power across the guide. Without a guide, it is the law of the group's whole power."""
    phase: Fit | None = None

    def _grouped(self, values: Gains) -> Gains:
        return values.reshape(-1, self.group, values.shape[-1])

    def _strongest(self, latents: Latents, blocks: slice) -> Indices:
        assert self.guide
        return np.asarray(power(self._grouped(latents[self.guide][:, blocks])).sum(axis=1).argmax(axis=0))

    def _parts(self, latents: Latents, blocks: slice, picked: Indices | None) -> tuple[Gains, Gains, Gains]:
        """The guide's direction, the component along it, and the rest, for all groups or those `picked`."""

        def groups(key: Latent) -> Gains:
            values = self._grouped(latents[key][:, blocks])
            return values if picked is None else np.take_along_axis(values, picked[None, None], axis=0)

        values = groups(self.key)
        if self.guide is None:
            return values, values, values
        direction = (guide := groups(self.guide)) * (1 / np.sqrt(_summed(power(guide))))
        along = _summed(values * direction.conj())
        return direction, along, values - along * direction if self._freedom else along

    @property
    def _freedom(self) -> int:
        return self.group - (self.guide is not None)

    def features(self, latents: Latents) -> dict[str, Floats]:
        """The powers and the phase that this tilt can change, by name. Each has shape (groups, blocks)."""
        every = slice(None)
        _, along, rest = self._parts(
            latents, every, self._strongest(latents, every) if self.follows_guide else None
        )
        found = {"across": _summed(power(rest))[:, 0]} if self._freedom else {}
        return found | ({"along": power(along[:, 0]), "phase": np.angle(along[:, 0])} if self.guide else {})

    def _log_ratio_of(self, name: str, law: Fit, values: Floats) -> Floats:
        centre, width = law
        if name == "phase":
            gap = np.sinh(width / 2) ** 2 + np.sin((values - centre) / 2) ** 2
            return np.asarray(np.log(np.sinh(width) / 2 / gap))
        logs, freedom = np.log(values + 1e-300), self._freedom if name == "across" else 1
        tilted = -1.5 * np.log(2 + ((logs - centre) / width) ** 2) - np.log(width)
        return np.asarray(tilted - freedom * logs + values + lgamma(freedom))

    def log_ratio(self, features: dict[str, Floats]) -> Floats:
        """The log likelihood ratio of this tilt to the normal law, in each block."""
        laws = {name: law for name in features if (law := getattr(self, name))}
        by_group = reduce(
            np.add, (self._log_ratio_of(name, law, features[name]) for name, law in laws.items())
        )
        if len(by_group) == 1:
            return np.asarray(by_group[0])
        top = by_group.max(axis=0)
        return np.asarray(top + np.log(np.exp(by_group - top).mean(axis=0)))

    def apply(self, latents: Latents, blocks: slice, rng: np.random.Generator) -> None:
        """Turns the normal draws of these blocks into draws of this tilt."""
        target = self._grouped(latents[self.key])[..., blocks]
        groups, size, picked = len(target), target.shape[-1], None
        if groups > 1:
            picked = (
                self._strongest(latents, blocks)
                if self.follows_guide
                else np.asarray(rng.integers(groups, size=size))
            )
        direction, along, rest = self._parts(latents, blocks, picked)

        def scale(law: Fit | None, powers: Floats) -> Floats | float:
            if law is None:
                return 1.0
            share = rng.random(size) + 2**-55
            logs = law[0] + law[1] * (2 * share - 1) / np.sqrt(2 * share * (1 - share))
            # Clipping keeps an extreme draw finite. Its weight is 0 with or without the clipping.
            return np.asarray(np.sqrt(np.exp(np.clip(logs, -200, 12)) / powers))

        tilted: Array = rest * scale(self.across, _summed(power(rest))) if self.across else rest
        if self.guide:
            along = along * scale(self.along, power(along))
            if self.phase:
                along = np.abs(along) * np.exp(
                    1j * (self.phase[0] + self.phase[1] * rng.standard_cauchy(size))
                )
            tilted = tilted + along * direction if self._freedom else along * direction
        if picked is None:
            target[...] = tilted
        else:
            np.put_along_axis(target, picked[None, None], tilted, axis=0)

    def fitted(self, features: dict[str, Floats], weights: Floats, sign: int) -> "Tilt":
        """This tilt fitted to each block's strongest group, or weakest if `sign` is -1. Weights sum to 1."""
        leading = features["along" if self.guide else "across"]
        picked, laws = ((sign * leading).argmax(axis=0), np.arange(weights.size)), {}
        for name, values in features.items():
            if name == "phase":
                mean = weights @ np.exp(1j * values[picked])
                law = float(np.angle(mean)), 0.7 * np.sqrt(-2 * np.log(min(abs(mean), 1 - 1e-14)))
            else:
                logs = np.log(values[picked] + 1e-300)
                law = weights @ logs, _WIDTH * np.sqrt(weights @ (logs - weights @ logs) ** 2) + 1e-14
            if weights @ self._log_ratio_of(name, law, values[picked]) > LEAST_GAIN:
                laws[name] = law
        return replace(self, **laws)  # type: ignore[arg-type]


def _shapes(key: Latent, latents: Latents) -> Iterator[Tilt]:
    columns = len(latents[key])
    estimates = dict.fromkeys([(key[0], 0), ("bob", 0)])
    guides = [guide for guide in estimates if guide != key and len(latents.get(guide, ())) == columns]
    for group in (size for size in range(1, columns + 1) if columns % size == 0):
        yield from (Tilt(key, group, guide) for guide in (None, *guides))
        if group < columns:
            yield from (Tilt(key, group, guide, follows_guide=True) for guide in guides)


def best_tilt(key: Latent, latents: Latents, weights: Floats) -> tuple[Tilt | None, float]:
    """The tilt under which these blocks are likeliest, and its gain in log likelihood over the normal law."""
    best, score, gain = None, 0.0, 0.0
    for shape in _shapes(key, latents):
        features = shape.features(latents)
        has_several_groups = len(next(iter(features.values()))) > 1
        signs = (1, -1) if has_several_groups else (1,)
        for sign in signs:
            tilt = shape.fitted(features, weights, sign)
            if laws := sum(law is not None for law in (tilt.along, tilt.across, tilt.phase)):
                own = float(weights @ tilt.log_ratio(features))
                # As in AIC, each fitted law and a guide are penalised, or the richest tilt would always win.
                if own - LEAST_GAIN * (laws + bool(tilt.guide)) > score:
                    best, score, gain = tilt, own - LEAST_GAIN * (laws + bool(tilt.guide)), own
    return best, gain
