"""The model contract."""

from collections.abc import Callable, Mapping
from typing import Any

from secpipe.core.plugin import own_inputs, shown_name
from secpipe.engine.adapter import AnyStage, adapter_of
from secpipe.models.adapter import ModelAdapter, model_inputs


class Model(AnyStage):
    """Any system that can be drawn. Its `outputs` are means over blocks: simulated, by formula, or both.

    Each method names the `parameters` that it needs, and gets their values at one point: Python numbers,
    read-only arrays for vectors, and names for choices.
    """

    maximises = "throughput"
    thread_safe = True
    """Whether `draw` and `per_block` may be called from several threads at once.

    If false, `one_block` stays in one process too.
    """

    draw: Callable[..., Mapping[str, Any]]
    """`draw(self, blocks, ...)` gives a dictionary of arrays with a row a block, all drawn from `blocks`.

    It is called once for all the points that agree in the parameters which it names.
    """

    per_block: Callable[..., Any]
    """`per_block(self, ...)` also names what `draw` gave. It gives the outputs in order, or by name.

    True or false makes a probability.
    """

    one_block: Callable[..., Any]
    """In place of `per_block`, for a solver of your own. It gets one row of each array, and `rng`."""

    formula: Callable[..., Mapping[str, Any]]
    """Optional. `formula(self, ...)` gives a dictionary of closed forms, for any of the outputs."""


adapter_of.register(Model, ModelAdapter)
own_inputs.register(Model, model_inputs)


@shown_name.register
def _model_name(model: Model) -> str:
    return f"model {model.name}"
