"""A figure's `names`: the user's own words, set as attributes on copies of the results."""

import numpy as np
import xarray as xr

from secpipe.core import registry
from secpipe.engine.inputs.values import read_number
from secpipe.engine.validation import known_inputs
from secpipe.numerics.arrays import Array
from secpipe.report.figures.labels import OWN_NAME, OWN_VALUES, user_text
from secpipe.results.meanings import meanings_of
from secpipe.results.selection import Results, positions_of
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError


def _of_numbers(name: str, values: Array, words: dict[str, str]) -> dict[float, str]:
    try:
        return {
            values[at].item(): text
            for typed, text in words.items()
            for at in positions_of(values, read_number(typed))
        }
    except InputError as error:
        raise error.under(f"names.{name}") from None


def _renamed(result: xr.Dataset, words: dict[str, str], by_value: dict[str, dict[str, str]]) -> xr.Dataset:
    result, meanings = result.copy(), meanings_of(result)
    for name, values in result.variables.items():
        if own := words.get(str(name), words.get(meanings.exact_name(str(name)))):
            values.attrs[OWN_NAME] = own
        if values.dtype.kind in "UO":
            values.attrs[OWN_VALUES] = words | by_value.get(str(name), {})
        elif name in by_value:
            values.attrs[OWN_VALUES] = _of_numbers(str(name), np.unique(values), by_value[str(name)])
    return result


def with_own_names(spec: Figure, results: Results) -> Results:
    if not spec.names:
        return results
    # Figures may share one mapping, so a name need not be in this figure.
    known = {
        *known_inputs(),
        *(e.plugin.name for kind in registry.SOLVER_KINDS for e in registry.available(kind)),
    }
    for result in results.values():
        texts = (np.ravel(each).tolist() for each in result.coords.values() if each.dtype.kind in "UO")
        known = known.union(map(str, result.variables), meanings_of(result).twins.values(), *texts)
    for name in spec.names.keys() - known:
        raise InputError.unknown("parameter, variable or plugin", name, known, f"names.{name}")
    words = {name: user_text(spec, text) for name, text in spec.names.items() if isinstance(text, str)}
    by_value = {
        name: {value: user_text(spec, text) for value, text in texts.items()}
        for name, texts in spec.names.items()
        if isinstance(texts, dict)
    }
    return {name: _renamed(result, words, by_value) for name, result in results.items()}
