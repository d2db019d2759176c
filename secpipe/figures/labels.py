"""Axis and legend labels. Symbols are typeset, and everything else stays text."""

import re
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.mathtext import MathTextParser

from secpipe.model.parameters import DESIGN_FOR, names_plugin
from secpipe.results import wording
from secpipe.study.schema import Figure


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def user_text(spec: Figure, text: str) -> str:
    return text if spec.math else literal(text)


@cache
def typesets(text: str) -> bool:
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def _symbol(values: xr.DataArray) -> str:
    symbol = f"${values.attrs.get('symbol', '')}$"
    return symbol if len(symbol) > 2 and typesets(symbol) else ""


def axis_label(values: xr.DataArray) -> str:
    name, unit = literal(str(values.attrs.get("long_name", values.name))), literal(wording.unit_of(values))
    if names_plugin(values.name, values.values):
        return str(values.name).replace("eve_", "Eve's ").capitalize()
    name = name.removesuffix(" (simulated)").removesuffix(" (optimised)")
    return " ".join(filter(None, (name, _symbol(values), unit and f"({unit})")))


def fitted_label(spec: Figure, own: str | None, values: xr.DataArray, room: int) -> str:
    """The user's label or ours, on several lines if it is much longer than `room` letters."""
    if own is not None:
        return own if spec.math else literal(textwrap.fill(own, room))
    label = axis_label(values)
    letters = len(re.sub(r"\$.*?\$", "x", label))
    return "\n(".join(label.rsplit(" (", 1)) if letters > room else label


def tex_number(value: float, digits: int = 4) -> str:
    if np.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    return ("" if mantissa == "1" else rf"{mantissa} \times ") + f"10^{{{int(exponent)}}}"


def value_labels(coordinate: xr.DataArray) -> list[str]:
    values = coordinate.values.tolist()
    if names_plugin(coordinate.name, coordinate.values):
        return [literal(wording.plugin_title(value)) for value in values]
    if coordinate.dtype.kind in "UO":
        names = [Path(value).name for value in values]
        if coordinate.name == DESIGN_FOR.name:
            return ["For the channel" if name == "channel" else "For Rayleigh" for name in names]
        return [literal(name) for name in (names if len(set(names)) == len(names) else values)]
    digits = next((n for n in range(4, 17) if len({f"{value:.{n}g}" for value in values}) == len(values)), 17)
    symbol, unit = (
        _symbol(coordinate) or literal(str(coordinate.name).replace("_", " ")),
        literal(wording.unit_of(coordinate)),
    )
    return [f"{symbol} = ${tex_number(value, digits)}$ {unit}".strip() for value in values]


def sampled_label(data: xr.Dataset, what: str = "") -> str:
    """That the designs are from samples, with the confidence of `what` is drawn."""
    counts, levels = np.unique(data["samples"].values), np.unique(data["confidence"].values)
    label = f"From ${tex_number(counts[0], 3)}$ samples" if counts.size == 1 else "From samples"
    level = f"{100 * levels[0]:g}% " if levels.size == 1 else ""
    return f"{label}, {level}{what}" if what else label
