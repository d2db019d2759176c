"""The fading of a single path, for a plugin that gives a draw its own `channel`."""

from collections.abc import Mapping

import numpy as np

from secpipe.channels.fading import Fading
from secpipe.core import registry
from secpipe.core.parameters import Parameter
from secpipe.core.plugin import shown_name
from secpipe.core.setting import Setting
from secpipe.support.errors import InputError


def fading_of_path(name: str, given: Mapping[str, float]) -> tuple[Fading, Setting]:
    channel = registry.find("channel", name).plugin
    declared = {item.name: item for item in channel.parameters}
    for key in given.keys() - declared.keys():
        raise InputError.unknown(f"parameter of the {shown_name(channel)},", key, declared)
    values = {}
    for key, item in declared.items():
        if not isinstance(item, Parameter):
            raise InputError(f"the {shown_name(channel)} serves a side of a link, and not a single path.")
        if (value := given.get(key, item.default)) is None:
            raise InputError(f"the {shown_name(channel)} needs {key}, {item.domain}.")
        item.check(np.array([value], dtype=np.float64))
        values[key] = int(value) if item.integer else float(value)
    return Fading.among({"channel": channel}), Setting(values)
