"""Hashes of inputs, and of the code that computes with them."""

import ast
import hashlib
import sys
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy

from secpipe._version import __version__
from secpipe.engine.request import Request
from secpipe.model import registry
from secpipe.model.parameters import FileParameter
from secpipe.model.plugin import Plugin
from secpipe.results.folders import PACKAGE
from secpipe.support.checksums import digest, file_digest
from secpipe.support.errors import InputError
from secpipe.support.text import decode

SOLVER_CODE = (
    *("numerics", "files", "model", "solvers", "engine", "stages"),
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


def _imported_code(source: bytes, found: dict[Path, str]) -> None:
    """Add to `found` the user's own modules that `source` imports, anywhere in it, and theirs in turn."""
    try:
        nodes = list(ast.walk(ast.parse(decode(source))))
    except (SyntaxError, ValueError):
        return
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [
        node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level
    ]
    for top in sorted({name.split(".")[0] for name in names}):
        _module_code(top, found, installed_too=False)


def _module_code(top: str, found: dict[Path, str], installed_too: bool) -> None:
    spec = None if top in ("secpipe", "__main__", *sys.stdlib_module_names) else find_spec(top)
    for root in map(Path, spec.submodule_search_locations or filter(None, [spec.origin]) if spec else ()):
        if root not in found and (installed_too or not {"site-packages", "dist-packages"} & set(root.parts)):
            found[root] = _tree_digest(root)
            for path in sorted(root.rglob("*.py")) if root.is_dir() else [root] * (root.suffix == ".py"):
                _imported_code(path.read_bytes(), found)


def plugin_code(plugin: Plugin) -> list[str]:
    """The code of a plugin, its base classes and its helpers, other than secpipe's own."""
    found: dict[Path, str] = {}
    for module_name in dict.fromkeys(base.__module__ for base in type(plugin).__mro__):
        if file := registry.file_of(module_name):
            found[file.path] = hashlib.sha256(file.source).hexdigest()
            _imported_code(file.source, found)
        else:
            _module_code(module_name.split(".")[0], found, installed_too=True)
    return list(found.values())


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
    inputs = sorted(request.spec().items()), list(request.sizes), input_files(request)
    kept = [variable.name for variable in request.outputs]
    libraries = np.__version__, scipy.__version__
    used = request.plugins
    if plugin_code(request.stage):
        # A user's stage may call any other plugin by name.
        used += [entry.plugin for kind in registry.SOLVER_KINDS for entry in registry.available(kind)]
    return digest(request.stage.name, inputs, kept, code_of(used, *SOLVER_CODE), libraries)
