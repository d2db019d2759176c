"""Loads a trace from its path, or from the label of data in memory, and caches it for the process."""

import hashlib
import pickle
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from secpipe.core.blocks import Side
from secpipe.files.raw_bytes import read_content
from secpipe.support import checksums
from secpipe.support.errors import InputError
from secpipe.traces.recording import Layout
from secpipe.traces.replay import Replay

_KEPT_BYTES = 2**31
_KEPT_TRACES = 256

_in_memory: dict[str, object] = {}
_kept: dict[Hashable, Replay] = {}


@contextmanager
def holding(data: object) -> Iterator[str]:
    """Registers `data` under a label that can be used as a path. The label holds a hash of the data."""
    label = f"{type(data).__name__} {hashlib.sha256(pickle.dumps(data)).hexdigest()[:12]}"
    is_new = label not in _in_memory
    _in_memory[label] = data
    try:
        yield label
    finally:
        if is_new:
            del _in_memory[label]


def _identity(name: str, contents: dict[str, object]) -> str:
    """The cache key of a source's content. If a file must be read for it, its bytes go into `contents`."""
    if name in _in_memory:
        contents[name] = _in_memory[name]
        return name
    return checksums.known_digest(Path(name)) or _read(name, contents)


def _read(name: str, contents: dict[str, object]) -> str:
    def read() -> str:
        try:
            contents[name] = content = read_content(Path(name))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return hashlib.sha256(content).hexdigest()

    return checksums.remembering(Path(name), read)


def load(names: Mapping[Side, str], layout: Layout) -> Replay:
    # Most runs have no trace, so the readers are imported only here, to save time.
    from secpipe.traces.reading.sources import Source, read_recording

    contents: dict[str, object] = {}
    try:
        versions = {name: _identity(name, contents) for name in dict.fromkeys(names.values())}
        if kept := _kept.get((*names.items(), *versions.values(), layout)):
            return kept
        versions |= {name: _read(name, contents) for name in versions.keys() - contents.keys()}
        sources = {name: Source(name, content) for name, content in contents.items()}
        replay = Replay(read_recording({side: sources[name] for side, name in names.items()}, layout))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.", "trace") from None
    except InputError as error:
        raise error.within("trace") from None
    while len(_kept) >= _KEPT_TRACES or sum(other.bytes for other in _kept.values()) > _KEPT_BYTES:
        del _kept[next(iter(_kept))]
    _kept[*names.items(), *versions.values(), layout] = replay
    return replay
