"""The scheme `quantised`, and its solvers."""

from secpipe.solvers.schemes.quantised.scheme import Quantised

__all__ = ["Quantised"]
