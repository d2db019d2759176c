"""What a result's variables and coordinates are. The engine writes this, and figures and reports read it."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

from secpipe.channels.fading import for_eve
from secpipe.channels.trace import FILE
from secpipe.core.parameters import (
    BLOCKS,
    CONFIDENCE,
    FEASIBLE,
    OPTIONAL_BLOCKS,
    PRECISION,
    SAMPLES,
    Simulated,
    Variable,
    interval_ends,
)
from secpipe.engine.request import Request
from secpipe.engine.search import bound_flag, named_goals, objective_of
from secpipe.wiretap.trace_diagnostics import trace_attributes

ATTRIBUTE = "secpipe_description"


@dataclass(frozen=True, kw_only=True)
class ResultDescription:
    """It also names variables that `keep` left out, and exact twins that no formula gives."""

    variables: list[str]
    simulated: dict[str, str] = field(default_factory=dict)
    """The exact twin of each simulated variable."""
    bounds: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each variable with an interval, the variables that are its "low" and "high" ends."""
    zero_if_infeasible: list[str] = field(default_factory=list)
    """The variables whose 0 means that there is no design. Others are NaN then."""
    optimised: dict[str, str] = field(default_factory=dict)
    """For each optimised parameter, the variable that says where it lies on an end of its range."""
    following: list[str] = field(default_factory=list)
    """The coordinates whose formulas depend on an optimised parameter."""
    named_objective: str = ""
    """The variable that `maximise` or `minimise` named."""
    ranking: dict[str, int] = field(default_factory=dict)
    """The stage's own objective, if it has one: 1 if more is better, and -1 if less is."""
    statistics: list[str] = field(default_factory=list)
    """The coordinates that say how blocks were drawn. A user's parameter of such a name is not listed."""
    simulation: str = ""
    """What was simulated: a design's "protocol", a metric's "means", or nothing."""

    @property
    def is_sampled(self) -> bool:
        """Whether its designs were learned from samples."""
        return SAMPLES.name in self.statistics

    @property
    def is_measured(self) -> bool:
        """Whether its blocks are the rows of a trace."""
        return FILE.name in self.statistics or for_eve(FILE).name in self.statistics

    def exact_name(self, name: str) -> str:
        return self.simulated.get(name, name)

    def simulated_name(self, name: str) -> str | None:
        return next((twin for twin, exact in self.simulated.items() if name in (twin, exact)), None)

    def is_simulated(self, name: str) -> bool:
        """Whether it is a simulated value, or an end of the interval of one."""
        return any(name in (twin, *self.bounds.get(twin, {}).values()) for twin in self.simulated)

    def to_json(self) -> str:
        return json.dumps({key: value for key, value in asdict(self).items() if value})


STATISTICS = (SAMPLES, BLOCKS, OPTIONAL_BLOCKS, PRECISION, CONFIDENCE, FILE, for_eve(FILE))


def of_variables(variables: Sequence[Variable]) -> ResultDescription:
    names = [each.name for each in variables]
    can_fail = FEASIBLE.name in names
    return ResultDescription(
        variables=names,
        simulated={each.name: each.exact for each in variables if isinstance(each, Simulated)},
        bounds=interval_ends(variables),
        zero_if_infeasible=[each.name for each in variables if each.when_infeasible == 0 and can_fail],
    )


def description_of(request: Request) -> ResultDescription:
    stage, inputs, problem = request.stage, request.inputs, request.problem
    variables = [*problem.results, *problem.derived_outputs]
    variables += [FEASIBLE] if request.search and request.statement.constraints else []
    ranking = objective_of(stage, request.stage_outputs)
    return replace(
        of_variables(variables),
        variables=[each.name for each in request.all_outputs],
        optimised={name: bound_flag(name) for name in inputs.optimised},
        following=list(inputs.following),
        named_objective=request.search.objective.name if request.search and named_goals(inputs) else "",
        ranking=dict([ranking]) if ranking else {},
        statistics=[item.name for item in STATISTICS if item in request.taken],
        simulation=stage.simulation_kind if request.simulates else "",
    )


def result_attributes(request: Request) -> dict[str, str]:
    """Those that a result has by every route."""
    own = {"stage": request.stage.name, ATTRIBUTE: description_of(request).to_json()}
    return own | trace_attributes(request)
