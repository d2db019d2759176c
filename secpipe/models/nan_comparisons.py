"""Finds a NaN that a plain `<` has turned into False, where that decides an output."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np

from secpipe.core.blocks import Blocks
from secpipe.models.methods import Methods, Numbers
from secpipe.support.notices import gathering, warn

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value) if isinstance(value, _Contrary) else value


def _contrary(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_contrary, value))
    return value.view(_Contrary) if type(value) is np.ndarray and value.dtype.kind in "fc" else value


class _Contrary(np.ndarray[Any, Any]):
    """Numbers for which a comparison with NaN is true. So is all that is computed from them."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        inputs, keywords = _plain(inputs), {key: _plain(value) for key, value in keywords.items()}
        found = getattr(ufunc, method)(*inputs, **keywords)
        if ufunc in _COMPARISONS:
            return found | np.isnan(inputs[0]) | np.isnan(inputs[1])
        return _contrary(found)

    def __array_function__(self, function: Any, types: Any, inputs: Any, keywords: Any) -> Any:
        return _contrary(function(*_plain(inputs), **{key: _plain(value) for key, value in keywords.items()}))


class _ContraryBlocks:
    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._blocks, name)
        return (lambda *given, **named: _contrary(member(*given, **named))) if callable(member) else member


def warn_of_compared_nan(
    methods: Methods, numbers: Numbers, blocks: Blocks, usual: Mapping[str, Any]
) -> None:
    """Runs `blocks` again, whose outputs were `usual`, with every comparison of a NaN turned round."""
    changed = []
    # The model may need plain arrays, as compiled code does.
    with suppress(Exception), gathering():
        drawn = methods.draw(cast(Blocks, _ContraryBlocks(blocks)), numbers)
        found = methods.per_block(
            {name: _contrary(rows) for name, rows in drawn.items()}, numbers, blocks.size
        )
        changed = [
            name for name, row in usual.items() if not np.allclose(_plain(found[name]), row, 1e-6, 0, True)
        ]
    for name in changed[:1]:
        warn(
            f'in the {methods.owner}, a comparison with NaN decides "{name}" in some blocks, and counts as '
            "false there. A logarithm or root of a negative number is a common cause. Define the value "
            "there, as in np.log2(np.maximum(x, 1e-300))"
        )
