"""Hashes of inputs, and of the code that computes with them."""

import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy

from secpipe._version import __version__
from secpipe.core import plugin_files, registry
from secpipe.core.parameters import FileParameter
from secpipe.core.plugin import Plugin
from secpipe.engine.request import Request
from secpipe.results.folders import PACKAGE
from secpipe.support.checksums import digest, file_digest
from secpipe.support.errors import InputError

SOLVER_CODE = (
    *("numerics", "files", "core", "traces", "channels", "sampling", "engine", "models", "wiretap"),
    *("support/text.py", "results/shards.py", "results/storage.py"),
)
_CODE_SUFFIXES = (".py", ".so", ".pyd", ".html", ".css", ".mplstyle")


def _tree_digest(root: Path) -> str:
    files = [root] if root.is_file() else sorted(p for p in root.rglob("*") if p.suffix in _CODE_SUFFIXES)
    return digest(
        [(path.relative_to(root).as_posix(), file_digest(path)) for path in files if path.is_file()]
    )


@cache
def own_code(*parts: str) -> str:
    return digest(__version__, [_tree_digest(PACKAGE / part) for part in parts])


def plugin_code(plugin: Plugin) -> list[str]:
    """The code of a plugin and of its base classes, other than secpipe's own. See also `user_code`."""
    found = []
    for module_name in dict.fromkeys(base.__module__ for base in type(plugin).__mro__):
        top = module_name.split(".")[0]
        if source := plugin_files.source_of(module_name):
            found.append(hashlib.sha256(source).hexdigest())
        elif top not in ("secpipe", "__main__", *sys.stdlib_module_names) and (spec := find_spec(top)):
            roots = spec.submodule_search_locations or filter(None, [spec.origin])
            found += (_tree_digest(Path(root)) for root in roots)
    return found


def code_of(used: Iterable[Plugin], *parts: str) -> str:
    return digest(own_code(*parts), [plugin_code(plugin) for plugin in used])


def input_files(request: Request) -> dict[str, str]:
    """The checksum of each file that the request names."""
    checksums = {}
    for name, argument in request.arguments.items():
        if isinstance(argument.declared, FileParameter):
            for path in argument.values.ravel().tolist():
                try:
                    checksums[path] = file_digest(Path(path))
                except OSError as error:
                    raise InputError(f"cannot read {path}: {error.strerror}.", name) from None
    return checksums


def request_key(request: Request) -> str:
    """Changes whenever a number of the request's result could."""
    # The order of the dimensions matters, and that of the scalars does not.
    inputs = json.dumps([sorted(request.spec().items()), list(request.sizes)])
    # A file counts by its content, and not by where it is.
    for path, checksum in input_files(request).items():
        inputs = inputs.replace(json.dumps(path), checksum)
    kept = [variable.name for variable in request.outputs]
    libraries = np.__version__, scipy.__version__
    used, files = request.plugins, []
    if plugin_code(request.stage):
        # A user's stage may call by name any plugin that its jobs have: the study's own, and installed ones.
        used += registry.installed_by_others()
        files = [hashlib.sha256(source).hexdigest() for source in plugin_files.loaded().values()]
    return digest(request.stage.name, inputs, kept, code_of(used, *SOLVER_CODE), files, libraries)
