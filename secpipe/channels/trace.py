"""Replay of measured gains."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from secpipe.channels.base import Channel
from secpipe.errors import InputError
from secpipe.model.blocks import Gains, Source
from secpipe.model.parameters import FileParameter
from secpipe.model.setting import Setting
from secpipe.traces.files import read_content, read_gains


class Trace(Channel):
    """Measured gains from a file, a row per block, each link scaled to unit mean power."""

    name = "trace"
    parameters = (FileParameter("trace", "Measured gains (.csv, .npy, .npz or .mat)"),)

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        return self.gains_for_blocks(setting, rng, range(size), Source("bob", "bob", range(1)))[:, 0]

    def recorded_blocks(self, setting: Setting) -> int:
        return load_trace(setting.files["trace"])[0].size

    def gains_for_blocks(
        self, setting: Setting, rng: np.random.Generator, blocks: range, source: Source
    ) -> Gains:
        whose = source.side.title()
        if source.antennas != range(1) or source.name != source.side:
            raise InputError(f"a trace holds one antenna of {whose}'s, and this model draws more.", "trace")
        gains = load_trace(setting.files["trace"])[source.side == "eve"]
        return gains[np.arange(blocks.start, blocks.stop) % gains.size, None]

    def correlate_gains(self, bob: Gains, eve: Gains, correlation: float) -> Gains:
        # Measured gains bring their own correlation; the parameter is only what the design assumes.
        return eve


def load_trace(path: str) -> tuple[Gains, Gains]:
    """Bob's and Eve's gains."""
    try:
        status = Path(path).stat()
        return _load(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.", "trace") from None
    except InputError as error:
        raise InputError(f"{path}: {error}", "trace") from None


@lru_cache(maxsize=2)
def _load(path: str, version: tuple[int, ...]) -> tuple[Gains, Gains]:
    return read_gains(read_content(Path(path)), Path(path).suffix.lower())
