"""A figure's `names`: the user's own words, set as attributes on copies of the results."""

import numpy as np
import xarray as xr

from secpipe.engine.validation import known_inputs
from secpipe.model import registry
from secpipe.report.figures.labels import OWN_NAME, OWN_VALUES, user_text
from secpipe.results.description import described
from secpipe.results.selection import Results
from secpipe.study.schema import Figure
from secpipe.support.errors import InputError


def _renamed(result: xr.Dataset, words: dict[str, str]) -> xr.Dataset:
    result, description = result.copy(), described(result)
    for name, values in result.variables.items():
        if own := words.get(str(name), words.get(description.exact_name(str(name)))):
            values.attrs[OWN_NAME] = own
        if values.dtype.kind in "UO":
            values.attrs[OWN_VALUES] = words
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
        known = known.union(map(str, result.variables), described(result).simulated.values(), *texts)
    for name in spec.names.keys() - known:
        raise InputError.unknown("parameter, variable or plugin", name, known, f"names.{name}")
    words = {name: user_text(spec, text) for name, text in spec.names.items()}
    return {name: _renamed(result, words) for name, result in results.items()}
