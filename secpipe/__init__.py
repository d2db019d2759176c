"""Simulate a model of a wiretap channel, check its formulas, optimise it, and draw it for a paper.

The designs of He and Zhou (2013) are built in.
The names here and in `secpipe.testing` are the public interface; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from secpipe._version import __version__
from secpipe.support.errors import InputError, SecpipeWarning, SolverError

if TYPE_CHECKING:
    from secpipe.channels.base import Channel
    from secpipe.core.blocks import Blocks
    from secpipe.core.events import below
    from secpipe.core.parameters import Parameter
    from secpipe.core.registry import register
    from secpipe.core.setting import Setting
    from secpipe.core.variables import Variable
    from secpipe.engine.datasets import run_stage
    from secpipe.models.base import Model
    from secpipe.models.block_values import draws
    from secpipe.pipeline.python_run import run
    from secpipe.report.check import check
    from secpipe.report.figures.base import STYLE, FigureKind, Panel
    from secpipe.report.figures.plot import plot
    from secpipe.results.folders import SNAKEFILE
    from secpipe.wiretap.case import Case
    from secpipe.wiretap.links.base import Link
    from secpipe.wiretap.scenarios.base import Scenario
    from secpipe.wiretap.schemes.base import Decision, Design, Scheme
    from secpipe.wiretap.stage import Stage
    from secpipe.wiretap.stages.functions import (
        asymptotes,
        best_secrecy,
        design,
        evaluate,
        optimal_pilot,
        rate_schedule,
        secrecy_frontier,
        secrecy_metrics,
        simulate,
    )
    from secpipe.wiretap.stages.metric.base import Metric

# Imported on first use, so that a job or `--help` pays only for what it needs.
_HOMES = {
    "channels.base": ("Channel",),
    "wiretap.links.base": ("Link",),
    "results.folders": ("SNAKEFILE",),
    "core.blocks": ("Blocks",),
    "core.parameters": ("Parameter",),
    "core.variables": ("Variable",),
    "engine.datasets": ("run_stage",),
    "core.setting": ("Setting",),
    "pipeline.python_run": ("run",),
    "core.registry": ("register",),
    "report.figures.base": ("STYLE", "FigureKind", "Panel"),
    "models.block_values": ("draws",),
    "report.check": ("check",),
    "report.figures.plot": ("plot",),
    "wiretap.scenarios.base": ("Scenario",),
    "wiretap.schemes.base": ("Decision", "Design", "Scheme"),
    "wiretap.case": ("Case",),
    "wiretap.stages.metric.base": ("Metric",),
    "models.base": ("Model",),
    "core.events": ("below",),
    "wiretap.stage": ("Stage",),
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
    "check",
    "design",
    "draws",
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
    home = next((module for module, names in _HOMES.items() if name in names), "wiretap.stages.functions")
    return globals().setdefault(name, getattr(import_module(f"secpipe.{home}"), name))


def __dir__() -> list[str]:
    return __all__
