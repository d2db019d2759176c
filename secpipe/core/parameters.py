"""What goes into a stage and what comes out: names, symbols, units and domains, each declared once."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import inf, nan
from typing import Literal

import numpy as np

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
    """For an input: unless it is given, it is neither an argument nor a coordinate."""
    serves_both_sides: bool = False
    """For a channel's input: Eve has none of her own."""


@dataclass(frozen=True, kw_only=True)
class Variable(Quantity):
    """An output of a stage."""

    dtype: type = float
    when_infeasible: float | None = None
    """What replaces the value where the stage's result `feasible` is false; None leaves it alone."""
    given: str = ""
    """For a model or a metric: the output that is true in the blocks over which this one is averaged."""


@dataclass(frozen=True, kw_only=True)
class Simulated(Variable):
    """The simulated twin of the variable called `exact`."""

    exact: str


@dataclass(frozen=True, kw_only=True)
class Bound(Variable):
    """One end of the interval of the variable `of`."""

    of: Variable
    end: Literal["low", "high"]


def interval_ends(variables: Iterable[Variable]) -> dict[str, dict[str, str]]:
    """For each variable that has an interval, the names of its `low` and `high` ends."""
    ends: dict[str, dict[str, str]] = {}
    for each in variables:
        if isinstance(each, Bound):
            ends.setdefault(each.of.name, {})[each.end] = each.name
    return ends


@dataclass(frozen=True, kw_only=True)
class Parameter(Quantity):
    """A numeric input, from `low` to `high`. Without a default it is required."""

    low: float = -inf
    high: float = inf
    exclude_low: bool = False
    exclude_high: bool = False
    allow_inf: bool = False
    integer: bool = False
    default: float | None = None
    shared: bool = False
    """Whether a plugin means secpipe's own parameter of this name, and not another quantity."""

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
        return " ".join(["a whole number" if self.integer else "a number", *bounds])

    def admits(self, values: Array) -> Array:
        above = values > self.low if self.exclude_low else values >= self.low
        below = values < self.high if self.exclude_high else values <= self.high
        admitted: Array = above & below & (self.allow_inf | np.isfinite(values))
        return admitted & (values == np.floor(values)) if self.integer else admitted

    def check(self, values: Array) -> None:
        # The extremes decide, and they are NaN if any value is.
        tested = values if self.integer else np.array([values.min(), values.max()])
        refused = tested[~self.admits(tested)]
        if refused.size:
            raise InputError(f"{refused[0]:.15g} is not allowed. Give {self.domain}.", self.name)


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

SIMULATED_NOTE, OPTIMISED_NOTE = " (simulated)", " (optimised)"
"""They end a variable's description. An axis leaves them out, since exact or given values may share it."""

RATE_UNIT = "bit/channel use"

SCENARIO = Choice("scenario", "What Alice and Eve know")
SCHEME = Choice("scheme", "How rates and thresholds are chosen", default="fixed")
LINK = Choice("link", "Bob's side", default="single_antenna", only_if_given=True)
CHANNEL = Choice("channel", "Simulated fading", default="rayleigh")
DESIGN_CHANNEL = Choice("channel", "Fading", default="rayleigh", only_if_given=True)
EVE_CHANNEL = Choice("eve_channel", "Eve's fading, if not Bob's", only_if_given=True)

SNR_BOB = Parameter("snr_bob_db", "Mean SNR at Bob", symbol="P_b", unit="dB", low=-60, high=90)
SNR_EVE = Parameter("snr_eve_db", "Mean SNR at Eve", symbol="P_e", unit="dB", low=-60, high=90)
ALPHA = Parameter("alpha", "Normalised pilot power", symbol=r"\alpha", low=0, allow_inf=True)
PILOT_LENGTH = Parameter("pilot_length", "Pilot length", symbol="T_t", low=0, exclude_low=True, default=1)
PILOT_AND_SNRS = (SNR_BOB, SNR_EVE, ALPHA, PILOT_LENGTH)

EPSILON = Parameter("epsilon", "Secrecy outage limit", symbol=r"\epsilon", low=0, high=1)
DELTA = Parameter("delta", "Connection outage limit", symbol=r"\delta", low=0, high=1)
OVERHEAD = Parameter("overhead", "Pilot and feedback overhead", symbol=r"\theta", low=0, default=0)
RATE_B = Parameter("rate_b", "Codeword rate", symbol="R_b", unit=RATE_UNIT, low=0, high=40, exclude_low=True)
RATE_S = Parameter("rate_s", "Secret rate", symbol="R_s", unit=RATE_UNIT, low=0, high=40, exclude_low=True)
MU_B = Parameter("mu_b", "Threshold on Bob's estimate", symbol=r"\mu_b", low=0, allow_inf=True)
MU_E = Parameter("mu_e", "Threshold on Eve's estimate", symbol=r"\mu_e", low=0, allow_inf=True, default=inf)

