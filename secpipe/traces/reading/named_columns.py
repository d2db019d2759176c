"""Finds the columns or variables that `trace_bob` and `trace_eve` name."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from secpipe.files.table import Field, Loaded, Table
from secpipe.numerics.arrays import Array, Indices
from secpipe.support.errors import InputError
from secpipe.traces.reading.headings import Sense, sense_of
from secpipe.traces.reading.keys import is_range, parse_ranges, split_items


class Item(NamedTuple):
    """Where one part of a gain, such as its real part, is stored. Several positions are its subcarriers."""

    label: str
    positions: tuple[int, ...]
    taken: tuple[tuple[int, ...] | None, ...] = ()
    """The indices, from 0, to take along each axis. None takes the whole axis."""


def meaning_of_variable(variable: Field) -> Sense:
    """A name's meaning. For a struct it is that of the whole name (bob.re) or of the field (lab.bob)."""
    whole = sense_of(variable.name)
    fields = [sense_of(".".join(variable.path[start:])) for start in range(1, len(variable.path))]
    field = next((meaning for meaning in fields if meaning.is_gain), whole)
    if whole.is_gain or (whole.is_other and not field.is_plain) or (whole.side and not field.side):
        return whole
    return field


def lone_array(table: Table) -> int | None:
    """The position of the table's only array, or else of its only complex array."""
    arrays = [position for position, variable in enumerate(table.variables) if variable.has_rows]
    if len(arrays) > 1:
        arrays = [position for position in arrays if table.variables[position].kind == "complex"]
    return arrays[0] if len(arrays) == 1 else None


def named_items(table: Table, text: str) -> list[Item]:
    # A heading may itself hold commas.
    texts = split_items(text) if _position_named(table, text.strip()) is None else [text.strip()]
    items = [item for part in texts for item in _items(table, part)]
    for item in items:
        for position in item.positions:
            variable = table.variables[position]
            # A text file's column is checked later, cell by cell, so that the refusal can give a row.
            if variable.shape is not None and not variable.is_numeric:
                raise InputError(f"{table.label(position)} is not an array of numbers ({variable.kind}).")
    return items


def _is_alike(heading: str, name: str) -> bool:
    """Whether they differ only in letter case and spacing."""
    return heading.casefold().split() == name.casefold().split()


def _position_named(table: Table, name: str) -> int | None:
    advice = "Give the number of the one to read." if table.has_columns else "Mind the case of its letters."
    return table.find([name], [_is_alike], advice)


def _items(table: Table, text: str) -> list[Item]:
    if (position := _position_named(table, text)) is not None:
        return [Item(table.label(position), (position,))]
    if is_range(text) or re.fullmatch(r"\[[\d\s:,end-]+\]", text):
        return _numbered(table, text)
    if match := re.fullmatch(r"(.*?)\s*\(([\d\s:,\[\]end-]+)\)", text):
        position = _position_named(table, match[1]) if match[1] else lone_array(table)
        if position is not None:
            return [_indexed(table, position, split_items(match[2]), text)]
    pattern = re.compile(re.escape(text).replace(r"\*", ".*").replace(r"\?", "."), re.IGNORECASE)
    if matches := [position for position, name in enumerate(table.names) if name and pattern.fullmatch(name)]:
        return _by_part(table, matches, text)
    closest = get_close_matches(text, table.names, n=1)
    raise InputError(f'nothing is named "{text}".' + (f' Did you mean "{closest[0]}"?' if closest else ""))


def _numbered(table: Table, text: str) -> list[Item]:
    if table.has_columns:
        columns = [n - 1 for part in parse_ranges(text, len(table.variables), "columns") for n in part]
        label = table.label(columns[0]) if len(columns) == 1 else f"columns {text}"
        return _by_part(table, columns, label)
    position = lone_array(table)
    if position is None or len(table.variables[position].shape or ()) > 2:
        raise InputError("a number names a column only in a table or a lone matrix. Give a name or an index.")
    name = table.variables[position].name
    return [_indexed(table, position, [":", text], f"{name}(:,{text})" if name else f"column {text}")]


def _indexed(table: Table, position: int, subscripts: Sequence[str], label: str) -> Item:
    shape = table.variables[position].shape
    if shape is None:
        raise InputError("a column takes no index. Leave rows out with trace_skip_rows.")
    if len(subscripts) == 1 and len(shape) == 2 and 1 in shape:
        subscripts = [":", *subscripts] if shape[0] == 1 else [*subscripts, ":"]
    if len(subscripts) < len(shape):
        raise InputError(f"{table.label(position)} has {len(shape)} dimensions, and needs an index for each.")
    lengths = shape + (1,) * (len(subscripts) - len(shape))
    index = tuple(
        None
        if text == ":"
        else tuple(n - 1 for part in parse_ranges(text, length, f"indices of dimension {axis}") for n in part)
        for axis, (text, length) in enumerate(zip(subscripts, lengths, strict=True), 1)
    )
    return Item(label, (position,), index[: len(shape)])


def _by_part(table: Table, positions: Sequence[int], label: str) -> list[Item]:
    """One item, or two if the headings show that the columns are the two parts of a gain."""
    seconds = {p for p in positions if meaning_of_variable(table.variables[p]).part in ("im", "phase")}
    groups = [p for p in positions if p not in seconds], [p for p in positions if p in seconds]
    return [Item(label, tuple(group)) for group in groups if group]


def values_of(item: Item, table: Table, loaded: Loaded) -> tuple[Array, Indices | None]:
    """The item's values as (packets, subcarriers, antennas), and its row numbers unless they count from 1."""
    pieces = [_arranged(loaded.arrays[p], table.variables[p].name, item) for p in item.positions]
    if len({(len(piece), piece.shape[2]) for piece, _ in pieces}) > 1:
        raise InputError(f"the variables of {item.label} differ in length.")
    values = pieces[0][0] if len(pieces) == 1 else np.concatenate([piece for piece, _ in pieces], axis=1)
    return values, pieces[0][1] if loaded.rows is None else loaded.rows


def _arranged(array: Array, name: str, item: Item) -> tuple[Array, Indices | None]:
    for axis, taken in enumerate(item.taken):
        if taken is not None:
            array = array.take(taken, axis)
    first = next((axis for axis, length in enumerate(array.shape) if length != 1), 0)
    taken = item.taken[first] if item.taken else None
    shape = list(array.shape[first:])
    while len(shape) > 3 and 1 in shape:
        del shape[len(shape) - 1 - shape[::-1].index(1)]
    if len(shape) > 3:
        raise InputError(
            f"{item.label} has shape {array.shape}, but at most packets by subcarriers by antennas are read. "
            f"Pick from it with an index, such as {name}(:,:{',1' * (array.ndim - 2)})."
        )
    return array.reshape(*shape, *[1] * (3 - len(shape))), None if taken is None else np.array(taken) + 1
