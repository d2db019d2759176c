"""Checks that plugins' laws are monotone and pointwise, at the points that are about to be solved.

A law that runs the wrong way, such as a cdf in place of a tail, passes every check of its range.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from secpipe.channels.base import Channel
from secpipe.core.law_checks import described_point
from secpipe.core.plugin import Plugin, Trait, deciding_names, declares, has_laws, overrides, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Floats
from secpipe.support.errors import LawError
from secpipe.support.notices import warn
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.scenarios.base import Scenario, clue_of

LOST_TAIL = (
    "loses its tail: compute it directly, not as 1 - cdf. "
    "For 1 - (1 - p)**n, write -np.expm1(n * np.log1p(-p))"
)
# Arguments, as multiples of their mean. All points are tried on the coarse grid, and a few on the fine one.
_FINE = np.geomspace(1e-3, 1e3, 241)
_COARSE = slice(None, None, 30)
_POINTS_ALONE = 4
_CLOSED_FORM_POINTS = 32
_ROUNDING = 1e-8


class Profile(NamedTuple):
    """A law along one of its arguments."""

    plugin: Plugin
    law: str
    argument: str
    rises: bool
    arguments: Callable[[Setting, Floats], dict[str, Floats]]
    meaning: str


def profiles(plugin: Plugin) -> Iterator[Profile]:
    if isinstance(plugin, Channel):
        yield Profile(plugin, "power_tail", "t", False, lambda _, t: {"t": t}, "Give P(|gain|^2 > t).")
    if isinstance(plugin, Link):
        tail, outage = "Give P(his estimate > estimate).", "Give P(his SNR < x | his estimate)."
        yield Profile(
            plugin, "estimate_tail", "estimate", False, lambda s, t: {"estimate": t * s.bob.snr}, tail
        )
        yield Profile(
            plugin,
            "block_outage",
            "x",
            True,
            lambda s, t: {"x": t * s.bob.snr, "estimate": 1.3 * s.bob.snr},
            outage,
        )
        yield Profile(
            plugin,
            "block_outage",
            "estimate",
            False,
            lambda s, t: {"x": 0.7 * s.bob.snr, "estimate": t * s.bob.snr},
            outage,
        )
    if isinstance(plugin, Scenario):
        clue, tail = clue_of(plugin), "Give the tail, P(Eve's SNR > y)."

        def estimate(setting: Setting, share: Floats | float) -> Floats:
            return share * clue.pick(setting.bob.estimate_snr, setting.eve.estimate_snr)

        yield Profile(
            plugin,
            "block_outage",
            "y",
            False,
            lambda s, t: {"y": t * s.eve.snr, "estimate": estimate(s, 1.3)},
            tail,
        )
        if not clue.tells_nothing:
            higher = "A higher estimate must never make Eve weaker."
            yield Profile(
                plugin,
                "block_outage",
                "estimate",
                True,
                lambda s, t: {"y": 0.7 * s.eve.snr, "estimate": estimate(s, np.sqrt(t))},
                higher,
            )


def has_lost_tail(values: Floats) -> bool:
    """Whether they were computed as `1 - cdf`, whose small values are all multiples of 2^-53."""
    faint = values[(values > 0) & (values < 1e-13)]
    return bool(faint.size) and not (faint * 2**53 % 1).any()


def _along(profile: Profile, setting: Setting, ladder: Floats) -> Floats:
    """The law on a ladder of its argument, as a first axis, having checked that it runs the right way."""
    arguments = profile.arguments(setting, ladder.reshape(-1, *[1] * len(setting.shape)))
    values = getattr(profile.plugin, profile.law)(setting, *arguments.values())
    values, places, pilot = np.broadcast_arrays(values, arguments[profile.argument], setting["alpha"] > 0)
    wrong = (np.diff(values, axis=0) * (-1 if profile.rises else 1) > _ROUNDING) & pilot[1:]
    if wrong.any():
        point = described_point(
            setting,
            deciding_names(profile.plugin),
            {name: row[:-1] if name == profile.argument else row for name, row in arguments.items()},
            wrong,
        )
        raise LawError(
            f"{profile.law} {'falls' if profile.rises else 'rises'} with {profile.argument}: from "
            f"{values[:-1][wrong][0]:.6g} at {point}, to {values[1:][wrong][0]:.6g} at "
            f"{profile.argument} = {places[1:][wrong][0]:.6g}. {profile.meaning}",
            shown_name(profile.plugin),
        )
    return np.where(pilot, values, 0)


def _vet(profile: Profile, setting: Setting) -> None:
    together = np.broadcast_to(
        _along(profile, setting, _FINE[_COARSE]), (_FINE[_COARSE].size, *setting.shape)
    )
    count = int(np.prod(setting.shape))
    for index in np.unique(np.linspace(0, count - 1, _POINTS_ALONE).round().astype(int)):
        place = np.unravel_index(index, setting.shape)
        point = setting.replace(
            **{name: np.broadcast_to(setting[name], setting.shape)[place] for name in setting.names()}
        )
        alone, swept = _along(profile, point, _FINE)[:, 0], np.moveaxis(together, 0, -1)[place]
        if (differs := ~np.isclose(alone[_COARSE], swept, rtol=1e-6, atol=1e-12)).any():
            where = described_point(point, deciding_names(profile.plugin), {}, np.ones(1, dtype=bool))
            raise LawError(
                f"{profile.law} at a point depends on the other points of the array: at {where} it is "
                f"{alone[_COARSE][differs][0]:.6g} alone, and {swept[differs][0]:.6g} in the sweep. "
                "Each parameter holds a value for every point, so use the whole array, and not its first "
                "value.",
                shown_name(profile.plugin),
            )
        limit = "epsilon" if isinstance(profile.plugin, Scenario) else "delta"
        if limit in setting and setting[limit].min() < 1e-12 and has_lost_tail(alone):
            warn(f"{shown_name(profile.plugin)}: {profile.law} {LOST_TAIL}")


def closed_forms(plugin: Plugin, setting: Setting, chances: Floats) -> Iterator[tuple[str, Floats, Floats]]:
    """Each fallback that a link or channel overrides: its name, its values, and those that the laws imply."""
    chances = chances.reshape(-1, *[1] * len(setting.shape))
    calls: dict[Callable[..., Floats], tuple[Floats, ...]] = {}
    if isinstance(plugin, Channel):
        calls = {Channel.power_below: (-np.log(chances),)}
    elif isinstance(plugin, Link):
        estimate = Link.estimate_quantile(plugin, setting, chances)
        x = Link.block_quantile(plugin, setting, chances[::-1], estimate) * 0.9 + 1e-100
        calls = {
            Link.estimate_quantile: (chances,),
            Link.estimate_below: (estimate,),
            Link.estimate_density: (estimate,),
            Link.block_threshold: (x, chances),
            Link.block_quantile: (chances, estimate),
            Link.connection_outage: (x, estimate),
        }
    for fallback, arguments in calls.items():
        if overrides(plugin, name := fallback.__name__):
            yield name, getattr(plugin, name)(setting, *arguments), fallback(plugin, setting, *arguments)


def _vet_closed_forms(plugin: Plugin, setting: Setting) -> None:
    """At points from all over the sweep. Each costs integrals, so there are only a few."""
    _, flat, (alpha,) = setting.flatten(setting["alpha"])
    with_pilot = np.flatnonzero(alpha > 0)
    point = flat.take(
        with_pilot[
            np.unique(
                np.linspace(0, with_pilot.size - 1, min(with_pilot.size, _CLOSED_FORM_POINTS)).astype(int)
            )
        ]
    )
    for name, own, implied in closed_forms(plugin, point, np.array([0.05, 0.4])) if alpha.any() else ():
        own, implied = np.broadcast_arrays(own, implied)
        if (differs := ~np.isclose(own, implied, rtol=1e-2, atol=1e-12)).any():
            where = described_point(point, deciding_names(plugin), {}, differs)
            problem = f"{name} gives {own[differs][0]:.6g} where its laws imply {implied[differs][0]:.6g}"
            raise LawError(f"{problem}, at {where}.", shown_name(plugin))


def vet_laws(plugin: Plugin | None, setting: Setting) -> None:
    if plugin is None or declares(plugin, Trait.TESTED) or not has_laws(plugin):
        return
    setting = setting if "alpha" in setting else setting.replace(alpha=1.0)
    checks = [partial(_vet, profile) for profile in profiles(plugin)]
    for check in [*checks, partial(_vet_closed_forms, plugin)]:
        try:
            check(setting)
        except (LawError, Warning):
            raise
        except Exception:
            # A solver may never ask for these arguments. If it does, it meets the same error.
            continue
