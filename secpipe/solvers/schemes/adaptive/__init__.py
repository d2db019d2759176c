"""The scheme `adaptive`, and its solvers."""

from secpipe.solvers.schemes.adaptive.scheme import Adaptive

__all__ = ["Adaptive"]
