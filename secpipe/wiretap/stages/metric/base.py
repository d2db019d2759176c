"""The metric contract."""

from abc import abstractmethod
from typing import Any

from secpipe.wiretap.stages.metric.adapter import MetricStage


class Metric(MetricStage):
    """The means of `per_block` over the blocks that Alice sends: by the laws, and by simulation."""

    @abstractmethod
    def per_block(self, *values: Any, **named: Any) -> Any:
        """An array for each of `outputs`; true or false where that is a probability.

        Name the arguments that it needs: `snr_bob` and `snr_eve` (linear), `rate_b`, `rate_s`, and any
        parameters.
        """
