"""The keys of a study file. What their values mean for a stage is checked in `experiments`."""

import os
import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from secpipe.engine.inputs.problem import PROBLEM_KEYS
from secpipe.engine.inputs.values import read_number
from secpipe.engine.search import GOALS
from secpipe.results.shards import MAX_SHARDS
from secpipe.support.errors import InputError, unknown
from secpipe.wiretap.quantities import SHARED

MOST_LAYERS = 8
_NAME = re.compile(r"\w([\w .+-]{0,78}[\w+-])?")
_MINUTES = {"": 1, "m": 1, "min": 1, "minutes": 1, "h": 60, "hours": 60, "d": 1440, "days": 1440, "s": 1 / 60}
_MEGABYTES = {"": 1, "m": 1, "mb": 1, "mib": 1, "g": 1024, "gb": 1024, "gib": 1024, "t": 2**20, "tb": 2**20}


def _file_names(named: dict[str, Any]) -> dict[str, Any]:
    folded = set()
    for name in named:
        if not _NAME.fullmatch(name):
            problem = (
                "a name becomes a file name. Use up to 80 letters, digits, spaces and _ + - . "
                "and begin with a letter or digit."
            )
            raise InputError(problem, name)
        if name.casefold() in folded:
            raise InputError("this differs from another name only in letter case. Rename it.", name)
        folded.add(name.casefold())
    return named


