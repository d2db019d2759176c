"""What a variable or a coordinate of a result is. Each carries this as an attribute."""

import json
from dataclasses import asdict, dataclass
from math import inf

ATTRIBUTE = "secpipe_meaning"


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """The defaults describe an exact number. Fields that hold text name other variables, unless noted."""

    name: str = ""
    """Its own name. xarray copies attributes to what a user computes from it, which is another variable."""
    note: str = ""
    """Words at the end of its description, such as " (simulated)", which a shared axis leaves out."""
    probability: bool = False
    zero_if_infeasible: bool = False
    """Whether its 0 means that there is no design. Other variables are NaN there."""
    may_be_nan: bool = False
    """Whether it may have no value even where there is a design."""
    tightest: bool = False
    """Whether it is the least limit that can be met."""

    simulated: bool = False
    exact: str = ""
    """The exact twin of a simulated value, whether or not a formula gives that."""
    tested: bool = False
    """Whether it is a design's own value, beside a simulation that may use another fading."""
    low: str = ""
    high: str = ""
    """The ends of its interval."""
    qualifies: str = ""
    """For an end of an interval, or a flag, the variable that it is about."""

    learned_with: str = ""
    """For a design from samples, the variable whose interval is the error of the design as a whole."""
    share_of_samples: float = 0.0
    """For a probability that has no ends of its own, the share of the samples that it is counted in."""
    borrows_error: bool = False
    """Whether its relative error is at most that of `learned_with`."""
    unbounded: bool = False
    """Whether it was chosen on draws, which do not say how far off the best choice is."""

    rank: int = 0
    """For the stage's own objective: 1 if more is better, and -1 if less is."""
    is_objective: bool = False
    """Whether `maximise` or `minimise` named it."""
    on_bound: str = ""
    """For an optimised parameter, the flag that says where it lies on an end of its range."""

    follows_search: bool = False
    """Whether it is a coordinate whose formula uses an optimised parameter."""
    statistic: bool = False
    """Whether it is secpipe's coordinate of that name, such as `blocks`, and not a user's."""
    plugin_kind: str = ""
    """For a coordinate that holds the names of plugins, their kind."""

    @property
    def ends(self) -> dict[str, str]:
        return {end: name for end, name in (("low", self.low), ("high", self.high)) if name}

    @property
    def widest(self) -> tuple[float, float]:
        """The range that holds the true value when nothing else is known."""
        if self.probability:
            return 0, 1
        return (0, inf) if self.learned_with else (-inf, inf)

    def to_json(self) -> str:
        return json.dumps({key: value for key, value in asdict(self).items() if value})
