"""The points at which plugins are checked, and the assertions that the checks share."""

import itertools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from secpipe.errors import InputError, unknown
from secpipe.grid.arguments import read_argument
from secpipe.model.parameters import FileParameter, Input, Parameter
from secpipe.model.setting import Setting
from secpipe.numerics.arrays import Array
from secpipe.plugins import Plugin

CONFIDENCE = 1 - 1e-8
"""Of each statistical comparison, so that a correct plugin fails a whole check about once in 1e5 seeds."""

LINKS: Mapping[str, ArrayLike] = {
    "snr_bob_db": [10.0, 18.0, 14.0],
    "snr_eve_db": [0.0, 4.0, -4.0],
    "alpha": [5.0, 0.7, np.inf],
    "pilot_length": [1.0, 2.0, 1.0],
    "epsilon": [0.4, 0.1, 0.2],
    "delta": [0.1, 0.05, 0.2],
    "overhead": 0.0,
}
_SHARED_SAMPLES = {"rate_b": 2.0, "rate_s": 1.0, "mu_b": 4.0}


class ContractError(AssertionError):
    """A plugin does not keep its contract."""


def require(holds: ArrayLike, problem: str) -> None:
    if not np.all(holds):
        raise ContractError(problem)


def sample_value(declared: Input) -> float:
    if not isinstance(declared, Parameter):
        raise InputError("give it a value to check with.", declared.name)
    if declared.default is not None:
        return declared.default
    candidates = np.array(
        [
            _SHARED_SAMPLES.get(declared.name, 2),
            0.5,
            (declared.low + declared.high) / 2,
            declared.low + 1,
            declared.high - 1,
            declared.low,
        ]
    )
    return float(candidates[declared.admits(candidates)][0])


def own_settings(plugin: Plugin, given: Mapping[str, object]) -> Iterator[Setting]:
    """The sample links, with each combination of the plugin's own parameters."""
    declared = {parameter.name: parameter for parameter in plugin.own_inputs()}
    for name in given.keys() - declared.keys():
        raise InputError(unknown("parameter", name, declared), name)
    axes = [
        read_argument(parameter, given[name] if name in given else sample_value(parameter)).values.ravel()
        for name, parameter in declared.items()
    ]
    for combination in itertools.product(*axes):
        values = dict(zip(declared, combination, strict=True))
        files = {
            name: str(values.pop(name)) for name in declared if isinstance(declared[name], FileParameter)
        }
        yield Setting({**LINKS, **values}, files)


def each_point(setting: Setting) -> list[Setting]:
    return [setting.take(np.array([index])) for index in range(setting.shape[0])]


def spread(values: object, shape: tuple[int, ...], what: str) -> Array:
    try:
        return np.broadcast_to(np.asarray(values), shape)
    except ValueError:
        raise ContractError(
            f"{what} has shape {np.asarray(values).shape}, which does not broadcast to {shape}"
        ) from None


def require_pointwise(
    compute: Callable[[Setting], Mapping[str, Array]], setting: Setting
) -> dict[str, Array]:
    """The results on the whole setting, having checked that each point alone gives the same."""
    together = {name: spread(values, setting.shape, name) for name, values in compute(setting).items()}
    for index, point in enumerate(each_point(setting)):
        for name, alone in compute(point).items():
            same = np.isclose(
                spread(alone, (1,), name), together[name][index], rtol=1e-9, atol=0, equal_nan=True
            )
            require(same, f"{name} at a point depends on the other points of the array")
    return together
