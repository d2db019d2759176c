"""How a case is solved: by formula, from samples, on a trace, or not at all. It is chosen once, here."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from secpipe.engine.compatibility import link_among
from secpipe.model import registry
from secpipe.model.channels.fading import RAYLEIGH, Fading
from secpipe.model.plugin import Plugin, Trait, declares
from secpipe.numerics.arrays import Array
from secpipe.solvers.sampling.designs.scheme import Sampled, learner_of
from secpipe.solvers.sampling.draws import Purpose
from secpipe.support.errors import InputError


class Basis(Enum):
    FORMULA = auto()
    SAMPLES = auto()
    TRACE = auto()
    NONE = auto()


class Obstacle(NamedTuple):
    reason: str
    advice: str
    key: str


@dataclass(frozen=True)
class Method:
    basis: Basis
    fading: Fading
    """The fading that designs are made for. A simulation may test them on another."""
    obstacle: Obstacle | None = None
    """Why the basis is NONE. Beside FORMULA, why the formulas hold only at alpha = inf."""
    purpose: Purpose = Purpose.DESIGN
    """Which draws a design is learned from."""

    @property
    def is_learned(self) -> bool:
        return self.basis in (Basis.SAMPLES, Basis.TRACE)

    def obstacle_at(self, is_perfect: bool) -> Obstacle | None:
        """`is_perfect` is whether alpha is inf."""
        return None if is_perfect and self.basis is Basis.FORMULA else self.obstacle

    def require(self, alpha: Array | None) -> None:
        """Refuses a case that it cannot solve. Nothing switches to an approximation unasked."""
        if self.obstacle and (found := self.obstacle_at(alpha is not None and bool(np.isinf(alpha).all()))):
            raise InputError(f"{found.reason}. {found.advice}.", found.key)

    def solvers(self, plugins: Mapping[str, Plugin]) -> Mapping[str, Plugin]:
        """The chosen `plugins`, adapted to this method, so that a stage treats all methods alike."""
        if self.is_learned:
            return {**plugins, "scheme": Sampled(plugins["scheme"], self.fading, self.purpose)}
        if self.basis is Basis.NONE or self.fading.is_rayleigh or "scenario" not in plugins:
            return plugins
        sides: dict[str, Any] = {"scenario": plugins["scenario"], "link": link_among(plugins)}
        return {**plugins, **{kind: side.under(self.fading) for kind, side in sides.items()}}


RAYLEIGH_FORMULAS = Method(Basis.FORMULA, RAYLEIGH)


def choose_method(plugins: Mapping[str, Plugin], fading: Fading, has_samples: bool) -> Method:
    return _from_draws(plugins["scheme"], fading) if has_samples else _by_formula(plugins, fading)


def _from_draws(scheme: Plugin, fading: Fading) -> Method:
    if learner_of(scheme):
        return Method(Basis.TRACE if fading.measured_sides else Basis.SAMPLES, fading)
    known = ", ".join(entry.plugin.name for entry in registry.available("scheme") if learner_of(entry.plugin))
    reason = f"the scheme {scheme.name} cannot be learned from samples"
    return Method(Basis.NONE, fading, Obstacle(reason, f"These can: {known}", "samples"))


def _by_formula(plugins: Mapping[str, Plugin], fading: Fading) -> Method:
    if "scenario" not in plugins:
        return Method(Basis.FORMULA, fading)
    advice = "Give `samples` to learn the design from draws, as in samples=1e6"
    if "scheme" not in plugins:
        advice = "This stage needs formulas: `design` with `samples`, and `simulate` with `blocks`, do not"
    sides = link_among(plugins), plugins["scenario"]
    for plugin in (*sides, fading.bob, fading.eve):
        if not plugin.has_laws():
            reason = f"the {plugin.shown_name()} only draws, and has no laws"
            return Method(Basis.NONE, fading, Obstacle(reason, advice, plugin.kind))
    if fading.is_rayleigh:
        return Method(Basis.FORMULA, fading)
    reason = "beyond Rayleigh fading, formulas serve only single_antenna with silent_eve at alpha = inf"
    basis = Basis.FORMULA if all(declares(side, Trait.ANY_FADING) for side in sides) else Basis.NONE
    return Method(basis, fading, Obstacle(reason, advice, "channel"))
