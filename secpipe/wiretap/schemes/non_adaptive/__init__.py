"""The scheme `non_adaptive`, and its solvers."""

from secpipe.wiretap.schemes.non_adaptive.scheme import NonAdaptive

__all__ = ["NonAdaptive"]
