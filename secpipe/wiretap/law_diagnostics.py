"""Checks that plugins' laws are monotone and pointwise, at the points that are about to be solved.

A law that runs the wrong way, such as a cdf in place of a tail, passes every check of its range.
`secpipe.testing` checks the same laws and closed forms, on finer grids and with tighter tolerances.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from secpipe.channels.base import Channel
from secpipe.core.law_checks import described_point
from secpipe.core.plugin import Plugin, Trait, deciding_names, declares, has_laws, overrides, shown_name
from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Bools, Floats
from secpipe.support.errors import LawError
from secpipe.support.notices import warn
from secpipe.wiretap.links.base import Link
from secpipe.wiretap.scenarios.base import Scenario, clue_of

LOST_TAIL = (
    "loses its tail: compute it directly, not as 1 - cdf. "
    "For 1 - (1 - p)**n, write -np.expm1(n * np.log1p(-p))"
)
ROUNDING = 1e-8
# Arguments, as multiples of their mean. All points are tried on the coarse grid, and a few on the fine one.
_FINE = np.geomspace(1e-3, 1e3, 241)
_COARSE = slice(None, None, 30)
# The multiple at which each argument is held while the other varies.
_HELD = {"x": 0.7, "y": 0.7, "estimate": 1.3}
_POINTS_ALONE = 4
_CLOSED_FORM_POINTS = 32

Calls = dict[Callable[..., Any], tuple[Floats, ...]]
"""Methods of a contract, each with the arguments that follow the setting."""


class Direction(NamedTuple):
    """Which way a law must run along one of its arguments."""

    argument: str
    rises: bool
    advice: str

    def wrong_steps(self, values: Floats, axis: int) -> Bools:
        steps = np.diff(values, axis=axis)
        return steps < -ROUNDING if self.rises else steps > ROUNDING

    @property
    def fault(self) -> str:
        return f"{'falls' if self.rises else 'rises'} with {self.argument}"


_BOBS_OUTAGE = "Give P(his SNR < x | his estimate)."
DIRECTIONS = {
    "channel": {"power_tail": [Direction("t", False, "Give P(|gain|^2 > t).")]},
    "link": {
        "estimate_tail": [Direction("estimate", False, "Give P(his estimate > estimate).")],
        "block_outage": [Direction("x", True, _BOBS_OUTAGE), Direction("estimate", False, _BOBS_OUTAGE)],
    },
    "scenario": {
        "block_outage": [
            Direction("y", False, "Give the tail, P(Eve's SNR > y)."),
            Direction("estimate", True, "A higher estimate must never make Eve weaker."),
        ]
    },
}
"""For each kind of plugin and each of its laws, the direction along each argument, in order."""


def has_lost_tail(values: Floats) -> bool:
    """Whether probabilities were computed as `1 - cdf`, whose small values are all multiples of 2^-53."""
    faint = values[(values > 0) & (values < 1e-13)]
    return bool(faint.size) and not (faint * 2**53 % 1).any()


def _mean(plugin: Plugin, setting: Setting, argument: str) -> Floats | float:
    """The mean of the quantity that a law's argument stands for."""
    if isinstance(plugin, Scenario):
        if argument == "y":
            return setting.eve.snr
        return clue_of(plugin).pick(setting.bob.estimate_snr, setting.eve.estimate_snr)
    return setting.bob.snr if isinstance(plugin, Link) else 1.0


def _along(plugin: Plugin, law: str, direction: Direction, setting: Setting, grid: Floats) -> Floats:
    """The law on a grid of one argument, as a first axis, having checked that it runs the right way."""
    varied, grid = direction.argument, grid.reshape(-1, *[1] * len(setting.shape))
    if isinstance(plugin, Scenario) and varied == "estimate":
        # The clue is tried only from about 0.03 to 30 times its mean.
        grid = np.sqrt(grid)
    arguments = {
        name: (grid if name == varied else _HELD[name]) * _mean(plugin, setting, name)
        for name, _, _ in DIRECTIONS[plugin.kind][law]
    }
    values = getattr(plugin, law)(setting, *arguments.values())
    values, places, has_pilot = np.broadcast_arrays(values, arguments[varied], setting["alpha"] > 0)
    wrong = direction.wrong_steps(values, axis=0) & has_pilot[1:]
    if wrong.any():
        starts = arguments | {varied: places[:-1]}
        point = described_point(setting, deciding_names(plugin), starts, wrong)
        raise LawError(
            f"{law} {direction.fault}: from {values[:-1][wrong][0]:.6g} at {point}, "
            f"to {values[1:][wrong][0]:.6g} at {varied} = {places[1:][wrong][0]:.6g}. {direction.advice}",
            shown_name(plugin),
        )
    return np.where(has_pilot, values, 0)