BLOCKS = Parameter("blocks", "Simulated blocks", symbol="N", low=1, high=1e15, integer=True, default=100_000)
OPTIONAL_BLOCKS = replace(BLOCKS, default=None, only_if_given=True)
PRECISION = Parameter(
    "precision", "Relative half-width to stop at", low=0, high=1, exclude_low=True, only_if_given=True
)
BLOCKS_FOR_PRECISION = 10**8
SAMPLING = Option("sampling", "How blocks are drawn", words=("plain", "importance"), only_if_given=True)
SEED = Parameter("seed", "Random seed", low=0, integer=True, default=0)
CONFIDENCE = Parameter(
    "confidence", "Confidence level", low=0, high=1, exclude_low=True, exclude_high=True, default=0.95
)
SAMPLES = Parameter(
    "samples",
    "Blocks that a design is learned from",
    symbol="n",
    low=10,
    high=1e7,
    integer=True,
    only_if_given=True,
)
DESIGN_FOR = Option(
    "design_for", "The fading that is designed for", words=("rayleigh", "channel"), only_if_given=True
)

SHARED: dict[str, Input] = {
    item.name: item
    for item in (
        *(SCHEME, SCENARIO, LINK, CHANNEL, EVE_CHANNEL, SAMPLES),
        *(*PILOT_AND_SNRS, EPSILON, DELTA, OVERHEAD, RATE_B, RATE_S, MU_B, MU_E),
    )
}
"""The inputs that a stage can take by name."""


def names_plugin(name: object, values: Array) -> bool:
    """Whether a result's coordinate holds plugins' names. A user's own `link` holds numbers."""
    return isinstance(SHARED.get(str(name)), Choice) and values.dtype.kind in "UO"


def output_for(quantity: Quantity, name: str = "") -> Variable:
    """An input of one stage as a chosen value in another's design."""
    return Variable(
        name or quantity.name,
        quantity.description,
        symbol=quantity.symbol,
        unit=quantity.unit,
        when_infeasible=nan,
    )


def bound(of: Variable, end: Literal["low", "high"], description: str) -> Bound:
    words = f"{description} ({'lower' if end == 'low' else 'upper'} bound)"
    return Bound(f"{of.name}_{end}", words, symbol=of.symbol, unit=of.unit, of=of, end=end)


def simulated(exact: Variable) -> tuple[Variable, ...]:
    """The simulated value of an output, and the ends of its interval."""
    words = exact.description
    value = Simulated(
        f"sim_{exact.name}", words + SIMULATED_NOTE, symbol=exact.symbol, unit=exact.unit, exact=exact.name
    )
    return value, bound(value, "low", words), bound(value, "high", words)


def is_simulated(variable: Variable) -> bool:
    return isinstance(variable.of if isinstance(variable, Bound) else variable, Simulated)


FEASIBLE = Variable("feasible", "A design meets both limits", dtype=bool)
THROUGHPUT = Variable("throughput", "Throughput", symbol=r"\eta", unit=RATE_UNIT, when_infeasible=0)
P_TX = Variable("p_tx", "Transmission probability", symbol="p_{tx}", when_infeasible=0)
P_CO = Variable("p_co", "Connection outage probability", symbol="p_{co}", when_infeasible=nan)
P_SO = Variable("p_so", "Secrecy outage probability", symbol="p_{so}", when_infeasible=nan)
CODEWORD_RATE = output_for(RATE_B, "codeword_rate")
SECRET_RATE = output_for(RATE_S, "secret_rate")
EPSILON_MIN = Variable(
    "epsilon_min", "Tightest secrecy limit", symbol=r"\epsilon_{\min}", when_infeasible=nan
)

BLOCKS_USED = Variable("blocks_used", "Blocks that were simulated", dtype=int)
DROPPED_ROWS = Variable("dropped_rows", "Rows dropped from the trace", dtype=int)

PERFORMANCE = (THROUGHPUT, P_TX, P_CO, P_SO)
DESIGN = (
    FEASIBLE,
    THROUGHPUT,
    output_for(MU_B),
    output_for(MU_E),
    P_TX,
    P_CO,
    P_SO,
    CODEWORD_RATE,
    SECRET_RATE,
)
SAMPLED = (
    *(bound(of, "high", of.description) for of in (P_SO, P_CO)),
    *(bound(THROUGHPUT, end, THROUGHPUT.description) for end in ("low", "high")),
)
"""What a design from samples adds."""


def with_conventions(variables: Sequence[Variable], is_sampled: bool) -> tuple[Variable, ...]:
    """Plain variables with the roles that the stage contract gives to `sim_X`, `X_low` and `X_high`."""
    found = {variable.name: variable for variable in variables}
    for name in list(found):
        if {f"{name}_low", f"{name}_high"} <= found.keys():
            if name.startswith("sim_"):
                found[name] = Simulated(name, "", exact=name.removeprefix("sim_"))
            found |= {
                end.name: end for end in (bound(found[name], "low", ""), bound(found[name], "high", ""))
            }
    found |= {end.name: end for end in SAMPLED if is_sampled and end.name in found}
    return tuple(found.values())
