"""Axis and legend labels. Symbols are typeset, and everything else stays text."""

import re
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from secpipe.report.figures.base import VARIABLES, View
from secpipe.results import formatting
from secpipe.results.meanings import meaning_of
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError
from secpipe.wiretap.quantities import DESIGN_FOR

OWN_NAME, OWN_VALUES = "secpipe_own_name", "secpipe_own_values"
"""Attributes that hold a figure's `names`, ready to draw: for a quantity, and for the values of a text."""


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def user_text(spec: Figure, text: str) -> str:
    return text if spec.math else literal(text)


@cache
def typesets(text: str) -> bool:
    # A report imports this module, and most need no Matplotlib.
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def symbol_of(values: xr.DataArray) -> str:
    symbol = f"${values.attrs.get('symbol', '')}$"
    return symbol if len(symbol) > 2 and typesets(symbol) else ""


def axis_label(values: xr.DataArray) -> str:
    name, unit = literal(formatting.name_of(values)), literal(formatting.unit_of(values))
    if own := values.attrs.get(OWN_NAME):
        return f"{own} ({unit})" if unit and unit not in own else str(own)
    if meaning_of(values).plugin_kind:
        return str(values.name).replace("eve_", "Eve's ").capitalize()
    name = name.removesuffix(meaning_of(values).note)
    return " ".join(filter(None, (name, symbol_of(values), unit and f"({unit})")))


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
    own, values = coordinate.attrs.get(OWN_VALUES, {}), coordinate.values.tolist()
    labels = [own.get(value, usual) for value, usual in zip(values, _usual_labels(coordinate), strict=True)]
    if own and len(set(labels)) < len(set(values)):
        raise InputError(f"two values of {coordinate.name} would have the same name.", "names")
    return labels


def _usual_labels(coordinate: xr.DataArray) -> list[str]:
    values = coordinate.values.tolist()
    if titles := formatting.titles(coordinate, values):
        return list(map(literal, titles))
    if coordinate.dtype.kind in "UO":
        names = [Path(value).name for value in values]
        if coordinate.name == DESIGN_FOR.name:
            return ["For the channel" if name == "channel" else "For Rayleigh" for name in names]
        return [literal(name) for name in (names if len(set(names)) == len(names) else values)]
    digits = formatting.telling_digits(values)
    symbol, unit = (
        coordinate.attrs.get(OWN_NAME)
        or symbol_of(coordinate)
        or literal(str(coordinate.name).removesuffix("_db").replace("_", " ")),
        literal(formatting.unit_of(coordinate)),
    )
    return [f"{symbol} = ${tex_number(value, digits)}$ {unit}".strip() for value in values]


def _variables(view: View) -> dict[str, xr.DataArray]:
    """The variables of all layers, without their values."""
    shown = {name: attrs for each in reversed(view.with_layers) for name, attrs in each.shown.items()}
    names = dict.fromkeys(name for each in view.with_layers for name in each.shown)
    return {name: xr.DataArray(0, name=name, attrs=shown[name]) for name in names}


def value_axis(view: View) -> xr.DataArray:
    """What labels the axis of values: the one variable, or all their symbols with any shared unit."""
    exact = {name: each.meanings.exact_name(name) for each in view.with_layers[::-1] for name in each.shown}
    computed = {exact[name] for each in view.with_layers if not each.is_from_file for name in each.shown}
    own = list(
        {exact[name]: each for name, each in _variables(view).items() if exact[name] in computed}.values()
    )
    if len(own) == 1:
        # A bound's own name is in the legend, and the markers around it are of its output.
        subject = meaning_of(own[0]).subject
        return own[0].assign_attrs(long_name=subject) if subject else own[0]
    units = {formatting.unit_of(each) for each in own}
    attributes = {"units": (units.pop() if len(units) == 1 else "") or "1"}
    if any(OWN_NAME in each.attrs for each in own):
        words = (
            each.attrs.get(OWN_NAME) or symbol_of(each) or literal(formatting.name_of(each)) for each in own
        )
        attributes[OWN_NAME] = ", ".join(words)
    elif all(map(symbol_of, own)):
        attributes |= {
            "long_name": "",
            "symbol": r",\ ".join(dict.fromkeys(each.attrs["symbol"] for each in own)),
        }
    else:
        attributes["long_name"] = textwrap.shorten(
            ", ".join(formatting.name_of(each) for each in own), 44, placeholder=" ..."
        )
    return xr.DataArray(0, name="", attrs=attributes)


def series_labels(view: View, coordinate: xr.DataArray) -> list[str]:
    """The labels of a colour's or a style's values."""
    if coordinate.name != VARIABLES:
        return value_labels(coordinate)
    every, shared_unit = _variables(view), formatting.unit_of(value_axis(view))
    labels = []
    for each in (every[name] for name in coordinate.values.tolist()):
        unit = "" if shared_unit else literal(formatting.unit_of(each))
        labels.append(
            each.attrs.get(OWN_NAME)
            or " ".join(
                filter(None, (literal(formatting.name_of(each)), symbol_of(each), unit and f"({unit})"))
            )
        )
    # A variable that a user derived from another keeps the other's attributes.
    return labels if len(set(labels)) == len(labels) else list(map(literal, coordinate.values.tolist()))


def sampled_label(view: View, what: str = "") -> str:
    """The legend's label for designs from samples, with the confidence level of `what`, if given."""
    counts, levels = np.unique(view.data["samples"].values), np.unique(view.data["confidence"].values)
    label = f"From ${tex_number(counts[0], 3)}$ samples" if counts.size == 1 else "From samples"
    if view.spec.label:
        label = f"{user_text(view.spec, view.spec.label)}: f{label[1:]}"
    level = f"{100 * levels[0]:g}% " if levels.size == 1 else ""
    return f"{label}, {level}{what}" if what else label