def _vet_law(plugin: Plugin, law: str, direction: Direction, setting: Setting) -> None:
    """Checks the law's direction at every point, and at a few that it is pointwise and keeps its tail."""
    coarse = _FINE[_COARSE]
    together = np.broadcast_to(_along(plugin, law, direction, setting, coarse), (coarse.size, *setting.shape))
    count = int(np.prod(setting.shape))
    for index in np.unique(np.linspace(0, count - 1, _POINTS_ALONE).round().astype(int)):
        place = np.unravel_index(index, setting.shape)
        point = setting.replace(
            **{name: np.broadcast_to(setting[name], setting.shape)[place] for name in setting.names()}
        )
        alone = _along(plugin, law, direction, point, _FINE)[:, 0]
        swept = np.moveaxis(together, 0, -1)[place]
        if (differs := ~np.isclose(alone[_COARSE], swept, rtol=1e-6, atol=1e-12)).any():
            where = described_point(point, deciding_names(plugin), {}, np.ones(1, dtype=bool))
            raise LawError(
                f"{law} at a point depends on the other points of the array: at {where} it is "
                f"{alone[_COARSE][differs][0]:.6g} alone, and {swept[differs][0]:.6g} in the sweep. "
                "Each parameter holds a value for every point, so use the whole array, and not its first "
                "value.",
                shown_name(plugin),
            )
        limit = "epsilon" if isinstance(plugin, Scenario) else "delta"
        if limit in setting and setting[limit].min() < 1e-12 and has_lost_tail(alone):
            warn(f"{shown_name(plugin)}: {law} {LOST_TAIL}")


def own_and_fallback(plugin: Plugin, setting: Setting, calls: Calls) -> Iterator[tuple[str, Any, Any]]:
    """Each method that the plugin overrides: its name, its values, and those that the laws imply."""
    for fallback, arguments in calls.items():
        if overrides(plugin, name := fallback.__name__):
            yield name, getattr(plugin, name)(setting, *arguments), fallback(plugin, setting, *arguments)


def closed_forms(plugin: Plugin, setting: Setting, chances: Floats) -> Iterator[tuple[str, Floats, Floats]]:
    """`own_and_fallback` for a link or a channel, at arguments that have these probabilities."""
    chances = chances.reshape(-1, *[1] * len(setting.shape))
    calls: Calls = {}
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
    return own_and_fallback(plugin, setting, calls)


def _vet_closed_forms(plugin: Plugin, setting: Setting) -> None:
    """Checks closed forms against their fallbacks, at only a few points because each costs integrals."""
    _, flat, (alpha,) = setting.flatten(setting["alpha"])
    with_pilot = np.flatnonzero(alpha > 0)
    if not with_pilot.size:
        return
    picked = np.linspace(0, with_pilot.size - 1, min(with_pilot.size, _CLOSED_FORM_POINTS)).astype(int)
    point = flat.take(with_pilot[np.unique(picked)])
    for name, own, implied in closed_forms(plugin, point, np.array([0.05, 0.4])):
        own, implied = np.broadcast_arrays(own, implied)
        if (differs := ~np.isclose(own, implied, rtol=1e-2, atol=1e-12)).any():
            where = described_point(point, deciding_names(plugin), {}, differs)
            problem = f"{name} gives {own[differs][0]:.6g} where its laws imply {implied[differs][0]:.6g}"
            raise LawError(f"{problem}, at {where}.", shown_name(plugin))


def vet_laws(plugin: Plugin | None, setting: Setting) -> None:
    """Raises LawError if a user's laws break their contract at these points."""
    if plugin is None or declares(plugin, Trait.TESTED) or not has_laws(plugin):
        return
    setting = setting if "alpha" in setting else setting.replace(alpha=1.0)
    has_no_clue = isinstance(plugin, Scenario) and clue_of(plugin).tells_nothing
    checks = [
        partial(_vet_law, plugin, law, direction)
        for law, directions in DIRECTIONS.get(plugin.kind, {}).items()
        for direction in directions
        if not (has_no_clue and direction.argument == "estimate")
    ]
    for check in [*checks, partial(_vet_closed_forms, plugin)]:
        try:
            check(setting)
        except (LawError, Warning):
            raise
        except Exception:
            # A solver may never ask for these arguments. If it does, it meets the same error.
            continue
