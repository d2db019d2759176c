"""The stage `optimal_pilot`."""

from math import inf, nan

import numpy as np

from secpipe.grid.case import DESIGN_INPUTS, Case, Results
from secpipe.grid.stage import Stage
from secpipe.model.parameters import DESIGN, Parameter, Variable
from secpipe.numerics.arrays import Bools, Floats, Indices
from secpipe.numerics.maxima import Objective, maximise, scan

_SAMPLES = 96
_FURTHER = 25.0
# A gain smaller than this is within the solvers' own error, and does not count as a peak.
_REAL_GAIN = 2e-9
_SAMPLED_GAIN = 3e-3
_LOG_UNDERFLOW = -800.0


class OptimalPilot(Stage):
    """The pilot power of greatest throughput, and the design there."""

    name = "optimal_pilot"
    any_link = True
    gives_design = True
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
    outputs = (
        Variable("alpha_opt", "Optimal pilot power", symbol=r"\alpha_{\mathrm{opt}}", when_infeasible=nan),
        *DESIGN,
    )

    def compute(self, case: Case) -> Results:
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

        def search(among: Indices, low: Floats, high: Floats) -> tuple[Floats, Floats, Bools]:
            """The best ln(alpha), its value, and whether throughput still rises at the low end."""
            found = maximise(lambda z, at: log_throughput(np.exp(z), among[at]), low, high, _SAMPLES)
            at_end, inside = (log_throughput(np.exp(z), among) for z in (low, low + 0.1))
            return *found, at_end > inside + _REAL_GAIN

        among = np.arange(low.size)
        if case.is_sampled:
            alpha = _scanned(log_throughput, low, high, alpha_max).reshape(shape)
            return {"alpha_opt": alpha, **case.design(alpha=alpha)}
        log_alpha, peak, rising = search(among, low, high)
        # Tiny rates can put the peak lower still.
        while (among := among[rising]).size:
            low[among] -= _FURTHER
            place, height, rising = search(among, low[among], low[among] + _FURTHER)
            better = height > peak[among]
            log_alpha[among[better]], peak[among[better]] = place[better], height[better]
        at_most = log_throughput(alpha_max, np.arange(low.size))
        alpha = np.where(peak > at_most + _REAL_GAIN, np.minimum(np.exp(log_alpha), alpha_max), alpha_max)
        return {"alpha_opt": alpha.reshape(shape), **case.design(alpha=alpha.reshape(shape))}

    def seconds_per_point(self, case: Case) -> float:
        return (35 if case.is_sampled else 1.3 * _SAMPLES) * super().seconds_per_point(case)


def _scanned(log_throughput: Objective, low: Floats, high: Floats, alpha_max: Floats) -> Floats:
    """The best pilot power on ever finer grids. A design from samples is too rough for parabolas."""
    points = np.arange(low.size)
    for count in (19, 7, 7):
        grid = np.linspace(low, high, count, axis=1)
        values = scan(lambda z, at: log_throughput(np.exp(z), at), grid)
        best, step = grid[points, values.argmax(axis=1)], (high - low) / (count - 1)
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    # A gain within the sample's own noise is no reason to hold power back.
    gains = values.max(axis=1) > log_throughput(alpha_max, points) + _SAMPLED_GAIN
    return np.where(gains, np.minimum(np.exp(best), alpha_max), alpha_max)
