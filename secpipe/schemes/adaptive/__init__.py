"""The scheme `adaptive`, and its solvers."""

from secpipe.schemes.adaptive.scheme import Adaptive

__all__ = ["Adaptive"]
