"""The registry of plugins. They arrive by entry point, from a file, or through `register`."""

import inspect
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TypeVar

from secpipe.core.parameters import Input
from secpipe.core.plugin import Plugin, with_checked_laws
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.support.tracebacks import explained

KINDS = ("scenario", "link", "scheme", "stage", "channel", "figure")
SOLVER_KINDS = KINDS[:-1]
# Names that a user's plugin may not take. Any other built-in one is shadowed by a user's of that name.
_RESERVED = {
    "scenario": {"estimating_eve", "informed_eve", "silent_eve", "correlated_eve"},
    "scheme": {"fixed", "non_adaptive", "adaptive", "quantised"},
    "stage": {
        *("design", "evaluate", "optimal_pilot", "best_secrecy", "secrecy_frontier"),
        *("rate_schedule", "simulate"),
    },
    "channel": {"rayleigh", "rician", "nakagami", "trace"},
    "figure": {"line", "region", "heatmap", "surface"},
}
_NAME = re.compile(r"[a-z][a-z0-9_]*")


PluginType = TypeVar("PluginType", bound=type[Plugin])


@dataclass(frozen=True)
class Entry:
    plugin: Plugin
    origin: str
    identity: tuple[str, str]


class NameTaken(InputError):
    """Unlike a broken plugin, this cannot be skipped: either of the two might be the one that was meant."""


_registered: dict[tuple[str, str], Entry] = {}
_ours: set[type] = set()


def is_ours(plugin: Plugin) -> bool:
    """Whether the plugin came with secpipe. This only settles whose a name is; traits say all else."""
    return type(plugin) in _ours


def canonical(name: object) -> str:
    """A plugin's name as typed, without regard to letter case or hyphens."""
    return re.sub(r"[-\s]+", "_", str(name).strip().lower()).removesuffix(".0")


def instantiate(plugin_class: object) -> Plugin:
    if not (inspect.isclass(plugin_class) and issubclass(plugin_class, Plugin)):
        raise TypeError(
            "a plugin must subclass Model, Metric, Scenario, Link, Scheme, Stage, Channel or FigureKind"
        )
    if not _NAME.fullmatch(getattr(plugin_class, "name", "")):
        raise TypeError(f"{plugin_class.__name__} needs a `name` of lower-case letters, digits and _")
    declared = plugin_class.parameters
    if not (isinstance(declared, tuple | list) and all(isinstance(item, Input) for item in declared)):
        raise TypeError(f"{plugin_class.__name__}.parameters must be a tuple of Parameter")
    return plugin_class()


def warn_broken(what: str, error: BaseException) -> None:
    warn(f"skipped the broken plugin {what}: {explained(error)}")


# One scan of the installed packages serves all six kinds.
_entry_points = cache(entry_points)


@cache
def _points(kind: str) -> list[tuple[EntryPoint, bool]]:
    """The entry points of one kind, each with whether it is secpipe's own."""
    points = _entry_points().select(group=f"secpipe.{kind}s")
    return [(point, bool(point.dist and point.dist.name == "secpipe")) for point in points]


@cache
def _installed(kind: str, number: int) -> Entry | None:
    point, is_own = _points(kind)[number]
    try:
        plugin = with_checked_laws(instantiate(point.load()))
        if (plugin.kind, plugin.name) != (kind, canonical(point.name)):
            raise TypeError(f'it is the {plugin.kind} "{plugin.name}", not the {kind} "{point.name}"')
    except (Exception, SystemExit) as error:
        warn_broken(f'"{point.name}" ({point.value})', error)
        return None
    if is_own:
        _ours.add(type(plugin))
    return Entry(plugin, f"{point.dist.name} {point.dist.version}" if point.dist else "", _identity(plugin))


def _identity(plugin: Plugin) -> tuple[str, str]:
    """Where its class is defined. One file may be imported under several names."""
    module = type(plugin).__module__
    file = getattr(sys.modules.get(module), "__file__", None)
    return os.path.realpath(file) if file and module != "__main__" else module, type(plugin).__qualname__


