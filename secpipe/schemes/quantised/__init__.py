"""The scheme `quantised`, and its solvers."""

from secpipe.schemes.quantised.scheme import Quantised

__all__ = ["Quantised"]
