"""The check of a model, beyond what every call makes: its formula against its simulation."""

from collections.abc import Mapping

import numpy as np

from secpipe.core.plugin import shown_name
from secpipe.core.variables import simulated
from secpipe.engine.adapter import adapter_of
from secpipe.engine.compute import compute_box
from secpipe.engine.validation import resolve
from secpipe.models.base import Model
from secpipe.sampling.draws import BATCH
from secpipe.support.notices import gathering, warn
from secpipe.testing.requirements import CONFIDENCE, require
from secpipe.testing.trials import sample_value

_ROUNDING = 1e-8


def check_model(model: Model, given: Mapping[str, object]) -> None:
    offered = {item.name: sample_value(item) for item in model.parameters}
    request = resolve(adapter_of(model), given, offered | {"blocks": 12 * BATCH, "confidence": CONFIDENCE})
    with gathering() as notices:
        found = compute_box(request, tuple(slice(0, size) for size in request.shape))
    for notice in notices:
        require(False, notice.text)
    compared = {each.meaning.exact for each in request.outputs} & found.keys()
    for mean in (each for each in model.outputs if each.name in compared):
        exact, (value, low, high) = found[mean.name], (found[each.name] for each in simulated(mean))
        is_confirmed = np.maximum(np.abs(low - exact), np.abs(high - exact)) < np.abs(exact) / 2
        slack = _ROUNDING * np.abs(value)
        for at in np.flatnonzero((exact < low - slack) | (exact > high + slack)):
            point = {
                p.name: np.broadcast_to(request.grid[p.name], exact.shape).flat[at] for p in model.parameters
            }
            where = ", ".join(f"{name} = {number:g}" for name, number in point.items())
            problem = (
                f"{mean.name} is {exact.flat[at]:.6g} by formula, and {value.flat[at]:.6g} when simulated"
            )
            require(False, f"{problem}{where and ', at '}{where}")
        if np.nan_to_num(exact).any() and not is_confirmed.any():
            warn(
                f"{shown_name(model)}: {mean.name} is too rare to check at these points. Give other values, "
                'more `blocks`, or sampling="importance"'
            )
