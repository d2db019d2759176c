"""The checks of a kind of figure."""

import io
from typing import Any

import numpy as np

from secpipe.report.figures.base import FigureKind
from secpipe.testing.requirements import require
from secpipe.testing.trials import Trial


def check_figure(kind: FigureKind, trial: Trial) -> None:
    # Most checks need no Matplotlib.
    from secpipe.report.figures.layers import view_of
    from secpipe.report.figures.render import build_figure
    from secpipe.study.schema import Figure
    from secpipe.wiretap.stages.functions import design

    require(kind.axes in (("x",), ("x", "y")), '`axes` must be ("x",) or ("x", "y")')
    require(set(kind.series) <= {"color", "style"}, '`series` may hold only "color" and "style"')
    dims = {"x": "alpha", "y": "epsilon", "color": "snr_bob_db", "style": "delta"}
    axes: dict[str, list[float]] = {
        "alpha": [0.5, 2, 8, 32, np.inf],
        "epsilon": [0.05, 0.2, 0.4],
        "snr_bob_db": [10, 20],
        "delta": [0.1, 0.2],
    }
    roles = {role: dims[role] for role in (*kind.axes, *kind.series)}
    sweep: dict[str, Any] = {
        name: values if name in roles.values() else values[0] for name, values in axes.items()
    }
    result = design(scenario="informed_eve", snr_eve_db=0, rate_b=2, rate_s=1, **sweep)
    options = {declared.name: trial.setting[declared.name].item() for declared in kind.parameters}
    spec = Figure.model_validate({**roles, "options": options})
    figure = build_figure(view_of(spec, {"sample": result}, kind).loaded())
    require(figure.axes[0].has_data(), "draw puts nothing on the axes")
    figure.savefig(io.BytesIO(), format="png")
