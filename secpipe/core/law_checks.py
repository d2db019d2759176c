"""The range check on every value that a plugin's law gives."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from secpipe.core.setting import Setting
from secpipe.numerics.arrays import Array, Bools
from secpipe.support.errors import LawError

# Rounding error to allow outside the range, as from an alternating sum or a quadrature.
_ROUNDING = 1e-9


def described_point(setting: Setting, names: Sequence[str], arguments: dict[str, Any], where: Bools) -> str:
    """The `arguments` and the parameters `names` at the first place that `where` picks."""
    values = arguments | {name: setting[name] for name in names if name in setting}
    spread = np.broadcast_arrays(where, *values.values())
    first = int(spread[0].argmax())
    return ", ".join(f"{name} = {row.flat[first]:.6g}" for name, row in zip(values, spread[1:], strict=True))


def checked(
    method: Callable[..., Any], owner: str, names: Sequence[str], contract: Callable[..., Any], high: float
) -> Callable[..., Array]:
    """Wraps `method` to check that it gives values from 0 to `high`. `contract` names its arguments."""
    law, argument_names = contract.__name__, list(inspect.signature(contract).parameters)[2:]

    @wraps(method)
    def call(setting: Setting, *arguments: Any, **keywords: Any) -> Array:
        given = method(setting, *arguments, **keywords)
        if np.ma.is_masked(given):
            raise LawError(f"{law} gave a masked value. Give numbers.", owner)
        if np.asarray(given).dtype.kind not in "biuf":
            raise LawError(f"{law} gave {str(given)[:40]}, and must return real numbers.", owner)
        values = np.atleast_1d(np.asarray(given, dtype=np.float64))
        if not values.size or (values.min() >= 0 and values.max() <= high):
            return values
        # Without a pilot, or at an infinite argument, the design is infeasible and the value is never used.
        wrong = ~((values >= -_ROUNDING) & (values <= high + _ROUNDING)) & (
            setting["alpha"] > 0 if "alpha" in setting else True
        )
        wrong = wrong & (~np.isnan(values) | np.isfinite(arguments[0] if arguments else 0))
        if wrong.any():
            value = np.broadcast_to(values, wrong.shape)[wrong][0]
            point = described_point(setting, names, dict(zip(argument_names, arguments, strict=False)), wrong)
            what = "not a number" if np.isnan(value) else "not a probability" if high == 1 else "negative"
            raise LawError(f"{law} gives {value:.6g} at {point}, which is {what}.", owner)
        return np.clip(values, 0, high)

    return call
