"""The outputs of a stage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any, Literal

from secpipe.core.meaning import Meaning
from secpipe.core.parameters import Quantity

SIMULATED_NOTE, OPTIMISED_NOTE = " (simulated)", " (optimised)"


@dataclass(frozen=True, kw_only=True)
class Variable(Quantity):
    """An output of a stage."""

    dtype: type = float
    when_infeasible: float | None = None
    """What replaces the value where the stage's result `feasible` is false; None leaves it alone."""
    given: str = ""
    """For a model or a metric: the output that is true in the blocks over which this one is averaged."""
    meaning: Meaning = field(default=Meaning(), repr=False)
    """Set by secpipe."""


FEASIBLE = Variable("feasible", "The constraints are met", dtype=bool)
BLOCKS_USED = Variable("blocks_used", "Blocks that were simulated", dtype=int)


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
        Variable(f"sim_{exact.name}", words, symbol=exact.symbol, unit=exact.unit, meaning=meaning)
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
