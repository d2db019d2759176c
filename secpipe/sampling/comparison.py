"""A formula against its simulation, point by point. Verdicts use this, and so does the rule for stopping."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from secpipe.core.parameters import BLOCKS, CONFIDENCE, SAMPLING
from secpipe.core.variables import BLOCKS_USED, FEASIBLE, Meaning
from secpipe.numerics.arrays import Arrays, Bools, Floats
from secpipe.sampling.draws import BATCH
from secpipe.sampling.intervals import FEWEST_REPEATS, Estimate, freedom_of_repeats, widened
from secpipe.sampling.variable_intervals import interval_of, is_undecided, names_behind_interval

RISK = 0.01
"""The chance that right formulas are refuted, at all points and all looks together."""
_ROUNDING = 1e-9
# A formula such as 1 - x has this absolute error at most, however small its value is.
_CANCELLATION = 1e-12


class Tolerance(NamedTuple):
    """How far a formula may lie above and below the true value, as shares of that value."""

    above: float
    below: float


class Comparison(NamedTuple):
    formula: Floats
    simulated: Estimate
    """At the result's own confidence."""
    is_compared: Bools
    """False where there is no design, and so nothing to compare."""
    is_refuted: Bools
    agrees: Bools
    error: Floats
    """The greatest relative error that the draws leave possible."""
    spread: Floats
    """The part of that error which more blocks could remove."""

    @property
    def gap(self) -> Floats:
        """The formula's signed relative error, as estimated."""
        return (self.formula - self.simulated.value) / np.abs(self.simulated.value)


def twins_of(meanings: Mapping[str, Meaning]) -> dict[str, str]:
    """For each formula, the simulated variable that it is compared with."""
    twins = {
        each.exact: name
        for name, each in meanings.items()
        if each.exact not in ("", name) and each.low in meanings and each.high in meanings
    }
    return {
        name: twins[each.about or name] for name, each in meanings.items() if (each.about or name) in twins
    }


def names_compared(name: str, meanings: Mapping[str, Meaning]) -> list[str]:
    """The variables and coordinates that `compare` reads."""
    names = [
        *names_behind_interval(name, meanings),
        *names_behind_interval(twins_of(meanings)[name], meanings),
    ]
    names += [other for other, each in meanings.items() if each.zero_if_infeasible]
    names += [FEASIBLE.name, BLOCKS.name, CONFIDENCE.name, SAMPLING.name]
    names += [BLOCKS_USED.name] if meanings.get(BLOCKS_USED.name, Meaning()).statistic else []
    return [each for each in dict.fromkeys(names) if each in meanings]


def blocks_in(values: Arrays) -> Floats:
    return values.get(BLOCKS_USED.name, values[BLOCKS.name])


def _has_no_design(name: str, meanings: Mapping[str, Meaning], values: Arrays) -> Bools:
    zeros = [values[other] for other, each in meanings.items() if each.zero_if_infeasible and other in values]
    is_blank = np.isnan(values[name]) | (meanings[name].zero_if_infeasible & (values[name] == 0))
    # A point that could not be solved is NaN even in the variables that are 0 without a design.
    if zeros:
        return np.asarray(is_blank & (zeros[0] == 0))
    return np.asarray(is_blank & np.logical_not(values.get(FEASIBLE.name, True)))


def _excess(formula: Floats, truth: Floats) -> Floats:
    """How far the formula lies above a true value, as a share of it."""
    return np.where(np.isinf(truth), -np.sign(truth), (formula - truth) / np.abs(truth))


@np.errstate(all="ignore")
def compare(
    name: str, meanings: Mapping[str, Meaning], values: Arrays, risk: float, tolerance: Tolerance
) -> Comparison:
    """`risk` is that of one comparison."""
    meaning, formula, level, blocks = meanings[name], values[name], values[CONFIDENCE.name], blocks_in(values)
    simulated = interval_of(twins_of(meanings)[name], meanings, values)
    repeats = freedom_of_repeats(np.maximum(blocks / BATCH, FEWEST_REPEATS))
    freedom = np.where(values.get(SAMPLING.name, "") == "importance", repeats, np.maximum(blocks - 1, 1))
    value, low, high = widened(simulated, level, 1 - risk, freedom)

    # A design from samples has an error of its own. If it gives none, that is about the simulation's.
    _, least, most = widened(interval_of(name, meanings, values), level, 1 - risk)
    has_none = is_undecided(name, meanings, values) & bool(meaning.learned_with)
    least, most = (
        np.where(has_none, formula + low - value, least),
        np.where(has_none, formula + high - value, most),
    )
    may_have_cancelled = (formula <= 0) | (formula * 2**60 % 1 == 0)
    slack = _ROUNDING * np.abs(formula, where=np.isfinite(formula), out=np.zeros(formula.shape))
    slack = np.maximum(slack, _CANCELLATION * (may_have_cancelled & (np.abs(formula) < _CANCELLATION)))
    is_over, is_under = least - slack > high, most + slack < low

    # If the true value may be 0, a formula that is not may be any number of times too large.
    excesses = np.array([_excess(formula, low), _excess(formula, high)])
    has_zero = (low <= 0) & (high >= 0)
    over = np.where(has_zero & (formula > low), np.inf, np.nan_to_num(excesses.max(axis=0), posinf=np.inf))
    under = np.where(has_zero & (formula < 0), np.inf, np.fmax.reduce(-excesses))
    is_known = ~np.isnan(formula + low) & ~np.isnan(high)
    error = np.where(is_known, np.maximum(over, under), np.nan)

    if meaning.relation == "lower_bound_of":
        is_refuted, agrees = is_over, (formula <= low) | (over < tolerance.above)
    elif meaning.relation == "upper_bound_of":
        is_refuted, agrees = is_under, (formula >= high) | (under < tolerance.below)
    elif meaning.relation:
        nearest = np.where(is_over | is_under, np.fmin.reduce(np.abs(excesses)), 0)
        is_refuted, agrees = (nearest > meaning.within) & meaning.is_judged, error < meaning.within
    else:
        is_refuted, agrees = is_over | is_under, (over < tolerance.above) & (under < tolerance.below)
    is_compared, spread = ~_has_no_design(name, meanings, values), (high - low) / 2 / np.abs(value)
    return Comparison(
        formula, simulated, is_compared, is_refuted, agrees & is_known & ~is_refuted, error, spread
    )
