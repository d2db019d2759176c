"""Parses the values of the trace keys, and formats them for messages."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from secpipe.support.errors import InputError

FORM_KEYS = {"bob": "trace_form", "eve": "eve_trace_form"}
_BOUND = r"(?:\d{1,18}|end(?:-\d{1,18})?)"
_RANGE = re.compile(rf"{_BOUND}(?::{_BOUND}){{0,2}}")


def shown(key: str, value: object) -> str:
    """`key=value`, ready to paste into a shell."""
    text = str(value)
    if re.fullmatch(r"[\w.:+/-]+", text):
        return f"{key}={text}"
    if re.search(r'["$`\\!]', text):
        return key + "='" + text.replace("'", "'\\''") + "'"
    return f'{key}="{text}"'


@contextmanager
def prefixing_errors(place: str) -> Iterator[None]:
    """Prefixes any InputError with `place`, the file or the key that is at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(names: Iterable[str], most: int = 24) -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 2], f"... {len(items) - most + 1:,} more ...", items[-1]]
    return ", ".join(items)


def split_items(text: str) -> list[str]:
    """`text`, split at the commas that are not within brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def is_range(text: str) -> bool:
    return bool(_RANGE.fullmatch(text.replace(" ", "").lower()))


def parse_range(text: str, last: int, what: str) -> range:
    """Parses a number or a MATLAB range, such as 3:2:end, within 1 to `last`."""
    if not is_range(text):
        raise InputError(f'"{text}" is not a number or a range such as 3:32 or 600:end.')
    bounds = [
        last + int(bound[3:] or 0) if bound.startswith("end") else int(bound)
        for bound in text.replace(" ", "").lower().split(":")
    ]
    step = bounds[1] if len(bounds) == 3 else 1
    numbers = range(bounds[0], bounds[-1] + 1, step) if step > 0 else range(0)
    if not numbers or numbers[0] < 1 or numbers[-1] > last:
        raise InputError(f"{text} is not within the {what}, 1 to {last}.")
    return numbers


def parse_ranges(text: str, last: int, what: str) -> list[range]:
    """Parses a list of ranges, such as "17, 200:210" or "[1:6 33]"."""
    tight = re.sub(r"\s*([:-])\s*", r"\1", text.strip().strip("[]"))
    return [parse_range(item, last, what) for item in re.split(r"[,;\s]+", tight.strip(", "))]
