"""Secure on-off transmission design with channel estimation errors (He and Zhou, 2013).

The names here and in `secpipe.testing` are the public interface; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from secpipe._version import __version__
from secpipe.support.errors import InputError, SecpipeWarning, SolverError

if TYPE_CHECKING:
    from secpipe.engine.case import Case
    from secpipe.engine.stage import Stage
    from secpipe.model.blocks import Blocks
    from secpipe.model.channels.base import Channel
    from secpipe.model.events import below
    from secpipe.model.links.base import Link
    from secpipe.model.parameters import Parameter, Variable
    from secpipe.model.registry import register
    from secpipe.model.scenarios.base import Scenario
    from secpipe.model.setting import Setting
    from secpipe.pipeline.python_run import run
    from secpipe.report.figures.base import STYLE, FigureKind, Panel
    from secpipe.report.figures.plot import plot
    from secpipe.results.folders import SNAKEFILE
    from secpipe.solvers.schemes.base import Decision, Design, Scheme
    from secpipe.stages.functions import (
        asymptotes,
        best_secrecy,
        design,
        evaluate,
        optimal_pilot,
        rate_schedule,
        run_stage,
        secrecy_frontier,
        secrecy_metrics,
        simulate,
    )
    from secpipe.stages.metric.base import Metric
    from secpipe.stages.models.base import Model

# Imported on first use, so that a job or `--help` pays only for what it needs.
_HOMES = {
    "model.channels.base": ("Channel",),
    "model.links.base": ("Link",),
    "results.folders": ("SNAKEFILE",),
    "model.blocks": ("Blocks",),
    "model.parameters": ("Parameter", "Variable"),
    "model.setting": ("Setting",),
    "pipeline.python_run": ("run",),
    "model.registry": ("register",),
    "report.figures.base": ("STYLE", "FigureKind", "Panel"),
    "report.figures.plot": ("plot",),
    "model.scenarios.base": ("Scenario",),
    "solvers.schemes.base": ("Decision", "Design", "Scheme"),
    "engine.case": ("Case",),
    "stages.metric.base": ("Metric",),
    "stages.models.base": ("Model",),
    "model.events": ("below",),
    "engine.stage": ("Stage",),
}

__all__ = [
    "SNAKEFILE",
    "STYLE",
    "Blocks",
    "Case",
    "Channel",
    "Decision",
    "Design",
    "FigureKind",
    "InputError",
    "Link",
    "Metric",
    "Model",
    "Panel",
    "Parameter",
    "Scenario",
    "Scheme",
    "SecpipeWarning",
    "Setting",
    "SolverError",
    "Stage",
    "Variable",
    "__version__",
    "asymptotes",
    "below",
    "best_secrecy",
    "design",
    "evaluate",
    "optimal_pilot",
    "plot",
    "rate_schedule",
    "register",
    "run",
    "run_stage",
    "secrecy_frontier",
    "secrecy_metrics",
    "simulate",
]


def __getattr__(name: str) -> object:
    if name == "testing":
        return import_module("secpipe.testing")
    if name not in __all__:
        raise AttributeError(f"module 'secpipe' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "stages.functions")
    return getattr(import_module(f"secpipe.{home}"), name)


def __dir__() -> list[str]:
    return __all__
