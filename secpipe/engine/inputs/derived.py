"""Inputs that are not simply given: formulas, the names that these use, and ranges to optimise over."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from math import prod

import numpy as np

from secpipe.core.law_checks import described_point
from secpipe.core.parameters import (
    Input,
    Parameter,
    Statistic,
)
from secpipe.core.setting import Setting
from secpipe.core.vectors import Dimension, dimensions_of, packed, unpacked
from secpipe.engine.inputs.arguments import MAX_AXIS, Argument, read_argument, sizes_of
from secpipe.engine.inputs.formulas import CONSTANTS, Formula, read_formula
from secpipe.engine.inputs.values import is_formula, read_number, read_values, search_key
from secpipe.numerics.arrays import Array, Bools, Floats
from secpipe.support.errors import InputError, unknown

MOST_SCANNED = 3
"""A search scans the whole range of this many numbers. With more, it is local."""
_SIZE = Parameter("size", "Entries", low=1, high=1000, integer=True)
_TRIED_IN_A_RANGE = 9


@dataclass(frozen=True)
class Optimised:
    declared: Parameter
    low: float
    high: float
    size: int = 1
    """How many numbers it has."""

    def spec(self) -> object:
        return {"optimise": [self.low, self.high]} | ({"size": self.size} if self.declared.along else {})

    def value_at(self, places: Sequence[Floats]) -> Array:
        """Its value at some points, from a row for each of its numbers."""
        if self.declared.along:
            return packed(np.stack(places, axis=-1), self.declared.integer)
        return places[0].astype(np.int64) if self.declared.integer else places[0]

    def some_values(self, count: int) -> Array:
        values = np.linspace(self.low, self.high, count)
        return self.value_at([values.round() if self.declared.integer else values] * self.size)


@dataclass(frozen=True)
class Following:
    """A parameter that a formula gives."""

    declared: Parameter
    formula: Formula

    def spec(self) -> object:
        return self.formula.text

    def values(self, known: Mapping[str, Array], may_leave_domain: bool = False) -> tuple[Array, Bools]:
        """Its values, and where they lie inside its domain. Unless they may leave it, that is an error."""
        declared, formula = self.declared, self.formula
        values = formula.evaluate(known)
        if declared.integer:
            values = np.where(np.isclose(values, values.round(), rtol=1e-12, atol=0), values.round(), values)
        if formula.along:
            values = packed(values)
            refused = np.vectorize(lambda vector: not declared.admits(vector.array).all(), [bool])(values)
        else:
            refused = ~declared.admits(values)
        if refused.any() and not may_leave_domain:
            numbers = {
                name: known[name] for name in formula.names if name in known.keys() - formula.vectors.keys()
            }
            point = described_point(Setting({}), (), numbers, refused)
            raise InputError(
                f'"{formula.text}" gives {values[refused][0]:.15g}{point and " at "}{point}. '
                f"It must give {declared.domain}.",
                declared.name,
            )
        if formula.along:
            rows = unpacked(values, formula.along.size)
            return packed(rows, declared.integer and not refused.any()), ~refused
        return np.asarray(
            np.where(refused, 0, values).astype(np.int64) if declared.integer else values + 0.0
        ), ~refused


@dataclass
class Inputs:
    """A call's inputs by kind. Formulas come after what they use."""

    arguments: dict[str, Argument] = field(default_factory=dict)
    optimised: dict[str, Optimised] = field(default_factory=dict)
    following: dict[str, Following] = field(default_factory=dict)
    tried: dict[str, Array] = field(default_factory=dict)
    """Some values of each input that is not an argument, from all over the search."""
    uses: dict[str, set[str]] = field(default_factory=dict)
    """For each formula, the names that it depends on, directly or through other formulas."""

    @property
    def searched(self) -> dict[str, Optimised | Following]:
        return {**self.optimised, **self.following}

    @property
    def numbers(self) -> list[Optimised]:
        """The optimised parameter that each number of a search belongs to."""
        return [each for each in self.optimised.values() for _ in range(each.size)]

    @property
    def along(self) -> dict[str, str]:
        """The dimension of each input that is a vector, and "" for the others."""
        every = {**self.arguments, **self.searched}
        return {name: each.declared.along for name, each in every.items()}

    @property
    def lengths(self) -> list[tuple[str, int]]:
        """The dimension and the length of each vector."""
        found = [(each.declared.along, each.size) for each in self.optimised.values() if each.declared.along]
        for each in (each for each in self.arguments.values() if each.declared.along):
            found += [(each.declared.along, len(vector.entries)) for vector in each.values.flat]
        return found

    def vectors(self, dimensions: Mapping[str, Dimension]) -> dict[str, Dimension]:
        return {name: dimensions[dim] for name, dim in self.along.items() if dim}


