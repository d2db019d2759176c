"""The metric contract."""

from abc import abstractmethod
from typing import Any

from secpipe.core.variables import simulated
from secpipe.engine.adapter import adapter_of
from secpipe.numerics.arrays import Arrays
from secpipe.wiretap.case import Case
from secpipe.wiretap.quantities import LINK_INPUTS
from secpipe.wiretap.stage import Stage
from secpipe.wiretap.stages.metric.adapter import MetricAdapter


class Metric(Stage):
    """The means of `per_block` over the blocks that Alice sends: by the laws, and by simulation."""

    takes = ("scenario", "link", *LINK_INPUTS)

    def __init_subclass__(cls) -> None:
        # A metric reaches Bob through the link alone.
        cls.any_link = True

    @abstractmethod
    def per_block(self, *values: Any, **named: Any) -> Any:
        """An array for each of `outputs`; true or false where that is a probability.

        Name the arguments that it needs: `snr_bob` and `snr_eve` (linear), `rate_b`, `rate_s`, and any
        parameters.
        """

    def compute(self, case: Case) -> Arrays:
        twins = [each for output in self.outputs for each in simulated(output)]
        return adapter_of(self).evaluate(case, twins)


adapter_of.register(Metric, MetricAdapter)
