"""The stages as Python functions, with signatures and docstrings for editors to show."""

from secpipe.functions.calling import run_stage
from secpipe.functions.designing import best_secrecy, design, optimal_pilot
from secpipe.functions.measuring import evaluate, secrecy_frontier, secrecy_metrics
from secpipe.functions.transmitting import rate_schedule, simulate

__all__ = [
    "best_secrecy",
    "design",
    "evaluate",
    "optimal_pilot",
    "rate_schedule",
    "run_stage",
    "secrecy_frontier",
    "secrecy_metrics",
    "simulate",
]
