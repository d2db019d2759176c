"""The registry of plugins. They arrive by entry point, from a file, or through `register`."""

import hashlib
import inspect
import re
import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from secpipe.core.parameters import Input
from secpipe.core.plugin import Plugin, with_checked_laws
from secpipe.support.errors import InputError
from secpipe.support.notices import warn
from secpipe.support.text import decode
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
class PluginFile:
    """A plugin file as it was when loaded."""

    path: Path
    source: bytes


@dataclass(frozen=True)
class Entry:
    plugin: Plugin
    origin: str


class _NameTaken(InputError):
    """Unlike a broken plugin, this cannot be skipped: either of the two might be the one that was meant."""


_registered: dict[tuple[str, str], Entry] = {}
_files: dict[str, PluginFile] = {}
_ours: set[type] = set()


def is_ours(plugin: Plugin) -> bool:
    """Whether it came with secpipe. This only settles name clashes; see `Trait` for all else."""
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


def _warn_broken(what: str, error: BaseException) -> None:
    warn(f"skipped the broken plugin {what}: {explained(error)}")


# One scan of the installed packages serves all six kinds.
_entry_points = cache(entry_points)


@cache
def _installed(kind: str) -> list[Entry]:
    entries = []
    for point in _entry_points().select(group=f"secpipe.{kind}s"):
        try:
            plugin = with_checked_laws(instantiate(point.load()))
            if (plugin.kind, plugin.name) != (kind, canonical(point.name)):
                raise TypeError(f'it is the {plugin.kind} "{plugin.name}", not the {kind} "{point.name}"')
        except (Exception, SystemExit) as error:
            _warn_broken(f'"{point.name}" ({point.value})', error)
        else:
            if point.dist and point.dist.name == "secpipe":
                _ours.add(type(plugin))
            entries.append(Entry(plugin, f"{point.dist.name} {point.dist.version}" if point.dist else ""))
    return entries


def _identity(plugin: Plugin) -> tuple[str, str]:
    return type(plugin).__module__, type(plugin).__qualname__


def _by_name(kind: str) -> dict[str, list[Entry]]:
    installed = {_identity(entry.plugin): entry for entry in _installed(kind)}
    named = defaultdict(list)
    for entry in (_registered | installed).values():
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
        raise _NameTaken(f'two {plugin.kind} plugins are named "{plugin.name}": {origins}. Rename one.')
    return entries[0]


def available(kind: str) -> list[Entry]:
    """Every plugin of a kind. Two of one name are refused only when that name is asked for."""
    return [entry for entries in _by_name(kind).values() for entry in _contenders(entries)]


def find(kind: str, name: object) -> Entry:
    named, wanted = _by_name(kind), canonical(name)
    matches = [
        entry
        for known in named.values()
        for entry in known
        if wanted in (entry.plugin.name, *vars(type(entry.plugin)).get("aliases", ()))
    ]
    if not matches:
        raise InputError.unknown(kind, name, named)
    return _only(matches)


def warn_if_it_hides_ours(plugin: Plugin) -> None:
    ours = [entry.plugin.name for entry in _installed(plugin.kind) if is_ours(entry.plugin)]
    hidden = [name for name in (plugin.name, *vars(type(plugin)).get("aliases", ())) if name in ours]
    if hidden and not is_ours(plugin):
        warn(
            f'secpipe has a {plugin.kind} "{hidden[0]}" too. Yours ({type(plugin).__name__}) is used; '
            "rename it to reach secpipe's"
        )


def _is_redefined(earlier: Plugin, later: Plugin) -> bool:
    (home, name), (new_home, new_name) = _identity(earlier), _identity(later)
    has_moved = "__main__" in (home, new_home) and _identity(earlier) in _registered
    return name == new_name and (home == new_home or has_moved)


def register(plugin_class: PluginType) -> PluginType:
    """Make a plugin class available under its `name`. Works as a class decorator.

    Running the same definition again, as in a notebook, replaces the earlier one. So does a class that
    has moved between the notebook and a file.
    """
    plugin = with_checked_laws(instantiate(plugin_class))
    module = sys.modules.get(plugin_class.__module__)
    entry = Entry(plugin, getattr(module, "__file__", None) or plugin_class.__module__)
    rivals = _by_name(plugin.kind).get(plugin.name, [])
    _only([*(rival for rival in rivals if not _is_redefined(rival.plugin, plugin)), entry])
    for rival in rivals:
        _registered.pop(_identity(rival.plugin), None)
    _registered[_identity(plugin)] = entry
    return plugin_class


def registered() -> list[Plugin]:
    """The plugins registered in this process, rather than installed. Other processes do not see them."""
    return [entry.plugin for entry in _registered.values()]


def load_file(path: Path, source: bytes | None = None) -> PluginFile | None:
    """Run a Python file, or a frozen copy of its `source`, and register the plugins that it defines."""
    if source is None:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the plugin file {path}: {error.strerror}.") from None
    module = ModuleType("secpipe_plugin_" + hashlib.sha256(bytes(path)).hexdigest()[:12])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # Compiled here, since a cached .pyc can outlive an edit made within the same second.
        exec(compile(decode(source), str(path), "exec"), vars(module))
        classes = [
            value
            for value in vars(module).values()
            if inspect.isclass(value) and issubclass(value, Plugin) and value.__module__ == module.__name__
        ]
        named = [plugin_class for plugin_class in classes if "name" in vars(plugin_class)]
        if not named:
            raise TypeError("the file defines no plugin class with a `name`")
        for plugin_class in named:
            register(plugin_class)
    except _NameTaken:
        raise
    except (Exception, SystemExit) as error:
        _warn_broken(str(path), error)
        return None
    _files[module.__name__] = PluginFile(path, source)
    return _files[module.__name__]


def file_of(module_name: str) -> PluginFile | None:
    return _files.get(module_name)
