"""What the variables of a result are: as their attributes say, or else as `older` infers."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import xarray as xr

from secpipe.core.parameters import SAMPLES
from secpipe.core.variables import ATTRIBUTE, Meaning
from secpipe.results import older


class Meanings(dict[str, Meaning]):
    """By name. A name that the result does not hold is taken as an exact number."""

    def __missing__(self, name: str) -> Meaning:
        return Meaning()

    @property
    def is_sampled(self) -> bool:
        """Whether the result's designs were learned from samples."""
        return self[SAMPLES.name].statistic

    @property
    def twins(self) -> dict[str, str]:
        """The exact name of each simulated value."""
        return {name: meaning.exact for name, meaning in self.items() if meaning.exact}

    def exact_name(self, name: str) -> str:
        return self[name].exact or name

    def simulated_name(self, name: str) -> str | None:
        return next((twin for twin, exact in self.twins.items() if name in (twin, exact)), None)


@lru_cache(1024)
def _parsed(text: str) -> Meaning:
    # A later release may state more facts.
    return Meaning(**{key: fact for key, fact in json.loads(text).items() if hasattr(Meaning, key)})


def _declared(name: object, attributes: Mapping[Any, Any]) -> Meaning | None:
    meaning = _parsed(attributes[ATTRIBUTE]) if ATTRIBUTE in attributes else None
    return meaning if meaning and meaning.name == name else None


def meanings_of(result: xr.Dataset) -> Meanings:
    declared = {str(name): _declared(name, values.attrs) for name, values in result.variables.items()}
    is_whole = all(declared[str(name)] for name in result.data_vars)
    inferred = {} if is_whole else older.inferred(result)
    return Meanings({name: own or inferred.get(name, Meaning()) for name, own in declared.items()})


def meaning_of(values: xr.DataArray) -> Meaning:
    """The meaning of one variable or coordinate, as far as it can be known without the others."""
    return _declared(values.name, values.attrs) or older.inferred_alone(values)


def bounds_in(result: xr.Dataset, name: str) -> dict[str, str]:
    """The ends of a variable's interval that the result holds."""
    return {end: other for end, other in meanings_of(result)[name].ends.items() if other in result.data_vars}


def main_variable(result: xr.Dataset) -> str:
    """What a result is about: its first variable that is a number."""
    names = [str(name) for name, values in result.data_vars.items() if values.dtype != bool]
    return names[0] if names else str(next(iter(result.data_vars)))


def default_variable(result: xr.Dataset) -> str:
    """What to show if nothing is named."""
    meanings = meanings_of(result)
    named = [str(name) for name in result.data_vars if meanings[str(name)].is_objective]
    return named[0] if named else main_variable(result)
