"""Checking what a study says that its results should show."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from secpipe.errors import InputError, unknown
from secpipe.results import wording
from secpipe.results.selection import Results, result_named, select, variable_named
from secpipe.study.schema import TRENDS, Claim, Values

_MOST_POINTS = 10**7
_ROUNDING = 1e-9
_TERM_ROUNDING = 1e-12
_SIGNS = {"above": 1, "at_least": 1, "rises": 1, "never_falls": 1}
_STRICT = ("above", "below", "rises", "falls")


@dataclass(frozen=True)
class Finding:
    name: str
    text: str
    source: str
    stated: str
    computed: str
    verdict: Literal["holds", "fails", "known difference"]
    note: str = ""
    shown: tuple[tuple[str, str], ...] = ()


def _values(results: Results, spec: Values, parent: Values | None = None) -> xr.DataArray:
    name, result = result_named(results, spec.experiment or (parent.experiment if parent else None))
    variable = variable_named(result, spec.variable or (parent.variable if parent else None), "variable")
    inherited = {
        key: value for key, value in (parent.select if parent else {}).items() if key in result.coords
    }
    own = Values(experiment=name, variable=variable, select=inherited | spec.select)
    values = select(result, own.select)[variable]
    if values.size > _MOST_POINTS:
        raise InputError(f"a claim may cover {_MOST_POINTS:,} values at most. Select fewer.", "select")
    values = values.astype(float)
    largest = 0.0
    if spec.minus:
        values, other = _paired(values, _operand(results, spec.minus, own, "minus"), "minus")
        largest, values = float(abs(other).where(np.isfinite(other), 0).max()), values - other
    if spec.over:
        values, other = _paired(values, _operand(results, spec.over, own, "over"), "over")
        largest, values = largest / float(abs(other).where(other != 0).max().fillna(1)), values / other
    # A difference carries the rounding error of its terms, however small it is itself.
    return values.assign_attrs(rounding=_TERM_ROUNDING * largest)


def _operand(results: Results, spec: Values, parent: Values, key: str) -> xr.DataArray:
    try:
        return _values(results, spec, parent)
    except InputError as error:
        raise error.under(key) from None


def _paired(first: xr.DataArray, second: xr.DataArray, key: str) -> tuple[xr.DataArray, xr.DataArray]:
    try:
        first, second = xr.align(first.reset_coords(drop=True), second.reset_coords(drop=True), join="exact")
    except ValueError:
        raise InputError(
            "the two sides have different values on an axis. Select the same ones.", key
        ) from None
    if np.prod(list((dict(first.sizes) | dict(second.sizes)).values()), dtype=float) > _MOST_POINTS:
        raise InputError(f"a claim may cover {_MOST_POINTS:,} values at most. Select fewer.", key)
    first, second = xr.broadcast(first, second)
    return first, second


def _range(values: xr.DataArray, digits: int = 4) -> str:
    """One value in full, or the ends of several."""
    known = values.values[~np.isnan(values.values)]
    if not known.size:
        return "NaN (infeasible or undefined)"
    low, high = float(known.min()), float(known.max())
    ends = dict.fromkeys(wording.number(end, 7 if low == high else digits) for end in (low, high))
    return " to ".join(ends) + (" (NaN at some points)" if known.size < values.size else "")


def _steps(values: xr.DataArray, axis: str, key: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Each value along `axis`, and the one before it."""
    if axis in values.coords and values[axis].size == 1:
        raise InputError(f"{axis} has only one value here, so nothing can change along it.", key)
    if values.sizes.get(axis, 0) < 2:
        raise InputError(
            unknown("axis", axis, (str(dim) for dim, size in values.sizes.items() if size > 1)), key
        )
    if values[axis].dtype.kind not in "UO":
        values = values.sortby(axis)
    later = values.isel({axis: slice(1, None)})
    return later, later.copy(data=values.isel({axis: slice(-1)}).values)


def _holds(relation: str, left: xr.DataArray, right: xr.DataArray, tolerance: float | None) -> xr.DataArray:
    gap = xr.where(left == right, 0.0, left - right)  # type: ignore[no-untyped-call]
    rounding = _ROUNDING * abs(right).where(np.isfinite(right), 0) + max(
        side.attrs.get("rounding", 0) for side in (left, right)
    )
    # A strict relation must hold by more than its slack, and the others to within it.
    slack = rounding if tolerance is None else tolerance
    if relation in ("equals", "constant"):
        verdicts: xr.DataArray = abs(gap) <= slack
    else:
        gap = gap * _SIGNS.get(relation, -1)
        verdicts = gap > slack if relation in _STRICT else gap >= -slack
    return verdicts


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


@np.errstate(all="ignore")
def check_claim(name: str, claim: Claim, results: Results) -> Finding:
    experiment, result = result_named(results, claim.experiment)
    variable = variable_named(result, claim.variable, "variable")
    context = Values(experiment=experiment, variable=variable, select=claim.select)
    values, relation = _values(results, claim), claim.relation
    bound, words = getattr(claim, relation), relation.replace("_", " ")
    computed = _range(values)
    if relation in TRENDS:
        left, right = _steps(values, bound, relation)
        stated, computed = f"{words} along {bound}", f"{computed}, in steps of {_range(left - right, 2)}"
    elif isinstance(bound, Values):
        other = _operand(results, bound, context, relation)
        left, right = _paired(values, other, relation)
        stated = f"{words} {_named(bound)}" + (" (with its own terms)" if bound.minus or bound.over else "")
        computed += f", against {_range(other)}"
    else:
        left, right = values, xr.full_like(values, bound)
        stated = f"{words} {wording.number(bound, 12)}"
    if claim.tolerance:
        stated += f", {'by more than' if relation in _STRICT else 'within'} {claim.tolerance:g}"

    verdicts = _holds(relation, left, right, claim.tolerance)
    verdict: Literal["holds", "fails", "known difference"] = "holds" if verdicts.all() else "fails"
    note, known = "", claim.known_difference
    if verdict == "fails" and known and (abs(values - known.computed) <= known.tolerance).all():
        verdict, note = "known difference", known.note
    elif verdict == "fails" and verdicts.ndim:
        first = verdicts[np.unravel_index(verdicts.values.argmin(), verdicts.shape)]
        where = wording.place(first, list(map(str, verdicts.dims)))
        note = f"Fails at {int((~verdicts).sum()):,} of {verdicts.size:,} points, first at {where}."
    shown = tuple(
        (label, _range(_operand(results, spec, context, f"show.{label}")))
        for label, spec in claim.show.items()
    )
    return Finding(
        name, claim.text or name, _source(claim, experiment, variable), stated, computed, verdict, note, shown
    )
