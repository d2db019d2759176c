"""Calling a model's `draw`, `per_block` and `formula`, each with what it names."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from secpipe.core.blocks import Blocks, frozen
from secpipe.core.plugin import shown_name
from secpipe.core.vectors import Vector
from secpipe.engine.adapter import AnyStage
from secpipe.models.outputs import named_outputs
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError, LawError, UndefinedValue, unknown
from secpipe.support.tracebacks import place_and_hint

Numbers = Mapping[str, Any]
"""A model's own parameters at one point."""


class Methods:
    def __init__(self, model: AnyStage) -> None:
        self.model = model
        self._signatures = {
            # The first argument of `draw` is the blocks.
            name: list(inspect.signature(getattr(model, name)).parameters.values())[name == "draw" :]
            for name in ("draw", "per_block", "one_block", "formula")
            if callable(getattr(model, name, None))
        }

    @cached_property
    def along(self) -> dict[str, str]:
        """The dimension of each parameter and output that is a vector."""
        return {each.name: each.along for each in (*self.model.parameters, *self.model.outputs) if each.along}

    @property
    def owner(self) -> str:
        return shown_name(self.model)

    @property
    def simulator(self) -> str:
        return "one_block" if "one_block" in self else "per_block"

    def __contains__(self, method: str) -> bool:
        return method in self._signatures

    def arguments(self, method: str, supply: Mapping[str, Any]) -> dict[str, Any]:
        named = {}
        for each in self._signatures.get(method, ()):
            if each.kind is each.VAR_KEYWORD:
                return dict(supply)
            if each.name in supply:
                named[each.name] = supply[each.name]
            elif each.default is each.empty:
                sources = "`parameters`" + " and what draw gives" * (method == self.simulator)
                problem = f"{method} asks for an {unknown('name', each.name, supply)}"
                raise LawError(f"{problem} It may name the model's {sources}.", self.owner)
        return named

    def call(self, method: str, supply: Mapping[str, Any], *first: object) -> Any:
        named = self.arguments(method, supply).items()
        arguments = {name: value.array if isinstance(value, Vector) else value for name, value in named}
        try:
            return getattr(self.model, method)(*first, **arguments)
        except TypeError as error:
            if "self" not in inspect.signature(getattr(type(self.model), method)).parameters:
                error.add_note(f"  The first argument of {method} must be `self`.")
            raise
        except InputError as error:
            raise LawError(f"in {method}, {error}", self.owner).with_traceback(error.__traceback__) from None
        except (ArithmeticError, ValueError) as error:
            # Python's numbers raise where NumPy's give inf or NaN. Other ValueErrors are faults of arrays.
            if isinstance(error, ValueError) and method != "formula":
                raise
            problem = f"{method} fails with {type(error).__name__}: {error}{place_and_hint(error)}"
            raise UndefinedValue(problem, self.owner) from None

    def draw(self, blocks: Blocks, numbers: Numbers) -> dict[str, Array]:
        drawn = self.call("draw", numbers, blocks) if "draw" in self else {}
        if not isinstance(drawn, Mapping):
            problem = (
                f'draw must give a dictionary of arrays, as in {{"gain": ...}}, not {type(drawn).__name__}.'
            )
            raise LawError(problem, self.owner)
        for name, values in drawn.items():
            if name in numbers:
                raise LawError(f'draw gives "{name}", which is also a parameter. Rename one.', self.owner)
            if np.shape(values)[:1] != (blocks.size,):
                raise self._without_rows("draw", name, values, blocks.size)
        return {name: frozen(np.asanyarray(values)[...]) for name, values in drawn.items()}

    def _without_rows(self, method: str, name: str, values: Any, size: int) -> LawError:
        wanted = "a row" if method == "draw" else "one value"
        return LawError(
            f'{method} gives "{name}" the shape {np.shape(values)}, and it needs {wanted} for each of {size} '
            "blocks. Sum along axis=1, and take [:, 0] of a single path."
            + " For a vector, give its Variable `along`."
            * (method != "draw"),
            self.owner,
        )

    def per_block(self, drawn: Mapping[str, Array], numbers: Numbers, size: int) -> dict[str, Any]:
        found = named_outputs(self.model, self.call("per_block", {**numbers, **drawn}))
        for name, row in found.items():
            if along := self.along.get(name):
                found[name] = self._vectors(name, along, row, size)
            elif (shape := np.shape(row)) == (size, 1):
                found[name] = np.asanyarray(row)[:, 0]
            elif type(row) in (bool, int, float):
                found[name] = np.broadcast_to(row, size)
            elif shape == ():
                problem = f'per_block gives "{name}" as one number for all blocks, as np.mean and np.max do'
                raise LawError(
                    f"{problem}. Give one for each block: max(x, 0) is np.maximum(x, 0).", self.owner
                )
            elif shape != (size,):
                raise self._without_rows("per_block", name, row, size)
        return found

    def _vectors(self, name: str, along: str, rows: Any, size: int) -> Array:
        if isinstance(rows, list | tuple) and len({np.size(row) for row in rows}) > 1:
            raise LawError(uneven(name, along), self.owner)
        if len(shape := np.shape(rows)) != 2 or shape[0] != size or not shape[1]:
            problem = f'per_block gives "{name}" the shape {shape}. Along {along}, it needs ({size}, n)'
            raise LawError(f"{problem}: a row for each block, and a column for each entry.", self.owner)
        return cast(Array, np.asanyarray(rows))

    def formula(self, numbers: Numbers) -> dict[str, Any]:
        returned, names = self.call("formula", numbers), [variable.name for variable in self.model.outputs]
        if not isinstance(returned, Mapping):
            problem = (
                f'formula must give a dictionary, as in {{"{names[0]}": ...}}, not {type(returned).__name__}.'
            )
            raise LawError(problem, self.owner)
        found: dict[str, Any] = {}
        for name, value in returned.items():
            if name not in names:
                problem = f"formula gives an {unknown('output', name, names)} Declare each under `outputs`."
                raise LawError(problem, self.owner)
            is_number = isinstance(value, float) and name not in self.along
            found[name] = float(value) if is_number else self._real(name, value)
        return found

    def _real(self, name: str, value: Any) -> float | Array:
        along, entries = self.along.get(name), np.ravel(value).tolist()
        if any(isinstance(entry, complex) for entry in entries):
            raise UndefinedValue(f'formula gives a complex number for "{name}".', self.owner)
        has_shape = np.ndim(value) == 1 and entries if along else len(entries) == 1
        if not (has_shape and all(hasattr(entry, "__float__") for entry in entries)):
            wanted = f"a real number for each {along}" if along else "one real number"
            raise LawError(
                f'formula must give {wanted} for "{name}", and gives {str(value)[:40]}.', self.owner
            )
        return np.array(entries, dtype=np.float64) if along else float(entries[0])

    def lengths(self, numbers: Numbers, found: Mapping[str, Any]) -> dict[str, int]:
        """The length of each dimension at one point, from its parameters and the outputs `found`."""
        firsts: dict[str, tuple[str, int]] = {}
        for name, along in self.along.items():
            if name in numbers or name in found:
                length = len(numbers[name].entries) if name in numbers else np.shape(found[name])[-1]
                if (first := firsts.setdefault(along, (name, length)))[1] != length:
                    problem = f'"{name}" has {length} entries along {along}, and "{first[0]}" has {first[1]}.'
                    raise LawError(f"{problem} Vectors along one dimension must have one length.", self.owner)
        return {along: length for along, (_, length) in firsts.items()}


def uneven(name: str, along: str) -> str:
    return (
        f'the length of "{name}" along {along} differs between blocks. Pad it to a fixed length n, as with '
        'np.pad(x, (0, n - len(x)), mode="edge"), which repeats the last value.'
    )
