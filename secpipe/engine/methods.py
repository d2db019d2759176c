"""How a design is found: by the plugins' own laws, by the channels' laws, or from samples.

The last two put stand-ins in place of a case's plugins, so every stage serves all three alike.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np

from secpipe.engine.compatibility import link_among
from secpipe.model.channels.base import Channel
from secpipe.model.channels.classical import Rayleigh
from secpipe.model.channels.fading import BothSides
from secpipe.model.links.known_fading import KnownFading
from secpipe.model.links.single_antenna import SingleAntenna
from secpipe.model.registry import Plugin
from secpipe.model.scenarios.faded_eve import FadedEve
from secpipe.model.scenarios.silent_eve import SilentEve
from secpipe.numerics.arrays import Array
from secpipe.solvers.sampling.designs.scheme import SOLVERS, Sampled
from secpipe.solvers.schemes.base import Scheme
from secpipe.support.errors import InputError

RAYLEIGH = BothSides(Rayleigh(), Rayleigh())


def fading_among(plugins: Mapping[str, Plugin], eves_own: frozenset[str]) -> BothSides:
    bob = cast(Channel, plugins.get("channel", RAYLEIGH.bob))
    return BothSides(bob, cast(Channel, plugins.get("eve_channel", bob)), eves_own)


def is_rayleigh(fading: BothSides) -> bool:
    return type(fading.bob) is type(fading.eve) is Rayleigh


def has_laws(plugins: Mapping[str, Plugin]) -> bool:
    return plugins["scenario"].has_laws() and link_among(plugins).has_laws()


def sampled(scheme: Scheme, fading: BothSides) -> Sampled:
    if type(scheme) not in SOLVERS:
        known = ", ".join(kind.name for kind in SOLVERS)
        raise InputError(
            f"the scheme {scheme.name} cannot be learned from samples. These can: {known}.", "samples"
        )
    return Sampled(scheme, fading)


def with_stand_ins(
    plugins: Mapping[str, Plugin], fading: BothSides, from_samples: bool
) -> Mapping[str, Plugin]:
    """The plugins that design for `fading`. `check_laws` refuses what they cannot stand in for."""
    if from_samples:
        return {**plugins, "scheme": sampled(cast(Scheme, plugins["scheme"]), fading)}
    if is_rayleigh(fading) or "scenario" not in plugins:
        return plugins
    return {**plugins, "scenario": FadedEve(fading), "link": KnownFading(fading.bob)}


def check_laws(plugins: Mapping[str, Plugin], fading: BothSides, alpha: Array | None) -> None:
    """Refuses a model that no formula serves. Nothing switches to an approximation unasked."""
    scenario, link = plugins["scenario"], link_among(plugins)
    advice = "Give `samples` to learn the design from draws, as in samples=1e6"
    if "scheme" not in plugins:
        advice = "This stage needs formulas: `design` with `samples`, and `simulate` with `blocks`, do not"
    for plugin in (link, scenario, *(() if is_rayleigh(fading) else (fading.bob, fading.eve))):
        if not plugin.has_laws():
            raise InputError(f"the {plugin.shown_name()} only draws, and has no laws. {advice}.", plugin.kind)
    is_paper = type(scenario) in (SilentEve, FadedEve) and type(link) in (SingleAntenna, KnownFading)
    if not (is_rayleigh(fading) or (is_paper and alpha is not None and np.isinf(alpha).all())):
        raise InputError(
            "beyond Rayleigh fading, formulas serve only single_antenna with silent_eve at alpha = inf. "
            f"{advice}.",
            "channel",
        )
