"""The stage `secrecy_metrics`."""

from dataclasses import replace

import numpy as np

from secpipe.core.plugin import Trait
from secpipe.core.receiver import capacity
from secpipe.core.setting import Setting
from secpipe.core.variables import Variable
from secpipe.engine.adapter import adapter_of
from secpipe.numerics.arrays import Array, Floats
from secpipe.wiretap.exact import classical
from secpipe.wiretap.exact.receivers import Pair
from secpipe.wiretap.quantities import PROBABILITY, RATE_S, RATE_UNIT
from secpipe.wiretap.stages.metric.adapter import MetricAdapter
from secpipe.wiretap.stages.metric.base import Metric
from secpipe.wiretap.stages.metric.integrals import Integrator


def _means(pair: Pair, points: Setting) -> Floats:
    rate = np.broadcast_to(points["rate_s"], pair.bob.typical.shape)
    return np.stack(
        [classical.outage(pair, rate), classical.positive_chance(pair), classical.ergodic_capacity(pair)]
    )


class SecrecyMetrics(Metric):
    """The classical secrecy outage and the ergodic secrecy capacity, when Alice always transmits."""

    name = "secrecy_metrics"
    traits = Trait.TESTED | Trait.ONE_FAILURE_MODE | Trait.KEEPS_ARGUMENTS
    thread_safe = True
    parameters = (replace(RATE_S, exclude_low=False),)
    outputs = (
        Variable(
            "classical_outage", "Classical secrecy outage", symbol=r"P_{\mathrm{out}}", meaning=PROBABILITY
        ),
        Variable(
            "p_positive_capacity",
            "Chance of a positive secrecy capacity",
            symbol="P(C_s > 0)",
            meaning=PROBABILITY,
        ),
        Variable("ergodic_secrecy_capacity", "Ergodic secrecy capacity", symbol=r"\bar{C}_s", unit=RATE_UNIT),
    )

    def per_block(self, snr_bob: Floats, snr_eve: Floats, rate_s: Floats) -> tuple[Array, ...]:
        secrecy = capacity(snr_bob) - capacity(snr_eve)
        return secrecy < rate_s, secrecy > 0, np.maximum(secrecy, 0)


class _Adapter(MetricAdapter):
    always_transmits = True
    own_integrator = Integrator(_means, keeps_digits=("classical_outage",))


adapter_of.register(SecrecyMetrics, _Adapter)
