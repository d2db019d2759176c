"""Hashes of inputs, and of the code that computes with them."""

import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from secpipe import plugins
from secpipe._version import __version__
from secpipe.errors import InputError
from secpipe.model.parameters import FileParameter
from secpipe.plugins import Plugin
from secpipe.stages.request import Request
from secpipe.study.folders import PACKAGE

SOLVER_CODE = (
    *("numerics", "model", "scenarios", "schemes", "channels", "stages"),
    *("plugins.py", "text.py", "study/shards.py", "study/storage.py"),
)
_CODE_SUFFIXES = (".py", ".so", ".pyd", ".html", ".css", ".mplstyle")


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _tree_digest(root: Path) -> str:
    files = [root] if root.is_file() else sorted(p for p in root.rglob("*") if p.suffix in _CODE_SUFFIXES)
    return digest(
        [(path.relative_to(root).as_posix(), file_digest(path)) for path in files if path.is_file()]
    )


@cache
def own_code(*parts: str) -> str:
    return digest(__version__, [_tree_digest(PACKAGE / part) for part in parts])


def plugin_code(plugin: Plugin) -> list[str]:
    """The code of a plugin and of its base classes, other than secpipe's own."""
    digests = []
    for module_name in dict.fromkeys(base.__module__ for base in type(plugin).__mro__):
        top = module_name.split(".")[0]
        if file := plugins.file_of(module_name):
            digests += [hashlib.sha256(file.source).hexdigest(), *map(file_digest, file.helpers)]
        elif top != "secpipe" and top not in sys.stdlib_module_names:
            module = sys.modules[top]
            digests += [
                _tree_digest(Path(root))
                for root in getattr(module, "__path__", None) or [str(module.__file__)]
            ]
    return digests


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
    return digest(request.stage.name, inputs, kept, code_of(request.plugins, *SOLVER_CODE), libraries)