def _by_name(kind: str, wanted: str = "") -> dict[str, list[Entry]]:
    """The plugins of one kind. If one name is `wanted`, secpipe's others are not even imported."""
    loaded = (
        _installed(kind, number)
        for number, (point, is_own) in enumerate(_points(kind))
        if not (wanted and is_own and point.name != wanted)
    )
    named = defaultdict(list)
    for entry in (_registered | {entry.identity: entry for entry in loaded if entry}).values():
        if entry.plugin.kind == kind:
            named[entry.plugin.name].append(entry)
    return named


def _contenders(entries: list[Entry]) -> list[Entry]:
    """Of the plugins that share a name, those that are not shadowed."""
    plugins = [entry.plugin for entry in entries]
    if any(is_ours(plugin) and plugin.name in _RESERVED.get(plugin.kind, ()) for plugin in plugins):
        return entries
    return [entry for entry in entries if not is_ours(entry.plugin)] or entries


def _only(entries: list[Entry]) -> Entry:
    entries = _contenders(entries)
    if len(entries) > 1:
        plugin = entries[0].plugin
        origins = " and ".join(f"{type(entry.plugin).__name__} ({entry.origin})" for entry in entries)
        raise NameTaken(f'two {plugin.kind} plugins are named "{plugin.name}": {origins}. Rename one.')
    return entries[0]


def available(kind: str) -> list[Entry]:
    """Every plugin of a kind. Two of one name are refused only when that name is asked for."""
    return [entry for entries in _by_name(kind).values() for entry in _contenders(entries)]


def find(kind: str, name: object) -> Entry:
    wanted = canonical(name)
    # The only aliases of secpipe's own plugins are numbers, which no entry point is named after.
    matches = [
        entry
        for known in _by_name(kind, wanted if _NAME.fullmatch(wanted) else "").values()
        for entry in known
        if wanted in _names_of(entry.plugin)
    ]
    if not matches:
        raise InputError.unknown(kind, name, _by_name(kind))
    return _only(matches)


def _names_of(plugin: Plugin) -> tuple[str, ...]:
    return plugin.name, *vars(type(plugin)).get("aliases", ())


def warn_if_it_hides_ours(plugin: Plugin) -> None:
    ours = [point.name for point, is_own in _points(plugin.kind) if is_own]
    hidden = [name for name in _names_of(plugin) if name in ours]
    if hidden and not is_ours(plugin):
        warn(
            f'secpipe has a {plugin.kind} "{hidden[0]}" too. Yours ({type(plugin).__name__}) is used; '
            "rename it to reach secpipe's"
        )


def _is_redefined(earlier: Entry, later: Entry) -> bool:
    (home, name), (new_home, new_name) = earlier.identity, later.identity
    has_moved = "__main__" in (home, new_home) and earlier.identity in _registered
    return name == new_name and (home == new_home or has_moved)


def register(plugin_class: PluginType) -> PluginType:
    """Make a plugin class available under its `name`. Works as a class decorator.

    Running the same definition again, as in a notebook, replaces the earlier one. So does a class that
    has moved between the notebook and a file.
    """
    plugin = with_checked_laws(instantiate(plugin_class))
    module = sys.modules.get(plugin_class.__module__)
    entry = Entry(plugin, getattr(module, "__file__", None) or plugin_class.__module__, _identity(plugin))
    rivals = _by_name(plugin.kind, plugin.name).get(plugin.name, [])
    _only([*(rival for rival in rivals if not _is_redefined(rival, entry)), entry])
    for rival in rivals:
        _registered.pop(rival.identity, None)
    _registered[entry.identity] = entry
    return plugin_class


def registered() -> list[Plugin]:
    """The plugins registered in this process, rather than installed. Other processes do not see them."""
    return [entry.plugin for entry in _registered.values()]


def installed_by_others() -> list[Plugin]:
    """The plugins of other packages, apart from figures."""
    loaded = (
        _installed(kind, number)
        for kind in SOLVER_KINDS
        for number, (_, is_own) in enumerate(_points(kind))
        if not is_own
    )
    return [entry.plugin for entry in loaded if entry]


def snapshot() -> Callable[[Collection[str]], None]:
    """Gives a function that takes back what some modules have registered since this call."""
    before = dict(_registered)

    def take_back(modules: Collection[str]) -> None:
        for identity, entry in list(_registered.items()):
            if type(entry.plugin).__module__ in modules:
                del _registered[identity]
                if identity in before:
                    _registered[identity] = before[identity]

    return take_back
