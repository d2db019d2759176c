"""The check of a model, beyond what every call makes: its formula against a short simulation."""

from collections.abc import Mapping

import numpy as np

from secpipe.core.plugin import shown_name
from secpipe.engine.adapter import adapter_of
from secpipe.engine.datasets import compute_all, solve
from secpipe.engine.inputs.cases import spread_cases
from secpipe.engine.request import Request
from secpipe.models.base import Model
from secpipe.numerics.arrays import Arrays
from secpipe.report.agreement import agreements, judged
from secpipe.sampling.comparison import Tolerance
from secpipe.sampling.draws import BATCH
from secpipe.support.notices import gathering, merged, warn
from secpipe.testing.requirements import CONFIDENCE, require
from secpipe.testing.trials import sample_value

_NOTICED = 0.1
_ADVICE = "For a verdict to a stated error, use secpipe.check"


def check_model(model: Model, given: Mapping[str, object]) -> None:
    def compute(request: Request) -> tuple[Request, Arrays]:
        with gathering() as notices:
            _, found = compute_all(request)
        has_gaps = any(np.isnan(values).any() for values in found.values())
        for notice in merged(notices):
            require(not (has_gaps and notice.example), notice.text)
            warn(*notice)
        return request, found

    offered = {
        item.name: sample_value(item) for item in model.parameters if item.name not in spread_cases(given)
    }
    blocks = 100 if hasattr(model, "one_block") else 12 * BATCH
    result = solve(adapter_of(model), given, compute, offered | {"blocks": blocks, "confidence": CONFIDENCE})
    rows = agreements({"": result}, None, Tolerance(_NOTICED, _NOTICED), 1 - CONFIDENCE)
    whole = judged(rows)
    require(not whole.refuted, str(whole.worst))
    if not whole.compared:
        warn(
            f"{shown_name(model)}: nothing was compared, since no simulated output has a formula or a bound. "
            f"{_ADVICE}"
        )
    for row in (row for row in rows if row.meaning.is_judged and row.outcome != "agrees" and row.worst):
        warn(
            f"{shown_name(model)}: {row.meaning.name} is too rare to check "
            f"closely{row.worst.place if row.worst else ''}, "
            f"and an error of {_NOTICED:.0%} could have passed. {_ADVICE}"
        )
