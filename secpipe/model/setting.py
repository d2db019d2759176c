"""The parameter values that a plugin computes with."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from secpipe.errors import InputError
from secpipe.model.receiver import Link
from secpipe.numerics.arrays import Array, Floats, Indices


class Setting:
    """Parameter values by name, as arrays that broadcast against each other.

    Each array keeps its own small shape, so a formula costs only the axes that it depends on.
    """

    def __init__(self, values: Mapping[str, ArrayLike], files: Mapping[str, str] | None = None) -> None:
        self._values = {name: np.atleast_1d(value) for name, value in values.items()}
        self.files = dict(files or {})

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise InputError("a plugin asked for this parameter, but does not declare it.", name)
        return self._values[name]

    def __contains__(self, name: str) -> bool:
        return name in self._values

    @cached_property
    def bob(self) -> Link:
        return Link.from_pilot(self["snr_bob_db"], self["alpha"], self["pilot_length"])

    @cached_property
    def eve(self) -> Link:
        return Link.from_pilot(self["snr_eve_db"], self["alpha"], self["pilot_length"])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*{value.shape for value in self._values.values()})

    def replace(self, **values: ArrayLike) -> "Setting":
        return Setting(self._values | values, self.files)

    def without(self, *names: str) -> "Setting":
        return Setting({name: value for name, value in self._values.items() if name not in names}, self.files)

    def flatten(self, *arrays: ArrayLike) -> tuple[tuple[int, ...], "Setting", list[Floats]]:
        """The shape that this setting shares with `arrays`, then both spread over it as rows."""
        shape = np.broadcast_shapes(self.shape, *(np.shape(array) for array in arrays))
        values = {
            name: value.ravel() if value.size == 1 else np.broadcast_to(value, shape).ravel()
            for name, value in self._values.items()
        }
        rows = [np.broadcast_to(np.asarray(array, dtype=np.float64), shape).ravel() for array in arrays]
        return shape, Setting(values, self.files), rows

    def take(self, index: Indices) -> "Setting":
        """The points of a flattened setting at `index`, which may have any shape."""
        values = {name: value if value.size == 1 else value[index] for name, value in self._values.items()}
        return Setting(values, self.files)
