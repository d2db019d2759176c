"""How a case is solved: by formula, from samples, on a trace, or not at all. It is chosen once, here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from secpipe.channels.fading import RAYLEIGH, Fading
from secpipe.core import registry
from secpipe.core.plugin import Plugin, Trait, declares, has_laws, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array, Bools
from secpipe.sampling.draws import Purpose
from secpipe.support.errors import InputError
from secpipe.wiretap.compatibility import link_among
from secpipe.wiretap.known_gains import KnownEve, KnownLink
from secpipe.wiretap.learned.scheme import Sampled, learner_of


class Basis(Enum):
    FORMULA = auto()
    SAMPLES = auto()
    TRACE = auto()
    NONE = auto()


class Obstacle(NamedTuple):
    reason: str
    advice: str
    key: str
    unless: tuple[str, float] | None = None
    """A parameter, and the value of it at which the formulas hold after all."""


@dataclass(frozen=True)
class Method:
    basis: Basis
    fading: Fading
    """The fading that designs are made for. A simulation may test them on another."""
    obstacles: tuple[Obstacle, ...] = ()
    """Why the basis is NONE. Beside FORMULA, why the formulas hold only at some points."""
    purpose: Purpose = Purpose.DESIGN
    """Which draws a design is learned from."""

    @property
    def is_learned(self) -> bool:
        return self.basis in (Basis.SAMPLES, Basis.TRACE)

    def obstacles_at(self, values: Mapping[str, Array] | Setting) -> Iterator[tuple[Obstacle, Bools]]:
        """Each obstacle that some of these points meet, and which do."""
        for obstacle in self.obstacles:
            name, value = obstacle.unless or ("", 0)
            if (where := values[name] != value if name in values else np.ones(1, dtype=bool)).any():
                yield obstacle, where

    def require(self, values: Mapping[str, Array] | Setting) -> None:
        """Refuses a case that it cannot solve. Nothing switches to an approximation unasked."""
        for found, _ in self.obstacles_at(values):
            raise InputError(f"{found.reason}. {found.advice}.", found.key)

    def solvers(self, plugins: Mapping[str, Plugin]) -> Mapping[str, Plugin]:
        """The chosen `plugins`, adapted to this method, so that a stage treats all methods alike."""
        if self.is_learned:
            return {**plugins, "scheme": Sampled(plugins["scheme"], self.fading, self.purpose)}
        if self.basis is Basis.NONE or self.fading.is_rayleigh or "scenario" not in plugins:
            return plugins
        link, scenario = (
            KnownLink(link_among(plugins), self.fading),
            KnownEve(plugins["scenario"], self.fading),
        )
        return {**plugins, "scenario": scenario, "link": link}


RAYLEIGH_FORMULAS = Method(Basis.FORMULA, RAYLEIGH)


def choose_method(plugins: Mapping[str, Plugin], fading: Fading, has_samples: bool) -> Method:
    return _from_draws(plugins["scheme"], fading) if has_samples else _by_formula(plugins, fading)


def _from_draws(scheme: Plugin, fading: Fading) -> Method:
    if learner_of(scheme):
        return Method(Basis.TRACE if fading.measured_sides else Basis.SAMPLES, fading)
    known = ", ".join(entry.plugin.name for entry in registry.available("scheme") if learner_of(entry.plugin))
    reason = f"the scheme {scheme.name} cannot be learned from samples"
    return Method(Basis.NONE, fading, (Obstacle(reason, f"These can: {known}", "samples"),))


def _by_formula(plugins: Mapping[str, Plugin], fading: Fading) -> Method:
    if "scenario" not in plugins:
        return Method(Basis.FORMULA, fading)
    advice = "Give `samples` to learn the design from draws, as in samples=1e6"
    if "scheme" not in plugins:
        advice = "This stage needs formulas: `design` with `samples`, and `simulate` with `blocks`, do not"
    sides: tuple[Any, Any] = link_among(plugins), plugins["scenario"]
    for plugin in (*sides, fading.bob, fading.eve):
        if not has_laws(plugin):
            reason = f"the {shown_name(plugin)} only draws, and has no laws"
            return Method(Basis.NONE, fading, (Obstacle(reason, advice, plugin.kind),))
    if fading.is_rayleigh:
        return Method(Basis.FORMULA, fading)
    for side in sides:
        if not declares(side, Trait.ANY_FADING):
            reason = (
                f"beyond Rayleigh fading, formulas serve only some models, and not the {shown_name(side)}"
            )
            return Method(Basis.NONE, fading, (Obstacle(reason, advice, "channel"),))
    reason = "beyond Rayleigh fading, formulas serve only alpha = inf"
    obstacles = [Obstacle(reason, advice, "channel", ("alpha", np.inf))]
    for side, channel in zip(sides, (fading.bob, fading.eve), strict=True):
        if reason := side.branches.refusal(channel):
            obstacles.append(Obstacle(reason, advice, side.branches.combined, (side.branches.combined, 1)))
    return Method(Basis.FORMULA, fading, tuple(obstacles))