def _formula(name: str, typed: object) -> Formula:
    try:
        return read_formula(str(typed))
    except InputError as error:
        raise error.under(name) from None


def is_derived(value: object) -> bool:
    return is_formula(value) or search_key(value) is not None


def names_in_formulas(supplied: Mapping[str, object], among: Iterable[str]) -> list[str]:
    """The supplied names that the formulas `among` these use, directly or through each other."""
    waiting, used = list(among), dict[str, None]()
    while waiting:
        if is_formula(supplied.get(name := waiting.pop())):
            new = [
                other
                for other in _formula(name, supplied[name]).names
                if other in supplied and other not in used
            ]
            used |= dict.fromkeys(new)
            waiting += new
    return list(used)


def free_input(name: str, typed: object, built_in: Iterable[Input]) -> Parameter:
    """A name that only formulas use. It borrows the label of a built-in namesake that admits its values."""
    for item in built_in:
        if isinstance(item, Parameter) and item.name == name:
            with suppress(InputError):
                if is_derived(typed) or read_argument(item, typed).values.size:
                    # A plain copy, so that it is never taken for the input itself.
                    return Parameter(**vars(item))
    return undeclared(name)


def undeclared(name: str) -> Parameter:
    """A parameter that is labelled by its own name, and is in dB if that ends in `_db`."""
    words = name.removesuffix("_db").replace("_", " ")
    return Parameter(
        name, words[:1].upper() + words[1:], unit="dB" if name.endswith("_db") else "1", allow_inf=True
    )


def _optimised(declared: Parameter, typed: Mapping[object, object]) -> Optimised:
    # Choosing it by its outcome would only select for luck.
    if isinstance(declared, Statistic):
        raise InputError(
            "it sets the statistics and not the model, so it cannot be optimised.", declared.name
        )
    try:
        ends = read_values(typed[search_key(typed)], declared.unit)
        _SIZE.check(np.array(size := read_number(typed.get(_SIZE.name, 1)), ndmin=1))
    except InputError as error:
        raise error.under(declared.name) from None
    numbers = [end for end in ends if isinstance(end, int | float)] if isinstance(ends, list) else []
    if bool(declared.along) != (_SIZE.name in typed):
        problem = (
            "it is a vector, so give `size`" if declared.along else "`size` needs a parameter with `along`"
        )
        raise InputError(f"{problem}, as in {{optimise: [0, 1], size: 5}}.", declared.name)
    has_others = len(typed) > 1 + bool(declared.along)
    if has_others or not isinstance(ends, list) or not len(numbers) == len(ends) == 2:
        advice = (
            " Keys such as `maximise` stand beside the parameter, and not inside it." if has_others else ""
        )
        raise InputError(
            f"give {{optimise: [low, high]}}, with two numbers and no other key.{advice}", declared.name
        )
    if not (np.isfinite(numbers).all() and numbers[0] < numbers[1]):
        raise InputError(
            "the range to optimise over must be finite, with the lower end first.", declared.name
        )
    declared.check(np.array(numbers, dtype=np.float64))
    return Optimised(declared, float(numbers[0]), float(numbers[1]), int(size))


def in_order(formulas: Mapping[str, Formula]) -> list[str]:
    try:
        order = TopologicalSorter({name: formula.names for name, formula in formulas.items()}).static_order()
        return [name for name in order if name in formulas]
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(f"the formulas go in a circle: {' uses '.join(circle)}.", circle[0]) from None


def _spread(arguments: Mapping[str, Argument], sizes: Mapping[str, int]) -> dict[str, Array]:
    return {name: argument.on_grid(sizes) for name, argument in arguments.items()}


def _spanned(name: str, arguments: Iterable[Argument], order: list[str]) -> dict[str, int]:
    sizes = sizes_of(arguments)
    if prod(sizes.values()) > MAX_AXIS:
        raise InputError(f"a formula may span {MAX_AXIS:,} points at most.", name)
    return {dim: sizes[dim] for dim in order if dim in sizes}


