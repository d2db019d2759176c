"""Calling a model's `draw`, `per_block` and `formula`, each with what it names."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from secpipe.core.blocks import Blocks, frozen
from secpipe.core.plugin import shown_name
from secpipe.engine.adapter import AnyStage
from secpipe.models.outputs import named_outputs
from secpipe.numerics.arrays import Array
from secpipe.support.errors import InputError, LawError, UndefinedValue, unknown
from secpipe.support.tracebacks import place_and_hint

Numbers = Mapping[str, float]
"""A model's own parameters at one point."""


class Methods:
    def __init__(self, model: AnyStage) -> None:
        self.model = model
        self._signatures = {
            # The first argument of `draw` is the blocks.
            name: list(inspect.signature(getattr(model, name)).parameters.values())[name == "draw" :]
            for name in ("draw", "per_block", "formula")
            if callable(getattr(model, name, None))
        }

    @property
    def owner(self) -> str:
        return shown_name(self.model)

    def __contains__(self, method: str) -> bool:
        return method in self._signatures

    def arguments(self, method: str, supply: Mapping[str, Any]) -> dict[str, Any]:
        named = {}
        for each in self._signatures[method]:
            if each.kind is each.VAR_KEYWORD:
                return dict(supply)
            if each.name in supply:
                named[each.name] = supply[each.name]
            elif each.default is each.empty:
                sources = "`parameters` and what draw gives" if method == "per_block" else "`parameters`"
                problem = f"{method} asks for an {unknown('name', each.name, supply)}"
                raise LawError(f"{problem} It may name the model's {sources}.", self.owner)
        return named

    def _call(self, method: str, supply: Mapping[str, Any], *first: object) -> Any:
        arguments = self.arguments(method, supply)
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
        drawn = self._call("draw", numbers, blocks)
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
            "blocks. Sum along axis=1, and take [:, 0] of a single path.",
            self.owner,
        )

    def per_block(self, drawn: Mapping[str, Array], numbers: Numbers, size: int) -> dict[str, Any]:
        found = named_outputs(self.model, self._call("per_block", {**numbers, **drawn}))
        for name, row in found.items():
            if (shape := np.shape(row)) == (size, 1):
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

    def formula(self, numbers: Numbers) -> dict[str, float]:
        returned, names = self._call("formula", numbers), [variable.name for variable in self.model.outputs]
        if not isinstance(returned, Mapping):
            problem = (
                f'formula must give a dictionary, as in {{"{names[0]}": ...}}, not {type(returned).__name__}.'
            )
            raise LawError(problem, self.owner)
        found = {}
        for name, value in returned.items():
            if name not in names:
                problem = f"formula gives an {unknown('output', name, names)} Declare each under `outputs`."
                raise LawError(problem, self.owner)
            number = np.asarray(value).item() if np.size(value) == 1 else None
            if isinstance(number, complex):
                raise UndefinedValue(f'formula gives a complex number for "{name}".', self.owner)
            if not hasattr(number, "__float__"):
                problem = f'formula must give one real number for "{name}", and gives {str(value)[:40]}.'
                raise LawError(problem, self.owner)
            found[name] = float(number)  # type: ignore[arg-type]
        return found
