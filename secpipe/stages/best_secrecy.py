"""The stage `best_secrecy`."""

import numpy as np

from secpipe.grid.stage import DESIGN_INPUTS, Case, Results, Stage
from secpipe.model.parameters import DESIGN, EPSILON_MIN, RATE_UNIT, Parameter
from secpipe.numerics.arrays import Floats, Indices
from secpipe.numerics.roots import crossing

# The search is in z = ln ln(1/epsilon), from an epsilon that rounds to 1 down to 1e-300.
_LOOSEST, _TIGHTEST = np.log(1e-17), np.log(300 * np.log(10))


class BestSecrecy(Stage):
    """The tightest secrecy limit that still reaches a target throughput, and the design there."""

    name = "best_secrecy"
    any_link = True
    takes = tuple(name for name in DESIGN_INPUTS if name != "epsilon")
    parameters = (
        Parameter(
            "target_throughput", "Target throughput", symbol=r"\eta", unit=RATE_UNIT, low=0, exclude_low=True
        ),
    )
    outputs = (EPSILON_MIN, *DESIGN)

    def compute(self, case: Case) -> Results:
        shape, points, (target,) = case.setting.flatten(case.setting["target_throughput"])

        def shortfall(epsilon: Floats, at: Indices) -> Floats:
            throughput = Case(points.take(at), case.plugins).design(epsilon=epsilon)["throughput"]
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
        return 25 * super().seconds_per_point(case)
