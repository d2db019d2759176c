"""What follows for a call's inputs when its channel replays a file."""

import itertools
import warnings
from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from secpipe import plugins
from secpipe.blame import blaming_plugins
from secpipe.channels.base import Channel
from secpipe.errors import InputError, SecpipeWarning
from secpipe.grid.arguments import read_argument
from secpipe.grid.case import Case
from secpipe.grid.stage import Chosen
from secpipe.model.blocks import Side
from secpipe.model.parameters import FileParameter
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.sampling.blocks import PointBlocks, over_batch
from secpipe.sampling.protocol import draw_eve, draw_link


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


def warn_of_unread_sides(values: Mapping[str, Array], chosen: Chosen) -> None:
    """A plugin that draws from `blocks.rng` alone would leave the measured gains out without a word."""
    numbers = {name: row.flat[0] for name, row in values.items() if row.dtype.kind != "U"}
    for channel, name, _ in _recordings(values):
        point = Setting(numbers | {"blocks": 8, "alpha": 1.0}, {name: str(values[name].flat[0])})
        for combination in itertools.product(*chosen.values()):
            case = Case(point, dict(zip(chosen, combination, strict=True)))
            for side, plugin in (("bob", case.link), ("eve", case.scenario)):
                if not plugins.is_built_in(plugin) and side not in _sides_read(channel, case, plugin):
                    message = f"the {plugin.shown_name()} never reads {side.title()}'s gains from `blocks`"
                    warnings.warn(f"{message}, so those columns of the {name} go unused", SecpipeWarning, 2)


@np.errstate(all="ignore")
@blaming_plugins()
def _sides_read(channel: Channel, case: Case, plugin: plugins.Plugin) -> set[Side]:
    def draw(_: int, blocks: PointBlocks) -> set[Side]:
        if plugin is case.link:
            draw_link(case.setting, blocks)
        else:
            draw_eve(case.scenario, case.setting, blocks)
        return blocks.draws.sides_read

    return over_batch(channel, [case.setting], 0, draw)[0][0]
