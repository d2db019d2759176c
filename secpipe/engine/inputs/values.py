"""Numbers and ranges as people type them. Files, the command line and Python all come through here."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real

import numpy as np

from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError

Number = int | float
RANGE_KEYS = ("start", "stop", "step", "num", "scale")
CASES = "cases"
SEARCH_KEYS = ("optimise", "optimize")

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_INFINITY = re.compile(r"([+-]?)(\.?inf|infinity|\\?infty|\u221e|(np|numpy|math)\.inf)")
_DECIBELS = re.compile(r"\s*db\b")
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Range:
    """`size` values from `start` to `stop`, held exactly until they are needed."""

    start: Fraction
    stop: Fraction
    size: int
    log: bool = False

    def values(self) -> Array:
        if self.size == 1:
            return np.array([float(self.start)])
        return self._geometric() if self.log else _evenly_spaced(self.start, self.stop, self.size)

    def _geometric(self) -> Array:
        start, stop = float(self.start), float(self.stop)
        exponents = _evenly_spaced(Fraction(math.log10(start)), Fraction(math.log10(stop)), self.size)
        values: Array = 10**exponents
        # A value that is short in decimal, such as 0.01 or 8, is given exactly so that it can be selected.
        digit = 10 ** (np.floor(exponents) - 2)
        for index in np.flatnonzero(np.abs(values / digit - np.round(values / digit)) < 1e-11):
            values[index] = float(f"{values[index]:.3g}")
        values[[0, -1]] = start, stop
        return values

    def spec(self) -> dict[str, object]:
        scale = "log" if self.log else "linear"
        return {"start": float(self.start), "stop": float(self.stop), "num": self.size, "scale": scale}


def _evenly_spaced(start: Fraction, stop: Fraction, size: int) -> Array:
    step = (stop - start) / (size - 1)
    denominator = math.lcm(start.denominator, step.denominator)
    if max(abs(start), abs(stop), Fraction(1)) * denominator >= _EXACT_INTEGERS:
        return np.linspace(float(start), float(stop), size)
    # Whole numerators and one division give the double nearest to each decimal: 0.3, not 3 * 0.1.
    return (int(start * denominator) + int(step * denominator) * np.arange(size)) / denominator


def _plain(text: str, unit: str) -> str:
    plain = text.strip().lower().replace("\u2212", "-").replace("\u2013", "-")
    if re.search(r"(lin|log|geom)space|arange", plain):
        raise InputError(
            f'"{text}" is not understood. '
            "Write {start: 0.1, stop: 100, num: 31}, with scale: log for a log range."
        )
    if plain.startswith("="):
        raise InputError(f'"{text}": a formula must be the whole value of a parameter.')
    if "%" in plain:
        raise InputError(f'"{text}" is not a number. Write 5% as 0.05, and begin a comment with #.')
    if _DECIBELS.search(plain) and unit != "dB":
        raise InputError(f'"{text}" is in dB, but this parameter is not. Give its linear value.')
    if re.search(r"\d,\d", plain) and not plain.startswith("["):
        raise InputError(
            f'"{text}" is ambiguous. For a decimal, write a point ({text.replace(",", ".", 1)}); '
            f"for a list, write [{text.replace(',', ', ')}]."
        )
    return re.sub(r"\s*:\s*", ":", _DECIBELS.sub("", plain))


def refuse_masked(value: object, name: str = "") -> None:
    """NumPy turns a masked value into a number without a word."""
    if np.ma.is_masked(value):
        raise InputError("masked values are not allowed. Give numbers.", name)


def read_number(value: object, unit: str = "1") -> Number:
    refuse_masked(value)
    if isinstance(value, str):
        text = _plain(value, unit)
        if infinite := _INFINITY.fullmatch(text):
            return -math.inf if infinite[1] == "-" else math.inf
        if text.lstrip("+-.") == "nan":
            return read_number(math.nan)
        if not _NUMBER.fullmatch(text):
            raise InputError(
                f'"{value}" is not a number. Write it as 0.05, 1e-3 or inf, or a range as 0:5:20.'
            )
        number = float(text)
        if math.isinf(number) or (number == 0 and re.search("[1-9]", text.split("e")[0])):
            raise InputError(f'"{value}" is beyond the range of floating-point numbers.')
        return int(text) if text.lstrip("+-").isdigit() else number
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        raise InputError(f"{'no value' if value is None else repr(value)} was given where a number belongs.")
    if isinstance(value, Integral):
        return read_number(str(value))
    if math.isnan(value):
        raise InputError("NaN is not allowed. Give a number.")
    return float(value)


def _decimal(value: object, unit: str) -> Fraction:
    number = read_number(value, unit)
    if math.isinf(number):
        raise InputError("a range must be finite. To add inf, list it after the range: [1:10, inf].")
    return Fraction(repr(number))


def _stepped(start: Fraction, step: Fraction, stop: Fraction) -> Range:
    if step == 0 or (stop - start) / step < 0:
        raise InputError(
            f"the range from {float(start):g} to {float(stop):g} in steps of {float(step):g} is empty. "
            "Ranges are start:step:stop."
        )
    steps = (stop - start) / step
    # A step such as 1/3 cannot be typed exactly, and must still reach its stop.
    if round(steps) and abs(steps - round(steps)) < 1e-13 * steps:
        return Range(start, stop, round(steps) + 1)
    return Range(start, start + int(steps) * step, int(steps) + 1)


def search_key(value: object) -> str | None:
    """The key of `{optimise: [low, high]}` in either spelling, if `value` is that."""
    return next((key for key in SEARCH_KEYS if isinstance(value, Mapping) and key in value), None)


def _mapped_range(mapping: Mapping[object, object], unit: str) -> Range:
    for key in mapping:
        if key not in RANGE_KEYS:
            raise InputError.unknown("range key", key, (*RANGE_KEYS, SEARCH_KEYS[0]))
    given = {key: value for key, value in mapping.items() if value is not None}
    scale = str(given.get("scale", "linear")).lower()
    if scale not in ("linear", "log"):
        raise InputError.unknown("scale", scale, ("linear", "log"))
    if "start" not in given or "stop" not in given or ("step" in given) == ("num" in given):
        raise InputError("a range needs start, stop, and either step or num.")
    start, stop = _decimal(given["start"], unit), _decimal(given["stop"], unit)
    if scale == "log" and ("step" in given or min(start, stop) <= 0):
        raise InputError("a log range needs num, and a start and stop above 0 (values, not exponents).")
    if "step" in given:
        return _stepped(start, _decimal(given["step"], unit), stop)
    size = _decimal(given["num"], "1")
    if size.denominator != 1 or size < 1 or (size == 1 and start != stop):
        raise InputError(f"num is {float(size):g}. Give a whole number of 2 or more.")
    return Range(start, stop, int(size), scale == "log")


def _read_text(text: str, unit: str) -> Number | list[Number | Range]:
    plain = _plain(text, unit)
    if plain.startswith("[") and plain.endswith("]"):
        return _read_list(re.split(r",\s+|;" if re.search(r"[\s;]|,0\d", plain) else ",", plain[1:-1]), unit)
    if ":" not in plain:
        return read_number(text, unit)
    ends = [_decimal(part, unit) for part in plain.split(":")]
    if len(ends) > 3:
        raise InputError(f'"{text}" is not a range. Write start:stop or start:step:stop.')
    return [_stepped(ends[0], ends[1] if len(ends) == 3 else Fraction(1), ends[-1])]


def _read_list(items: Sequence[object], unit: str) -> list[Number | Range]:
    pieces: list[Number | Range] = []
    for item in items:
        if isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim):
            raise InputError("a list inside a list is not an axis. Give a flat list, or a DataArray.")
        # MATLAB separates a list's items with spaces, but "1 000" is a thousand.
        words = _plain(item, unit).replace(";", " ").split() if isinstance(item, str) else [item]
        if any(re.match(r"0\d", str(word)) for word in words[1:]):
            raise InputError(f'"{item}" is ambiguous. Write numbers without spaces, and commas between them.')
        for word in words:
            piece = read_values(word, unit)
            pieces += piece if isinstance(piece, list) else [piece]
    if not pieces:
        raise InputError("the axis is empty. Give at least one value.")
    return pieces


def read_values(value: object, unit: str = "1") -> Number | list[Number | Range]:
    """One number, or the pieces of an axis."""
    refuse_masked(value)
    if isinstance(value, str):
        return _read_text(value, unit)
    if isinstance(value, Mapping):
        return [_mapped_range(value, unit)]
    if isinstance(value, range) and value:
        return [_stepped(Fraction(value.start), Fraction(value.step), Fraction(value[-1]))]
    if isinstance(value, Sequence):
        return _read_list(value, unit)
    return read_number(value.item() if isinstance(value, np.ndarray) else value, unit)


def count(pieces: Sequence[Number | Range]) -> int:
    return sum(piece.size if isinstance(piece, Range) else 1 for piece in pieces)


def expand(pieces: Sequence[Number | Range]) -> Array:
    if not any(isinstance(piece, Range) for piece in pieces):
        return np.array(pieces, dtype=np.float64)
    return np.concatenate(
        [piece.values() if isinstance(piece, Range) else [float(piece)] for piece in pieces]
    )


def spec_of(piece: Number | Range) -> object:
    """`piece` in strict JSON, in a form that `read_values` takes back."""
    if isinstance(piece, Range):
        return piece.spec()
    return float(piece) if math.isfinite(piece) else str(piece)


def is_formula(value: object) -> bool:
    return isinstance(value, str) and value.lstrip().startswith("=")


def is_cases(value: object) -> bool:
    return isinstance(value, Mapping) and CASES in value