def _amount(value: object, units: dict[str, Any], example: str) -> int:
    found = re.fullmatch(r"(\d+\.?\d*)\s*([a-z]*)", str(value).strip().lower())
    if not found or found[2] not in units or float(found[1]) == 0:
        raise InputError(f'"{value}" is not understood. Write it as {example}.')
    return int(-(-float(found[1]) * units[found[2]] // 1))


def _megabytes(value: object) -> int:
    return _amount(value, _MEGABYTES, "800MB or 2GB")


def _minutes(value: object) -> int:
    text = str(value).strip()
    if not (clock := re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d\d?))?(?::(\d\d?))?", text)) or text.isdigit():
        return _amount(value, _MINUTES, "30min, 2h or 2:00:00")
    days, *parts = clock.groups()
    # As Slurm reads it: without days, two numbers are minutes and seconds.
    hours, minutes, seconds = (int(part or 0) for part in (parts if days or parts[2] else [None, *parts[:2]]))
    return max(1440 * int(days or 0) + 60 * hours + minutes - (-seconds // 60), 1)


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _absolute_amount(value: object) -> float:
    if str(value).rstrip().endswith("%"):
        raise InputError(
            f"this one is absolute. For a share of the value, write relative_tolerance: {value}."
        )
    return read_number(value)


def _share(value: object) -> float:
    is_percent = str(value).rstrip().endswith("%")
    return read_number(str(value).rstrip("% ")) / 100 if is_percent else read_number(value)


def _enlisted(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(names: list[str]) -> list[str]:
    if not names or len(set(names)) < len(names):
        raise InputError("give at least one name, and each only once.")
    return names


Number = Annotated[float, BeforeValidator(read_number)]
Count = Annotated[int, BeforeValidator(read_number)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
SomeNames = Annotated[list[str], BeforeValidator(_enlisted), AfterValidator(_distinct)]
Colour = Annotated[str | None, Field(validation_alias=AliasChoices("color", "colour"))]
Tolerance = Annotated[float, BeforeValidator(_absolute_amount), Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, BeforeValidator(_share), Field(ge=0, allow_inf_nan=False)]
Scale = Annotated[Literal["linear", "log"], BeforeValidator(_lower)]
Megabytes = Annotated[int, BeforeValidator(_megabytes)]
Minutes = Annotated[int, BeforeValidator(_minutes)]
SlurmName = Annotated[str, Field(pattern=r"^[\w.,-]+$")]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return {} if data is None else data
        for key in data:
            if key not in cls.model_fields and not (key == "colour" and "color" in cls.model_fields):
                home = {"Study": "parameters", "Experiment": "sweep"}.get(cls.__name__)
                is_of_a_call = key in (*SHARED, *GOALS, *PROBLEM_KEYS)
                what = "a parameter" if key in SHARED else "this key"
                misplaced = f"{what} belongs under `{home}`: write {home}.{key}."
                raise InputError(
                    misplaced if home and is_of_a_call else unknown("key", key, cls.model_fields), key
                )
        # A key with no value counts as absent.
        return {key: value for key, value in data.items() if value is not None}


class Experiment(Section):
    stage: str = "design"
    description: str = ""
    sweep: dict[str, Any] = {}
    shards: Annotated[Count, Field(ge=1, le=MAX_SHARDS)] | None = None
    keep: (
        Annotated[Names, Field(min_length=1), AfterValidator(lambda names: " ".join(names).split())] | None
    ) = None


class Overlay(Section):
    """What a layer and a claim's file of points both have, so that one YAML anchor serves the two."""

    label: str = ""
    credit: str = ""
    x: str | None = None
    y: SomeNames | None = None
    along: str | None = None
    select: dict[str, Any] = {}
    draw: Annotated[Literal["line", "points"], BeforeValidator(_lower)] | None = None
    optional: bool = False


class Points(Overlay):
    data: str


class Layer(Overlay):
    data: str | None = None
    experiment: str | None = None
    simulation: str | None = None
    color: Colour = None
    style: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.data is not None and (self.experiment or self.simulation):
            raise InputError("a layer comes from `data` or from an `experiment`. Keep one.", "data")
        return self


LegendPlace = Literal[
    "above", "right", "none", "best", "upper right", "upper left", "lower left", "lower right",
    "center left", "center right", "lower center", "upper center", "center",
]  # fmt: skip


def _legend_place(value: object) -> object:
    words = {True: "above", False: "none"}[value] if isinstance(value, bool) else value
    return words.lower().replace("centre", "center") if isinstance(words, str) else words


class Figure(Section):
    kind: str = "line"
    experiment: str | None = None
    x: str | None = None
    y: SomeNames | None = None
    z: str | None = None
    along: str | None = None
    color: Colour = None
    style: str | None = None
    panel: str | None = None
    select: dict[str, Any] = {}
    simulation: str | None = None
    label: str = ""
    layers: Annotated[list[Layer], BeforeValidator(_enlisted), Field(max_length=MOST_LAYERS)] = []
    mark: Literal["max", "min"] | None = None
    steps: bool | None = None
    diagonal: bool = False
    title: str = ""
    caption: str = ""
    xlabel: str | None = None
    ylabel: str | None = None
    zlabel: str | None = None
    math: bool = False
    xscale: Scale | None = None
    yscale: Scale | None = None
    zscale: Scale | None = None
    xlim: list[Any] | None = None
    ylim: list[Any] | None = None
    width: Literal["column", "page"] | None = None
    mplstyle: str | None = None
    options: dict[str, Any] = {}
    legend: Annotated[LegendPlace, BeforeValidator(_legend_place)] = "above"
    names: dict[str, str | dict[str, str]] = {}
    letters: bool = False
    customise: str | None = None

    @property
    def texts(self) -> dict[str, str]:
        """The user's own words that are drawn, by their keys."""
        own = {key: getattr(self, key) for key in ("title", "xlabel", "ylabel", "zlabel", "label")}
        own |= {f"layers.{number}.label": layer.label for number, layer in enumerate(self.layers)}
        for name, words in self.names.items():
            each = words if isinstance(words, dict) else {"": words}
            own |= {f"names.{name}.{value}".rstrip("."): text for value, text in each.items()}
        return {key: text for key, text in own.items() if text}

    def named(self, role: str) -> str | None:
        """The one name that has this role."""
        if role != "y":
            name: str | None = getattr(self, role)
            return name
        if self.y and len(self.y) > 1:
            raise InputError(f"a {self.kind} figure takes one name here.", "y")
        return self.y[0] if self.y else None


class Table(Section):
    experiment: str | None = None
    variables: SomeNames | None = None
    rows: SomeNames | None = None
    columns: str | None = None
    select: dict[str, Any] = {}
    digits: Annotated[Count, Field(ge=1, le=17)] = 4
    headings: dict[str, str] = {}
    caption: str = ""
    math: bool = False
    width: Literal["column", "page"] = "column"


class Values(Section):
    """Some values of a result. Inside a claim, what is left out is taken from the claim."""

    experiment: str | None = None
    variable: str | None = None
    select: dict[str, Any] = {}
    minus: "Values | None" = None
    over: "Values | None" = None


class KnownDifference(Section):
    """What is computed in place of a stated number, or at how many points another relation fails."""

    computed: Number | None = None
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    failing: Annotated[Count, Field(ge=1)] | None = None
    note: str

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.model_fields_set - {"note"} not in ({"computed", "tolerance"}, {"failing"}):
            raise InputError("give `computed` and `tolerance`, or else `failing`.")
        return self


def _bound(value: Any) -> Values | Points | float:
    if isinstance(value, str) and re.search(r"\.(csv|txt|dat|xlsx|mat)$", value, re.IGNORECASE):
        raise InputError(f"for a file of points, write {{data: {value}}}.")
    if not isinstance(value, dict):
        return float(read_number(value))
    return validated(Points, value) if "data" in value else validated(Values, value)


Bound = Annotated[Values | Points | float, BeforeValidator(_bound)]
COMPARISONS = ("equals", "above", "below", "at_least", "at_most")
TRENDS = ("rises", "falls", "never_falls", "never_rises", "constant")
RELATIONS = (*COMPARISONS, *TRENDS, "agrees")


def _listed(value: object) -> object:
    names = [value] if isinstance(value, str) else value
    if names is not True and not (isinstance(names, list) and names):
        raise InputError("give true, or some of the simulated variables.")
    return names


class Claim(Values):
    text: str = ""
    equals: Bound | None = None
    above: Bound | None = None
    below: Bound | None = None
    at_least: Bound | None = None
    at_most: Bound | None = None
    rises: str | None = None
    falls: str | None = None
    never_falls: str | None = None
    never_rises: str | None = None
    constant: str | None = None
    agrees: Annotated[list[str] | Literal[True], BeforeValidator(_listed)] | None = None
    tolerance: Tolerance | None = None
    relative_tolerance: Share | None = None
    known_difference: KnownDifference | None = None
    show: dict[str, Values] = {}

    @property
    def relation(self) -> str:
        return next(name for name in RELATIONS if getattr(self, name) is not None)

    @property
    def points(self) -> Points | None:
        bound = getattr(self, self.relation)
        return bound if isinstance(bound, Points) else None

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        if sum(getattr(self, name) is not None for name in RELATIONS) != 1:
            raise InputError(f"a claim needs exactly one of: {', '.join(RELATIONS)}.")
        known = self.known_difference
        if known and known.computed is not None and not isinstance(self.equals, float):
            raise InputError(
                "`computed` goes with `equals: NUMBER`. Otherwise give `failing`.", "known_difference"
            )
        if self.agrees and (self.minus or self.over or self.tolerance is not None or known):
            raise InputError("it takes no minus, over, tolerance or known_difference.", "agrees")
        if self.agrees and self.relative_tolerance is not None and not 0 < self.relative_tolerance < 1:
            raise InputError("with `agrees`, give a share between 0 and 1, such as 5%.", "relative_tolerance")
        return self


_SBATCH = {
    "time": (_minutes, ["SBATCH_TIMELIMIT"]),
    "memory": (_megabytes, ["SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU"]),
}


class Executor(Section):
    name: Literal["local", "slurm"] = "local"
    partition: SlurmName | None = None
    account: SlurmName | None = None
    memory: Megabytes = 1024
    time: Minutes = 60
    max_memory: Megabytes | None = None
    max_time: Minutes | None = None
    patience: Minutes = 60
    jobs: Annotated[Count, Field(ge=1)] = 100
    retries: Annotated[Count, Field(ge=0)] = 0
    poll_seconds: Annotated[Count, Field(ge=1)] = 10

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_sbatch(cls, given: object) -> object:
        """Each job states its time and memory, which would override the variables that sbatch reads."""
        if not isinstance(given, dict):
            return given
        settings = {key: value for key, value in given.items() if value is not None or key not in _SBATCH}
        for key, (read, variables) in _SBATCH.items():
            for name in filter(os.environ.get, variables if given.get("name") == "slurm" else ()):
                try:
                    settings[key] = settings[key] if key in settings else read(os.environ[name])
                except InputError as error:
                    raise InputError(f"{name} gives its default: {error.problem}", key) from None
        return settings


class Study(Section):
    title: str = ""
    description: str = ""
    plugins: Names = []
    check_plugins: bool = True
    mplstyle: str | None = None
    parameters: dict[str, Any] = {}
    experiments: Annotated[dict[str, Experiment], Field(min_length=1), AfterValidator(_file_names)]
    figures: Annotated[dict[str, Figure], AfterValidator(_file_names)] | None = None
    tables: Annotated[dict[str, Table], AfterValidator(_file_names)] = {}
    claims: dict[str, Claim] = {}
    executor: Executor = Executor()


Model = TypeVar("Model", bound=Section)


def validated(model: type[Model], data: object) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as errors:
        first = errors.errors()[0]
        key, cause = ".".join(map(str, first["loc"])), first.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            raise (cause.under(key) if key else cause) from None
        if first["type"] == "missing":
            raise InputError("missing. Add it; `secpipe init` writes an example.", key) from None
        wanted = (
            "Give keys and values, as `key: value`"
            if first["type"] in ("model_type", "dict_type")
            else first["msg"]
        )
        raise InputError(f"{str(first['input'])[:60]!r} is not allowed. {wanted}.", key) from None
