"""The plugin files of one study or one command. Each is run once and whole, or not at all."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, cast

from secpipe.core import registry
from secpipe.core.plugin import Plugin
from secpipe.support import user_code
from secpipe.support.errors import InputError
from secpipe.support.text import decode

_loaded: dict[Path, bytes] = {}
_unload: list[Callable[[], None]] = []


class _GivenSources(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports the plugin files from the bytes that a plan holds, also when one file imports another."""

    def __init__(self, sources: Mapping[Path, bytes]) -> None:
        self._sources = {path.resolve(): source for path, source in sources.items()}
        self._paths: dict[str, str] = {}

    def spec_for(self, name: str, path: str) -> ModuleSpec | None:
        self._paths[name] = path
        return spec_from_file_location(name, path, loader=self)

    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        is_given = spec and spec.origin and Path(spec.origin).resolve() in self._sources
        return self.spec_for(name, str(spec.origin)) if spec and is_given else None

    def get_filename(self, name: str) -> str:
        return self._paths[name]

    def get_data(self, path: str) -> bytes:
        return self._sources.get(Path(path).resolve()) or Path(path).read_bytes()

    def get_code(self, name: str) -> CodeType:
        path = self._paths[name]
        return compile(decode(self.get_data(path)), path, "exec", dont_inherit=True)


def _undoing(folders: Iterable[Path]) -> Callable[[], None]:
    """Gives a function that forgets the modules imported from `folders` from now on, and their plugins."""
    before, take_back, homes = dict(sys.modules), registry.snapshot(), set(folders)

    def undo() -> None:
        new = [name for name, module in sys.modules.items() if module is not before.get(name)]
        theirs = [name for name in new if user_code.lies_in(sys.modules[name], homes)]
        take_back(theirs)
        for name in theirs:
            user_code.forget(name)
        sys.modules.update({name: before[name] for name in theirs if name in before})

    return undo


def _module_name(path: Path) -> str:
    """The name under which `import` finds the file, if there is one, so that both give the same module."""
    with suppress(ImportError, ValueError):
        spec = find_spec(path.stem) if path.stem.isidentifier() else None
        if spec and spec.origin and Path(spec.origin).resolve() == path.resolve():
            return path.stem
    return "secpipe_plugin_" + hashlib.sha256(bytes(path)).hexdigest()[:12]


def _run(path: Path, importer: _GivenSources) -> None:
    name = _module_name(path)
    # An earlier file may have imported this one. A copy that the caller imported may be out of date.
    if getattr(sys.modules.get(name), "__loader__", None) is not importer:
        sys.modules[name] = module_from_spec(cast(ModuleSpec, importer.spec_for(name, str(path))))
        importer.exec_module(sys.modules[name])
    classes = [
        value
        for value in vars(sys.modules[name]).values()
        if inspect.isclass(value) and issubclass(value, Plugin) and value.__module__ == name
    ]
    if not (named := [plugin_class for plugin_class in classes if "name" in vars(plugin_class)]):
        raise TypeError("the file defines no plugin class with a `name`")
    for plugin_class in named:
        registry.register(plugin_class)


def read(paths: Iterable[Path]) -> dict[Path, bytes]:
    try:
        return {path: path.read_bytes() for path in paths}
    except OSError as error:
        raise InputError(f"cannot read the plugin file {error.filename}: {error.strerror}.") from None


def unload() -> None:
    """Forgets the files that were loaded, the modules beside them, and all of their plugins."""
    while _unload:
        _unload.pop()()
    _loaded.clear()


def load(sources: Mapping[Path, bytes]) -> dict[Path, bytes]:
    """Runs these files in place of any earlier ones, and registers their plugins. Gives those that worked."""
    unload()
    folders, importer = list(dict.fromkeys(path.parent for path in sources)), _GivenSources(sources)
    for folder in map(str, folders):
        if folder not in sys.path:
            sys.path.append(folder)
            _unload.append(partial(_leave_path, folder))
    _unload.append(_undoing(folders))
    sys.meta_path.insert(sys.meta_path.index(PathFinder), importer)
    try:
        for path, source in sources.items():
            undo = _undoing(folders)
            try:
                _run(path, importer)
                _loaded[path] = source
            except (Exception, SystemExit) as error:
                undo()
                if isinstance(error, registry.NameTaken):
                    raise
                registry.warn_broken(str(path), error)
    finally:
        sys.meta_path.remove(importer)
    return dict(_loaded)


def _leave_path(folder: str) -> None:
    sys.path[:] = [entry for entry in sys.path if entry != folder]


def loaded() -> dict[Path, bytes]:
    return dict(_loaded)


def source_of(module_name: str) -> bytes | None:
    """The source that a module was run from, if it is a plugin file."""
    loader = getattr(sys.modules.get(module_name), "__loader__", None)
    return loader.get_data(loader.get_filename(module_name)) if isinstance(loader, _GivenSources) else None
