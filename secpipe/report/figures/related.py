"""The bounds, approximations and asymptotes that belong to a figure's variables."""

from collections.abc import Sequence

import xarray as xr

from secpipe.report.figures.base import VARIABLES, Related
from secpipe.report.figures.dimensions import stacked
from secpipe.report.figures.labels import OWN_NAME, literal
from secpipe.results import formatting
from secpipe.results.meanings import meanings_of


def shown_for(result: xr.Dataset, name: str | None) -> str | None:
    """What shows an output that has no exact formula: its simulated values, or else a formula about it."""
    meanings = meanings_of(result)
    if name is None or name in meanings:
        return name
    return meanings.simulated_name(name) or next(
        (own for own, each in meanings.items() if each.about == name), name
    )


def related_to(data: xr.Dataset, names: Sequence[str], is_stacked: bool) -> dict[Related, xr.DataArray]:
    """Each with its values. If the figure names some of them itself, it has chosen, and gets no others."""
    meanings, found = meanings_of(data), dict[Related, xr.DataArray]()
    subjects = [meanings[name].about or meanings.exact_name(name) for name in names]
    for name, meaning in meanings.items():
        if meaning.relation and subjects.count(meaning.about) == 1 and name not in names:
            label = data[name].attrs.get(OWN_NAME) or literal(formatting.name_of(data[name]))
            values = stacked(data, [name if subject == meaning.about else None for subject in subjects])
            related = Related(name, f"(related {name})", label, meaning.is_asymptote)
            found[related] = values if is_stacked else values.squeeze(VARIABLES)
    return found
