"""The dimensions that the entries of vectors lie along. Only some of a result's variables have them."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from secpipe.core.vectors import packed
from secpipe.results.meanings import meaning_of


def entry_dims(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result.dims if dim in result.coords and meaning_of(result[dim]).of_entries]


def _as_text(vectors: xr.DataArray, dim: str) -> xr.Variable:
    rows = vectors.transpose(..., dim)
    texts = np.vectorize(lambda vector: f"{vector:.10g}", [object])(packed(rows.values.astype(float)))
    return xr.Variable(rows.dims[:-1], texts.astype(str), vectors.attrs)


def along_own_entries(result: xr.Dataset, names: Iterable[str | None]) -> xr.Dataset:
    """The result without the dimensions of entries that none of these variables has.

    A vector parameter along such a dimension stays, as text.
    """
    used = {dim for name in names if name in result.variables for dim in result[name].dims}
    unused = [dim for dim in entry_dims(result) if dim not in used]
    texts = {
        name: _as_text(values, dim)
        for dim in unused
        for name, values in result.coords.items()
        if dim in values.dims and name != dim and not meaning_of(values).follows_search
    }
    return result.drop_dims(unused).assign_coords(texts) if unused else result


def ragged_dims(result: xr.Dataset) -> list[str]:
    """Those along which some points have fewer entries. A NaN there is padding, but never the first entry."""
    return [dim for dim in entry_dims(result) if meaning_of(result[dim]).ragged]
