"""Checking what a study says that its results should show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from secpipe.core.variables import FEASIBLE
from secpipe.report import agreement
from secpipe.report.operands import (
    HIGH,
    INFEASIBLE,
    LOW,
    ROUNDING,
    VALUE,
    claimed,
    difference,
    exact,
    operand,
    padding_of,
    paired,
    steps,
)
from secpipe.report.point_comparison import compared, gaps, title_of
from secpipe.results import formatting
from secpipe.results.entries import along_own_entries
from secpipe.results.meanings import Meanings, meanings_of
from secpipe.results.mismatch import RAYLEIGH_NOTE, shows_rayleigh_values
from secpipe.results.selection import Results, result_named, select, variable_named
from secpipe.sampling.comparison import Tolerance
from secpipe.study.schema import TRENDS, Claim, Points, Values
from secpipe.support.errors import InputError

Verdict = Literal["holds", "fails", "unresolved", "known difference"]

_ROUNDING = 1e-9
_UPWARD = ("above", "at_least", "rises", "never_falls")
_STRICT = ("above", "below", "rises", "falls")


@dataclass(frozen=True)
class Finding:
    name: str
    text: str
    source: str
    stated: str
    computed: str
    verdict: Verdict
    note: str = ""
    shown: tuple[tuple[str, str], ...] = ()
    against: str = ""
    """The file of points that it was compared with, by its label."""


def _range(values: xr.DataArray, digits: int = 4) -> str:
    """One value in full, or the ends of several."""
    known = values.values[~np.isnan(values.values)]
    if not known.size:
        return "NaN (infeasible or undefined)"
    low, high = float(known.min()), float(known.max())
    ends = dict.fromkeys(formatting.number(end, 7 if low == high else digits) for end in (low, high))
    return " to ".join(ends) + (" (NaN at some points)" if known.size < values.size else "")


def _described(values: xr.Dataset) -> str:
    """The values in words, with the interval of a single simulated one."""
    low, high = values[LOW], values[HIGH]
    if low.size > 1 or not float((high - low).max()) > 0:
        return _range(values[VALUE])
    known = "no block sent" if values[VALUE].isnull().all() else formatting.number(values[VALUE].item(), 4)
    return f"{known} (interval {formatting.number(low.item(), 4)} to {formatting.number(high.item(), 4)})"


def _judged(claim: Claim, left: xr.Dataset, right: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Where the relation holds throughout the intervals, and where it fails throughout them."""
    relation, gap = claim.relation, difference(left, right)[[VALUE, LOW, HIGH]]
    gap = gap.where((left[LOW] != right[HIGH]) | (left[HIGH] != right[LOW]), 0.0)
    scale = abs(right[VALUE]).where(np.isfinite(right[VALUE]), 0)
    rounding = _ROUNDING * scale + left[ROUNDING] + right[ROUNDING]
    # A strict relation must hold by more than the tolerance, and the others to within it.
    is_exact = claim.tolerance is None and claim.relative_tolerance is None
    slack = rounding if is_exact else (claim.tolerance or 0) + (claim.relative_tolerance or 0) * scale
    # One of many intervals may miss by chance, so to refute a claim they get a Bonferroni correction.
    risk = (1 - min(side.attrs["confidence"] for side in (left, right))) / 2
    more = special.ndtri(risk / gap[VALUE].size) / special.ndtri(risk) - 1
    wide = [gap[end] + (more * (gap[end] - gap[VALUE])).fillna(0) for end in (LOW, HIGH)]
    if relation in ("equals", "constant"):
        return (gap[LOW] >= -slack) & (gap[HIGH] <= slack), ~((wide[0] <= slack) & (wide[1] >= -slack))
    worst, best = (gap[LOW], wide[1]) if relation in _UPWARD else (-gap[HIGH], -wide[0])
    return (worst > slack, ~(best > slack)) if relation in _STRICT else (worst >= -slack, ~(best >= -slack))


