"""The stage `optimal_pilot`."""

from math import inf

import numpy as np

from secpipe.core.parameters import Parameter
from secpipe.core.plugin import Trait
from secpipe.numerics.arrays import Arrays, Bools, Floats, Indices
from secpipe.numerics.box_search import REAL_GAIN, Axis, best_in_box, least_gain, unconstrained
from secpipe.wiretap.case import Case
from secpipe.wiretap.quantities import ALPHA, ALPHA_OPT, DESIGN, DESIGN_INPUTS
from secpipe.wiretap.stage import BuiltInStage

_SAMPLES, _ROUGH_SAMPLES = 96, 19
_FURTHER = 25.0
_LOG_UNDERFLOW = -800.0


class OptimalPilot(BuiltInStage):
    """The pilot power of greatest throughput, and the design there."""

    name = "optimal_pilot"
    traits = Trait.TESTED
    any_link = True
    gives_design = True
    varied_inputs = (ALPHA,)
    takes = tuple(name for name in DESIGN_INPUTS if name != "alpha")
    parameters = (
        Parameter(
            "alpha_max",
            "Largest pilot power",
            symbol=r"\alpha_{\max}",
            low=0,
            allow_inf=True,
            default=inf,
        ),
    )
    outputs = (ALPHA_OPT, *DESIGN)

    def compute(self, case: Case) -> Arrays:
        setting = case.setting
        strong_db = np.maximum(np.maximum(setting["snr_bob_db"], setting["snr_eve_db"]), 0)
        weak_db = np.minimum(np.minimum(setting["snr_bob_db"], setting["snr_eve_db"]), 0)
        # From a pilot 40 dB under the noise at both receivers, to one that leaves errors 80 dB under it.
        offset = np.log(setting["pilot_length"])
        shape, points, (low, high, alpha_max) = setting.flatten(
            np.log(10) * (-4 - strong_db / 10) - offset,
            np.log(10) * (8 - weak_db / 10) - offset,
            setting["alpha_max"],
        )
        high = np.clip(np.minimum(high, np.log(alpha_max)), -700, 700)
        low = np.minimum(low, high - 5)

        def log_throughput(alpha: Floats, at: Indices) -> Floats:
            design = case.for_searching().on(points.take(at)).design(alpha=np.minimum(alpha, alpha_max[at]))
            return np.where(
                design["feasible"], np.maximum(np.log(design["throughput"]), _LOG_UNDERFLOW), -np.inf
            )

        def search(among: Indices, low: Floats, high: Floats) -> tuple[Floats, Floats]:
            """The best ln(alpha), and its value."""
            axis = Axis(low, high, _ROUGH_SAMPLES if case.method.is_learned else _SAMPLES)
            (place,), (height, _) = best_in_box(
                lambda z, at: unconstrained(log_throughput(np.exp(z[0]), among[at])),
                [axis],
                case.method.is_learned,
            )
            return place, height

        def rises_at_low_end(among: Indices) -> Bools:
            at_end, inside = (log_throughput(np.exp(low[among] + step), among) for step in (0, 0.1))
            return at_end > inside + REAL_GAIN

        among = every = np.arange(low.size)
        log_alpha, peak = search(among, low, high)
        # Tiny rates can put the peak lower still.
        while not case.method.is_learned and (among := among[rises_at_low_end(among)]).size:
            low[among] -= _FURTHER
            place, height = search(among, low[among], low[among] + _FURTHER)
            better = height > peak[among]
            log_alpha[among[better]], peak[among[better]] = place[better], height[better]
        gains = peak > log_throughput(alpha_max, every) + least_gain(case.method.is_learned)
        alpha = np.where(gains, np.minimum(np.exp(log_alpha), alpha_max), alpha_max).reshape(shape)
        return {"alpha_opt": alpha, **case.design(alpha=alpha)}

    def seconds_per_point(self, case: Case) -> float:
        return (35 if case.method.is_learned else 1.3 * _SAMPLES) * super().seconds_per_point(case)
