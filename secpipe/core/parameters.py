"""The inputs of a stage: their names, symbols, units and domains."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from secpipe.core.vectors import all_numbers
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError


@dataclass(frozen=True)
class Quantity:
    """`symbol` is TeX without dollar signs, and `unit` is "1" for a pure number."""

    name: str
    description: str
    _: KW_ONLY
    symbol: str = ""
    unit: str = "1"
    only_if_given: bool = False
    """If true, an input that is not given is neither an argument nor a coordinate."""
    serves_both_sides: bool = False
    """If true, a channel's input has no second version for Eve."""
    along: str = ""
    """For a model's parameter or output that is a vector: the dimension of its entries, such as "user"."""


@dataclass(frozen=True, kw_only=True)
class Parameter(Quantity):
    """An input: a number from `low` to `high`, a vector of them, or one of some `choices`.

    Without a default it is required.
    """

    low: float = -inf
    high: float = inf
    exclude_low: bool = False
    exclude_high: bool = False
    allow_inf: bool = False
    integer: bool = False
    default: Any = None
    """A number. With `along` it is a list, and with `choices` a name."""
    shared: bool = False
    """Whether a plugin means secpipe's own parameter of this name, and not another quantity."""
    choices: Sequence[str] | Mapping[str, str] = field(default=(), hash=False)
    """For a model's parameter that is a name: the names, or the label of each."""

    @property
    def domain(self) -> str:
        """The allowed values, in words."""
        bounds = []
        if self.low > -inf:
            bounds.append(f"{'above' if self.exclude_low else 'from'} {self.low:g}")
        if self.high < inf or self.allow_inf:
            upper = "and below" if self.exclude_high else "up to" if self.exclude_low or not bounds else "to"
            bounds.append(f"{upper} {self.high:g}")
        elif bounds and not self.exclude_low:
            bounds.append("up")
        each = [f"for each {self.along}"] if self.along else []
        return " ".join(["a whole number" if self.integer else "a number", *bounds, *each])

    def admits(self, values: Array) -> Array:
        above = values > self.low if self.exclude_low else values >= self.low
        below = values < self.high if self.exclude_high else values <= self.high
        admitted: Array = above & below & (self.allow_inf | np.isfinite(values))
        return admitted & (values == np.floor(values)) if self.integer else admitted

    def check(self, values: Array) -> None:
        values = all_numbers(values) if self.along else values
        # The extremes decide, and they are NaN if any value is.
        tested = values if self.integer else np.array([values.min(), values.max()])
        refused = tested[~self.admits(tested)]
        if refused.size:
            raise InputError(f"{refused[0]:.15g} is not allowed. Give {self.domain}.", self.name)


class Statistic(Parameter):
    """A parameter of secpipe's that says how blocks are drawn or judged, and is no part of the model."""


@dataclass(frozen=True, kw_only=True)
class FileParameter(Quantity):
    """An input that names a file. The file's content, not only its name, identifies a result."""

    default: None = None
    domain: str = "a file"


@dataclass(frozen=True, kw_only=True)
class Choice(Quantity):
    """An input that names a plugin; its own name ends in the kind of plugin."""

    default: str | None = None
    domain: str = "a plugin's name"

    @property
    def kind(self) -> str:
        return self.name.removeprefix(EVE_PREFIX)


@dataclass(frozen=True, kw_only=True)
class Option(Quantity):
    """An input that is one of a few words."""

    words: tuple[str, ...]
    default: str | None = None

    @property
    def domain(self) -> str:
        return " or ".join(self.words)


@dataclass(frozen=True, kw_only=True)
class Named(Option):
    """An option whose words a user has chosen. They are spelt exactly, and have labels."""

    labels: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class CaseAxis(Named):
    """The names of some cases. It labels an axis, and no plugin gets it."""


@dataclass(frozen=True, kw_only=True)
class Text(Quantity):
    """An input that says how to read a file, and counts only if it is given."""

    only_if_given: bool = True
    default: None = None
    domain: str = "text"
    is_list: bool = False
    """Whether a list is one value, and not an axis."""
    serves_both_sides: bool = True


Input = Parameter | FileParameter | Choice | Option | Text

EVE_PREFIX = "eve_"
"""Makes the channel, or one of its parameters, Eve's alone."""


BLOCKS = Statistic("blocks", "Simulated blocks", symbol="N", low=1, high=1e15, integer=True, default=100_000)
OPTIONAL_BLOCKS = replace(BLOCKS, default=None, only_if_given=True)
PRECISION = Statistic(
    "precision", "Relative half-width to stop at", low=0, high=1, exclude_low=True, only_if_given=True
)
BLOCKS_FOR_PRECISION = 10**8
SAMPLING = Option("sampling", "How blocks are drawn", words=("plain", "importance"), only_if_given=True)
SEED = Statistic("seed", "Random seed", low=0, integer=True, default=0)
SEARCH_SEED = 2**53
"""Added to the seed while a simulated value is optimised, so the final blocks are not those that chose it."""
CONFIDENCE = Statistic(
    "confidence", "Confidence level", low=0, high=1, exclude_low=True, exclude_high=True, default=0.95
)
SAMPLES = Statistic(
    "samples",
    "Blocks that a design is learned from",
    symbol="n",
    low=10,
    high=1e7,
    integer=True,
    only_if_given=True,
)
