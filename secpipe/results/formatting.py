"""Numbers and names as a reader should see them."""

import math
from collections.abc import Sequence

import xarray as xr

from secpipe.core import registry
from secpipe.results.meanings import meaning_of


def number(value: float, digits: int = 7) -> str:
    if math.isnan(value):
        return "\u2013"
    if math.isinf(value):
        return "\u221e" if value > 0 else "\u2212\u221e"
    return f"{value:,}" if isinstance(value, int) else f"{value:.{digits}g}"


def telling_digits(values: Sequence[float], least: int = 4) -> int:
    """How many significant digits tell these values apart."""
    count = len({repr(value) for value in values})
    return next((n for n in range(least, 17) if len({f"{value:.{n}g}" for value in values}) == count), 17)


def plugin_title(kind: str, name: str) -> str:
    """How a legend names a plugin. A stored result may name one that is not loaded."""
    for entry in registry.available(kind):
        if entry.plugin.name == name and isinstance(own := vars(type(entry.plugin)).get("title"), str):
            return own
    words = [word.title() if word in ("eve", "eves") else word for word in name.split("_")]
    title = " ".join(words)
    return title[:1].upper() + title[1:]


def titles(coordinate: xr.DataArray, values: Sequence[str]) -> list[str] | None:
    """How a reader sees these values, if they name plugins, choices or cases."""
    meaning = meaning_of(coordinate)
    if meaning.plugin_kind:
        return [plugin_title(meaning.plugin_kind, value) for value in values]
    labels = dict(meaning.labels)
    return [labels.get(value, value) for value in values] if labels else None


def label(value: object) -> str:
    return number(value) if isinstance(value, int | float) else str(value)


def name_of(values: xr.DataArray) -> str:
    return str(values.attrs.get("long_name", values.name))


def unit_of(values: xr.DataArray) -> str:
    unit = str(values.attrs.get("units", "1"))
    return "" if unit == "1" else unit


def span(coordinate: xr.DataArray) -> str:
    """A coordinate's values in a few words."""
    values = coordinate.values.reshape(-1)
    # Vectors of several lengths are padded with NaN.
    values = values[values == values] if (values == values).any() else values
    if values.size <= 6 or values.dtype.kind in "UO":
        listed = ", ".join(map(label, values.tolist()))
    else:
        finite = values[values < math.inf]
        listed = f"{finite.size:,} values from {label(finite.min().item())} to {label(finite.max().item())}"
        listed += ", and \u221e" * (finite.size < values.size)
    return f"{listed} {unit_of(coordinate)}".strip()


def place(point: xr.Dataset | xr.DataArray, names: list[str]) -> str:
    return ", ".join(f"{name} = {label(point[name].item())}" for name in names)


def in_a_sentence(words: str) -> str:
    """With a small first letter, unless they begin with an abbreviation."""
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]
