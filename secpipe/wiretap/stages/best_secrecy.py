"""The stage `best_secrecy`."""

import numpy as np

from secpipe.core.parameters import Parameter
from secpipe.core.plugin import Trait
from secpipe.numerics.arrays import Arrays, Floats, Indices
from secpipe.numerics.roots import crossing
from secpipe.support.notices import gathering, warn
from secpipe.wiretap.case import Case
from secpipe.wiretap.quantities import DESIGN, DESIGN_INPUTS, EPSILON, EPSILON_MIN, RATE_UNIT, SAMPLED
from secpipe.wiretap.stage import BuiltInStage

# The search is in z = ln ln(1/epsilon), from an epsilon that rounds to 1 down to 1e-300.
_LOOSEST, _TIGHTEST = np.log(1e-17), np.log(300 * np.log(10))
# With samples, these multiples of the limit that the search found are tried for certification, in order.
_LOOSER = np.array([1, 1.2, 1.7, 4, 30])


class BestSecrecy(BuiltInStage):
    """The tightest secrecy limit that still reaches a target throughput, and the design there."""

    name = "best_secrecy"
    traits = Trait.TESTED
    any_link = True
    gives_design = True
    varied_inputs = (EPSILON,)
    minimises = EPSILON_MIN.name
    takes = tuple(name for name in DESIGN_INPUTS if name != "epsilon")
    parameters = (
        Parameter(
            "target_throughput", "Target throughput", symbol=r"\eta", unit=RATE_UNIT, low=0, exclude_low=True
        ),
    )
    outputs = (EPSILON_MIN, *DESIGN)

    def compute(self, case: Case) -> Arrays:
        if case.method.is_learned:
            return _from_samples(case)
        shape, points, (target,) = case.setting.flatten(case.setting["target_throughput"])

        def shortfall(epsilon: Floats, at: Indices) -> Floats:
            throughput = case.on(points.take(at)).design(epsilon=epsilon)["throughput"]
            gap: Floats = np.log(target[at] / throughput)
            return gap

        epsilon = np.zeros_like(target)
        short = np.flatnonzero(shortfall(epsilon, np.arange(target.size)) > 0)
        if short.size:
            ends = np.full(short.size, _LOOSEST), np.full(short.size, _TIGHTEST)
            z, _ = crossing(lambda z, at: shortfall(np.exp(-np.exp(z)), at), *ends, (short,), tolerance=1e-12)
            epsilon[short] = np.exp(-np.exp(z))
        design = case.design(epsilon=epsilon.reshape(shape))
        reached = design["throughput"] >= case.setting["target_throughput"]
        return design | {"epsilon_min": epsilon.reshape(shape), "feasible": reached}

    def seconds_per_point(self, case: Case) -> float:
        return (8 if case.method.is_learned else 25) * super().seconds_per_point(case)


def _from_samples(case: Case) -> Arrays:
    """Searches on draws of its own, then certifies a few limits near the one found, which share the risk."""
    confidence = 1 - (1 - case.setting["confidence"]) / _LOOSER.size
    shape, points, (target,) = case.setting.replace(confidence=confidence).flatten(
        case.setting["target_throughput"]
    )
    every, rows = np.arange(target.size), points.take(np.arange(target.size)[:, None])
    low, high = np.full(target.size, np.log(0.1 / points["samples"])), np.zeros(target.size)
    for _ in range(3):
        grid = np.linspace(low, high, 9, axis=1)
        reached = (
            case.for_searching().on(rows).design(epsilon=np.exp(grid))["throughput_low"] >= target[:, None]
        )
        first = np.where(reached.any(axis=1), reached.argmax(axis=1), grid.shape[1] - 1)
        low, high = grid[every, np.maximum(first - 1, 0)], grid[every, first]
    epsilon = np.minimum(np.exp(high)[:, None] * _LOOSER, 1)
    with gathering():
        designs = case.on(rows).design(epsilon=epsilon) | {"epsilon_min": epsilon}
    designs["feasible"] = designs["throughput"] >= target[:, None]
    found = {
        name: values[every, designs["feasible"].argmax(axis=1)].reshape(shape)
        for name, values in designs.items()
    }
    # The target is out of reach only if it lies beyond the interval of a design with no secrecy limit.
    undecided = ~found["feasible"] & (
        (epsilon[:, -1] < 1) | (designs["throughput_high"][:, -1] >= target)
    ).reshape(shape)
    if undecided.any():
        problem = "too few samples to tell whether the target can be reached, at {points}"
        warn(f"{problem}. Try ten times as many", undecided)
    otherwise: dict[str, Floats | float] = {
        "throughput_low": 0,
        "throughput_high": np.where(undecided, np.inf, 0),
    }
    return found | {
        v.name: np.where(found["feasible"], found[v.name], otherwise.get(v.name, np.nan)) for v in SAMPLED
    }
