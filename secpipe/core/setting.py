"""The parameter values that a plugin computes with."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from secpipe.core.receiver import Receiver
from secpipe.numerics.arrays import Array, Arrays, Bools, Floats, Indices
from secpipe.support.errors import InputError


@dataclass(frozen=True)
class Options:
    """The inputs that are no numbers and name no plugin. Each text is empty unless its key applies."""

    sampling: str = ""
    """How blocks are simulated: "plain" or "importance". Empty if none are."""
    design_for: str = ""
    trace: str = ""
    eve_trace: str = ""
    trace_fit: str = ""
    layout: tuple[tuple[str, str], ...] = ()
    """The other keys that say how to read the trace."""
    skips_formulas: bool = False
    """Whether only simulated values are wanted, as by a search for one."""
    is_trial: bool = False
    """Whether a search is trying these points, and must not take a doubtful value for the best."""
    wants_more: Callable[[Arrays], Bools] | None = None
    """A rule in place of `precision`. It takes the variables so far, and says where to draw more blocks."""
    has_small_batches: bool = False
    """Whether each block is dear, as when a user's solver runs on it."""
    paired: tuple[str, ...] = ()
    """The outputs whose covariances a derived variable needs."""
    stops_when_precise: bool = False
    """Whether `precision` is secpipe's, and not a user's parameter."""

    def with_keys(self, texts: Mapping[str, str]) -> Self:
        own: dict[str, Any] = {each.name: texts[each.name] for each in fields(self) if each.name in texts}
        return replace(
            self, **own, layout=tuple((key, text) for key, text in texts.items() if key not in own)
        )

    @property
    def is_plain_fit(self) -> bool:
        return self.trace_fit == "plain"

    @property
    def uses_importance(self) -> bool:
        return self.sampling == "importance"


NO_OPTIONS = Options()


class Setting:
    """Parameter values by name, as arrays that broadcast against each other.

    Each array keeps its own small shape, so a formula costs only the axes that it depends on.
    """

    link: Any = None
    """The `Link` through which Bob is reached. A stage's `Case` sets it."""
    _bob_refusal = ""

    def __init__(self, values: Mapping[str, ArrayLike], options: Options = NO_OPTIONS) -> None:
        self._values: Mapping[str, Array] = {name: np.atleast_1d(value) for name, value in values.items()}
        self.options = options

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            mend = "Add a Parameter to its `parameters`. A stage lists a shared one in `takes`"
            raise InputError(f"a plugin asked for this parameter, but does not declare it. {mend}.", name)
        return self._values[name]

    def names(self) -> set[str]:
        return set(self._values)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    @cached_property
    def bob(self) -> Receiver:
        """The mean SNRs of one pair of antennas between Alice and Bob."""
        if self._bob_refusal:
            raise InputError(self._bob_refusal, "link")
        return self._receiver("snr_bob_db")

    @cached_property
    def eve(self) -> Receiver:
        return self._receiver("snr_eve_db")

    def _receiver(self, snr_name: str) -> Receiver:
        return Receiver.from_pilot(self[snr_name], self["alpha"], self["pilot_length"])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*{value.shape for value in self._values.values()})

    def _with_values(self, values: Mapping[str, ArrayLike]) -> "Setting":
        changed = Setting(values, self.options)
        changed.link, changed._bob_refusal = self.link, self._bob_refusal
        return changed

    def with_link(self, link: object, bob_refusal: str = "") -> "Setting":
        """These points under `link`. With a `bob_refusal`, reading `bob` raises it."""
        if link is self.link and bob_refusal == self._bob_refusal:
            return self
        changed = self._with_values(self._values)
        changed.link, changed._bob_refusal = link, bob_refusal
        return changed

    def with_options(self, options: Options) -> "Setting":
        changed = self._with_values(self._values)
        changed.options = options
        return changed

    def replace(self, **values: ArrayLike) -> "Setting":
        return self._with_values({**self._values, **values})

    def without(self, *names: str) -> "Setting":
        return self._with_values({name: value for name, value in self._values.items() if name not in names})

    def flatten(self, *arrays: ArrayLike) -> tuple[tuple[int, ...], "Setting", list[Floats]]:
        """The broadcast shape of this setting and `arrays`, then both broadcast to it and flattened."""
        shape = np.broadcast_shapes(self.shape, *(np.shape(array) for array in arrays))
        values = {
            name: value.ravel() if value.size == 1 else np.broadcast_to(value, shape).ravel()
            for name, value in self._values.items()
        }
        rows = [np.broadcast_to(np.asarray(array, dtype=np.float64), shape).ravel() for array in arrays]
        return shape, self._with_values(values), rows

    def take(self, index: Indices) -> "Setting":
        """The points of a flattened setting at `index`, which may have any shape."""
        return _Taken(self, index)


def _at(values: Array, index: Indices) -> Array:
    return values if values.size == 1 else values[index]


class _TakenValues(Mapping[str, Array]):
    def __init__(self, values: Mapping[str, Array], index: Indices) -> None:
        self._all, self._index = values, index
        self._read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._read:
            self._read[name] = _at(self._all[name], self._index)
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)


class _Taken(Setting):
    """Some points of a setting, indexed lazily: a search takes new ones at each step, and reads little."""

    def __init__(self, whole: Setting, index: Indices) -> None:
        self._whole, self._index = whole, index
        self._values, self.options = _TakenValues(whole._values, index), whole.options
        self.link, self._bob_refusal = whole.link, whole._bob_refusal

    def _receiver(self, snr_name: str) -> Receiver:
        whole = self._whole.bob if snr_name == "snr_bob_db" else self._whole.eve
        return Receiver(
            *(_at(mean, self._index) for mean in (whole.snr, whole.estimate_snr, whole.error_snr))
        )


def each_point(setting: Setting, wanted: ArrayLike = True) -> dict[int, Setting]:
    """The `wanted` points, each alone, by flat index."""
    shape, flat, _ = setting.flatten()
    return {at: flat.take(np.array([at])) for at in np.flatnonzero(np.broadcast_to(wanted, shape)).tolist()}
