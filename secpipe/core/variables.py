"""The outputs of a stage, and what each of them means."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import inf, nan
from numbers import Real
from typing import Any, Literal

from secpipe.core.parameters import Quantity
from secpipe.support.errors import InputError

ATTRIBUTE = "secpipe_meaning"
RELATIONS = {
    "lower_bound_of": "a lower bound of",
    "upper_bound_of": "an upper bound of",
    "approximates": "an approximation of",
    "asymptote_of": "an asymptote of",
}
SIMULATED_NOTE, OPTIMISED_NOTE = " (simulated)", " (optimised)"


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """What a variable or a coordinate is. In a result, each carries this as its ATTRIBUTE.

    The defaults describe an exact number. Fields that hold text name other variables, unless noted.
    """

    name: str = ""
    """Its own name. xarray copies attributes to what a user computes from it, which is another variable."""
    note: str = ""
    """Words at the end of its description, such as " (simulated)", which a shared axis leaves out."""
    probability: bool = False
    zero_if_infeasible: bool = False
    """Whether its 0 means that there is no design. Other variables are NaN there."""
    may_be_nan: bool = False
    """Whether it may have no value even where there is a design."""
    tightest: bool = False
    """Whether it is the least limit that can be met."""

    simulated: bool = False
    exact: str = ""
    """The exact twin of a simulated value, whether or not a formula gives that."""
    tested: bool = False
    """Whether it is a design's own value, beside a simulation that may use another fading."""
    low: str = ""
    high: str = ""
    """The ends of its interval."""
    qualifies: str = ""
    """For an end of an interval, or a flag, the variable that it is about."""

    relation: str = ""
    """For a formula that is not exact, its key in `RELATIONS`."""
    about: str = ""
    """The output that it bounds or approaches."""
    subject: str = ""
    """The description of that output, which a result may not hold."""
    within: float = 0.0
    """The relative error that an approximation claims, if it claims one."""

    learned_with: str = ""
    """For a design from samples, the variable whose interval is the error of the design as a whole."""
    share_of_samples: float = 0.0
    """For a probability that has no ends of its own, the share of the samples that it is counted in."""
    borrows_error: bool = False
    """Whether its relative error is at most that of `learned_with`."""
    unbounded: bool = False
    """Whether it was chosen on draws, which do not say how far off the best choice is."""
    uncertified: bool = False
    """Whether it is false, or has no value, wherever draws did not certify the constraints."""

    rank: int = 0
    """For the stage's own objective: 1 if more is better, and -1 if less is."""
    is_objective: bool = False
    """Whether `maximise` or `minimise` named it."""
    on_bound: str = ""
    """For an optimised parameter, the flag that says where it lies on an end of its range."""

    follows_search: bool = False
    """Whether it is a coordinate whose formula uses an optimised parameter."""
    statistic: bool = False
    """Whether it is secpipe's own of that name, such as `blocks`, and not a user's."""
    plugin_kind: str = ""
    """For a coordinate that holds the names of plugins, their kind."""
    labels: tuple[tuple[str, str], ...] = ()
    """For a coordinate that holds a user's choices or cases, each name with its label."""
    of_entries: bool = False
    """Whether it is the coordinate of a dimension that the entries of vectors lie along."""
    ragged: bool = False
    """For such a coordinate: whether some points have fewer entries, and NaN for the rest."""

    @property
    def is_asymptote(self) -> bool:
        return self.relation == "asymptote_of"

    @property
    def is_judged(self) -> bool:
        """Whether the formula claims something that draws can refute."""
        return not self.is_asymptote and (self.relation != "approximates" or self.within > 0)

    @property
    def ends(self) -> dict[str, str]:
        return {end: name for end, name in (("low", self.low), ("high", self.high)) if name}

    @property
    def widest(self) -> tuple[float, float]:
        """The range that holds the true value when nothing else is known."""
        if self.probability:
            return 0, 1
        return (0, inf) if self.learned_with else (-inf, inf)

    def to_json(self) -> str:
        return json.dumps({key: value for key, value in vars(self).items() if value})


