"""Where a simulation tests a design on another fading than the one that it was made for."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from secpipe.channels.trace import Trace
from secpipe.engine.request import combinations
from secpipe.results.meanings import meanings_of
from secpipe.wiretap.quantities import CHANNEL, DESIGN_FOR, EVE_CHANNEL

RAYLEIGH_NOTE = "The values of a design for Rayleigh fading assume it. Only simulated ones are the channel's."
_FOR_RAYLEIGH = "designed for Rayleigh"


class Conditions(NamedTuple):
    """Under what a formula and its simulation are compared."""

    channel: str
    """Empty for a model, which names the fading of each path itself."""
    mismatch: str
    """How the design differs from one for this channel. A difference is then its cost, and no fault."""
    is_measured: bool


def condition_names(result: xr.Dataset) -> list[str]:
    """The coordinates that `conditions_at` reads."""
    meanings = meanings_of(result)
    names = [name for name in (CHANNEL.name, EVE_CHANNEL.name) if meanings[name].plugin_kind]
    return [*names, DESIGN_FOR.name] if names and DESIGN_FOR.name in result.coords else names


def conditions_at(result: xr.Dataset, texts: Mapping[str, str]) -> Conditions:
    """The conditions at the points that have these values of the `condition_names`."""
    meanings, bob = meanings_of(result), texts.get(CHANNEL.name, "")
    eve = texts.get(EVE_CHANNEL.name, bob)
    channel, is_measured = bob if bob == eve else f"{bob}, Eve's {eve}", Trace.name in (bob, eve)
    designed_for = texts.get(DESIGN_FOR.name, "channel" if meanings.is_sampled else "rayleigh")
    if not any(meaning.tested for meaning in meanings.values()) or channel in ("", "rayleigh"):
        return Conditions(channel, "", is_measured)
    if designed_for == "rayleigh":
        return Conditions(channel, _FOR_RAYLEIGH, is_measured)
    return Conditions(channel, "learned on the first half" if is_measured else "", is_measured)


def shows_rayleigh_values(result: xr.Dataset, names: Collection[object]) -> bool:
    """Whether some of these variables hold Rayleigh's values, beside the name of another channel."""
    meanings, keys = meanings_of(result), condition_names(result)
    if not any(meanings[str(name)].tested for name in names):
        return False
    texts = {
        key: np.asarray(each, str)
        for key, each in zip(keys, xr.broadcast(*(result[key] for key in keys)), strict=True)
    }
    return any(conditions_at(result, each).mismatch == _FOR_RAYLEIGH for each in combinations(texts))
