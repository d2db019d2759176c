"""Secure on-off transmission design with channel estimation errors (He and Zhou, 2013).

The names here and in `secpipe.testing` are the public interface; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from secpipe._version import __version__
from secpipe.errors import InputError, SecpipeWarning, SolverError

if TYPE_CHECKING:
    from secpipe.channels.base import Channel
    from secpipe.figures.base import FigureKind, Panel
    from secpipe.figures.plotting import plot
    from secpipe.functions import (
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
    from secpipe.grid.case import Case
    from secpipe.grid.metric import Metric
    from secpipe.grid.stage import Stage
    from secpipe.links.base import Link
    from secpipe.model.blocks import Blocks
    from secpipe.model.parameters import Parameter, Variable
    from secpipe.model.setting import Setting
    from secpipe.pipeline.python_run import run
    from secpipe.plugins import register
    from secpipe.scenarios.base import Scenario
    from secpipe.schemes.base import Decision, Design, Scheme

# Imported on first use, so that a job or `--help` pays only for what it needs.
_HOMES = {
    "channels.base": ("Channel",),
    "links.base": ("Link",),
    "model.blocks": ("Blocks",),
    "model.parameters": ("Parameter", "Variable"),
    "model.setting": ("Setting",),
    "pipeline.python_run": ("run",),
    "plugins": ("register",),
    "figures.base": ("FigureKind", "Panel"),
    "figures.plotting": ("plot",),
    "scenarios.base": ("Scenario",),
    "schemes.base": ("Decision", "Design", "Scheme"),
    "grid.case": ("Case",),
    "grid.metric": ("Metric",),
    "grid.stage": ("Stage",),
}

__all__ = [
    "Blocks",
    "Case",
    "Channel",
    "Decision",
    "Design",
    "FigureKind",
    "InputError",
    "Link",
    "Metric",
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
    home = next((module for module, names in _HOMES.items() if name in names), "functions")
    return getattr(import_module(f"secpipe.{home}"), name)


def __dir__() -> list[str]:
    return __all__