def _with_vectors(follower: Following, inputs: Inputs) -> Following:
    declared = follower.declared
    try:
        formula = follower.formula.with_vectors(inputs.vectors(dimensions_of(inputs.lengths)))
    except InputError as error:
        raise error.under(declared.name) from None
    if (along := formula.along.name if formula.along else "") != declared.along:
        gives, wanted = (f"a vector along {dim}" if dim else "one number" for dim in (along, declared.along))
        raise InputError(f'"{formula.text}" gives {gives}, and must give {wanted}.', declared.name)
    return Following(declared, formula)


def read_inputs(
    declared: Mapping[str, Input],
    supplied: Mapping[str, object],
    plain: Mapping[str, Argument],
    has_constraints: bool,
) -> Inputs:
    """All `declared` inputs, of which the `plain` ones have been read."""
    found, formulas = Inputs(dict(plain)), {}
    for name, typed in supplied.items():
        if name not in plain and isinstance(item := declared.get(name), Parameter):
            if isinstance(typed, Mapping):
                found.optimised[name] = _optimised(item, typed)
            else:
                formulas[name] = Following(item, _formula(name, typed))
    numeric = {name for name, item in declared.items() if isinstance(item, Parameter)}
    order = list(dict.fromkeys(dim for argument in plain.values() for dim in argument.dims))
    for name in in_order({name: each.formula for name, each in formulas.items()}):
        item, formula = formulas[name].declared, formulas[name].formula
        for other in set(formula.names) - numeric - CONSTANTS.keys():
            problem = (
                f'"{other}" is not a number.'
                if other in declared
                else unknown("name", other, numeric - {name})
            )
            raise InputError(f'in "{formula.text}": {problem}', name)
        formulas[name] = _with_vectors(formulas[name], found)
        found.uses[name] = set(formula.names).union(*(found.uses.get(other, ()) for other in formula.names))
        if set(formula.names) & {*found.optimised, *found.following}:
            if isinstance(item, Statistic):
                raise InputError("it sets the statistics, and cannot follow an optimised parameter.", name)
            found.following[name] = formulas[name]
            continue
        used = {other: found.arguments[other] for other in formula.names if other in numeric}
        sizes = _spanned(name, used.values(), order)
        values = formulas[name].values(_spread(used, sizes))[0].astype(object if item.along else np.float64)
        found.arguments[name] = Argument(item, tuple(sizes), values.shape, values, formula=formula.text)
    found.tried = _tried(found, order, has_constraints)
    found.arguments = {name: found.arguments[name] for name in (*supplied, *plain) if name in found.arguments}
    return found


def _tried(inputs: Inputs, order: list[str], has_constraints: bool) -> dict[str, Array]:
    """Tries the formulas all over the search, to refuse one that leaves its domain before any job.

    Under constraints, such a place is only infeasible.
    """
    if not inputs.optimised:
        return {}
    used = {
        n: inputs.arguments[n]
        for f in inputs.following.values()
        for n in f.formula.names
        if n in inputs.arguments
    }
    sizes = _spanned(next(iter(inputs.optimised)), used.values(), order)
    count = _TRIED_IN_A_RANGE if prod(sizes.values()) <= 10**4 else 2
    axes = [each.some_values(count) for each in inputs.optimised.values()]
    grids = np.meshgrid(*axes) if len(axes) <= MOST_SCANNED else axes
    known, tried = _spread(used, sizes), dict[str, list[Array]]()
    for trial in zip(*(grid.ravel() for grid in grids), strict=True):
        values = dict(zip(inputs.optimised, map(np.array, trial), strict=True))
        inside = dict(values)
        for name, each in inputs.following.items():
            try:
                values[name], is_inside = each.values(known | values, has_constraints)
            except InputError as error:
                raise error.advising(
                    " Narrow the ranges, or rule that place out with `subject_to`."
                ) from None
            inside[name] = values[name][is_inside]
        for name, row in inside.items():
            tried.setdefault(name, []).extend([np.array([row.min(), row.max()])] if row.size else [])
    for name in (name for name, rows in tried.items() if not rows):
        inputs.following[name].values(known | values)
    return {name: np.unique(rows) for name, rows in tried.items()}
