"""The keys `derive` and `subject_to`, as they are typed."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from secpipe.core.vectors import Dimension
from secpipe.engine.inputs.derived import in_order
from secpipe.engine.inputs.formulas import CONSTANTS, Formula, common_dimension, read_formula
from secpipe.support.errors import InputError, unknown

DERIVE, SUBJECT_TO = PROBLEM_KEYS = "derive", "subject_to"
_RELATION = re.compile("<=|>=|==|\u2264|\u2265")


class Constraint(NamedTuple):
    text: str
    smaller: Formula
    larger: Formula
    is_equality: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return *self.smaller.names, *self.larger.names

    @property
    def along(self) -> Dimension | None:
        """For a constraint that holds for each entry of a vector, their dimension."""
        return common_dimension((self.smaller.along, self.larger.along), self.text)

    def entry_by_entry(self) -> "Constraint":
        """`min(rate) >= 1` as `rate >= 1`, which has no kinks."""
        smaller, larger = self.smaller.inside("max"), self.larger.inside("min")
        if self.is_equality or (smaller.along and larger.along):
            return self
        return self._replace(smaller=smaller, larger=larger)


@dataclass(frozen=True)
class Statement:
    derived: Mapping[str, Formula] = field(default_factory=dict)
    """Each comes after those that it uses."""
    constraints: tuple[Constraint, ...] = ()

    @property
    def constrained_names(self) -> list[str]:
        return [name for each in self.constraints for name in each.names]

    @property
    def names(self) -> list[str]:
        """The names that the formulas use, other than each other."""
        used = (*(name for each in self.derived.values() for name in each.names), *self.constrained_names)
        return [name for name in dict.fromkeys(used) if name not in self.derived]

    def behind(self, names: Collection[str]) -> set[str]:
        """These names, and all that they are derived from."""
        return set(names).union(*(self.behind(self.derived[n].names) for n in names if n in self.derived))

    def with_vectors(self, vectors: Mapping[str, Dimension]) -> "Statement":
        """The statement, if these names are vectors."""
        known, derived, constraints = dict(vectors), {}, []
        try:
            for name, formula in self.derived.items():
                key = f"{DERIVE}.{name}"
                derived[name] = formula.with_vectors(known)
                known |= {name: along} if (along := derived[name].along) else {}
            key = SUBJECT_TO
            for each in self.constraints:
                smaller, larger = each.smaller.with_vectors(known), each.larger.with_vectors(known)
                common_dimension((smaller.along, larger.along), each.text)
                constraints.append(each._replace(smaller=smaller, larger=larger))
        except InputError as error:
            raise error.under(key) from None
        return Statement(derived, tuple(constraints))

    def spec(self) -> dict[str, object]:
        derived = {name: each.text for name, each in self.derived.items()}
        whole = {DERIVE: derived, SUBJECT_TO: [each.text for each in self.constraints]}
        return {key: value for key, value in whole.items() if value}

    def check_names(self, numbers: Collection[str], taken: Collection[str]) -> None:
        """`numbers` may be used, and no derived variable may be called like one of the `taken` names."""
        for name in self.derived.keys() & {*taken, *CONSTANTS}:
            problem = "a result, a parameter or a key has this name. Give the derived variable another."
            raise InputError(problem, f"{DERIVE}.{name}")
        places = [(f"{DERIVE}.{name}", each.text, each) for name, each in self.derived.items()]
        places += [(SUBJECT_TO, each.text, side) for each in self.constraints for side in each[1:3]]
        known = {*numbers, *self.derived}
        for key, text, formula in places:
            for name in (name for name in formula.names if name not in known and name not in CONSTANTS):
                advice = f" Simulated, it is sim_{name}." if f"sim_{name}" in known else ""
                raise InputError(f'in "{text}": {unknown("name", name, known)}{advice}', key)


def _formula(text: object, key: str, whole: str = "") -> Formula:
    try:
        return read_formula(str(text))
    except InputError as error:
        is_cut = str(text).count("(") > str(text).count(")")
        hint = " In a list or a mapping, quote one that holds a comma." if is_cut else ""
        raise InputError(f"{whole and f'in {whole!r}: '}{error.problem}{hint}", key) from None


def _constraint(typed: object) -> Constraint:
    text = " ".join(str(typed).split()).removeprefix("=").strip()
    relations = _RELATION.findall(text)
    if len(relations) != 1 or not isinstance(typed, str):
        advice = "Write two constraints for two limits" if len(relations) > 1 else "As in p_so <= 0.1"
        if not relations and text.count("(") != text.count(")"):
            advice = "In a list, quote one that holds a comma"
        elif re.search("[^<>!~]=", text):
            advice = "For an equality, write =="
        raise InputError(f'"{text}" is not a formula, <=, >= or ==, and a formula. {advice}.', SUBJECT_TO)
    sides = [_formula(side, SUBJECT_TO, text) for side in _RELATION.split(text)]
    smaller, larger = sides[:: 1 if relations[0] in ("<=", "\u2264") else -1]
    return Constraint(text, smaller, larger, relations[0] == "==")


def _with_equalities(constraints: list[Constraint]) -> tuple[Constraint, ...]:
    """Two limits that leave no room between them are an equality, which a search must know."""
    sides = [(each.smaller.terms, each.larger.terms) for each in constraints]
    return tuple(
        each._replace(is_equality=True) if own[::-1] in sides else each
        for each, own in zip(constraints, sides, strict=True)
    )


def read_statement(typed: Mapping[str, object]) -> Statement:
    derived, constraints = typed.get(DERIVE), typed.get(SUBJECT_TO)
    if not isinstance(derived, Mapping | None):
        raise InputError("give names and their formulas, as in {goodput: = p_tx * rate_s}.", DERIVE)
    formulas = {}
    for name, text in (derived or {}).items():
        if not (
            isinstance(name, str)
            and re.fullmatch(r"[^\W\d]\w*", name)
            and isinstance(text, str | int | float)
        ):
            problem = f'"{name}" needs a name of letters, digits and _, and a formula.'
            raise InputError(f"{problem} Inside {{ }}, quote one that holds a comma.", DERIVE)
        formulas[name] = _formula(text, f"{DERIVE}.{name}")
    try:
        order = in_order(formulas)
    except InputError as error:
        raise error.under(DERIVE) from None
    listed = (
        constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    )
    return Statement(
        {name: formulas[name] for name in order}, _with_equalities(list(map(_constraint, listed)))
    )
