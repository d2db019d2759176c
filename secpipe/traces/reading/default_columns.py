"""Finds a receiver's columns or variables when no key names them, if their names are unambiguous."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from secpipe.core.blocks import Side
from secpipe.files.table import Table
from secpipe.support.errors import InputError
from secpipe.traces.reading.forms import FORM_PARTS
from secpipe.traces.reading.headings import Sense
from secpipe.traces.reading.keys import listed
from secpipe.traces.reading.named_columns import Item, lone_array, meaning_of_variable

_WHOLE_GAINS = (
    *({part} for part in ("", "db", "power", "amplitude")),
    {"re", "im"},
    *({part, "phase"} for part in ("db", "power", "amplitude")),
)


def senses_in(table: Table) -> dict[int, Sense]:
    """The meaning of each variable that could hold gains. Scalars count only if there are no arrays."""
    has_arrays = any(variable.has_rows for variable in table.variables)
    return {
        position: meaning_of_variable(variable)
        for position, variable in enumerate(table.variables)
        if variable.shape is None or variable.has_rows or (variable.is_numeric and not has_arrays)
    }


def guessed_items(table: Table, side: Side, form: str, is_shared: bool) -> list[Item]:
    """The items of `side`, found by their names. `is_shared` says that the table holds both receivers."""
    meanings = senses_in(table)
    own = {position: m for position, m in meanings.items() if m.is_gain and m.side == side}
    if not own and (halves := matrix_half(table, side, form)):
        return halves
    if not own and not is_shared and not any(m.is_gain and m.side for m in meanings.values()):
        own = {p: m for p, m in meanings.items() if m.is_gain and table.variables[p].is_numeric}
        lone = lone_array(table)
        if not own and lone is not None and not meanings[lone].is_other and meanings[lone].side in ("", side):
            return [Item(table.label(lone), (lone,))]
        # With no receiver named, rssi_1 and rssi_2 could be two receivers or two antennas.
        if len({meaning.antenna for meaning in own.values()}) > 1:
            raise InputError(f"{side.title()}'s gain is ambiguous: found {listed(map(table.label, own))}.")
    for candidates in _narrowed(table, own, form):
        if items := as_items(table, candidates):
            return items
    if not own:
        raise InputError(f"{side.title()}'s gain is missing: no name says which it is.")
    is_half = {meaning.part for meaning in own.values()} in ({"re"}, {"im"}, {"phase"}) and len(own) == 1
    state = "missing a part" if is_half else "ambiguous"
    raise InputError(f"{side.title()}'s gain is {state}: found {listed(map(table.label, own))}.")


def _narrowed(table: Table, own: Mapping[int, Sense], form: str) -> Iterator[Mapping[int, Sense]]:
    """Sets of candidates to try in turn: first those in the stated form, and plain names before others."""
    in_form = {p: m for p, m in own.items() if form and m.part in ("", *FORM_PARTS[form])}
    for pool in (in_form, own):
        yield {position: meaning for position, meaning in pool.items() if meaning.is_plain}
        numeric = {position: m for position, m in pool.items() if table.variables[position].is_numeric}
        # If every column is text, they are tried anyway, so that the error can show a bad cell.
        yield numeric or pool
        if not form:
            # A real column named just "bob" may be a position, so try the columns that are surely gains.
            complex_ones = {p for p in numeric if table.variables[p].kind == "complex"}
            yield {p: m for p, m in numeric.items() if m.part or m.is_strength or p in complex_ones}


def as_items(table: Table, candidates: Mapping[int, Sense]) -> list[Item]:
    """An item for each antenna and part, or none unless the candidates add up to whole gains."""
    groups: dict[tuple[int, str], dict[int, int]] = defaultdict(dict)
    for position, meaning in candidates.items():
        antenna, subcarrier = (-1 if n is None else n for n in (meaning.antenna, meaning.subcarrier))
        if groups[antenna, meaning.part].setdefault(subcarrier, position) != position:
            return []
    antennas, parts = {antenna for antenna, _ in groups}, {part for _, part in groups}
    subcarriers = {frozenset(group) for group in groups.values()}
    if parts not in _WHOLE_GAINS or len(groups) < len(antennas) * len(parts) or len(subcarriers) > 1:
        return []
    if any(-1 in numbers and len(numbers) > 1 for numbers in (antennas, *subcarriers)):
        return []
    items = []
    for key in sorted(groups, key=lambda key: (key[0], key[1] in ("im", "phase"))):
        positions = tuple(groups[key][subcarrier] for subcarrier in sorted(groups[key]))
        label = " to ".join(dict.fromkeys(map(table.label, (positions[0], positions[-1]))))
        items.append(Item(label, positions))
    return items


def matrix_half(table: Table, side: Side, form: str) -> list[Item]:
    """The items of `side` in a lone matrix of two complex or four real columns, with Bob's before Eve's."""
    position = lone_array(table)
    if position is None or table.has_columns:
        return []
    variable = table.variables[position]
    meaning, shape = meaning_of_variable(variable), variable.shape or ()
    width = 1 if variable.kind == "complex" else 2
    if len(shape) != 2 or shape[1] != 2 * width or (meaning.is_gain and (meaning.side or meaning.part)):
        return []
    if form and len(FORM_PARTS[form]) != width:
        return []
    first = width * (side == "eve")
    items = []
    for column in range(first, first + width):
        label = f"{variable.name}(:,{column + 1})" if variable.name else f"column {column + 1}"
        items.append(Item(label, (position,), (None, (column,))))
    return items
