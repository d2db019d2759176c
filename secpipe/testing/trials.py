"""The points at which plugins are checked."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from secpipe.channels.fading import Fading
from secpipe.core.parameters import FileParameter, Input, Parameter
from secpipe.core.plugin import Plugin, own_inputs
from secpipe.core.registry import find
from secpipe.core.setting import Options, Setting
from secpipe.engine.inputs.arguments import read_argument
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError
from secpipe.wiretap.method import RAYLEIGH_FORMULAS, Method
from secpipe.wiretap.quantities import SHARED

LINKS: Mapping[str, ArrayLike] = {
    "snr_bob_db": [10.0, 18.0, 14.0],
    "snr_eve_db": [0.0, 4.0, -4.0],
    "alpha": [5.0, 0.7, np.inf],
    "pilot_length": [1.0, 2.0, 1.0],
    "epsilon": [0.4, 0.1, 0.2],
    "delta": [0.1, 0.05, 0.2],
    "overhead": 0.0,
}
_SHARED_SAMPLES = {"rate_b": 2.0, "rate_s": 1.0, "mu_b": 4.0}
_COMPANIONS = {
    "scenario": ("channel",),
    "link": ("channel",),
    "scheme": ("scenario", "link", "channel"),
    "stage": ("scenario", "scheme", "link", "channel"),
}


@dataclass(frozen=True)
class Trial:
    """Some points, as one row, and the other plugins that a plugin is checked with."""

    setting: Setting
    others: Mapping[str, Plugin]
    batches: int = 12
    method: Method = RAYLEIGH_FORMULAS
    """How a stage's designs are found."""

    @property
    def fading(self) -> Fading:
        return Fading.among(self.others)


def _candidates(declared: Parameter) -> Array:
    low, high = declared.low, declared.high
    values = np.array(
        [_SHARED_SAMPLES.get(declared.name, 2), 0.5, (low + high) / 2, low + 1, high - 1, low, 3]
    )
    admitted: Array = values[declared.admits(values)]
    return admitted


def sample_value(declared: Input) -> Any:
    if isinstance(declared, Parameter) and declared.choices:
        return list(declared.choices)
    if declared.along and declared.default is None:
        raise InputError("it is a vector. Give it a value to check with.", declared.name)
    if not isinstance(declared, Parameter):
        raise InputError("give it a value to check with.", declared.name)
    return float(_candidates(declared)[0]) if declared.default is None else declared.default


def with_another_value(declared: Input, values: Array) -> Array:
    """`values`, and if that is only one, the nearest other sample from the domain."""
    if values.size > 1 or not isinstance(declared, Parameter):
        return values
    others = sorted(
        set(_candidates(declared).tolist()) - {values[0]}, key=lambda other: abs(other - values[0])
    )
    return np.append(values, np.array(others[:1], dtype=values.dtype))


def companions_and_axes(
    plugin: Plugin, given: Mapping[str, object]
) -> tuple[dict[str, Plugin], dict[Input, Array]]:
    """The other plugins that `given` names, and the values of their parameters and the plugin's own."""
    own = {declared.name for declared in own_inputs(plugin)}
    kinds = [kind for kind in _COMPANIONS.get(plugin.kind, ()) if kind in given and kind not in own]
    others = {kind: find(kind, given[kind]).plugin for kind in kinds}
    declared = {
        item.name: item
        for each in (*others.values(), plugin)
        for item in own_inputs(each)
        if not item.only_if_given
    }
    declared |= {name: SHARED[name] for name in LINKS if name in given and name not in declared}
    for name in given.keys() - declared.keys() - others.keys():
        raise InputError.unknown(
            "parameter", name, [*declared, *LINKS, *_COMPANIONS.get(plugin.kind, ())], name
        )
    return others, {
        item: read_argument(item, given[name] if name in given else sample_value(item)).values.ravel()
        for name, item in declared.items()
    }


def _setting(values: Mapping[Input, Array]) -> Setting:
    files = {item.name: str(row.flat[0]) for item, row in values.items() if isinstance(item, FileParameter)}
    return Setting(
        {**LINKS, **{item.name: row for item, row in values.items() if item.name not in files}},
        Options().with_keys(files),
    )


def each_combination(axes: Mapping[Input, Array]) -> Iterator[Setting]:
    """The sample links, with each combination of the values."""
    for combination in itertools.product(*axes.values()):
        yield _setting({item: np.asarray(value) for item, value in zip(axes, combination, strict=True)})


def swept_along(axes: Mapping[Input, Array], swept: Input, values: Array) -> Setting:
    """The sample links along one axis, and `values` of one parameter along another."""
    return _setting({item: row[:1] for item, row in axes.items()} | {swept: values[:, None]})