def _is_about_feasibility(claim: Claim, variable: str, meanings: Meanings) -> bool:
    """Whether the claim says that there is no design, or that there is one."""
    bound = getattr(claim, claim.relation)
    # A file's points state a value above 0, which a point without a design fails to reach.
    if variable == FEASIBLE.name or (claim.points and meanings[variable].zero_if_infeasible):
        return True
    is_zero = meanings[meanings.exact_name(variable)].zero_if_infeasible
    if not is_zero or not isinstance(bound, float) or claim.minus or claim.over:
        return False
    return (
        bound == 0 if claim.relation in ("below", "at_most") else (claim.relation, bound) != ("at_least", 0)
    )


def _places(points: xr.DataArray) -> str:
    if not points.ndim:
        return ""
    first = points[np.unravel_index(points.values.argmax(), points.shape)]
    place = formatting.place(first, list(map(str, points.dims)))
    return f" at {int(points.sum()):,} of {points.size:,} points, first at {place}"


def _source(claim: Claim, experiment: str, variable: str) -> str:
    def operand(word: str, spec: Values | None) -> str:
        return f" {word} {_named(spec)}" if spec else ""

    own = Values(experiment=experiment, variable=variable, select=claim.select)
    return _named(own) + operand("minus", claim.minus) + operand("over", claim.over)