@dataclass(frozen=True, kw_only=True)
class Variable(Quantity):
    """An output of a stage."""

    dtype: type = float
    when_infeasible: float | None = None
    """What replaces the value where the stage's result `feasible` is false; None leaves it alone."""
    given: str = ""
    """For a model or a metric: the output that is true in the blocks over which this one is averaged."""
    lower_bound_of: str = ""
    upper_bound_of: str = ""
    approximates: str = ""
    asymptote_of: str = ""
    """For a formula that is not exact, one of these four names the output that it belongs to."""
    within: float | None = None
    """With `approximates`: the greatest relative error that the formula claims."""
    meaning: Meaning = field(default=Meaning(), repr=False)
    """Set by secpipe."""

    def __post_init__(self) -> None:
        relations = [key for key in RELATIONS if getattr(self, key)]
        if len(relations) > 1:
            raise InputError(f"it has both {relations[0]} and {relations[1]}. Keep one.", self.name)
        if self.within is not None and not self.approximates:
            raise InputError(
                "`within` goes with `approximates`. Remove it, or give it to `check`.", self.name
            )
        if self.within is not None and not (isinstance(self.within, Real) and 0 < self.within < 1):
            raise InputError(
                f"within is {self.within!r}. Give a share between 0 and 1, such as 0.1.", self.name
            )
        for key in relations:
            related = replace(
                self.meaning, relation=key, about=getattr(self, key), within=float(self.within or 0)
            )
            object.__setattr__(self, "meaning", related)


FEASIBLE = Variable("feasible", "The constraints are met", dtype=bool, meaning=Meaning(probability=True))
BLOCKS_USED = Variable(
    "blocks_used", "Blocks that were simulated", dtype=int, meaning=Meaning(statistic=True)
)


def marked(variable: Variable, **facts: Any) -> Variable:
    """`variable`, with these fields of its meaning set."""
    return replace(variable, meaning=replace(variable.meaning, **facts))


def meanings_in(variables: Iterable[Variable]) -> dict[str, Meaning]:
    return {variable.name: variable.meaning for variable in variables}


def output_for(quantity: Quantity, name: str = "") -> Variable:
    """An input as an output, for a stage or a search that chooses its value."""
    return Variable(
        name or quantity.name,
        quantity.description,
        symbol=quantity.symbol,
        unit=quantity.unit,
        along=quantity.along,
        when_infeasible=nan,
    )


def end_of(variable: Variable, end: Literal["low", "high"]) -> Variable:
    """One end of a variable's interval."""
    words = variable.description.removesuffix(variable.meaning.note)
    return Variable(
        f"{variable.name}_{end}",
        f"{words} ({'lower' if end == 'low' else 'upper'} bound)",
        symbol=variable.symbol,
        unit=variable.unit,
        along=variable.along,
        meaning=Meaning(qualifies=variable.name, simulated=variable.meaning.simulated),
    )


def with_interval(variable: Variable) -> tuple[Variable, Variable, Variable]:
    low, high = end_of(variable, "low"), end_of(variable, "high")
    return marked(variable, low=low.name, high=high.name), low, high


def simulated(exact: Variable) -> tuple[Variable, Variable, Variable]:
    """The simulated value of an output, and the ends of its interval."""
    meaning = Meaning(
        simulated=True, exact=exact.name, note=SIMULATED_NOTE, probability=exact.meaning.probability
    )
    words = exact.description + SIMULATED_NOTE
    return with_interval(
        Variable(
            f"sim_{exact.name}",
            words,
            symbol=exact.symbol,
            unit=exact.unit,
            along=exact.along,
            meaning=meaning,
        )
    )


def with_conventions(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    """Gives `sim_X`, `X_low` and `X_high` the meanings that the stage contract states for these names."""
    found = {variable.name: variable for variable in variables}
    for name in list(found):
        low, high, is_simulated = f"{name}_low", f"{name}_high", name.startswith("sim_")
        if low in found and high in found:
            exact = name.removeprefix("sim_") if is_simulated else ""
            found[name] = marked(found[name], low=low, high=high, simulated=is_simulated, exact=exact)
            found |= {end: marked(found[end], qualifies=name, simulated=is_simulated) for end in (low, high)}
    return tuple(found[variable.name] for variable in variables)
