"""The stages as Python functions, with signatures and docstrings for editors to show."""

from secpipe.wiretap.stages.functions.designs import best_secrecy, design, optimal_pilot
from secpipe.wiretap.stages.functions.performance import (
    asymptotes,
    evaluate,
    secrecy_frontier,
    secrecy_metrics,
)
from secpipe.wiretap.stages.functions.protocol import rate_schedule, simulate

__all__ = [
    "asymptotes",
    "best_secrecy",
    "design",
    "evaluate",
    "optimal_pilot",
    "rate_schedule",
    "secrecy_frontier",
    "secrecy_metrics",
    "simulate",
]
