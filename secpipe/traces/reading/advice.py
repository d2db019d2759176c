"""The advice in the reader's errors: what the file holds, and the keys that would read it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from secpipe.core.blocks import Side
from secpipe.files.table import Table
from secpipe.support.errors import InputError
from secpipe.traces.reading.default_columns import as_items, senses_in
from secpipe.traces.reading.forms import Part, is_mostly_negative, part_of
from secpipe.traces.reading.headings import Sense, is_bookkeeping
from secpipe.traces.reading.keys import listed, shown
from secpipe.traces.reading.named_columns import Item, lone_array, named_items
from secpipe.traces.reading.plausibility import could_be_a_gain
from secpipe.traces.recording import Layout

_MOST_TRIED = 24


def holdings(table: Table) -> str:
    """A sentence that lists the table's columns or variables."""
    if table.has_columns and not any(table.names):
        count = len(table.variables)
        noun = "column" if count == 1 else "columns"
        return f"It has no header row, and {count} {noun}."
    descriptions = []
    # Numeric variables come first, since a long list is cut short.
    for position, variable in sorted(enumerate(table.variables), key=lambda found: not found[1].is_numeric):
        shape = "x".join(map(str, variable.shape or ())) if variable.is_numeric else ""
        details = variable.kind if table.has_columns or not shape else f"{shape} {variable.kind}"
        is_usual = table.has_columns and variable.kind == "real"
        descriptions.append(table.label(position) + ("" if is_usual else f" ({details})"))
    text = f"It holds {listed(descriptions, 40) or 'nothing'}."
    if any(variable.kind in ("MATLAB object", "table", "timetable") for variable in table.variables):
        text += " A MATLAB table cannot be read: save its columns as variables, or use writetable."
    return text


def form_keys(parts: Sequence[Part], key: str, missing: str, in_pairs: bool) -> str:
    """Suggests `key` with the likeliest form of `parts`, then the `missing` key, then the other forms."""
    if all(is_mostly_negative(part.values) for part in parts):
        forms = ["db"]
    elif in_pairs and any((part.values.real < 0).any() for part in parts):
        forms = ["re_im", "magnitude_phase", "magnitude_degrees", "db"]
    else:
        # Linear values are never negative, and fades take them near zero. Powers spread more than amplitudes.
        values = parts[0].values.real[np.isfinite(parts[0].values)].astype(float)
        forms = ["db", "power", "amplitude"]
        if values.size and 0 <= np.quantile(values, 0.02) < 0.4 * np.median(values):
            forms = (
                ["power", "amplitude", "db"]
                if values.std() > 0.75 * values.mean()
                else ["amplitude", "power", "db"]
            )
    others = (
        f" (or {' or '.join(shown(key, form) for form in forms[1:])} as the case is)" if forms[1:] else ""
    )
    return f" {shown(key, forms[0])}{missing}{others}"


def missing_key(parts: Sequence[Part], layout: Layout) -> str:
    has_gaps = any(np.isnan(part.values).any() for part in parts)
    return " trace_missing=drop" if has_gaps and not layout.missing else ""


def keys_to_add(table: Table, known: Mapping[Side, list[Item] | None], layout: Layout) -> str:
    """Suggests keys that name the sides that are None in `known`, with any other keys then needed."""
    taken = {position for items in known.values() for item in items or () for position in item.positions}
    examples = {side: _example(table, side, taken, len(known)) for side in known if known[side] is None}
    keys = " ".join(shown(f"trace_{side}", text or "NAME") for side, text in examples.items())
    with suppress(InputError):
        items = [item for side in known for item in known[side] or named_items(table, examples[side])]
        loaded = table.load(sorted({position for item in items for position in item.positions}))
        parts = [part_of(item, table, loaded) for item in items]
        unsaid, missing = [part for part in parts if not part.is_certain], missing_key(parts, layout)
        in_pairs = len(parts) >= 2 * len(known) and len(unsaid) % 2 == 0
        keys += form_keys(unsaid, "trace_form", missing, in_pairs) if unsaid and not layout.form else missing
    if examples.get("eve") == "" and len(known) > 1 and examples.get("bob") != "":
        return f"If Eve's gain is in another file, give eve_trace. Otherwise say which to read, with: {keys}"
    return f"Say which to read, for example with: {keys}"


def _example(table: Table, side: Side, taken: set[int], sides: int) -> str:
    """The likeliest value of `trace_bob` or `trace_eve`. The positions that it names are added to `taken`."""
    lone, meanings = lone_array(table), senses_in(table)
    if lone is not None and not table.has_columns and lone not in taken and not meanings[lone].side:
        variable = table.variables[lone]
        if text := _slice(variable.name, variable.shape or (), side, sides):
            return text
    free = {
        position: meaning
        for position, meaning in meanings.items()
        if position not in taken and table.variables[position].is_numeric and meaning.side in ("", side)
    }

    def rank(position: int) -> tuple[bool, ...]:
        meaning, variable = free[position], table.variables[position]
        return not meaning.side, not meaning.is_gain, variable.kind != "complex", not meaning.unit

    best = next((p for p in sorted(free, key=rank)[:_MOST_TRIED] if _may_be_offered(table, p, free[p])), None)
    if best is None:
        return ""
    positions = [best]
    if free[best].part in ("re", "im", "amplitude"):
        partners = (other for other in free if free[other].part != free[best].part)
        pairs = (as_items(table, {best: free[best], other: free[other]}) for other in partners)
        positions = next(([item.positions[0] for item in items] for items in pairs if items), positions)
    taken.update(positions)
    names = table.names
    return ",".join(names[p] if names[p] and names.count(names[p]) == 1 else str(p + 1) for p in positions)


def _may_be_offered(table: Table, position: int, meaning: Sense) -> bool:
    name = table.variables[position].name
    is_index = not name and table.header_row is not None
    if meaning.is_other or meaning.part == "phase" or is_index or is_bookkeeping(name):
        return False
    with suppress(InputError):
        return meaning.is_gain or could_be_a_gain(table.load([position]).arrays[position])
    return True


def _slice(name: str, shape: tuple[int, ...], side: Side, sides: int) -> str:
    """An index such as `csi(:,:,1)`, supposing that the array's shortest axis runs over the receivers."""
    if sides == 1 or sum(length > 1 for length in shape) < 2:
        return ""
    axis = min((axis for axis in reversed(range(len(shape))) if shape[axis] > 1), key=shape.__getitem__)
    number = "2" if side == "eve" else "1"
    if len(shape) == 2 and axis == 1:
        return f"{name}(:,{number})" if name else number
    return f"{name}({','.join(number if other == axis else ':' for other in range(len(shape)))})"
