"""Inputs that follow from a channel which replays a file."""

import warnings
from collections.abc import Iterator, Mapping
from typing import cast

from secpipe import plugins
from secpipe.channels.base import Channel
from secpipe.errors import InputError, SecpipeWarning
from secpipe.grid.arguments import read_argument
from secpipe.model.parameters import FileParameter
from secpipe.model.setting import Setting


def _recordings(given: Mapping[str, object]) -> Iterator[tuple[Channel, str, set[int]]]:
    """Each channel whose files are `given`, with their parameter and how many blocks they hold."""
    for entry in plugins.available("channel"):
        channel = cast(Channel, entry.plugin)
        for declared in channel.parameters:
            if isinstance(declared, FileParameter) and given.get(declared.name) is not None:
                paths = read_argument(declared, given[declared.name]).values.ravel().tolist()
                lengths = {channel.recorded_blocks(Setting({}, {declared.name: path})) for path in paths}
                if known := {length for length in lengths if length is not None}:
                    yield channel, declared.name, known


def implied_by_recording(given: Mapping[str, object]) -> dict[str, object]:
    """Naming a recording selects its channel, and all of its blocks."""
    for channel, name, rows in _recordings(given):
        if len(rows) > 1 and "blocks" not in given:
            raise InputError(
                f"the {name}s have {min(rows)} to {max(rows)} rows. Give blocks, or an experiment each.", name
            )
        return {"channel": channel.name, "blocks": max(rows)}
    return {}


def warn_of_unused_rows(files: Mapping[str, object], blocks: int) -> None:
    for _, name, rows in _recordings(files):
        if blocks < max(rows):
            message = f"blocks is {blocks}, so only that many of the {name}'s {max(rows)} rows are used"
            warnings.warn(message, SecpipeWarning, 2)
