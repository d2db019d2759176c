"""The model contract."""

from collections.abc import Callable, Mapping
from typing import Any

from secpipe.core.parameters import Input, Named
from secpipe.core.plugin import own_inputs, shown_name
from secpipe.engine.adapter import AnyStage, adapter_of
from secpipe.models.adapter import ModelAdapter
from secpipe.support.errors import InputError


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


@shown_name.register
def _model_name(model: Model) -> str:
    return f"model {model.name}"


@own_inputs.register
def _model_inputs(model: Model) -> tuple[Input, ...]:
    return tuple(_named(item) if getattr(item, "choices", ()) else item for item in model.parameters)


def _named(declared: Any) -> Named:
    """A parameter with `choices`, as the option that it is."""
    choices = declared.choices
    labels = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
    if isinstance(choices, str) or not all(
        isinstance(text, str) and text for text in (*labels, *labels.values())
    ):
        raise InputError("`choices` is a list of names, or a dictionary of names and labels.", declared.name)
    if declared.along or len(set(labels.values())) < len(choices):
        raise InputError("`choices` must differ from each other, and do not go with `along`.", declared.name)
    return Named(
        declared.name,
        declared.description,
        words=tuple(labels),
        labels=tuple(labels.values()),
        default=declared.default,
    )
