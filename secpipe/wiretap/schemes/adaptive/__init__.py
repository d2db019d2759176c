"""The scheme `adaptive`, and its solvers."""

from secpipe.wiretap.schemes.adaptive.scheme import Adaptive

__all__ = ["Adaptive"]