def _pick(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{'up to' if word == 'to' else word} {end}" for word, end in value.items())
    return "= " + ", ".join(map(str, value if isinstance(value, list) else [value]))


def _named(spec: Values) -> str:
    name = ".".join(filter(None, (spec.experiment, spec.variable))) or "the same"
    picks = "; ".join(f"{key} {_pick(value)}" for key, value in spec.select.items())
    return f"{name} at {picks}" if picks else name


def _relation(claim: Claim, results: Results, context: Values) -> tuple[str, str, Verdict, str]:
    """What is stated, what is computed, the verdict, and a note."""
    values, relation = claimed(results, claim), claim.relation
    bound, words, computed = getattr(claim, relation), relation.replace("_", " "), _described(values)
    notes: list[str] = []
    verdict: Verdict
    places: Callable[[xr.DataArray], str] = _places
    if relation in TRENDS:
        left, right = steps(values, bound, relation)
        stated, computed = (
            f"{words} along {bound}",
            f"{computed}, in steps of {_range(left[VALUE] - right[VALUE], 2)}",
        )
    elif isinstance(bound, Values):
        other = operand(results, bound, context, relation)
        left, right = paired(values, other, relation)
        stated = f"{words} {_named(bound)}" + (" (with its own terms)" if bound.minus or bound.over else "")
        computed += f", against {_described(other)}"
    elif isinstance(bound, Points):
        curves = along_own_entries(
            select(results[context.experiment or ""], claim.select), [context.variable]
        )
        try:
            comparison = compared(values, curves, context.variable or "", bound, claim.select)
        except InputError as error:
            raise error.under(relation) from None
        if comparison.is_foreign:
            return (
                f"{words} the points of {title_of(bound)}",
                "nothing",
                "unresolved",
                ". ".join(comparison.notes) + ".",
            )
        left, right, notes, places = comparison.ours, comparison.theirs, comparison.notes, comparison.place
        stated, computed = (
            f"{words} the points of {title_of(bound)}",
            gaps(comparison, bool(claim.relative_tolerance)),
        )
    else:
        left, right = values, exact(bound, values)
        stated = f"{words} {formatting.number(bound, 12)}"
    margins = [f"{claim.tolerance:g}"] if claim.tolerance else []
    margins += [f"{100 * claim.relative_tolerance:g}%"] if claim.relative_tolerance else []
    if margins:
        stated += f", {'by more than' if relation in _STRICT else 'within'} {' plus '.join(margins)}"
    variable, meanings = context.variable or "", meanings_of(results[context.experiment or ""])
    is_void = (left[INFEASIBLE] & right[INFEASIBLE]).all()
    if is_void and not _is_about_feasibility(claim, variable, meanings):
        verdict, note = "unresolved", "Every point is infeasible, so the data say nothing about it."
    else:
        verdict, note = _verdict(claim, left, right, values, places)
    if shows_rayleigh_values(select(results[context.experiment or ""], claim.select), [variable]):
        note = f"{note} {RAYLEIGH_NOTE}"
    return stated, computed, verdict, " ".join([note, *(f"{each}." for each in notes)]).strip()


def _verdict(
    claim: Claim,
    left: xr.Dataset,
    right: xr.Dataset,
    values: xr.Dataset,
    places: Callable[[xr.DataArray], str],
) -> tuple[Verdict, str]:
    holds, fails = _judged(claim, left, right)
    if not (is_padding := padding_of(left, right)).all():
        holds, fails = holds | is_padding, fails & ~is_padding
    if holds.all():
        return "holds", ""
    if not fails.any():
        is_estimate = bool((values[HIGH] > values[LOW]).any())
        more = ["a finer or wider grid"] if claim.points else []
        if is_estimate or not claim.points:
            more.append("more blocks or samples")
        subject = "The grid" if claim.points and not is_estimate else "The intervals"
        return "unresolved", f"{subject} cannot decide it{places(~holds)}. Use {', or '.join(more)}."
    note, known = f"Fails{places(fails)}." if fails.ndim else "", claim.known_difference
    if known and known.failing == int(fails.sum()):
        return "known difference", f"{known.note} {note}"
    if (
        known
        and known.computed is not None
        and (abs(values[VALUE] - known.computed) <= (known.tolerance or 0)).all()
    ):
        return "known difference", known.note
    return "fails", note


def _agreement(claim: Claim, result: xr.Dataset, quantities: list[str]) -> tuple[str, str, Verdict, str]:
    if not (known := agreement.quantities_of(result)):
        problem = (
            "it needs formulas and their simulation: simulate, or a metric with `blocks`, with no `keep`."
        )
        raise InputError(problem, "agrees")
    if not set(quantities) <= set(known):
        key = "agrees" if isinstance(claim.agrees, list) else "variable"
        raise InputError(f"with `agrees`, give one of: {', '.join(known)}.", key)
    share = claim.relative_tolerance
    tolerance = Tolerance(share, share) if share else agreement.BY_FACTOR
    rows = agreement.agreements({"": select(result, claim.select)}, quantities, tolerance)
    whole = agreement.judged(rows)
    counts = {
        "agree": len(whole.errors),
        "disagree": whole.refuted,
        "too rare to check": whole.too_rare,
        "without a value": whole.undefined,
    }
    computed = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    nothing = "only reported" if any(row.compared for row in rows) else "no feasible point"
    others = (
        f"{row.meaning.name}: {row.finding}" for row in rows if row.meaning.relation and not row.refuted
    )
    verdicts: dict[str, Verdict] = {"agrees": "holds", "disagrees": "fails", "unresolved": "unresolved"}
    return (
        f"agrees with simulation, within "
        f"{f'{100 * share:g}%' if share else f'a factor of {agreement.ERROR_FACTOR}'}",
        computed or nothing,
        verdicts[whole.outcome],
        " ".join(filter(None, [whole.finding, whole.remedy, *others])),
    )


@np.errstate(all="ignore")
def check_claim(name: str, claim: Claim, results: Results) -> Finding:
    experiment, result = result_named(results, claim.experiment)
    variable = variable_named(result, claim.variable, "variable")
    context = Values(experiment=experiment, variable=variable, select=claim.select)
    if claim.agrees:
        unnamed = (
            [meanings_of(result).exact_name(variable)] if claim.variable else agreement.quantities_of(result)
        )
        quantities = list(dict.fromkeys(unnamed if claim.agrees is True else claim.agrees))
        variable, outcome = ", ".join(quantities), _agreement(claim, result, quantities)
    else:
        outcome = _relation(claim, results, context)
    shown = tuple(
        (label, _described(operand(results, spec, context, f"show.{label}")))
        for label, spec in claim.show.items()
    )
    against = title_of(claim.points) if claim.points else ""
    return Finding(name, claim.text or name, _source(claim, experiment, variable), *outcome, shown, against)
