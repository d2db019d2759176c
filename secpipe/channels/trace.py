"""Replay of measured gains."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from secpipe.channels.base import Channel
from secpipe.core.blocks import Antennas, Gains, Side
from secpipe.core.parameters import FileParameter, Option, Text
from secpipe.core.plugin import TESTED_CHANNEL, Trait
from secpipe.core.setting import Options, Setting
from secpipe.traces.loading import load
from secpipe.traces.recording import FORMS, Layout
from secpipe.traces.replay import Replay

FILE = FileParameter("trace", "Measured gains (.csv, .npy, .npz or .mat)")
FIT = Option(
    "trace_fit",
    "A plain design takes the rows as independent, and promises nothing",
    words=("certified", "plain"),
    only_if_given=True,
    serves_both_sides=True,
)
DROPPING = (
    Text("trace_missing", "Drops lost packets", domain="drop, or the codes that mark them", is_list=True),
    Text("trace_skip_rows", "Rows to leave out", domain="numbers and ranges", is_list=True),
    Text("trace_skip_subcarriers", "Subcarriers to leave out", domain="numbers and ranges", is_list=True),
    Text("trace_floor_db", "Level below which rows are left out", domain="a number"),
)
_LAYOUT_FIELDS = {f"trace_{each.name}": each.name for each in fields(Layout)} | {"eve_trace_form": "eve_form"}


class Trace(Channel):
    """Measured gains, a row per block, each antenna scaled to unit mean power."""

    name = "trace"
    traits = TESTED_CHANNEL | Trait.MEASURED
    thread_safe = True
    parameters = (
        FILE,
        Text("trace_bob", "Bob's columns or variables", domain="names or numbers"),
        Text("trace_eve", "Eve's columns or variables", domain="names or numbers"),
        Text("trace_form", "What their numbers are", domain=", ".join(FORMS), serves_both_sides=False),
        Text("trace_sheet", "A workbook's sheet", domain="its name"),
        Text(
            "trace_subcarriers", "Rows to a packet, where each subcarrier is a row", domain="a whole number"
        ),
        *DROPPING,
        FIT,
    )

    def draw(self, setting: Setting, rng: np.random.Generator, size: int) -> Gains:
        return replay_of(setting.options).gains(range(size), Antennas("bob", "bob", range(1)))[:, 0]


def replay_of(options: Options, sides: Sequence[Side] = ("bob", "eve")) -> Replay:
    """Loads the given sides of the trace that the options name."""
    files = {"bob": options.trace, "eve": options.eve_trace or options.trace}
    layout = Layout(**{_LAYOUT_FIELDS[key]: text for key, text in options.layout if key in _LAYOUT_FIELDS})
    return load({side: files[side] for side in sides}, layout)
