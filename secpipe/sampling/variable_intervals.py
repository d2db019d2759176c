"""The interval of a result's variable. Constraints, claims and agreement all take it from here."""

from collections.abc import Mapping

import numpy as np

from secpipe.core.parameters import CONFIDENCE, SAMPLES
from secpipe.core.variables import FEASIBLE, Meaning
from secpipe.numerics.arrays import Arrays, Bools
from secpipe.sampling.intervals import Estimate, proportion

_EXACT = Meaning()


def names_behind_interval(name: str, meanings: Mapping[str, Meaning]) -> list[str]:
    """The variables and coordinates that the functions below read, if the result has them."""
    meaning = meanings[name]
    names = [name, *meaning.ends.values()]
    if whole := meaning.learned_with:
        names += [whole, *meanings.get(whole, _EXACT).ends.values(), SAMPLES.name, CONFIDENCE.name]
    return list(dict.fromkeys(names))


@np.errstate(all="ignore")
def interval_of(name: str, meanings: Mapping[str, Meaning], values: Arrays) -> Estimate:
    """The range that holds the true value, at the result's confidence. An exact value is its own range."""
    meaning, value = meanings[name], values[name]
    whole = meanings.get(meaning.learned_with, _EXACT)
    if meaning.ends and all(end in values for end in meaning.ends.values()):
        high = values[meaning.high]
        # If only an upper bound is known, the error is about as large below.
        return Estimate(value, values[meaning.low] if meaning.low else np.maximum(2 * value - high, 0), high)
    if meaning.borrows_error and whole.low in values and whole.high in values:
        centre, *ends = interval_of(meaning.learned_with, meanings, values)
        return Estimate(value, *(np.where(centre > 0, value * end / centre, value) for end in ends))
    if meaning.share_of_samples:
        trials = np.rint(meaning.share_of_samples * values[SAMPLES.name])
        _, low, high = proportion(np.rint(value * trials), trials, values[CONFIDENCE.name])
        return Estimate(value, low, np.where(value > 0, high, 0))
    if meaning.tightest and meaning.learned_with:
        # A certified limit bounds the tightest one only from above.
        return Estimate(value, 0 * value, value)
    if meaning.ends or meaning.borrows_error or meaning.unbounded:
        return Estimate(value, *(np.where(np.isnan(value), np.nan, end) for end in meaning.widest))
    return Estimate(value, value, value)


def is_undecided(name: str, meanings: Mapping[str, Meaning], values: Arrays) -> Bools:
    """Where the draws were too few to tell whether there is a design, or whether the constraints are met."""
    high = meanings.get(meanings[name].learned_with, _EXACT).high
    is_open = np.isinf(values[high]) if high in values else np.zeros(np.shape(values[name]), dtype=bool)
    return is_open | is_infeasible(name, meanings, values) if meanings[name].uncertified else is_open


def is_infeasible(name: str, meanings: Mapping[str, Meaning], values: Arrays) -> Bools:
    """If `keep` dropped `feasible`, the variable's own 0 or NaN marks such points."""
    if FEASIBLE.name in values:
        return np.logical_not(values[FEASIBLE.name])
    if meanings[name].zero_if_infeasible:
        return np.asarray(values[name] == 0)
    return np.asarray(np.isnan(values[name]) & (not meanings[name].simulated))
