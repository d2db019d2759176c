"""The scheme `non_adaptive`, and its solvers."""

from secpipe.schemes.non_adaptive.scheme import NonAdaptive

__all__ = ["NonAdaptive"]
